"""State-transition diagrams: the states in a column, moves down on its right and up on its left.

Every arrow leaves its state at a height of its own and carries its label there, before it reaches
the lanes in which arrows run up or down. Arrows to one state share a lane. So arrows may cross
each other, but never a label or a state.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from stpsa.report.diagrams.canvas import CLEARANCE, PADDING, Mark, Point, Sheet, Stroke, level
from stpsa.report.diagrams.outline import Link, Spot
from stpsa.report.diagrams.text import block

_LANE = 10.0
_RADIUS = 6.0
_BETWEEN_STATES = 16.0
_INSET = 10.0
"""Between a state and the labels of its arrows, which leaves room for arrowheads."""


class _Side:
    """The arrows on one side of the column: 1 is the right, and -1 the left."""

    def __init__(self, sign: int, spots: Sequence[Spot]) -> None:
        self._sign, rank = sign, {spot: k for k, spot in enumerate(spots)}
        # In this order, a state's own arrows seldom cross.
        self._links = {
            spot: sorted(
                (link for link in spot.links if (rank[link.target] > k) == (sign > 0)),
                key=lambda link: (link.target is spot, -rank[link.target]),
            )
            for spot, k in rank.items()
        }
        every = [(spot, link) for spot in spots for link in self._links[spot]]
        self._texts = {link: block([*link.above, *link.below]) for _, link in every}
        spans: dict[Spot, set[int]] = {}
        for spot, link in every:
            low, high = sorted((rank[spot], rank[link.target]))
            spans.setdefault(link.target, set()).update(range(low, high + 1))
        self._lanes = _lanes(spans)
        self._reach = max((text.width for text in self._texts.values()), default=0) + _INSET + 4
        self._reach = max(self._reach, 36)
        self.width = self._reach + _LANE * (max(self._lanes.values()) + 1) if spans else 0
        self._exits: dict[Link, float] = {}
        self._entries: dict[Spot, float] = {}

    def _ports(self, spot: Spot) -> list[Link | None]:
        """From top to bottom. None is the way in, which faces where its arrows come from."""
        way_in = [None] * (spot in self._lanes)
        links = self._links[spot]
        return [*way_in, *links] if self._sign > 0 else [*links, *way_in]

    def _room(self, port: Link | None) -> float:
        return 2 * CLEARANCE + (self._texts[port].height if port else 4)

    def height(self, spot: Spot) -> float:
        return sum(map(self._room, self._ports(spot)))

    def attach(self, spot: Spot, middle: float) -> None:
        y = middle - self.height(spot) / 2
        for port in self._ports(spot):
            y += self._room(port)
            if port:
                self._exits[port] = y - CLEARANCE
            else:
                self._entries[spot] = y - self._room(port) / 2

    def place(self, sheet: Sheet, edge: float) -> None:
        sign = self._sign
        for link, y in self._exits.items():
            text, end = self._texts[link], self._entries[link.target]
            lane = edge + sign * (self._reach + _LANE * (self._lanes[link.target] + 1))
            points = level(edge, edge + sign * self._reach, y, is_wavy=link.is_wavy)
            points += [*_turn(lane, y, end, sign), (edge, end)]
            sheet.strokes.append(Stroke(np.array(points), link.is_best))
            left = edge + _INSET if sign > 0 else edge - _INSET - text.width
            sheet.write(text, left, y - CLEARANCE - text.height)


def _lanes(spans: Mapping[Spot, set[int]]) -> dict[Spot, int]:
    """The innermost lane that is free alongside each target's states, shortest spans first."""
    lanes: dict[Spot, int] = {}
    for target in sorted(spans, key=lambda spot: len(spans[spot])):
        taken = {lane for other, lane in lanes.items() if spans[other] & spans[target]}
        lanes[target] = min(set(range(len(taken) + 1)) - taken)
    return lanes


def _turn(lane: float, start: float, end: float, sign: int) -> list[Point]:
    """Into a lane and out again. The round corners tell a junction from a crossing."""
    radius = min(_RADIUS, abs(end - start) / 2)
    angles, way = np.linspace(0, np.pi / 2, 7), np.sign(end - start)
    xs, rise = lane - sign * radius * (1 - np.sin(angles)), way * radius * (1 - np.cos(angles))
    return [*zip(xs, start + rise, strict=True), *zip(xs[::-1], end - rise[::-1], strict=True)]


def state_sheet(spots: Sequence[Spot]) -> Sheet:
    left, right = _Side(-1, spots), _Side(1, spots)
    texts = [block(spot.phrases) for spot in spots]
    width = max(text.width for text in texts) + 2 * PADDING
    sheet, y = Sheet(left.width + width + right.width), 0.0
    for spot, text in zip(spots, texts, strict=True):
        height = max(text.height, left.height(spot), right.height(spot)) + PADDING
        sheet.marks.append(Mark(spot.shape, left.width, y, width, height, is_frame=True))
        sheet.write(text, left.width + PADDING, y + (height - text.height) / 2)
        for side in (left, right):
            side.attach(spot, y + height / 2)
        y += height + _BETWEEN_STATES
    left.place(sheet, left.width)
    right.place(sheet, left.width + width)
    sheet.height = y - _BETWEEN_STATES
    return sheet
