"""Results as one parameter moves, and the best strategy as two do."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from stpsa.analysis.sensitivity.comparison import NET_BENEFIT, can_weigh, measure
from stpsa.analysis.sensitivity.crossings import are_best, crossings, scan
from stpsa.analysis.sensitivity.net_benefit import Lever, Surface
from stpsa.analysis.sensitivity.ranges import Range, Ranges, checked_range
from stpsa.analysis.sensitivity.thresholds import chosen_lever
from stpsa.arguments import whole
from stpsa.errors import usage_error, warn
from stpsa.lint.notices import warns_of_model
from stpsa.model import Model

if TYPE_CHECKING:
    import pandas as pd

_SPREAD = 0.5
_MOST_POINTS, _MOST_REBUILDS = 1001, 9


def around(lever: Lever, spread: float) -> Range:
    """The base case, less and plus a share of itself."""
    return lever.base - spread * abs(lever.base), lever.base + spread * abs(lever.base)


def steps(surface: Surface, lever: Lever, span: Range, count: int) -> np.ndarray:
    """Even steps; or a few whole numbers, for a parameter that counts cycles or stages."""
    if surface.is_smooth(lever):
        return np.linspace(*span, count)
    inside = np.linspace(*span, min(count, _MOST_REBUILDS)).round().clip(*span)
    return np.union1d(span, inside)


def _values(surface: Surface, lever: Lever, span: Sequence[float] | None, count: int) -> np.ndarray:
    if span is None:
        span = Ranges(surface.case).plausible(lever) or around(lever, _SPREAD)
        if span[0] == span[1]:
            raise usage_error(f"'{lever.name}' is 0 and has no range.", "Give a range.")
    count = whole(count, "The number of points", 2, _MOST_POINTS)
    return steps(surface, lever, checked_range(span), count)


def _require_valid(is_valid: np.ndarray) -> None:
    if not is_valid.any():
        remedy = "Give another; `stpsa check` with --set shows the fault."
        raise usage_error("The model is invalid over the whole range.", remedy)
    if not is_valid.all():
        count = f"{np.sum(~is_valid):,} of {is_valid.size:,}"
        warn(f"The model is invalid at {count} points, which are left blank.")


@warns_of_model
def one_way(
    model: Model,
    parameter: str | Sequence[str],
    *,
    range: Sequence[float] | None = None,
    points: int = 41,
) -> pd.DataFrame:
    """Each strategy's outcomes and net benefit at each value of a parameter, or of a multiplier of
    a list of them; NaN where the model is invalid.

    The default range is the parameter's own, or its distribution's 95% interval, or else half to
    one and a half times its base case. `attrs["thresholds"]` lists where the best one changes.
    """
    import pandas as pd

    surface = Surface(model)
    lever = (
        surface.lever(parameter) if isinstance(parameter, str) else surface.multiplier(parameter)
    )
    x = _values(surface, lever, range, points)
    [totals] = surface.totals([point := surface.point({lever: x})])
    _require_valid(np.isfinite(totals[0, 0]))
    labels, found = {outcome: model.units.label(outcome) for outcome in model.outcomes}, []
    if can_weigh(surface.case) or len(totals) > len(model.strategies):
        benefits = surface.benefits(totals, point)
        totals = _of_best_policies(surface, np.hstack([totals, benefits[:, None]]))
        labels[NET_BENEFIT] = measure(surface.case)
        fine = np.union1d(x, steps(surface, lever, (x[0], x[-1]), 129))
        found = crossings(surface, scan(surface, {lever: fine}))
    index = pd.MultiIndex.from_product([x, model.strategies], names=["value", "strategy"])
    table = pd.DataFrame(totals.transpose(2, 0, 1).reshape(len(index), -1), index, list(labels))
    table.attrs = {
        "parameter": lever.name,
        "base": lever.base,
        "labels": labels,
        "strategies": list(model.strategies),
        "thresholds": [crossing.value for crossing in found],
    }
    return table


def _of_best_policies(surface: Surface, totals: np.ndarray) -> np.ndarray:
    """[strategy, outcome, point] from [policy, outcome, point], the last outcome deciding."""
    owned = [totals[surface.owners == k] for k in np.unique(surface.owners)]
    return np.concatenate(
        [np.take_along_axis(own, own[:, -1:].argmax(axis=0)[None], axis=0) for own in owned]
    )


@warns_of_model
def two_way(
    model: Model,
    x: str | Sequence[str],
    y: str | Sequence[str],
    *,
    x_range: Sequence[float] | None = None,
    y_range: Sequence[float] | None = None,
    points: int = 81,
) -> pd.DataFrame:
    """The `best` strategy on a grid of two parameters, and each strategy's net benefit; missing
    where the model is invalid. Of strategies that tie, the first is named. Ranges are as in
    `one_way`."""
    import pandas as pd

    surface = Surface(model)
    across, up = chosen_lever(surface, x), chosen_lever(surface, y)
    if both := dict(across.factors).keys() & dict(up.factors).keys():
        raise usage_error(f"'{min(both)}' is on both axes.", "Name two different parameters.")
    sides = _values(surface, across, x_range, points), _values(surface, up, y_range, points)
    xs, ys = np.meshgrid(*sides, indexing="ij")
    point = surface.point({across: xs.ravel(), up: ys.ravel()})
    benefits = surface.by_strategy(surface.benefits(surface.totals([point])[0], point))
    _require_valid(is_valid := np.isfinite(benefits[0]))
    best = np.array(model.strategies, dtype=object)[are_best(benefits).argmax(axis=0)]
    best[~is_valid] = None
    columns = {f"{NET_BENEFIT}: {s}": b for s, b in zip(model.strategies, benefits, strict=True)}
    index = pd.MultiIndex.from_product(sides, names=[across.name, up.name])
    table = pd.DataFrame({"best": best, **columns}, index)
    table.attrs = {"base": [across.base, up.base], "strategies": list(model.strategies)}
    return table
