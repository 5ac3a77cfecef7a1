"""Reading hazard data: a column `age` or `time`, with `hazard` or with `deaths` and `exposure`.

A row holds from its own age until the next row's, as a model's tables do.
"""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from stpsa import limits
from stpsa.errors import DataError, Faults, Place, data_error
from stpsa.io.grid import read_grids
from stpsa.io.layout import header_key
from stpsa.io.table import Table, read_table

_VALUES = (("deaths", "exposure"), ("hazard",))
_LAYOUTS = [(time_key, *values) for time_key in ("age", "time") for values in _VALUES]
_KINDS: dict[str, Literal["count", "amount"]] = {"deaths": "count", "exposure": "amount"}
_HEADER_ROWS = 50


@dataclass(frozen=True, eq=False)
class HazardData:
    ages: np.ndarray
    """Where each row starts and, last, where the last row ends."""
    hazards: np.ndarray
    exposure: np.ndarray | None
    source: str


def hazard_columns(path: Path) -> tuple[str, ...] | None:
    """The columns that make this file hazard data, if it has them."""
    try:
        grids = read_grids(path)
    except DataError:
        return None  # The life-table reader knows more kinds of file, and says what is wrong.
    rows = [set(map(header_key, row)) for grid in grids for row in grid.rows[:_HEADER_ROWS]]
    return next((names for names in _LAYOUTS for row in rows if row >= set(names)), None)


def read_hazard_data(path: Path, columns: tuple[str, ...], age: float) -> HazardData:
    """Read the columns that `hazard_columns` found. A column `time` counts years from `age`."""
    table, time_key = read_table(path, required=columns), columns[0]
    numbers = {name: table.numbers(name, kind=_KINDS.get(name)) for name in columns}
    order = np.argsort(numbers[time_key], kind="stable")
    _check(table, numbers, time_key, order)
    starts = numbers[time_key][order] + (age if time_key == "time" else 0)
    exposure = numbers["exposure"][order] if "exposure" in numbers else None
    hazards = numbers[columns[1]][order] / (1 if exposure is None else exposure)
    if not hazards[-1] and (exposure is None or not hazards.any()):
        cause = "Nobody dies in the last row, so there is no life expectancy."
        raise data_error(table.place(order[-1]), cause, "End with a row in which people die.")
    ages = np.append(starts, 2 * starts[-1] - starts[-2])
    source = (
        f"{' per '.join(columns[1:]).capitalize()} in {path.name}, taken as a yearly rate from "
        f"each row's {time_key} until the next row's, for ages {ages[0]:g} to {ages[-1]:g}"
    )
    return HazardData(ages, hazards, exposure, source)


def _check(table: Table, numbers: dict[str, np.ndarray], time_key: str, order: np.ndarray) -> None:
    faults, starts = Faults(), numbers[time_key]
    if len(table) < 2:
        cause = "One row is too few to fit a curve to."
        faults.add(Place(table.place(0).file), cause, "Use 'mortality: {rate: ...}' in the model.")
    for name, values in numbers.items():
        for row in np.flatnonzero(values <= 0 if name == "exposure" else values < 0).tolist():
            remedy = f"Give {'more than 0' if name == 'exposure' else '0 or more'}."
            faults.add(table.place(row).inside(name), f"The value is {values[row]:g}.", remedy)
    if starts.max() > limits.FITTED_AGE:
        cause = f"The {time_key} {starts.max():g} is beyond any life."
        faults.add(table.place(order[-1]), cause, "Give it in years, and the hazards per year.")
    for k in np.flatnonzero(np.diff(starts[order]) == 0):
        row = order[k]
        cause = f"The {time_key} {starts[row]:g} is also on line {table.place(row).line}."
        faults.add(table.place(order[k + 1]), cause, "Keep the rows of one group only.")
    faults.raise_any(DataError)
