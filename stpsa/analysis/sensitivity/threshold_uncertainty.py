"""How a threshold depends on the other parameters.

With g the lead of the strategy that is best below it, a threshold x solves g(x, p) = 0. So
dx/dp = -(dg/dp) / (dg/dx), and each PSA draw of p has a threshold of its own.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from stpsa.analysis.sampling.samplers import sample_block
from stpsa.analysis.sampling.streams import BLOCK
from stpsa.analysis.sensitivity.crossings import Crossing, Scan, crossings, grid, leads, newton
from stpsa.analysis.sensitivity.net_benefit import NetBenefitFunction, VariedParameter
from stpsa.analysis.sensitivity.thresholds import chosen_parameter, scan_one
from stpsa.arguments import checked_seed, whole
from stpsa.errors import usage_error
from stpsa.model import Model, warns_of_model

if TYPE_CHECKING:
    import pandas as pd

_POINTS = 33


def _nearest(
    net_benefit: NetBenefitFunction, parameter: str | Sequence[str], span: Sequence[float] | None
) -> tuple[Crossing, Scan]:
    varied = chosen_parameter(net_benefit, parameter)
    found = scan_one(net_benefit, varied, span)
    if not (candidates := crossings(net_benefit, [found])):
        cause = f"'{varied.name}' has no threshold from {found.x[0]:g} to {found.x[-1]:g}."
        raise usage_error(cause, "Give a wider range.")
    return min(candidates, key=lambda crossing: abs(crossing.value - varied.base)), found


@warns_of_model
def threshold_derivatives(
    model: Model, parameter: str | Sequence[str], *, range: Sequence[float] | None = None
) -> pd.DataFrame:
    """How the threshold nearest the base case moves with each other parameter, largest first."""
    import pandas as pd

    net_benefit = NetBenefitFunction(model)
    crossing, _ = _nearest(net_benefit, parameter, range)
    varied, x = crossing.varied, np.array([crossing.value])
    if crossing.is_jump:
        raise usage_error(
            f"Net benefit jumps at {x[0]:g}.", "A jump has no derivative to solve for."
        )
    at, moved = net_benefit.point({varied: x}), dict(varied.factors)
    others = [net_benefit.varied(name) for name in model.base_case if name not in moved]
    others = [other for other in others if net_benefit.is_smooth(other)]
    # Another parameter may have followed this one there, as a Dirichlet's members do.
    moves = [{varied: x, o: np.asarray(at.get(o.name, [o.base]))} for o in others]
    points = [at, *map(net_benefit.point, moves)]
    tangents = [
        net_benefit.tangent(*pair)
        for pair in [(varied, {varied: x}), *zip(others, moves, strict=True)]
    ]
    _, derivatives = leads(
        net_benefit, points, tangents, [(crossing.below, crossing.above)] * len(points)
    )
    table = pd.DataFrame(
        {
            "base": [o.base for o in others],
            "threshold": x[0],
            "derivative": -derivatives[1:] / derivatives[0] + 0.0,
        },
        pd.Index([o.name for o in others], name="parameter"),
    )
    table["elasticity"] = table["derivative"] * table["base"] / (x[0] or np.nan)
    return table.sort_values("elasticity", key=np.abs, ascending=False, kind="stable")


@warns_of_model
def threshold_draws(
    model: Model,
    parameter: str | Sequence[str],
    *,
    range: Sequence[float] | None = None,
    draws: int = 1000,
    seed: int = 0,
) -> pd.DataFrame:
    """For each PSA draw of the other parameters, where the two strategies of the threshold nearest
    the base case tie; NaN where they do not within the range."""
    import pandas as pd

    net_benefit = NetBenefitFunction(model)
    bound, count = net_benefit.bound, whole(draws, "The number of draws", 1, BLOCK)
    crossing, found = _nearest(net_benefit, parameter, range)
    varied, pair = crossing.varied, (crossing.below, crossing.above)
    if any(
        not bound.inputs.defaults[n].names.isdisjoint(dict(varied.factors)) for n in bound.uncertain
    ):
        cause = (
            f"'{varied.name}' shapes a distribution, so the draws themselves would move with it."
        )
        raise usage_error(cause, "Ask for the threshold of the uncertain parameter instead.")
    drawn = dict(
        zip(bound.uncertain, sample_block(bound, checked_seed(seed), 0, count), strict=True)
    )
    valid = found.x[found.is_valid]
    x = np.union1d(grid(valid[0], valid[-1], varied.base, _POINTS), [crossing.value])
    low, high = _brackets(net_benefit, crossing, x, drawn, count)
    roots, has_root = np.full(count, np.nan), np.isfinite(low)
    around = {name: row[has_root] for name, row in drawn.items()}

    def lead(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        point, tangent = (
            net_benefit.point({varied: x}, around),
            net_benefit.tangent(varied, {varied: x}, around),
        )
        value, derivative = leads(net_benefit, [point], [tangent], [pair])
        return value, derivative

    if has_root.any():
        roots[has_root] = newton(lead, low[has_root], high[has_root])
    table = pd.DataFrame({"threshold": roots}).rename_axis("draw")
    below, above = (model.strategies[net_benefit.owners[i]] for i in pair)
    table.attrs = {
        "parameter": varied.name,
        "base": varied.base,
        "value": crossing.value,
        "below": below,
        "above": above,
    }
    return table


def _brackets(
    net_benefit: NetBenefitFunction,
    crossing: Crossing,
    x: np.ndarray,
    drawn: dict[str, np.ndarray],
    count: int,
) -> tuple[np.ndarray, np.ndarray]:
    """For each draw, the ends of the interval where the lead changes sign, the end with the lead
    first. Of several, that nearest the base case's threshold."""
    varied: VariedParameter = crossing.varied
    around = {name: np.repeat(row, len(x)) for name, row in drawn.items()}
    point = net_benefit.point({varied: np.tile(x, count)}, around)
    benefits = net_benefit.benefits(net_benefit.totals([point])[0], point)
    lead = (benefits[crossing.below] - benefits[crossing.above]).reshape(count, len(x))
    changes = np.diff(lead >= 0, axis=1) & np.isfinite(np.diff(lead, axis=1))
    distance = np.where(changes, np.abs((x[1:] + x[:-1]) / 2 - crossing.value), np.inf)
    i = distance.argmin(axis=1)
    is_falling = lead[np.arange(count), i] >= 0
    low, high = np.where(is_falling, x[i], x[i + 1]), np.where(is_falling, x[i + 1], x[i])
    return np.where(changes.any(axis=1), low, np.nan), high
