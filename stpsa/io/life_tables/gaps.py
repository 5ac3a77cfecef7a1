"""The rows of a series that have no number: gaps at either end, and error values anywhere."""

from __future__ import annotations

from stpsa.errors import DataError, Fault, warn
from stpsa.io.error_values import error_fault, is_error
from stpsa.io.life_tables.ages import parse_age
from stpsa.io.life_tables.blocks import unflagged
from stpsa.io.life_tables.columns import AgeColumn
from stpsa.io.life_tables.series import Series

_FEW = 0.001  # Publishers leave out the ages that hardly anyone reaches.
_ERRORS_SHOWN = 5


def refuse_errors(series: Series, column: AgeColumn) -> None:
    """Refuse the error values among the ages that have a number, or all if none has."""
    filled = [row for row in series.rows if unflagged(series.cell(row))]
    faults = []
    for row in (row for row in series.rows if is_error(series.cell(row))):
        age = parse_age(series.cell(row, series.age_column))
        if not filled or (
            column.ages[0].start < age.start < column.ages[-1].start
            if age
            else filled[0] < row < filled[-1]
        ):
            faults.append(_fault(series, row))
    if faults:
        raise DataError(*faults[:_ERRORS_SHOWN])


def note_empty_ends(series: Series, column: AgeColumn, survivors: float) -> None:
    """A gap inside a table is an error, but one at either end would only shorten it."""
    first, last = column.ages[0].start, column.ages[-1].start
    top = next(row for row in series.rows if unflagged(series.cell(row)))
    for row in series.rows:
        cell, age = series.cell(row), parse_age(series.cell(row, series.age_column))
        if not (age or is_error(cell)):
            continue
        is_before = age.start < first if age else row < top
        if not is_before and not (survivors > _FEW and (not age or age.start > last)):
            continue
        read = f"ages {first} to {last} are read."
        if is_error(cell):
            fault = _fault(series, row)
            if not is_before and cell != "#N/A":  # The ages would be replaced by a guess.
                raise DataError(fault)
            warn(Fault(fault.place, f"{fault.cause} Only {read}", fault.remedy))
        elif age:
            cause = f"Age {age.start} has no value, so {read}"
            warn(Fault(series.grid.place(row), cause, "Fill it in, or remove the row."))
        return


def _fault(series: Series, row: int) -> Fault:
    place = series.grid.place(row)
    return error_fault(series.cell(row), place.inside(series.name) if series.name else place)
