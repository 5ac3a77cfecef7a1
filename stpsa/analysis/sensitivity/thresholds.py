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
from stpsa.analysis.sensitivity.net_benefit import Lever, Surface
from stpsa.analysis.sensitivity.ranges import Ranges, checked_range
from stpsa.errors import usage_error, warn
from stpsa.lint.notices import warns_of_model
from stpsa.model import Model, case_of

if TYPE_CHECKING:
    import pandas as pd

_POINTS_ALONE, _POINTS_AMONG_MANY = 513, 65
_COLUMNS = ["parameter", "base", "value", "below", "above", "distance", "change", "jump"]


def chosen_lever(surface: Surface, parameter: str | Sequence[str]) -> Lever:
    """A parameter by its name, or a multiplier of several by their list."""
    lever = (
        surface.lever(parameter) if isinstance(parameter, str) else surface.multiplier(parameter)
    )
    if not surface.is_smooth(lever):
        cause = f"'{lever.name}' sets a number of cycles or stages, or an interval to fit."
        raise usage_error(cause, "It has no threshold to solve for: compare scenarios instead.")
    return lever


def scan_one(surface: Surface, lever: Lever, span: Sequence[float] | None) -> Scan:
    low, high = Ranges(surface.case).wide(lever) if span is None else checked_range(span)
    [found] = scan(surface, {lever: grid(low, high, lever.base, _POINTS_ALONE)})
    valid = found.x[found.is_valid]
    if not valid.size:
        cause = f"The model is invalid for every '{lever.name}' from {low:g} to {high:g}."
        raise usage_error(cause, "Give another range; `stpsa check` with --set shows the fault.")
    if span is not None and valid.size < found.x.size:
        warn(
            f"The model is not valid over the whole range, so only its valid part was searched, "
            f"within {found.span[0]:.6g} to {found.span[1]:.6g}."
        )
    return found


def _table(surface: Surface, scans: Sequence[Scan], found: Sequence[Crossing]) -> pd.DataFrame:
    import pandas as pd

    ranges, strategies, rows = Ranges(surface.case), surface.model.strategies, []
    for crossing in found:
        lever, move = crossing.lever, crossing.value - crossing.lever.base
        below, above = (strategies[surface.owners[i]] for i in (crossing.below, crossing.above))
        sizes = abs(move) / ranges.sd(lever), move / abs(lever.base) if lever.base else np.nan
        rows.append(
            (lever.name, lever.base, crossing.value, below, above, *sizes, crossing.is_jump)
        )
    table = pd.DataFrame(rows, columns=_COLUMNS)
    table.attrs["searched"] = {s.lever.name: s.span for s in scans if s.is_valid.any()}
    table.attrs["best_throughout"] = {s.lever.name: best_throughout(surface, s) for s in scans}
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
    surface = Surface(model)
    if parameter is not None:
        scans = [scan_one(surface, chosen_lever(surface, parameter), range)]
        return _table(surface, scans, crossings(surface, scans)).set_index("parameter")
    if range is not None:
        raise usage_error("A range belongs to one parameter.", "Name it, or leave the range out.")
    ranges, levers = (
        Ranges(surface.case),
        filter(surface.is_smooth, map(surface.lever, model.base_case)),
    )
    grids = {lever: grid(*ranges.wide(lever), lever.base, _POINTS_AMONG_MANY) for lever in levers}
    scans = scan(surface, grids)
    table = _table(surface, scans, crossings(surface, scans))
    order = np.lexsort((table["change"].abs().to_numpy(float), table["distance"].to_numpy(float)))
    return table.iloc[order].set_index("parameter")


@warns_of_model
def break_even(model: Model, price: str, strategy: str | None = None) -> pd.DataFrame:
    """The highest price at which a strategy is still the best, as one row of `thresholds`.

    The default strategy is the one that the price hurts most. A negative price means that it is
    not the best even when free.
    """
    surface = Surface(model)
    lever = chosen_lever(surface, price)
    reach = 1e6 * max(abs(lever.base), 1.0, surface.case.wtp or 0.0)
    [found] = scan(surface, {lever: grid(-reach, reach, lever.base or 1.0)})
    if strategy is None:
        benefits = surface.by_strategy(found.benefits)[:, found.is_valid]
        falls = benefits[:, 0] - benefits[:, -1]
        hurt = [
            model.strategies[i]
            for i in np.flatnonzero(falls >= falls.max() - 1e-9 * abs(falls.max()))
        ]
    else:
        hurt = [case_of(model).require_strategy(strategy)]
    table = _table(surface, [found], crossings(surface, [found])).set_index("parameter")
    table = table[table["below"].isin(hurt) & ~table["above"].isin(hurt)]
    if table.empty:
        cause = f"No rise in '{price}' takes the decision away from '{hurt[0]}'."
        raise usage_error(
            cause, "Name a price that it pays, and a strategy that some price makes best."
        )
    return table.iloc[-1:]
