"""Labels, node markers and arrows with their positions, in points, with y growing downwards."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from stpsa.report.diagrams.outline import Shape
from stpsa.report.diagrams.text import Block, Line

Point = tuple[float, float]

PADDING = 5.0
"""The gap between a state's text and its frame."""
CLEARANCE = 4.5
"""The gap between an arrow's axis and its labels."""
ARROWHEAD = 6.0
"""The length of an arrowhead."""
SPACING = 22.0
_WAVELENGTH, _AMPLITUDE = 8.0, 2.0


@dataclass(frozen=True)
class Label:
    line: Line
    x: float
    y: float


@dataclass(frozen=True)
class Marker:
    shape: Shape
    x: float
    y: float
    width: float
    height: float
    is_frame: bool
    """Whether it holds its node's text, rather than being a symbol beside it."""


@dataclass(frozen=True, eq=False)
class Arrow:
    """An arrow along `points` [point, 2], from its tail to its tip."""

    points: np.ndarray
    is_best: bool = False


@dataclass
class Canvas:
    width: float = 0
    height: float = 0
    labels: list[Label] = field(default_factory=list)
    markers: list[Marker] = field(default_factory=list)
    arrows: list[Arrow] = field(default_factory=list)

    def write(self, text: Block, x: float, y: float) -> None:
        """Place text with its top left corner at (x, y)."""
        for line in text.lines:
            self.labels.append(Label(line, x, y))
            y += line.height
        self.width, self.height = max(self.width, x + text.width), max(self.height, y)

    def paste(self, other: Canvas, x: float, y: float) -> None:
        self.labels += [replace(each, x=each.x + x, y=each.y + y) for each in other.labels]
        self.markers += [replace(each, x=each.x + x, y=each.y + y) for each in other.markers]
        self.arrows += [replace(s, points=np.add(s.points, (x, y))) for s in other.arrows]
        self.width = max(self.width, x + other.width)
        self.height = max(self.height, y + other.height)


def hline(start: float, end: float, y: float, *, is_wavy: bool) -> list[Point]:
    """The points of a horizontal line. A wavy one ends straight, to leave room for an arrowhead."""
    waves = int((abs(end - start) - ARROWHEAD - 5) // _WAVELENGTH) if is_wavy else 0
    along = np.linspace(0, waves, 10 * waves + 1)
    xs = start + np.sign(end - start) * (3 + _WAVELENGTH * along)
    return [(start, y), *zip(xs, y - _AMPLITUDE * np.sin(2 * np.pi * along), strict=True), (end, y)]


def column(parts: Iterable[Canvas], gap: float) -> Canvas:
    """Place all the parts one below another."""
    canvas = Canvas()
    for part in parts:
        canvas.paste(part, 0, canvas.height + gap if canvas.height else 0)
    return canvas


def stacks(parts: Iterable[Canvas], gap: float, height: float) -> list[Canvas]:
    """Place parts one below another, starting a new canvas where the next would pass `height`."""
    found: list[Canvas] = []
    for part in parts:
        if found and found[-1].height + gap + part.height <= height:
            found[-1].paste(part, 0, found[-1].height + gap)
        else:
            found.append(column([part], 0))
    return found


def rows(panels: Sequence[Canvas], width: float) -> list[Canvas]:
    """Place panels side by side, starting a new canvas where the next would pass `width`."""
    found: list[Canvas] = []
    for panel in panels:
        if found and found[-1].width + 2 * SPACING + panel.width <= width:
            found[-1].paste(panel, found[-1].width + 2 * SPACING, 0)
        else:
            found.append(column([panel], 0))
    return found
