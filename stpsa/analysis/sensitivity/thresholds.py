"""The values of a parameter at which the best strategy changes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from stpsa.analysis.sensitivity.crossings import (
    Crossing,
    Scan,
    best_throughout,
    crossings,
    grid,
    scan,
)
from stpsa.analysis.sensitivity.net_benefit import NetBenefitFunction, VariedParameter
from stpsa.analysis.sensitivity.ranges import Ranges, checked_range
from stpsa.errors import usage_error, warn
from stpsa.model import Model, bound_model_of, warns_of_model

if TYPE_CHECKING:
    import pandas as pd

_POINTS_ALONE, _POINTS_AMONG_MANY = 513, 65
_COLUMNS = ["parameter", "base", "value", "below", "above", "distance", "change", "jump"]


def chosen_parameter(
    net_benefit: NetBenefitFunction, parameter: str | Sequence[str]
) -> VariedParameter:
    """A parameter by its name, or a multiplier of several by their list."""
    varied = (
        net_benefit.varied(parameter)
        if isinstance(parameter, str)
        else net_benefit.multiplier(parameter)
    )
    if not net_benefit.is_smooth(varied):
        cause = f"'{varied.name}' sets a number of cycles or stages, or an interval to fit."
        raise usage_error(cause, "It has no threshold to solve for: compare scenarios instead.")
    return varied


def scan_one(
    net_benefit: NetBenefitFunction, varied: VariedParameter, span: Sequence[float] | None
) -> Scan:
    low, high = Ranges(net_benefit.bound).wide(varied) if span is None else checked_range(span)
    [found] = scan(net_benefit, {varied: grid(low, high, varied.base, _POINTS_ALONE)})
    valid = found.x[found.is_valid]
    if not valid.size:
        cause = f"The model is invalid for every '{varied.name}' from {low:g} to {high:g}."
        raise usage_error(cause, "Give another range; `stpsa check` with --set shows the fault.")
    if span is not None and valid.size < found.x.size:
        warn(
            f"The model is not valid over the whole range, so only its valid part was searched, "
            f"within {found.span[0]:.6g} to {found.span[1]:.6g}."
        )
    return found


def _table(
    net_benefit: NetBenefitFunction, scans: Sequence[Scan], found: Sequence[Crossing]
) -> pd.DataFrame:
    import pandas as pd

    ranges, strategies, rows = Ranges(net_benefit.bound), net_benefit.model.strategies, []
    for crossing in found:
        varied, move = crossing.varied, crossing.value - crossing.varied.base
        below, above = (strategies[net_benefit.owners[i]] for i in (crossing.below, crossing.above))
        sizes = abs(move) / ranges.sd(varied), move / abs(varied.base) if varied.base else np.nan
        rows.append(
            (varied.name, varied.base, crossing.value, below, above, *sizes, crossing.is_jump)
        )
    table = pd.DataFrame(rows, columns=_COLUMNS)
    table.attrs["searched"] = {s.varied.name: s.span for s in scans if s.is_valid.any()}
    table.attrs["best_throughout"] = {s.varied.name: best_throughout(net_benefit, s) for s in scans}
    table.attrs["strategies"] = list(strategies)
    return table


@warns_of_model
def thresholds(
    model: Model,
    parameter: str | Sequence[str] | None = None,
    *,
    range: Sequence[float] | None = None,
) -> pd.DataFrame:
    """Every value at which the best strategy changes, with the best `below` and `above` it.

    `parameter` is one name, or a list of names for a common multiplier on them; its thresholds
    come in rising order. With none, all parameters' thresholds come nearest first: by `distance`
    from the base case in standard deviations, and then, for parameters that have none, by relative
    `change`. `attrs["searched"]` holds each range, cut to where the model is valid, and
    `attrs["best_throughout"]` the strategies that are best over all of it.
    """
    net_benefit = NetBenefitFunction(model)
    if parameter is not None:
        scans = [scan_one(net_benefit, chosen_parameter(net_benefit, parameter), range)]
        return _table(net_benefit, scans, crossings(net_benefit, scans)).set_index("parameter")
    if range is not None:
        raise usage_error("A range belongs to one parameter.", "Name it, or leave the range out.")
    ranges, levers = (
        Ranges(net_benefit.bound),
        filter(net_benefit.is_smooth, map(net_benefit.varied, model.base_case)),
    )
    grids = {
        varied: grid(*ranges.wide(varied), varied.base, _POINTS_AMONG_MANY) for varied in levers
    }
    scans = scan(net_benefit, grids)
    table = _table(net_benefit, scans, crossings(net_benefit, scans))
    order = np.lexsort((table["change"].abs().to_numpy(float), table["distance"].to_numpy(float)))
    return table.iloc[order].set_index("parameter")


@warns_of_model
def break_even(model: Model, price: str, strategy: str | None = None) -> pd.DataFrame:
    """The highest price at which a strategy is still the best, as one row of `thresholds`.

    The default strategy is the one that the price hurts most. A negative price means that it is
    not the best even when free.
    """
    net_benefit = NetBenefitFunction(model)
    varied = chosen_parameter(net_benefit, price)
    reach = 1e6 * max(abs(varied.base), 1.0, net_benefit.bound.wtp or 0.0)
    [found] = scan(net_benefit, {varied: grid(-reach, reach, varied.base or 1.0)})
    if strategy is None:
        benefits = net_benefit.by_strategy(found.benefits)[:, found.is_valid]
        falls = benefits[:, 0] - benefits[:, -1]
        hurt = [
            model.strategies[i]
            for i in np.flatnonzero(falls >= falls.max() - 1e-9 * abs(falls.max()))
        ]
    else:
        hurt = [bound_model_of(model).require_strategy(strategy)]
    table = _table(net_benefit, [found], crossings(net_benefit, [found])).set_index("parameter")
    table = table[table["below"].isin(hurt) & ~table["above"].isin(hurt)]
    if table.empty:
        cause = f"No rise in '{price}' takes the decision away from '{hurt[0]}'."
        raise usage_error(
            cause, "Name a price that it pays, and a strategy that some price makes best."
        )
    return table.iloc[-1:]
