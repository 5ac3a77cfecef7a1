"""Render a list of sections as one self-contained HTML page, whatever the analysis."""

from __future__ import annotations

import base64
import io
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from stpsa.report.style import detached_axes, isolated_style
from stpsa.report.tables import DisplayTable


@dataclass(frozen=True, eq=False)
class Picture:
    """A plot on the page, drawn when first needed. It is also saved as `file`."""

    name: str
    caption: str
    plot: Callable[..., object]
    """Draws on the axes that it is given as the keyword `ax`."""
    small: bool = False

    @property
    def file(self) -> str:
        return f"figures/{self.name}.svg"

    @cached_property
    def svg(self) -> bytes:
        buffer = io.BytesIO()
        with isolated_style({"font.size": 10.5}):
            ax = detached_axes(small=self.small)
            self.plot(ax=ax)
            figure: Any = ax.figure
            figure.savefig(buffer, format="svg", dpi=200, metadata={"Date": None})
        return buffer.getvalue()


def numbered(name: str, plots: Iterable[tuple[str, Callable[..., object]]]) -> list[Picture]:
    """A picture for each caption and plot, named `name-1`, `name-2` and so on."""
    return [Picture(f"{name}-{k}", *captioned) for k, captioned in enumerate(plots, 1)]


@dataclass(frozen=True)
class Drawing:
    """A diagram on the page. It keeps its `width` in points, and scrolls on a narrow screen."""

    name: str
    caption: str
    svg: bytes
    width: float


def data_uri(svg: bytes) -> str:
    return "data:image/svg+xml;base64," + base64.b64encode(svg).decode()


@dataclass(frozen=True)
class Section:
    """Paragraphs of plain text, then tables, then figures. An empty section is left out."""

    title: str
    text: Sequence[str] = ()
    tables: Sequence[DisplayTable] = ()
    figures: Sequence[Picture] = ()
    drawings: Sequence[Drawing] = ()
    is_lead: bool = False
    """Whether it is set off as the page's main message."""
    is_folded: bool = False
    """Whether a screen shows only its title until it is clicked."""


def render_page(title: str, sections: Sequence[Section], *, footer: str = "") -> str:
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("stpsa.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["data_uri"] = data_uri
    filled = [section for section in sections if section.text or section.tables or section.figures]
    return environment.get_template("page.html").render(title=title, sections=filled, footer=footer)
