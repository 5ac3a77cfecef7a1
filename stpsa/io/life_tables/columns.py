"""Parsing one series into numbers in order of age, and finding the width of each age group."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np

from stpsa import limits
from stpsa.errors import DataError, Place, data_error
from stpsa.io.error_values import error_fault, is_error
from stpsa.io.life_tables.ages import Age, parse_age
from stpsa.io.life_tables.blocks import unflagged
from stpsa.io.life_tables.series import Series
from stpsa.io.numbers import decimal_marks, marks_if_grouped, parse_column, runs_into_thousands

_EVERY_AGE = "Give a number for each year of age, or for each group of an abridged table."

OtherColumns = dict[str, dict[int, float]]
"""A table's columns beside the chosen one: quantity -> age -> value."""


@dataclass(frozen=True, eq=False)
class AgeColumn:
    """A series' values [row], with the age and the place of each."""

    ages: list[Age]
    values: np.ndarray
    places: list[Place]

    @property
    def starts(self) -> np.ndarray:
        return np.array([age.start for age in self.ages])

    def by_age(self) -> dict[int, float]:
        return {age.start: float(v) for age, v in zip(self.ages, self.values, strict=True)}


def read_column(series: Series, quantity: str) -> AgeColumn:
    rows: dict[Age, int] = {}
    for row in series.filled_rows():
        text, place = series.cell(row, series.age_column), series.grid.place(row)
        if is_error(text):
            raise DataError(error_fault(text, place))
        if (age := parse_age(text)) is None:
            expected = f"a whole number from 0 to {limits.AGE}, or a group"
            cause = f"The age '{text[:40]}' is not {expected}."
            raise data_error(place, cause, "Write it as 60, 60-64 or 85+.")
        if age in rows:
            cause = f"Age {text} is also on line {series.grid.lines[rows[age]]}."
            raise data_error(place, cause, "Add a column that tells them apart, or remove one.")
        rows[age] = row
    ages = sorted((age for age in rows if not _sums_up(age, rows)), key=lambda age: age.start)
    places = [series.grid.place(rows[age]) for age in ages]
    cells = [unflagged(series.cell(rows[age])) for age in ages]
    values = parse_column(
        cells,
        place=lambda k: series.place(rows[ages[k]]),
        table_marks=cache(lambda: _find_decimal_marks(series, cells, quantity)),
    )
    return AgeColumn(ages, values, places)


def _sums_up(group: Age, ages: dict[Age, int]) -> bool:
    """Whether finer rows cover the same ages, as where 85+ is printed beside 85, 86 and 87."""
    if group.end is None:
        return False
    return any(
        group.start < age.start < group.end
        or (age.start == group.start and (age.end or 0) < group.end)
        for age in ages
    )


def _find_decimal_marks(series: Series, cells: list[str], quantity: str) -> set[str]:
    if len(own := decimal_marks(cells)) == 1:
        return own
    rows = series.grid.rows[max(series.rows[0] - 500, 0) : series.rows[0] + 500]
    if marks := decimal_marks(cell for row in rows for cell in row):
        return marks
    has_comma = any("," in cell for cell in cells)
    if series.grid.separator == "," and not has_comma:
        return {"."}
    if quantity == "lx":  # Survivors come in thousands, and only their ratios matter.
        return {"."} if has_comma else {","}
    return marks_if_grouped(cells) if runs_into_thousands(cells) else set()


def group_widths(column: AgeColumn) -> np.ndarray:
    """The years that each row covers; 1 for an open last group. A gap is an error."""
    ages = column.ages
    steps = [later.start - earlier.start for earlier, later in pairwise(ages)]
    is_abridged = sum(step > 1 for step in steps) > 1
    for k, step in enumerate(steps):
        start, end = ages[k]
        if end is not None:
            fits = step > 0 and start + step - end in (0, 1)
        else:
            is_usual = (start, step) == (1, 4) or (start % 5 == 0 and step in (5, 10))
            is_in_turn = step >= max(steps[:k], default=0) and (
                step < 10 or steps[k - 1] == 10 or steps[k + 1 : k + 2] == [10]
            )
            fits = is_in_turn and (step == 1 or (is_abridged and is_usual))
        if not fits:
            cause = f"The ages jump from {start} to {start + step}."
            raise data_error(column.places[k + 1], cause, _EVERY_AGE)
    start, end = ages[-1]
    if end is None:
        last = steps[-1] if steps else 1
    elif math.isinf(end):
        last = 1
    else:
        ends_where_next_starts = len(ages) > 1 and ages[-2].end == start
        last = max(int(end) - start + (not ends_where_next_starts), 1)
    return np.array([*steps, last])
