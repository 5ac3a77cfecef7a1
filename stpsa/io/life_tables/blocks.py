"""Finding the blocks of rows that hold numbers by age, between a grid's titles and notes."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from stpsa.io.error_values import is_error
from stpsa.io.grid import Grid, Row
from stpsa.io.life_tables.ages import is_in_infancy, is_in_years, parse_age
from stpsa.io.life_tables.vocabulary import names_age, normalise, year_in
from stpsa.io.numbers import is_number

_FLAG = re.compile(r"(?<=[\d:])(?: [a-z]{1,3}|[EF]| ?\*+| ?\([a-z]\))$")
_MISSING = re.compile(r"[-–—.:…/x]{0,3}|n/?a|nan|null|#n/a", re.IGNORECASE)
_NO_AGE = re.compile(
    r"tota+l|^(?:all|sum|mean|average|median|unk|y open|e ?\(?0)|not stated|ensemble|gesamt|todas"
)


@dataclass
class RowBlock:
    """Rows of data, and the rows of titles and headers above them, by their index."""

    above: list[int]
    rows: list[int] = field(default_factory=list)


def unflagged(cell: str) -> str:
    """The cell without a quality flag, such as the p of '0.25 p'. Empty if the value is missing."""
    if is_error(cell):
        return ""
    cell = _FLAG.sub("", cell)
    return "" if _MISSING.fullmatch(cell) else cell


def find_blocks(grid: Grid, column: int) -> Iterator[RowBlock]:
    """The blocks whose ages are in `column`. One starts where ages restart after rows of text."""
    block = None
    text: list[int] = []
    last_age = -1
    for index, cell in _past_infancy(grid, column):
        row, age = grid.rows[index], parse_age(cell)
        numbers = (c for k, c in enumerate(row) if c and k != column and is_number(unflagged(c)))
        if is_column_numbers(row):
            continue
        if age:
            if (text or not block) and not any(numbers) and not _has_failed(row):
                continue
            if block is None or (text and age.start <= last_age):
                if block:
                    yield block
                block = RowBlock(text, _leading_gaps(grid, column, index, age.start))
            block.rows.append(index)
            text, last_age = [], age.start
        elif is_error(cell) and _has_failed(row) and not (block and text):
            block, text = block or RowBlock(text), []
            block.rows.append(index)
        elif not cell or year_in(cell) or names_age(cell) or all(map(year_in, numbers)):
            text.append(index)
        elif not _NO_AGE.search(normalise(cell)):
            if is_number(cell) or (block and not text and _are_alike(row, grid.rows[index - 1])):
                block, text = block or RowBlock(text), []
                block.rows.append(index)  # Its age is an error, if this table is the one wanted.
            else:
                text.append(index)
    if block:
        yield block


def _has_failed(row: Row) -> bool:
    """Whether a row is data with error values, as opposed to a title or a note that has one."""
    return any(map(is_error, row)) and sum(is_error(c) or c[:1].isdecimal() for c in row) > 1


def _leading_gaps(grid: Grid, column: int, index: int, age: int) -> list[int]:
    """The rows for the ages just before a block's first number, whose values are bad or missing."""
    rows: list[int] = []
    for earlier in range(index - 1, -1, -1):
        row = grid.rows[earlier]
        found = parse_age(row[column]) if column < len(row) else None
        others = (unflagged(cell) for k, cell in enumerate(row) if k != column)
        if not found or found.start != age - 1 - len(rows) or any(map(is_number, others)):
            break
        rows.insert(0, earlier)
    return rows


def _past_infancy(grid: Grid, column: int) -> Iterator[tuple[int, str]]:
    """Each row's index and age cell, skipping ages in days, weeks or months.

    Such a unit may be named only once, over several rows of bare numbers.
    """
    skipped = None
    for index, row in enumerate(grid.rows):
        cell = row[column] if column < len(row) else ""
        age = None if skipped is None or is_in_years(cell) else parse_age(cell)
        if is_in_infancy(cell):
            skipped = any(map(str.isdigit, cell))
        elif age and not (skipped and age.start == 0):
            skipped = True
        else:
            skipped = None
            yield index, cell


def _are_alike(row: Row, other: Row) -> bool:
    """Whether a row has as many numbers as another, give or take the age."""
    return abs(sum(map(is_number, row)) - sum(map(is_number, other))) <= 1


def is_column_numbers(row: Row) -> bool:
    """Whether the row only numbers the columns 1, 2, 3, 4..., as printed tables often do."""
    return "4" in row and all(cell == str(k) for k, cell in enumerate(filter(None, row), 1))
