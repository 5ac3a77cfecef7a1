"""Labels, nodes and arrows with their positions: in points, with y growing downwards."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from stpsa.report.diagrams.outline import Shape
from stpsa.report.diagrams.text import Block, Line

Point = tuple[float, float]

PADDING = 5.0
"""Between a state's text and its frame."""
CLEARANCE = 4.5
"""Between an arrow's axis and its labels."""
HEAD = 6.0
SPACING = 22.0
_WAVE, _SWELL = 8.0, 2.0


@dataclass(frozen=True)
class Label:
    line: Line
    x: float
    y: float


@dataclass(frozen=True)
class Mark:
    shape: Shape
    x: float
    y: float
    width: float
    height: float
    is_frame: bool
    """Whether it holds its node's text, rather than being a symbol beside it."""


@dataclass(frozen=True, eq=False)
class Stroke:
    points: np.ndarray
    is_best: bool = False


@dataclass
class Sheet:
    width: float = 0
    height: float = 0
    labels: list[Label] = field(default_factory=list)
    marks: list[Mark] = field(default_factory=list)
    strokes: list[Stroke] = field(default_factory=list)

    def write(self, text: Block, x: float, y: float) -> None:
        """From the top left corner."""
        for line in text.lines:
            self.labels.append(Label(line, x, y))
            y += line.height
        self.width, self.height = max(self.width, x + text.width), max(self.height, y)

    def paste(self, other: Sheet, x: float, y: float) -> None:
        self.labels += [replace(each, x=each.x + x, y=each.y + y) for each in other.labels]
        self.marks += [replace(each, x=each.x + x, y=each.y + y) for each in other.marks]
        self.strokes += [replace(s, points=np.add(s.points, (x, y))) for s in other.strokes]
        self.width = max(self.width, x + other.width)
        self.height = max(self.height, y + other.height)


def level(start: float, end: float, y: float, *, is_wavy: bool) -> list[Point]:
    """A horizontal line, either way. A wavy one ends straight, to leave room for a head."""
    waves = int((abs(end - start) - HEAD - 5) // _WAVE) if is_wavy else 0
    along = np.linspace(0, waves, 10 * waves + 1)
    xs = start + np.sign(end - start) * (3 + _WAVE * along)
    return [(start, y), *zip(xs, y - _SWELL * np.sin(2 * np.pi * along), strict=True), (end, y)]


def column(parts: Iterable[Sheet], gap: float) -> Sheet:
    sheet = Sheet()
    for part in parts:
        sheet.paste(part, 0, sheet.height + gap if sheet.height else 0)
    return sheet


def stacks(parts: Iterable[Sheet], gap: float, height: float) -> list[Sheet]:
    """One below another, starting anew where the next would pass `height`."""
    found: list[Sheet] = []
    for part in parts:
        if found and found[-1].height + gap + part.height <= height:
            found[-1].paste(part, 0, found[-1].height + gap)
        else:
            found.append(column([part], 0))
    return found


def rows(panels: Sequence[Sheet], width: float) -> list[Sheet]:
    """Side by side, starting anew where the next would pass `width`."""
    found: list[Sheet] = []
    for panel in panels:
        if found and found[-1].width + 2 * SPACING + panel.width <= width:
            found[-1].paste(panel, found[-1].width + 2 * SPACING, 0)
        else:
            found.append(column([panel], 0))
    return found
