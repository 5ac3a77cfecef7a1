"""Results as one parameter moves, and the best strategy as two do."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from stpsa.analysis.sensitivity.comparison import NET_BENEFIT, has_net_benefit, measure
from stpsa.analysis.sensitivity.crossings import are_best, crossings, scan
from stpsa.analysis.sensitivity.net_benefit import NetBenefitFunction, VariedParameter
from stpsa.analysis.sensitivity.ranges import Range, Ranges, checked_range
from stpsa.analysis.sensitivity.thresholds import chosen_parameter
from stpsa.arguments import whole
from stpsa.errors import usage_error, warn
from stpsa.model import Model, warns_of_model

if TYPE_CHECKING:
    import pandas as pd

_SPREAD = 0.5
_MAX_POINTS, _MAX_REBUILDS = 1001, 9


def around(varied: VariedParameter, spread: float) -> Range:
    """The base case, less and plus a share of itself."""
    return varied.base - spread * abs(varied.base), varied.base + spread * abs(varied.base)


def steps(
    net_benefit: NetBenefitFunction, varied: VariedParameter, span: Range, count: int
) -> np.ndarray:
    """Even steps; or a few whole numbers, for a parameter that counts cycles or stages."""
    if net_benefit.is_smooth(varied):
        return np.linspace(*span, count)
    inside = np.linspace(*span, min(count, _MAX_REBUILDS)).round().clip(*span)
    return np.union1d(span, inside)


def _values(
    net_benefit: NetBenefitFunction,
    varied: VariedParameter,
    span: Sequence[float] | None,
    count: int,
) -> np.ndarray:
    if span is None:
        span = Ranges(net_benefit.bound).plausible(varied) or around(varied, _SPREAD)
        if span[0] == span[1]:
            raise usage_error(f"'{varied.name}' is 0 and has no range.", "Give a range.")
    count = whole(count, "The number of points", 2, _MAX_POINTS)
    return steps(net_benefit, varied, checked_range(span), count)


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

    net_benefit = NetBenefitFunction(model)
    varied = (
        net_benefit.varied(parameter)
        if isinstance(parameter, str)
        else net_benefit.multiplier(parameter)
    )
    x = _values(net_benefit, varied, range, points)
    [totals] = net_benefit.totals([point := net_benefit.point({varied: x})])
    _require_valid(np.isfinite(totals[0, 0]))
    labels, found = {outcome: model.units.label(outcome) for outcome in model.outcomes}, []
    if has_net_benefit(net_benefit.bound) or len(totals) > len(model.strategies):
        benefits = net_benefit.benefits(totals, point)
        totals = _of_best_policies(net_benefit, np.hstack([totals, benefits[:, None]]))
        labels[NET_BENEFIT] = measure(net_benefit.bound)
        fine = np.union1d(x, steps(net_benefit, varied, (x[0], x[-1]), 129))
        found = crossings(net_benefit, scan(net_benefit, {varied: fine}))
    index = pd.MultiIndex.from_product([x, model.strategies], names=["value", "strategy"])
    table = pd.DataFrame(totals.transpose(2, 0, 1).reshape(len(index), -1), index, list(labels))
    table.attrs = {
        "parameter": varied.name,
        "base": varied.base,
        "labels": labels,
        "strategies": list(model.strategies),
        "thresholds": [crossing.value for crossing in found],
    }
    return table


def _of_best_policies(net_benefit: NetBenefitFunction, totals: np.ndarray) -> np.ndarray:
    """[strategy, outcome, point] from [policy, outcome, point], the last outcome deciding."""
    owned = [totals[net_benefit.owners == k] for k in np.unique(net_benefit.owners)]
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

    net_benefit = NetBenefitFunction(model)
    across, up = chosen_parameter(net_benefit, x), chosen_parameter(net_benefit, y)
    if both := dict(across.factors).keys() & dict(up.factors).keys():
        raise usage_error(f"'{min(both)}' is on both axes.", "Name two different parameters.")
    sides = _values(net_benefit, across, x_range, points), _values(net_benefit, up, y_range, points)
    xs, ys = np.meshgrid(*sides, indexing="ij")
    point = net_benefit.point({across: xs.ravel(), up: ys.ravel()})
    benefits = net_benefit.by_strategy(net_benefit.benefits(net_benefit.totals([point])[0], point))
    _require_valid(is_valid := np.isfinite(benefits[0]))
    best = np.array(model.strategies, dtype=object)[are_best(benefits).argmax(axis=0)]
    best[~is_valid] = None
    columns = {f"{NET_BENEFIT}: {s}": b for s, b in zip(model.strategies, benefits, strict=True)}
    index = pd.MultiIndex.from_product(sides, names=[across.name, up.name])
    table = pd.DataFrame({"best": best, **columns}, index)
    table.attrs = {"base": [across.base, up.base], "strategies": list(model.strategies)}
    return table
