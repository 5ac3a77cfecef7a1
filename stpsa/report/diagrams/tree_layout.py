"""Lay out trees that grow from left to right.

Every subtree has a horizontal band to itself, as tall as its measured text needs, and a node's
branches begin to the right of its text. So nothing can overlap. A node is drawn in full where it is
nearest the root, and in parentheses elsewhere. What would not fit the page starts a new tree.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from stpsa.report.diagrams.canvas import ARROWHEAD, CLEARANCE, PADDING, Arrow, Canvas, Marker, hline
from stpsa.report.diagrams.outline import DiagramNode, Link, Shape
from stpsa.report.diagrams.text import MUTED, PLAIN, Block, block

_SYMBOL = 11.0
_GAP = 3.0
_STEM = 8.0
_SHORTEST_ARROW = 36.0
_BETWEEN_BANDS = 5.0


@dataclass(frozen=True)
class _NodeBox:
    """A node as it is shown: its text, then its symbol; or a state's text in a frame."""

    shape: Shape
    text: Block

    @property
    def width(self) -> float:
        if self.shape is Shape.STATE:
            return self.text.width + 2 * PADDING
        text = self.text.width + 2 * _GAP if self.text.lines else 0
        return text if self.shape is Shape.REFERENCE else text + _SYMBOL

    @property
    def height(self) -> float:
        return max(self.text.height + PADDING * (self.shape is Shape.STATE), _SYMBOL)

    def place(self, canvas: Canvas, x: float, y: float) -> None:
        is_state = self.shape is Shape.STATE
        canvas.write(self.text, x + (PADDING if is_state else _GAP), y - self.text.height / 2)
        width, height = (self.width, self.height) if is_state else (_SYMBOL, _SYMBOL)
        if self.shape is not Shape.REFERENCE:
            left = x + self.width - width
            canvas.markers.append(Marker(self.shape, left, y - height / 2, width, height, is_state))


def _full(node: DiagramNode) -> _NodeBox:
    return _NodeBox(node.shape, block(node.phrases))


def _reference(node: DiagramNode, remark: str = "") -> _NodeBox:
    name = node.name or node.shape.name.capitalize()
    return _NodeBox(Shape.REFERENCE, block([(f"({name})", PLAIN), (remark, MUTED)]))


@dataclass(eq=False)
class _Subtree:
    """A node with the arrow that leads to it. Heights are measured from that arrow."""

    link: Link
    box: _NodeBox
    children: list[_Subtree] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.above, self.below = block(self.link.above), block(self.link.below)

    def measure(self) -> None:
        apart = _BETWEEN_BANDS if self.below.lines else 0  # From the next arrow's label.
        self.up = max(self.box.height / 2, self.above.height + CLEARANCE)
        self.down = max(self.box.height / 2, self.below.height + CLEARANCE + apart)
        self.width = self.box.width
        if not self.children:
            return
        tops, y = [], 0.0
        for child in self.children:
            child.measure()
            tops.append(y + child.up)
            y += child.up + child.down + _BETWEEN_BANDS
        middle = (tops[0] + tops[-1]) / 2
        self.offsets = [top - middle for top in tops]
        self.up, self.down = max(self.up, middle), max(self.down, y - _BETWEEN_BANDS - middle)
        widest = max(max(child.above.width, child.below.width) for child in self.children)
        self.arrow = max(widest + 2 * _GAP + ARROWHEAD + 2, _SHORTEST_ARROW)
        self.width += _STEM + self.arrow + max(child.width for child in self.children)

    def place(self, canvas: Canvas, x: float, y: float) -> None:
        self.box.place(canvas, x, y)
        if not self.children:
            return
        start = x + self.box.width
        fork = start + _STEM
        for child, offset in zip(self.children, self.offsets, strict=True):
            row, link = y + offset, child.link
            arrow = hline(fork, fork + self.arrow, row, is_wavy=link.is_wavy)
            canvas.arrows.append(Arrow(np.array([(start, y), (fork, y), *arrow]), link.is_best))
            canvas.write(child.above, fork + _GAP + 1, row - CLEARANCE - child.above.height)
            canvas.write(child.below, fork + _GAP + 1, row + CLEARANCE)
            child.place(canvas, fork + self.arrow, row)


class Forest:
    """Trees of at most `width` by `height`, with at most `limit` branches between them."""

    def __init__(self, width: float, height: float, limit: int) -> None:
        self._width, self._height, self._remaining = width, height, limit
        self._seen: set[DiagramNode] = set()
        self.is_cut = False

    def trees(self, roots: Sequence[DiagramNode]) -> Iterator[tuple[DiagramNode, Canvas]]:
        """A tree for each root that no earlier one has reached, and those that continue it."""
        for root in roots:
            if root in self._seen:
                continue
            if self._remaining <= 0:
                self.is_cut = True
                return
            self._remaining -= not root.links
            self._seen.add(root)
            pending = deque([root])
            while pending:
                node = pending.popleft()
                yield node, self._tree(node, pending)

    def _subtree(self, link: Link) -> _Subtree:
        node = link.target
        is_repeat = node in self._seen and node.shape is not Shape.TERMINAL
        if node.shape is Shape.REFERENCE or is_repeat:
            return _Subtree(link, _reference(node))
        return _Subtree(link, _reference(node, "drawn separately") if node.links else _full(node))

    def _tree(self, node: DiagramNode, later: deque[DiagramNode]) -> Canvas:
        root = _Subtree(Link(node), _full(node))
        pending = deque([root] if node.links else [])
        while pending:
            subtree = pending.popleft()
            node, closed = subtree.link.target, subtree.box
            if len(node.links) > self._remaining:
                subtree.box, self.is_cut = _reference(node, "not drawn"), True
                continue
            subtree.box, fresh = _full(node), []
            for link in node.links:
                subtree.children.append(self._subtree(link))
                if link.target not in self._seen:
                    self._seen.add(link.target)
                    fresh.append(subtree.children[-1])
            root.measure()
            fits = root.width <= self._width and root.up + root.down <= self._height
            if subtree is root or fits:
                self._remaining -= len(node.links)
                pending += [child for child in fresh if child.link.target.links]
            else:
                self._seen -= {child.link.target for child in fresh}
                subtree.box, subtree.children = closed, []
                later.append(node)
        root.measure()
        canvas = Canvas(root.width, root.up + root.down)
        root.place(canvas, 0, root.up)
        return canvas
