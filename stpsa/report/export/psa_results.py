"""Write a PSA's results as JSON, netCDF and CSV, with no page."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from stpsa.analysis.cea.draws import Draws
from stpsa.analysis.cea.results import PsaResults
from stpsa.errors import warn
from stpsa.io.results.vocabulary import ROLE_COLUMN
from stpsa.report.export.files import checked_folder, csv_files, json_bytes, write_files
from stpsa.runtime.execution.versions import versions

if TYPE_CHECKING:
    import pandas as pd
    from numpy.typing import ArrayLike

_FORMAT = 1
PAGE, RESULTS = "report.html", "results.json"


def write_draws(draws: PsaResults, out: str | Path, wtp: ArrayLike | None = None) -> None:
    """Write results.json, CSV tables and, where the draws were kept, draws.nc into a folder.

    The default `wtp` is that of `Draws.to_dict` in results.json, and the grid in the tables.
    """
    folder = checked_folder(out)
    tables = {"summary": summary_table(draws), **curve_tables(draws, wtp)}
    if draws.has_trade_off:
        tables["icers"] = with_units(draws.icers(), draws)
    results = json_bytes(with_versions(draws.to_dict(wtp)))
    saved = {"draws.nc": draws.save} if isinstance(draws, Draws) else {}
    write_files(folder, {RESULTS: results, **saved, **csv_files(tables)})
    for path in (folder / name for name in (PAGE, "draws.nc") if name not in saved):
        if path.exists():
            warn(f"{path} is from an earlier run, and no longer matches the files beside it.")


def with_versions(results: Mapping[str, Any]) -> dict[str, Any]:
    """Add the file format's version and the libraries' versions to results that will be saved."""
    return {"format": _FORMAT, "versions": versions(), **results}


def summary_table(draws: PsaResults) -> pd.DataFrame:
    table = draws.summary()
    return table.assign(unit=[draws.units.unit(outcome) for _, outcome in table.index])


def with_units(icers: pd.DataFrame, draws: PsaResults) -> pd.DataFrame:
    """Add the units and any stated role of the effect, so that `cea` can read the table back."""
    units = draws.units
    effect = str(units.effect)
    role = {ROLE_COLUMN: units.roles[effect]} if effect in units.roles else {}
    return icers.assign(cost_unit=units.cost_unit, effect_unit=units.unit(effect) or effect, **role)


def curve_tables(draws: PsaResults, wtp: ArrayLike | None) -> dict[str, pd.DataFrame]:
    """The tables by willingness to pay, each under the name of the method that gives it."""
    methods = (draws.net_benefit, draws.ceac, draws.frontier, draws.expected_loss, draws.evpi)
    return {method.__name__: method(wtp) for method in methods}
