"""Measuring and wrapping text, in points, in the font that comes with matplotlib."""

from __future__ import annotations

import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING, Any, NamedTuple

from stpsa.report.style import BLUE, INK, isolated_style

if TYPE_CHECKING:
    from matplotlib.font_manager import FontProperties

FONT = "DejaVu Sans"
_MAX_LINES = 10


class Style(NamedTuple):
    size: float
    colour: str = INK
    weight: Any = "normal"
    slant: Any = "normal"

    def font(self) -> FontProperties:
        from matplotlib.font_manager import FontProperties

        return FontProperties(
            family=["sans-serif"], style=self.slant, weight=self.weight, size=self.size
        )


HEADING = Style(11, weight="bold")
NAME = Style(9, weight="bold")
PLAIN = Style(8.5)
ASIDE = Style(8.5, "#555555")
VALUE = Style(8.5, BLUE, slant="italic")
TRIGGER = Style(8.5, "#882255")
BEST = Style(8.5, "#B34700", weight="bold")

Phrase = tuple[str, Style]


@dataclass(frozen=True)
class Line:
    text: str
    style: Style
    width: float
    ascent: float
    height: float


@dataclass(frozen=True)
class Block:
    lines: tuple[Line, ...]
    width: float
    height: float


def own_settings() -> AbstractContextManager[None]:
    """Text must be drawn as it was measured, whatever the user's settings."""
    # A reader of an SVG who lacks our font gets a narrower one, which cannot overlap.
    fonts = [FONT, "Arial", "Helvetica"]
    return isolated_style(
        {"font.sans-serif": fonts, "pdf.fonttype": 42, "text.hinting": "no_hinting"}
    )


@lru_cache(maxsize=20_000)
def _measured(text: str, style: Style) -> Line:
    from matplotlib.textpath import text_to_path

    width, height, descent = text_to_path.get_text_width_height_descent(text, style.font(), False)
    # Another font will supply these, in place of the narrow box that may have been measured.
    wide = sum(unicodedata.east_asian_width(char) in "WF" for char in text)
    ascent = max(height - descent, 0.85 * style.size) + 1
    below = max(descent, 0.25 * style.size) + 0.5
    return Line(text, style, 1.02 * width + 0.5 * style.size * wide + 1, ascent, ascent + below)


def _wrapped(text: str, style: Style, width: float) -> Iterator[str]:
    rest = " ".join("".join(char if char.isprintable() else " " for char in text).split())
    for left in reversed(range(_MAX_LINES)):
        used, end = 0.0, 0
        while end < len(rest) and used <= width:
            used += _advance(rest[end], style)
            end += 1
        if end == len(rest):
            yield from filter(None, [rest])
            return
        end = space if (space := rest.rfind(" ", 0, end + 1)) > 0 else end
        yield rest[:end] + ("" if left else "…")
        rest = rest[end:].lstrip()


@lru_cache(maxsize=20_000)
def _advance(char: str, style: Style) -> float:
    return _measured(f"|{char}|", style).width - _measured("||", style).width


def block(phrases: Iterable[Phrase], width: float = 135) -> Block:
    """Each phrase from a new line, wrapped near `width`. Call it within `own_settings`."""
    lines = tuple(
        _measured(part, style) for text, style in phrases for part in _wrapped(text, style, width)
    )
    widest = max((line.width for line in lines), default=0)
    return Block(lines, widest, sum(line.height for line in lines))


def missing_letters(text: str) -> list[str]:
    from matplotlib.font_manager import FontProperties, findfont, get_font

    known = get_font(findfont(FontProperties(family=[FONT]))).get_charmap()
    return sorted({char for char in text if ord(char) not in known})
