"""Choosing the two strategies to compare, and labelling their net benefit."""

from __future__ import annotations

import numpy as np

from stpsa.errors import usage_error
from stpsa.runtime.bound_model import BoundModel

NET_BENEFIT = "net benefit"


def has_net_benefit(bound: BoundModel) -> bool:
    """False for a model that has a cost and an effect, but no willingness to pay."""
    units = bound.definition.units
    return bound.wtp is not None or not (units.cost and units.effect)


def base_benefits(bound: BoundModel) -> np.ndarray:
    """Each strategy's net benefit in the base case, as [strategy]."""
    return np.asarray(bound.totals @ bound.benefit_weights(bound.wtp))


def measure(bound: BoundModel) -> str:
    """A heading for net benefit, which is the effect itself in a model with no cost."""
    units = bound.definition.units
    if units.cost is None:
        return f"{NET_BENEFIT} in {units.gain_label}" if units.is_harm else units.gain_label
    return f"{NET_BENEFIT} ({unit})" if (unit := units.cost_unit) else NET_BENEFIT


def chosen_pair(bound: BoundModel, strategy: str | None, comparator: str | None) -> tuple[int, int]:
    """The indices of the two. One that is not named is the best of the rest in the base case."""
    names = list(bound.definition.strategies)
    named = [
        names.index(bound.require_strategy(s)) for s in (strategy, comparator) if s is not None
    ]
    if len(names) < 2 or len(set(named)) < len(named):
        raise usage_error("An increment needs two different strategies.", "Add or name another.")
    ranked = np.argsort(-base_benefits(bound), kind="stable").tolist()
    rest = (k for k in ranked if k not in named)
    first, second = (next(rest) if s is None else names.index(s) for s in (strategy, comparator))
    return first, second


def pair_attrs(bound: BoundModel, pair: tuple[int, int]) -> dict[str, str]:
    """The entries of a table's `attrs` that say what was compared."""
    names = list(bound.definition.strategies)
    return {"strategy": names[pair[0]], "comparator": names[pair[1]], "measure": measure(bound)}
