"""Render a finished diagram with matplotlib, as SVG, PNG or PDF."""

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
from stpsa.report.diagrams.canvas import ARROWHEAD, Arrow, Canvas, Marker
from stpsa.report.diagrams.outline import Shape
from stpsa.report.diagrams.text import BEST, diagram_style, missing_glyphs
from stpsa.report.style import AS_TEXT, INK, PALE

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from matplotlib.patches import Patch

_MARGIN = 8.0
_METADATA: dict[str, dict[str, Any]] = {
    "svg": {"Date": None},
    "pdf": {"CreationDate": None},
    "png": {},
}
_FILLS = {Shape.STATE: "#F1F6FA", Shape.TERMINAL: PALE, Shape.DECISION: "#FBE3CF"}
_MAX_PIXELS, _LONGEST_SIDE = 5e7, 3e4
_BEST_DPI, _LEAST_DPI = 200, 72


def format_of(path: str | PathLike[str]) -> str:
    """The file format that a path's suffix asks for."""
    if (kind := Path(path).suffix.lower()[1:]) not in _METADATA:
        cause = f"A diagram cannot be saved as '{path}'."
        raise usage_error(cause, "End the name in .svg, .png or .pdf.")
    return kind


class Diagram:
    """A drawing of a model, as `draw` returns it.

    A notebook displays it, and `save` writes it to a file.

    Attributes
    ----------
    size : tuple of float
        The width and the height, in points (1/72 inch).
    """

    def __init__(self, sheet: Canvas) -> None:
        self._canvas = sheet
        self.size = sheet.width + 2 * _MARGIN, sheet.height + 2 * _MARGIN

    def __repr__(self) -> str:
        return "<Diagram of {:.0f} by {:.0f} points>".format(*self.size)

    def _repr_svg_(self) -> str:
        return self.svg

    @cached_property
    def svg(self) -> str:
        """The diagram as the text of an SVG file."""
        return self._rendered("svg").decode()

    def save(self, path: str | PathLike[str]) -> None:
        """Write the diagram to a file. A failure leaves any old file whole.

        Parameters
        ----------
        path : str or path-like
            The file, whose name ends in .svg, .png or .pdf. Its folder is made if need be.

        Raises
        ------
        DataError
            If the file cannot be written.
        UsageError
            If the name has another ending, or the diagram is too large for a legible PNG.

        Warns
        -----
        StpsaWarning
            For PNG and PDF, if the font lacks a character in a name. SVG uses the reader's fonts.
        """
        kind = format_of(path)
        text = "".join(label.line.text for label in self._canvas.labels)
        if kind != "svg" and (missing := missing_glyphs(text)):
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
        with diagram_style():
            self._figure().savefig(buffer, format=kind, dpi=dpi, metadata=_METADATA[kind])
        return buffer.getvalue()

    def _figure(self) -> Figure:
        from matplotlib.collections import LineCollection, PatchCollection, PolyCollection
        from matplotlib.figure import Figure

        canvas, (width, height) = self._canvas, self.size
        figure = Figure(figsize=(width / 72, height / 72))
        ax = figure.add_axes((0, 0, 1, 1))
        ax.set_axis_off()
        ax.set(xlim=(-_MARGIN, width - _MARGIN), ylim=(height - _MARGIN, -_MARGIN))
        for is_best, colour, thickness in ((False, INK, 0.8), (True, BEST.colour, 2.0)):
            arrows = [arrow for arrow in canvas.arrows if arrow.is_best == is_best]
            lines = [_shaft(arrow) for arrow in arrows]
            ax.add_collection(LineCollection(lines, colors=colour, linewidths=thickness))
            heads = [_head(arrow) for arrow in arrows]
            ax.add_collection(PolyCollection(heads, facecolors=colour, linewidths=0, zorder=2))
        patches = [_patch(marker) for marker in canvas.markers]
        fills = [_FILLS.get(marker.shape, "white") for marker in canvas.markers]
        ax.add_collection(
            PatchCollection(patches, facecolors=fills, edgecolors=INK, linewidths=0.8, zorder=2.5)
        )
        for marker in canvas.markers:
            if marker.shape is Shape.MARKOV:
                xs, ys = np.array([[0.27, 0.27, 0.5, 0.73, 0.73], [0.72, 0.3, 0.6, 0.3, 0.72]])
                xs, ys = marker.x + marker.width * xs, marker.y + marker.height * ys
                ax.plot(xs, ys, INK, lw=0.8, zorder=3)
        for label in canvas.labels:
            line, style = label.line, label.line.style
            props = {"color": style.colour, "fontproperties": style.font(), **AS_TEXT}
            ax.text(label.x, label.y + line.ascent, line.text, **props)
        return figure


def _head_offset(arrow: Arrow) -> np.ndarray:
    """The vector from an arrow's tip to the base of its head. Every arrow ends horizontally."""
    return np.array([ARROWHEAD * np.sign(arrow.points[-2, 0] - arrow.points[-1, 0]), 0])


def _shaft(arrow: Arrow) -> np.ndarray:
    return np.vstack([arrow.points[:-1], arrow.points[-1] + _head_offset(arrow)])


def _head(arrow: Arrow) -> np.ndarray:
    tip, across = arrow.points[-1], np.array([0, 3.4 if arrow.is_best else 2.5])
    return np.array([tip, tip + _head_offset(arrow) + across, tip + _head_offset(arrow) - across])


def _patch(marker: Marker) -> Patch:
    from matplotlib.patches import Circle, FancyBboxPatch, Polygon, Rectangle

    x, y, width, height = marker.x, marker.y, marker.width, marker.height
    if marker.shape is Shape.DECISION:
        return Rectangle((x, y), width, height)
    if marker.is_frame:
        return FancyBboxPatch((x, y), width, height, "round,pad=0,rounding_size=4")
    if marker.shape is Shape.TERMINAL:
        return Polygon([(x, y + height / 2), (x + width, y), (x + width, y + height)])
    return Circle((x + width / 2, y + height / 2), width / 2)
