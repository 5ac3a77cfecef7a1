"""Trees that grow from left to right.

Every subtree has a horizontal band to itself, as tall as its measured text needs, and a node's
branches begin to the right of its text. So nothing can overlap. A node is drawn in full where it
is nearest the root, and in parentheses elsewhere. What would not fit the page starts a new tree.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from stpsa.report.diagrams.canvas import CLEARANCE, HEAD, PADDING, Mark, Sheet, Stroke, level
from stpsa.report.diagrams.outline import Link, Shape, Spot
from stpsa.report.diagrams.text import ASIDE, PLAIN, Block, block

_SYMBOL = 11.0
_GAP = 3.0
_STEM = 8.0
_SHORTEST_ARROW = 36.0
_BETWEEN_BANDS = 5.0


@dataclass(frozen=True)
class _Face:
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

    def place(self, sheet: Sheet, x: float, y: float) -> None:
        is_state = self.shape is Shape.STATE
        sheet.write(self.text, x + (PADDING if is_state else _GAP), y - self.text.height / 2)
        width, height = (self.width, self.height) if is_state else (_SYMBOL, _SYMBOL)
        if self.shape is not Shape.REFERENCE:
            left = x + self.width - width
            sheet.marks.append(Mark(self.shape, left, y - height / 2, width, height, is_state))


def _full(spot: Spot) -> _Face:
    return _Face(spot.shape, block(spot.phrases))


def _reference(spot: Spot, remark: str = "") -> _Face:
    name = spot.name or spot.shape.name.capitalize()
    return _Face(Shape.REFERENCE, block([(f"({name})", PLAIN), (remark, ASIDE)]))


@dataclass(eq=False)
class _Twig:
    """A node with the arrow that leads to it. Heights are measured from that arrow."""

    link: Link
    face: _Face
    children: list[_Twig] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.above, self.below = block(self.link.above), block(self.link.below)

    def measure(self) -> None:
        apart = _BETWEEN_BANDS if self.below.lines else 0  # From the next arrow's label.
        self.up = max(self.face.height / 2, self.above.height + CLEARANCE)
        self.down = max(self.face.height / 2, self.below.height + CLEARANCE + apart)
        self.width = self.face.width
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
        self.arrow = max(widest + 2 * _GAP + HEAD + 2, _SHORTEST_ARROW)
        self.width += _STEM + self.arrow + max(child.width for child in self.children)

    def place(self, sheet: Sheet, x: float, y: float) -> None:
        self.face.place(sheet, x, y)
        if not self.children:
            return
        start = x + self.face.width
        fork = start + _STEM
        for child, offset in zip(self.children, self.offsets, strict=True):
            row, link = y + offset, child.link
            arrow = level(fork, fork + self.arrow, row, is_wavy=link.is_wavy)
            sheet.strokes.append(Stroke(np.array([(start, y), (fork, y), *arrow]), link.is_best))
            sheet.write(child.above, fork + _GAP + 1, row - CLEARANCE - child.above.height)
            sheet.write(child.below, fork + _GAP + 1, row + CLEARANCE)
            child.place(sheet, fork + self.arrow, row)


class Forest:
    """Trees of at most `width` by `height`, with at most `limit` branches between them."""

    def __init__(self, width: float, height: float, limit: int) -> None:
        self._width, self._height, self._left = width, height, limit
        self._seen: set[Spot] = set()
        self.is_cut = False

    def trees(self, roots: Sequence[Spot]) -> Iterator[tuple[Spot, Sheet]]:
        """A tree for each root that no earlier one has reached, and those that continue it."""
        for root in roots:
            if root in self._seen:
                continue
            if self._left <= 0:
                self.is_cut = True
                return
            self._left -= not root.links
            self._seen.add(root)
            pending = deque([root])
            while pending:
                spot = pending.popleft()
                yield spot, self._tree(spot, pending)

    def _twig(self, link: Link) -> _Twig:
        spot = link.target
        if spot.shape is Shape.REFERENCE or (
            spot in self._seen and spot.shape is not Shape.TERMINAL
        ):
            return _Twig(link, _reference(spot))
        return _Twig(link, _reference(spot, "drawn separately") if spot.links else _full(spot))

    def _tree(self, spot: Spot, later: deque[Spot]) -> Sheet:
        root = _Twig(Link(spot), _full(spot))
        pending = deque([root] if spot.links else [])
        while pending:
            twig = pending.popleft()
            spot, closed = twig.link.target, twig.face
            if len(spot.links) > self._left:
                twig.face, self.is_cut = _reference(spot, "not drawn"), True
                continue
            twig.face, fresh = _full(spot), []
            for link in spot.links:
                twig.children.append(self._twig(link))
                if link.target not in self._seen:
                    self._seen.add(link.target)
                    fresh.append(twig.children[-1])
            root.measure()
            if twig is root or (root.width <= self._width and root.up + root.down <= self._height):
                self._left -= len(spot.links)
                pending += [child for child in fresh if child.link.target.links]
            else:
                self._seen -= {child.link.target for child in fresh}
                twig.face, twig.children = closed, []
                later.append(spot)
        root.measure()
        sheet = Sheet(root.width, root.up + root.down)
        root.place(sheet, 0, root.up)
        return sheet
