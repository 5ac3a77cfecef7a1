"""A finished diagram, and its rendering by matplotlib."""

from __future__ import annotations

import io
import math
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from stpsa.errors import usage_error, warn
from stpsa.io.files import atomic_path
from stpsa.report.diagrams.canvas import HEAD, Mark, Sheet, Stroke
from stpsa.report.diagrams.outline import Shape
from stpsa.report.diagrams.text import BEST, missing_letters, own_settings
from stpsa.report.style import AS_TEXT, INK, PALE

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from matplotlib.patches import Patch

_MARGIN = 8.0
_UNDATED: dict[str, dict[str, Any]] = {
    "svg": {"Date": None},
    "pdf": {"CreationDate": None},
    "png": {},
}
_FILLS = {Shape.STATE: "#F1F6FA", Shape.TERMINAL: PALE, Shape.DECISION: "#FBE3CF"}
_MAX_PIXELS, _LONGEST_SIDE = 5e7, 3e4
_BEST_DPI, _LEAST_DPI = 200, 72


def format_of(path: str | PathLike[str]) -> str:
    if (kind := Path(path).suffix.lower()[1:]) not in _UNDATED:
        cause = f"A diagram cannot be saved as '{path}'."
        raise usage_error(cause, "End the name in .svg, .png or .pdf.")
    return kind


class Diagram:
    """A drawing of a model. A notebook shows it, and `save` writes it to a file."""

    def __init__(self, sheet: Sheet) -> None:
        self._sheet = sheet
        self.size = sheet.width + 2 * _MARGIN, sheet.height + 2 * _MARGIN
        """Width and height, in points."""

    def __repr__(self) -> str:
        return "<Diagram of {:.0f} by {:.0f} points>".format(*self.size)

    def _repr_svg_(self) -> str:
        return self.svg

    @cached_property
    def svg(self) -> str:
        return self._rendered("svg").decode()

    def save(self, path: str | PathLike[str]) -> None:
        """Write SVG, PNG or PDF, as the name ends. A failure leaves any old file whole."""
        kind = format_of(path)
        text = "".join(label.line.text for label in self._sheet.labels)
        if kind != "svg" and (missing := missing_letters(text)):
            warn(f"The font lacks {' '.join(missing[:8])}. Save as SVG, which uses your own fonts.")
        content = self._rendered(kind)
        with atomic_path(Path(path)) as temporary:
            temporary.write_bytes(content)

    def _rendered(self, kind: str) -> bytes:
        width, height = (points / 72 for points in self.size)
        dpi = min(
            _BEST_DPI, math.sqrt(_MAX_PIXELS / width / height), _LONGEST_SIDE / max(width, height)
        )
        if kind == "png" and dpi < _LEAST_DPI:
            cause = "This diagram is too large for a legible PNG."
            raise usage_error(cause, "Save it as SVG or PDF, or draw one strategy.")
        buffer = io.BytesIO()
        with own_settings():
            self._figure().savefig(buffer, format=kind, dpi=dpi, metadata=_UNDATED[kind])
        return buffer.getvalue()

    def _figure(self) -> Figure:
        from matplotlib.collections import LineCollection, PatchCollection, PolyCollection
        from matplotlib.figure import Figure

        sheet, (width, height) = self._sheet, self.size
        figure = Figure(figsize=(width / 72, height / 72))
        ax = figure.add_axes((0, 0, 1, 1))
        ax.set_axis_off()
        ax.set(xlim=(-_MARGIN, width - _MARGIN), ylim=(height - _MARGIN, -_MARGIN))
        for is_best, colour, thickness in ((False, INK, 0.8), (True, BEST.colour, 2.0)):
            strokes = [stroke for stroke in sheet.strokes if stroke.is_best == is_best]
            lines = [_shaft(stroke) for stroke in strokes]
            ax.add_collection(LineCollection(lines, colors=colour, linewidths=thickness))
            heads = [_head(stroke) for stroke in strokes]
            ax.add_collection(PolyCollection(heads, facecolors=colour, linewidths=0, zorder=2))
        patches = [_patch(mark) for mark in sheet.marks]
        fills = [_FILLS.get(mark.shape, "white") for mark in sheet.marks]
        ax.add_collection(
            PatchCollection(patches, facecolors=fills, edgecolors=INK, linewidths=0.8, zorder=2.5)
        )
        for mark in sheet.marks:
            if mark.shape is Shape.MARKOV:
                xs, ys = np.array([[0.27, 0.27, 0.5, 0.73, 0.73], [0.72, 0.3, 0.6, 0.3, 0.72]])
                ax.plot(mark.x + mark.width * xs, mark.y + mark.height * ys, INK, lw=0.8, zorder=3)
        for label in sheet.labels:
            line, style = label.line, label.line.style
            look = {"color": style.colour, "fontproperties": style.font(), **AS_TEXT}
            ax.text(label.x, label.y + line.ascent, line.text, **look)
        return figure


def _back(stroke: Stroke) -> np.ndarray:
    """From an arrow's tip to the base of its head. Every arrow ends level."""
    return np.array([HEAD * np.sign(stroke.points[-2, 0] - stroke.points[-1, 0]), 0])


def _shaft(stroke: Stroke) -> np.ndarray:
    return np.vstack([stroke.points[:-1], stroke.points[-1] + _back(stroke)])


def _head(stroke: Stroke) -> np.ndarray:
    tip, across = stroke.points[-1], np.array([0, 3.4 if stroke.is_best else 2.5])
    return np.array([tip, tip + _back(stroke) + across, tip + _back(stroke) - across])


def _patch(mark: Mark) -> Patch:
    from matplotlib.patches import Circle, FancyBboxPatch, Polygon, Rectangle

    x, y, width, height = mark.x, mark.y, mark.width, mark.height
    if mark.shape is Shape.DECISION:
        return Rectangle((x, y), width, height)
    if mark.is_frame:
        return FancyBboxPatch((x, y), width, height, "round,pad=0,rounding_size=4")
    if mark.shape is Shape.TERMINAL:
        return Polygon([(x, y + height / 2), (x + width, y), (x + width, y + height)])
    return Circle((x + width / 2, y + height / 2), width / 2)
