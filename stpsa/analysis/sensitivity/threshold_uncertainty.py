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
from stpsa.analysis.sensitivity.net_benefit import Lever, Surface
from stpsa.analysis.sensitivity.thresholds import chosen_lever, scan_one
from stpsa.arguments import checked_seed, whole
from stpsa.errors import usage_error
from stpsa.lint.notices import warns_of_model
from stpsa.model import Model

if TYPE_CHECKING:
    import pandas as pd

_POINTS = 33


def _nearest(
    surface: Surface, parameter: str | Sequence[str], span: Sequence[float] | None
) -> tuple[Crossing, Scan]:
    lever = chosen_lever(surface, parameter)
    found = scan_one(surface, lever, span)
    if not (candidates := crossings(surface, [found])):
        cause = f"'{lever.name}' has no threshold from {found.x[0]:g} to {found.x[-1]:g}."
        raise usage_error(cause, "Give a wider range.")
    return min(candidates, key=lambda crossing: abs(crossing.value - lever.base)), found


@warns_of_model
def threshold_derivatives(
    model: Model, parameter: str | Sequence[str], *, range: Sequence[float] | None = None
) -> pd.DataFrame:
    """How the threshold nearest the base case moves with each other parameter, largest first."""
    import pandas as pd

    surface = Surface(model)
    crossing, _ = _nearest(surface, parameter, range)
    lever, x = crossing.lever, np.array([crossing.value])
    if crossing.is_jump:
        raise usage_error(
            f"Net benefit jumps at {x[0]:g}.", "A jump has no derivative to solve for."
        )
    at, moved = surface.point({lever: x}), dict(lever.factors)
    others = [surface.lever(word) for word in model.base_case if word not in moved]
    others = [other for other in others if surface.is_smooth(other)]
    # Another parameter may have followed this one there, as a Dirichlet's members do.
    moves = [{lever: x, o: np.asarray(at.get(o.name, [o.base]))} for o in others]
    points = [at, *map(surface.point, moves)]
    tangents = [
        surface.tangent(*pair) for pair in [(lever, {lever: x}), *zip(others, moves, strict=True)]
    ]
    _, slopes = leads(surface, points, tangents, [(crossing.below, crossing.above)] * len(points))
    table = pd.DataFrame(
        {
            "base": [o.base for o in others],
            "threshold": x[0],
            "derivative": -slopes[1:] / slopes[0] + 0.0,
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

    surface = Surface(model)
    case, count = surface.case, whole(draws, "The number of draws", 1, BLOCK)
    crossing, found = _nearest(surface, parameter, range)
    lever, pair = crossing.lever, (crossing.below, crossing.above)
    if any(
        not case.inputs.defaults[n].names.isdisjoint(dict(lever.factors)) for n in case.uncertain
    ):
        cause = f"'{lever.name}' shapes a distribution, so the draws themselves would move with it."
        raise usage_error(cause, "Ask for the threshold of the uncertain parameter instead.")
    drawn = dict(zip(case.uncertain, sample_block(case, checked_seed(seed), 0, count), strict=True))
    valid = found.x[found.is_valid]
    x = np.union1d(grid(valid[0], valid[-1], lever.base, _POINTS), [crossing.value])
    low, high = _brackets(surface, crossing, x, drawn, count)
    roots, has_root = np.full(count, np.nan), np.isfinite(low)
    around = {word: row[has_root] for word, row in drawn.items()}

    def lead(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        point, tangent = (
            surface.point({lever: x}, around),
            surface.tangent(lever, {lever: x}, around),
        )
        value, slope = leads(surface, [point], [tangent], [pair])
        return value, slope

    if has_root.any():
        roots[has_root] = newton(lead, low[has_root], high[has_root])
    table = pd.DataFrame({"threshold": roots}).rename_axis("draw")
    below, above = (model.strategies[surface.owners[i]] for i in pair)
    table.attrs = {
        "parameter": lever.name,
        "base": lever.base,
        "value": crossing.value,
        "below": below,
        "above": above,
    }
    return table


def _brackets(
    surface: Surface, crossing: Crossing, x: np.ndarray, drawn: dict[str, np.ndarray], count: int
) -> tuple[np.ndarray, np.ndarray]:
    """For each draw, the ends of the interval where the lead changes sign, the end with the lead
    first. Of several, that nearest the base case's threshold."""
    lever: Lever = crossing.lever
    around = {word: np.repeat(row, len(x)) for word, row in drawn.items()}
    point = surface.point({lever: np.tile(x, count)}, around)
    benefits = surface.benefits(surface.totals([point])[0], point)
    lead = (benefits[crossing.below] - benefits[crossing.above]).reshape(count, len(x))
    changes = np.diff(lead >= 0, axis=1) & np.isfinite(np.diff(lead, axis=1))
    distance = np.where(changes, np.abs((x[1:] + x[:-1]) / 2 - crossing.value), np.inf)
    i = distance.argmin(axis=1)
    is_falling = lead[np.arange(count), i] >= 0
    low, high = np.where(is_falling, x[i], x[i + 1]), np.where(is_falling, x[i + 1], x[i])
    return np.where(changes.any(axis=1), low, np.nan), high
