"""Exact derivatives and elasticities of every outcome, at the base case."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from stpsa.analysis.comparison import NET_BENEFIT, can_weigh
from stpsa.analysis.lint.notices import warns_of_model
from stpsa.analysis.surface import Surface
from stpsa.engines.model import Model, case_of
from stpsa.errors import usage_error

if TYPE_CHECKING:
    import pandas as pd


@warns_of_model
def gradients(model: Model) -> pd.DataFrame:
    """For each strategy, outcome and parameter, the `derivative` and the `elasticity`: the percent
    change in the outcome's `value` for one percent in the parameter's `base`.

    Net benefit is among the outcomes where there are a cost, an effect and a willingness to pay.
    Decisions inside a strategy keep their base-case options.
    """
    import pandas as pd

    surface, case = Surface(model), case_of(model)
    levers = list(filter(surface.is_smooth, map(surface.lever, model.base_case)))
    if not levers:
        raise usage_error("The model has no parameter with a slope.", "Add 'parameters'.")
    moves = [{lever: np.array([lever.base])} for lever in levers]
    points = list(map(surface.point, moves))
    tangents = list(map(surface.tangent, levers, moves))
    slopes = surface.slopes(points, tangents)
    values, outcomes = case.totals, list(model.outcomes)
    derivatives = np.concatenate([found[1] for found in slopes], axis=-1)
    if model.units.cost and model.units.effect and can_weigh(case):
        of_benefit = np.hstack(list(map(surface.benefit_slopes, slopes, points, tangents)))
        derivatives = np.concatenate([derivatives, of_benefit[:, None]], axis=1)
        values = np.column_stack([values, values @ case.worth(case.wtp)])
        outcomes.append(NET_BENEFIT)
    index = pd.MultiIndex.from_product(
        [model.strategies, outcomes, [lever.name for lever in levers]],
        names=["strategy", "outcome", "parameter"],
    )
    columns = {
        "base": np.tile([lever.base for lever in levers], values.size),
        "value": np.repeat(values, len(levers)),
        "derivative": derivatives[_base_policies(surface)].ravel() + 0.0,
    }
    table = pd.DataFrame(columns, index)
    size = table["value"].where(table["value"] != 0)
    return table.assign(elasticity=table["derivative"] * table["base"] / size + 0.0)


def _base_policies(surface: Surface) -> list[int]:
    """For each strategy, the row of results that gives its base case."""
    rows = []
    for k, totals in enumerate(case_of(surface.model).totals):
        own = np.flatnonzero(surface.owners == k)
        rows.append(int(own[np.abs(surface.case.totals[own] - totals).sum(axis=1).argmin()]))
    return rows
