"""Cost-effectiveness analysis of results that were computed elsewhere, or saved earlier."""

from __future__ import annotations

import os
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from stpsa.analysis.cea.draws import Draws, load_draws
from stpsa.analysis.cea.wtp import checked_wtp
from stpsa.errors import usage_error
from stpsa.io.grid import Grid
from stpsa.io.results.layout import find_layout, frame_grid
from stpsa.io.results.reader import read_results
from stpsa.io.table import read_grid
from stpsa.io.text import is_netcdf
from stpsa.spec.units import COST, HARM, Units

if TYPE_CHECKING:
    import pandas as pd
    from numpy.typing import ArrayLike


class Means(Draws):
    """One cost and one effect for each strategy, which say nothing of uncertainty."""

    def __repr__(self) -> str:
        return f"<Means of {', '.join(self.units.outcomes)} for {', '.join(self.strategies)}>"

    def _repr_html_(self) -> str:
        return str(self.icers().to_html())

    def to_dict(self, wtp: ArrayLike | None = None) -> dict[str, Any]:
        """The ICER table; with a willingness to pay, also net benefits and the best strategy."""
        results = super().to_dict(wtp)
        priced = wtp is not None or self.willingness_to_pay is not None or not self.has_trade_off
        keys = ["units", "table", *(["wtp", "net_benefit", "frontier"] if priced else [])]
        return {key: results[key] for key in keys}

    def ceac(self, wtp: ArrayLike | None = None) -> NoReturn:
        raise usage_error("Means alone give no acceptability curve.", "Give draws.")

    def evpi(self, wtp: ArrayLike | None = None) -> NoReturn:
        raise usage_error("Means alone give no value of information.", "Give draws.")


def cea(
    source: str | os.PathLike[str] | pd.DataFrame,
    *,
    wtp: ArrayLike | None = None,
    sheet: str | None = None,
    cost: str | None = None,
    effect: str | None = None,
) -> Draws:
    """Read means or draws from delimited text, a workbook, a saved draws.nc or a DataFrame.

    `source` is the path or the DataFrame, and `sheet` chooses among a workbook's sheets. `cost` and
    `effect` choose columns where the usual names do not; "none" compares without that outcome.
    The decision is made at a saved willingness to pay if that is among `wtp`, or else at the first.
    """
    wtp_values = None if wtp is None else checked_wtp(wtp)
    if isinstance(source, str | os.PathLike) and is_netcdf(Path(source).expanduser()):
        if (sheet, cost, effect) != (None, None, None):
            raise usage_error("Saved draws have no sheets or columns to choose.", "Leave that out.")
        draws = load_draws(source)
    else:
        draws = _from_table(source, sheet, cost, effect)
    if wtp_values is None or draws.willingness_to_pay in wtp_values.tolist():
        return draws
    if draws.decisions:
        draws.acceptability(wtp_values)  # Warns if they would differ from those at the saved value.
    return replace(draws, willingness_to_pay=float(wtp_values[0]))


def _from_table(source: Any, sheet: str | None, cost: str | None, effect: str | None) -> Draws:
    def fits(grid: Grid) -> int:
        layout = find_layout(grid, cost=cost, effect=effect)
        return layout.certainty if layout else 0

    if isinstance(source, str | os.PathLike):
        grid = read_grid(Path(source).expanduser(), sheet=sheet, fits=fits)
    else:
        import pandas as pd

        if not isinstance(source, pd.DataFrame):
            cause = f"Results cannot be read from a {type(source).__name__}."
            raise usage_error(cause, "Give a file's path or a pandas DataFrame.")
        if sheet is not None:
            raise usage_error("A DataFrame has no sheets.", "Leave `sheet` out.")
        grid = frame_grid(source)
    found = read_results(grid, cost=cost, effect=effect)
    named = {name: unit for name, unit in found.units.items() if unit and name != COST}
    roles = {found.harm: HARM} if found.harm else {}
    units = Units(
        tuple(found.outcomes), currency=found.units.get(COST, ""), named=named, roles=roles
    )
    values = np.stack(list(found.outcomes.values()), axis=1)
    return (Draws if found.has_draws else Means)(found.strategies, units, values, found.parameters)
