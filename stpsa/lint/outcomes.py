"""Warnings about outcomes and their discounting."""

from __future__ import annotations

from collections.abc import Iterator

from stpsa.errors import Fault
from stpsa.runtime.bound_model import BoundModel
from stpsa.runtime.describe import base_value

_STEEP_DISCOUNT = 0.25


def suspicious_outcomes(bound: BoundModel) -> Iterator[Fault]:
    """An outcome that has no rewards, or a discount rate so high that it may be a slip."""
    definition = bound.definition
    place = definition.place("outcomes")
    counted = set()
    for node in definition.nodes.values():
        branches = (*node.branches, *([node.duration.then] if node.duration else ()))
        counted |= {*node.accrue, *node.toll, *node.tail, *(o for b in branches for o in b.toll)}
    for outcome, discount in definition.discounts.items():
        if outcome not in counted:
            yield Fault(place, f"Nothing adds to '{outcome}'.", "Give it accruals or tolls.")
        if _STEEP_DISCOUNT <= (value := base_value(bound, discount)) <= 1:
            yield Fault(place, f"'{outcome}' is discounted by {value:.0%} a year.", "3% is 0.03.")
