"""Exact derivatives and elasticities of every outcome, at the base case."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from stpsa.analysis.sensitivity.comparison import NET_BENEFIT, has_net_benefit
from stpsa.analysis.sensitivity.net_benefit import NetBenefitFunction
from stpsa.errors import usage_error
from stpsa.model import Model, bound_model_of, warns_of_model

if TYPE_CHECKING:
    import pandas as pd

_STEP = 1e-5
_OFFSETS = np.array([0.0, -1e-4, -2e-4, -1, -2, 1e-4, 2e-4, 1, 2])
"""Pairs of steps, the preferred ones last. At a base of 0, the scale that matters may be tiny."""


@warns_of_model
def gradients(model: Model) -> pd.DataFrame:
    """For each strategy, outcome and parameter, the `derivative` and the `elasticity`: the percent
    change in the outcome's `value` for one percent in the parameter's `base`.

    Net benefit is among the outcomes where there are a cost, an effect and a willingness to pay.
    Decisions inside a strategy keep their base-case options. At a kink, such as a birthday or a
    tie in `min`, the derivative is that for a rise in the parameter, if a rise is possible.
    """
    import pandas as pd

    net_benefit, bound = NetBenefitFunction(model), bound_model_of(model)
    levers = list(filter(net_benefit.is_smooth, map(net_benefit.varied, model.base_case)))
    if not levers:
        raise usage_error("The model has no parameter with a slope.", "Add 'parameters'.")
    steps = np.array([_STEP * (abs(varied.base) or 1.0) for varied in levers])
    moves = [
        {varied: varied.base + step * _OFFSETS} for varied, step in zip(levers, steps, strict=True)
    ]
    points = list(map(net_benefit.point, moves))
    tangents = list(map(net_benefit.tangent, levers, moves))
    derivatives = net_benefit.derivatives(points, tangents)
    values, outcomes = bound.totals, list(model.outcomes)
    both = np.stack(derivatives, axis=-2)
    if model.units.cost and model.units.effect and has_net_benefit(bound):
        of_benefit = [
            (
                net_benefit.benefits(found[0], point),
                net_benefit.benefit_derivatives(found, point, tangent),
            )
            for found, point, tangent in zip(derivatives, points, tangents, strict=True)
        ]
        both = np.concatenate([both, np.stack(of_benefit, axis=-2)[:, :, None]], axis=2)
        values = np.column_stack([values, values @ bound.benefit_weights(bound.wtp)])
        outcomes.append(NET_BENEFIT)
    index = pd.MultiIndex.from_product(
        [model.strategies, outcomes, [varied.name for varied in levers]],
        names=["strategy", "outcome", "parameter"],
    )
    columns = {
        "base": np.tile([varied.base for varied in levers], values.size),
        "value": np.repeat(values, len(levers)),
        "derivative": _one_sided(both[0], both[1], steps)[_base_policies(net_benefit)].ravel()
        + 0.0,
    }
    table = pd.DataFrame(columns, index)
    size = table["value"].where(table["value"] != 0)
    return table.assign(elasticity=table["derivative"] * table["base"] / size + 0.0)


@np.errstate(all="ignore")
def _one_sided(totals: np.ndarray, derivatives: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """The slopes at the base case, from arrays [..., parameter, offset].

    Where a formula is at a tie, differentiation takes one branch, or the mean of two, and that
    need not be the slope on either side: where(r == 0, 1, prob(r) / r) seems flat at 0. The slopes
    just beside the base case then fit the change in the total far better, and their limit is taken.
    """
    found = own = derivatives[..., 0]
    for near in range(1, len(_OFFSETS), 2):
        change = (totals[..., near] - totals[..., 0]) / (steps * _OFFSETS[near])
        limit = 2 * derivatives[..., near] - derivatives[..., near + 1]
        miss, own_miss = np.abs(change - limit), np.abs(change - own)
        bend = np.abs(limit - derivatives[..., near])
        is_straight = np.maximum(miss, 100 * bend) <= 0.1 * np.maximum(np.abs(change), own_miss)
        found = np.where(is_straight, np.where(miss < 0.1 * own_miss, limit, own), found)
    return found


def _base_policies(net_benefit: NetBenefitFunction) -> list[int]:
    """For each strategy, the row of results that gives its base case."""
    rows = []
    for k, totals in enumerate(bound_model_of(net_benefit.model).totals):
        own = np.flatnonzero(net_benefit.owners == k)
        rows.append(int(own[np.abs(net_benefit.bound.totals[own] - totals).sum(axis=1).argmin()]))
    return rows
