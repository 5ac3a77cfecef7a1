"""The remedy for a rate or probability that leaves its bounds when few people are left."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from stpsa.spec.nodes import Branch, Node


@dataclass(frozen=True, eq=False)
class Caps:
    node: Node
    branch: Branch
    moving: Sequence[Branch]
    """The node's branches whose weights change with time."""

    def remedy(self, *, is_low: bool) -> str:
        given, own = [b for b in self.node.branches if b.weight is not None], self.branch
        if not all(branch.text for branch in given):
            return "Cap the function with jnp.clip."
        # Where one branch is written in terms of another, as 1 - p is, both must follow the cap.
        for root in self.moving:
            within = re.compile(rf"(?<![\w.]){re.escape(root.text)}(?![\w.])")
            others = [branch for branch in given if not within.search(branch.text)]
            if len(given) - len(others) > 1 and within.search(own.text):
                formula = _capped(root, others, is_low=is_low and root is own)
                return f"To cap it, write {formula} for {root.text} in each of these branches."
        others = [branch for branch in given if branch is not own]
        formula = _capped(own, others, is_low=is_low)
        needs_rest = not is_low and others and len(given) == len(self.node.branches)
        ending = ", with 'rest' for another branch." if needs_rest else "."
        return f'To cap it, write {own.option or own.target}: "{formula}"{ending}'


def _capped(branch: Branch, others: Iterable[Branch], *, is_low: bool) -> str:
    if is_low:
        return f"max({branch.text}, 0)"
    terms = (b.text if re.fullmatch(r"[\w.]+", b.text) else f"({b.text})" for b in others)
    return f"min({branch.text}, {' - '.join(['1', *terms])})"
