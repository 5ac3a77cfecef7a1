"""Lay out a state-transition diagram, with the states in one column.

Transitions down the column run on its right, and those up it on its left. Every arrow leaves its
state at a height of its own and carries its label there, before it reaches the lanes in which
arrows run up or down. Arrows to one state share a lane. So arrows may cross each other, but never a
label or a state.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from stpsa.report.diagrams.canvas import CLEARANCE, PADDING, Arrow, Canvas, Marker, Point, hline
from stpsa.report.diagrams.outline import DiagramNode, Link
from stpsa.report.diagrams.text import block

_LANE = 10.0
_RADIUS = 6.0
_BETWEEN_STATES = 16.0
_INSET = 10.0
"""The gap between a state and the labels of its arrows, which leaves room for arrowheads."""


class _Side:
    """The arrows on one side of the column: 1 is the right, and -1 the left."""

    def __init__(self, sign: int, nodes: Sequence[DiagramNode]) -> None:
        self._sign, rank = sign, {node: k for k, node in enumerate(nodes)}
        # In this order, a state's own arrows seldom cross.
        self._links = {
            node: sorted(
                (link for link in node.links if (rank[link.target] > k) == (sign > 0)),
                key=lambda link: (link.target is node, -rank[link.target]),
            )
            for node, k in rank.items()
        }
        every = [(node, link) for node in nodes for link in self._links[node]]
        self._texts = {link: block([*link.above, *link.below]) for _, link in every}
        spans: dict[DiagramNode, set[int]] = {}
        for node, link in every:
            low, high = sorted((rank[node], rank[link.target]))
            spans.setdefault(link.target, set()).update(range(low, high + 1))
        self._lanes = _lanes(spans)
        self._reach = max((text.width for text in self._texts.values()), default=0) + _INSET + 4
        self._reach = max(self._reach, 36)
        self.width = self._reach + _LANE * (max(self._lanes.values()) + 1) if spans else 0
        self._exits: dict[Link, float] = {}
        self._entries: dict[DiagramNode, float] = {}

    def _ports(self, node: DiagramNode) -> list[Link | None]:
        """A state's outgoing links from top to bottom, with None for where arrows come in."""
        way_in = [None] * (node in self._lanes)
        links = self._links[node]
        return [*way_in, *links] if self._sign > 0 else [*links, *way_in]

    def _room(self, port: Link | None) -> float:
        return 2 * CLEARANCE + (self._texts[port].height if port else 4)

    def height(self, node: DiagramNode) -> float:
        return sum(map(self._room, self._ports(node)))

    def attach(self, node: DiagramNode, middle: float) -> None:
        y = middle - self.height(node) / 2
        for port in self._ports(node):
            y += self._room(port)
            if port:
                self._exits[port] = y - CLEARANCE
            else:
                self._entries[node] = y - self._room(port) / 2

    def place(self, canvas: Canvas, edge: float) -> None:
        sign = self._sign
        for link, y in self._exits.items():
            text, end = self._texts[link], self._entries[link.target]
            lane = edge + sign * (self._reach + _LANE * (self._lanes[link.target] + 1))
            points = hline(edge, edge + sign * self._reach, y, is_wavy=link.is_wavy)
            points += [*_turn(lane, y, end, sign), (edge, end)]
            canvas.arrows.append(Arrow(np.array(points), link.is_best))
            left = edge + _INSET if sign > 0 else edge - _INSET - text.width
            canvas.write(text, left, y - CLEARANCE - text.height)


def _lanes(spans: Mapping[DiagramNode, set[int]]) -> dict[DiagramNode, int]:
    """The innermost lane that is free alongside each target's states, shortest spans first."""
    lanes: dict[DiagramNode, int] = {}
    for target in sorted(spans, key=lambda node: len(spans[node])):
        taken = {lane for other, lane in lanes.items() if spans[other] & spans[target]}
        lanes[target] = min(set(range(len(taken) + 1)) - taken)
    return lanes


def _turn(lane: float, start: float, end: float, sign: int) -> list[Point]:
    """The points of a turn into a lane and out. Round corners tell a junction from a crossing."""
    radius = min(_RADIUS, abs(end - start) / 2)
    angles, way = np.linspace(0, np.pi / 2, 7), np.sign(end - start)
    xs, rise = lane - sign * radius * (1 - np.sin(angles)), way * radius * (1 - np.cos(angles))
    return [*zip(xs, start + rise, strict=True), *zip(xs[::-1], end - rise[::-1], strict=True)]


def state_canvas(nodes: Sequence[DiagramNode]) -> Canvas:
    left, right = _Side(-1, nodes), _Side(1, nodes)
    texts = [block(node.phrases) for node in nodes]
    width = max(text.width for text in texts) + 2 * PADDING
    canvas, y = Canvas(left.width + width + right.width), 0.0
    for node, text in zip(nodes, texts, strict=True):
        height = max(text.height, left.height(node), right.height(node)) + PADDING
        canvas.markers.append(Marker(node.shape, left.width, y, width, height, is_frame=True))
        canvas.write(text, left.width + PADDING, y + (height - text.height) / 2)
        for side in (left, right):
            side.attach(node, y + height / 2)
        y += height + _BETWEEN_STATES
    left.place(canvas, left.width)
    right.place(canvas, left.width + width)
    canvas.height = y - _BETWEEN_STATES
    return canvas
