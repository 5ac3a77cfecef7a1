"""Draws as CSV files for other programs: our long table, and the matrices that R's packages take.

BCEA, dampack and voi all want costs and effects with a row for each draw and a column for each
strategy, and parameters with a row for each draw, so one set of files serves the three.
"""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from stpsa.analysis.cea.draws import Draws
from stpsa.analysis.cea.external import Means
from stpsa.analysis.cea.wtp import checked_wtp
from stpsa.errors import usage_error
from stpsa.io.results import vocabulary as names
from stpsa.report.export.files import checked_folder, csv_bytes, write_files

if TYPE_CHECKING:
    from numpy.typing import ArrayLike


def export_draws(draws: Draws, out: str | Path, *, wtp: ArrayLike | None = None) -> list[Path]:
    """Write draws as CSV files for BCEA, dampack, voi and `cea`.

    A cost or an effect that the model lacks is written as 0. A harm, such as DALYs, is negated,
    because other programs take more effect to be better.

    Parameters
    ----------
    draws : Draws
        The result of `psa` or `load_draws`, or draws that `cea` has read.
    out : str or Path
        The folder, which is made if need be.
    wtp : float or array_like, optional
        The willingness-to-pay values for wtp.csv. By default `draws.wtp_grid()`.

    Returns
    -------
    list of Path
        The five files. draws.csv has a row for each draw and strategy, with units, further outcomes
        and parameters, and `cea` reads its numbers back exactly, with the effect named "effect".
        cost.csv and effect.csv have a row for each draw and a column for each strategy.
        parameters.csv has a column for each uncertain parameter. wtp.csv has the values of `wtp`.

    Raises
    ------
    DataError
        If the folder or a file in it cannot be written.
    UsageError
        If `draws` holds only means or summaries, or a value of `wtp` is negative or not finite.

    See Also
    --------
    Draws.save : Save the draws with their model, as netCDF.
    """
    import pandas as pd

    if not isinstance(draws, Draws) or isinstance(draws, Means):
        raise usage_error("These are not draws.", "Give the result of `psa` or `load_draws`.")
    folder, index = checked_folder(out), pd.RangeIndex(1, len(draws) + 1, name="draw")
    wtp = draws.wtp_grid() if wtp is None else checked_wtp(wtp)
    tables = {
        "draws.csv": pd.DataFrame(_long_columns(draws), index.repeat(len(draws.strategies))),
        "cost.csv": pd.DataFrame(draws.costs.T, index, list(draws.strategies)),
        "effect.csv": pd.DataFrame(draws.effects.T, index, list(draws.strategies)),
        "parameters.csv": pd.DataFrame(dict(draws.inputs), index),
        "wtp.csv": pd.DataFrame({"wtp": wtp}, pd.RangeIndex(1, len(wtp) + 1, name="row")),
    }
    write_files(folder, {name: csv_bytes(table) for name, table in tables.items()})
    return [folder / name for name in tables]


def _long_columns(draws: Draws) -> dict[str, Any]:
    units, count = draws.units, len(draws.strategies)
    columns: dict[str, Any] = {
        "strategy": list(draws.strategies) * len(draws),
        "cost": draws.costs.T.ravel(),
        "effect": draws.effects.T.ravel(),
    }
    effect = units.effect or ""
    stated = (units.cost_unit, names.NEGATED * units.is_harm + (units.unit(effect) or effect))
    columns |= {name: unit for name, unit in zip(names.UNIT_COLUMNS, stated, strict=True) if unit}
    for k, outcome in enumerate(units.outcomes):
        if outcome not in (units.cost, units.effect):
            columns[names.OUTCOME + outcome] = draws.values[:, k].T.ravel()
    for name, values in draws.inputs.items():
        # A prefix keeps `cea` from reading the parameter as a result.
        misleads = names.has_role(name) or names.is_derived(name)
        marked = misleads or name.casefold() in (*names.UNIT_COLUMNS, names.ROLE_COLUMN)
        columns[names.PARAMETER + name if marked else name] = np.repeat(values, count)
    return columns
