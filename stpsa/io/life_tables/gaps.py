"""Reporting the rows of a series that have no number: gaps at either end, and error values."""

from __future__ import annotations

from stpsa.errors import DataError, Fault, warn
from stpsa.io.error_values import ERRORS_SHOWN, error_fault, is_error
from stpsa.io.life_tables.ages import parse_age
from stpsa.io.life_tables.columns import AgeColumn
from stpsa.io.life_tables.series import Series

_FEW_SURVIVORS = 0.001  # Publishers leave out the ages that hardly anyone reaches.


def refuse_errors(series: Series, column: AgeColumn) -> None:
    """Refuse error values between the first and the last number, or all if there is no number."""
    filled = series.filled_rows()
    faults = []
    for row in (row for row in series.rows if is_error(series.cell(row))):
        age = parse_age(series.cell(row, series.age_column))
        if not filled or (
            column.ages[0].start < age.start < column.ages[-1].start
            if age
            else filled[0] < row < filled[-1]
        ):
            faults.append(error_fault(series.cell(row), series.place(row)))
    if faults:
        raise DataError(*faults[:ERRORS_SHOWN])


def check_empty_ends(series: Series, column: AgeColumn, survivors: float) -> None:
    """Warn of a missing value at either end, which would silently shorten the table.

    `survivors` is the share alive after the last row. If it is tiny, older ages do not matter.
    """
    first, last = column.ages[0].start, column.ages[-1].start
    top = series.filled_rows()[0]
    for row in series.rows:
        cell, age = series.cell(row), parse_age(series.cell(row, series.age_column))
        if not (age or is_error(cell)):
            continue
        is_before = age.start < first if age else row < top
        if not is_before and not (survivors > _FEW_SURVIVORS and (not age or age.start > last)):
            continue
        read = f"ages {first} to {last} are read."
        if is_error(cell):
            fault = error_fault(cell, series.place(row))
            if not is_before and cell != "#N/A":  # Or old ages would be extrapolated.
                raise DataError(fault)
            warn(Fault(fault.place, f"{fault.cause} Only {read}", fault.remedy))
        elif age:
            cause = f"Age {age.start} has no value, so {read}"
            warn(Fault(series.grid.place(row), cause, "Fill it in, or remove the row."))
        return
