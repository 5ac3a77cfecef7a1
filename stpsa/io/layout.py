"""Finding the header and the data rows in a grid that also has titles and footnotes.

A row is left out only when it is clearly a note. Any other odd row stays among the data, so that
reading it gives an error and nothing is dropped silently.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence

from stpsa.errors import data_error
from stpsa.io.error_values import is_error
from stpsa.io.grid import Grid, Row
from stpsa.io.numbers import is_number

_SAMPLE_ROWS = 300
_MISSING = re.compile(r"n/?a|nan|null|none|-?inf|[-.?]{1,3}", re.IGNORECASE)
_NOTE = re.compile(
    r"(?i:(?:data )?sources?|(?:foot)?notes?)\s*:|[*†‡©]|\(?[0-9a-z][.)]\s+[^\W\d]|\[\w+\]\s"
)
_SUMMARY = re.compile(r"((grand )?totals?|sum|mean|average|median|sd):?", re.IGNORECASE)
_RULE = re.compile(r"[-=_:+ ]{3,}")
_AGE_OR_NUMBER = re.compile(r"[-+<>≥≤.,$€£\s]*\d")


def header_key(name: str) -> str:
    """The name in lower case with single spaces, as it is compared in a look-up."""
    return " ".join(name.split()).casefold()


def find_row_with(grid: Grid, names: Sequence[str]) -> int | None:
    """The index of the first row that has all the names, if any."""
    wanted = set(map(header_key, names))
    sample = enumerate(grid.rows[:_SAMPLE_ROWS])
    return next((index for index, row in sample if wanted <= set(map(header_key, row))), None)


def find_header(grid: Grid, required: Sequence[str]) -> int:
    """The first row with all the required names, or else the best row above the numbers."""
    if required and (named := find_row_with(grid, required)) is not None:
        return named
    sample = grid.rows[:_SAMPLE_ROWS]
    patterns = [_pattern(row) for row in sample]
    usual = _usual_pattern(patterns)
    if not usual:
        filled = [_filled(row) for row in sample]
        return filled.index(max(filled))
    first = patterns.index(usual)
    if first == 0:
        remedy = "Add a first row that names the columns."
        raise data_error(grid.place(0), "The table has no header.", remedy)
    width = _filled(sample[first])
    enough = max(width - 1, min(width, 2))  # A column of row numbers often has no name.

    def score(row: Row) -> tuple[int, bool]:
        return min(_filled(row), enough), not any(map(is_value, row)) and not _is_rule(row)

    return max(range(first), key=lambda index: (score(sample[index]), index))


def find_data(grid: Grid, header: int) -> list[int]:
    """The rows below the header, without comments, ruled lines and footnotes."""
    rows = grid.rows
    kept = [
        index
        for index in range(header + 1, len(rows))
        if rows[index][0][:1] != "#" or not _is_comment(rows[index], len(rows[header]))
    ]
    if kept and _is_rule(rows[kept[0]]):
        del kept[0]
    usual = _usual_pattern([_pattern(rows[index]) for index in kept[:_SAMPLE_ROWS]])
    tail: list[int] = []
    while kept and len(tail) < _SAMPLE_ROWS:
        if _pattern(rows[kept[-1]]) == usual and not _NOTE.match(_first_cell(rows[kept[-1]])):
            break
        tail.append(kept.pop())
    if not kept:
        return tail[::-1]
    last = kept[-1]
    for index in reversed(tail):
        set_off = grid.lines[index] - grid.lines[last] > index - last
        if not _is_footnote(rows[index], rows[last], set_off=set_off):
            _refuse_summary(grid, index, rows[last])
            kept.append(index)
    return kept


def _refuse_summary(grid: Grid, index: int, data: Row) -> None:
    """Refuse a row of totals, which would otherwise be read as data."""
    for cell, above in zip(grid.rows[index], data, strict=False):
        if _SUMMARY.fullmatch(cell) and is_number(above):
            cause = f"The row '{cell}' sums up the others, and is not data."
            raise data_error(grid.place(index), cause, "Remove it.")


def _is_comment(row: Row, width: int) -> bool:
    """Whether a row that starts with # is a comment, and not data labelled '#1' or an error."""
    could_be_data = len(row) == width and any(map(is_number, row)) and row[0][:2] != "# "
    has_failed = is_error(row[0]) and (bool(row[0].strip("#")) or _filled(row) == width > 1)
    return not could_be_data and not has_failed


def _is_footnote(row: Row, data: Row, *, set_off: bool) -> bool:
    """Whether a row below `data`, the last typical row, is a note.

    `set_off` says that an empty line lies between them.
    """
    lead = _first_cell(row)
    has_values = any(map(is_value, row))
    starts_with_number = is_number(_first_cell(data))
    if _is_rule(row):
        return True
    if _NOTE.match(lead):
        return ":" in lead or set_off or not has_values
    if set_off and any(map(is_error, row)) and not _pattern(row):  # Such as a check that failed.
        return not all(k < len(row) and row[k] for k in _pattern(data))
    if is_value(lead) or _AGE_OR_NUMBER.match(lead):
        return False
    is_sentence = " ".join(row).strip().count(" ") >= 2
    if has_values:
        return set_off and starts_with_number and is_sentence
    if _filled(data) == 1:
        return set_off and is_sentence
    return set_off or starts_with_number or (is_sentence and _filled(row) == 1)


def _pattern(row: Row) -> tuple[int, ...]:
    """The indices of the cells that hold numbers, by which rows of data are recognised."""
    return tuple(index for index, cell in enumerate(row[:50]) if is_number(cell))


def _usual_pattern(patterns: Sequence[tuple[int, ...]]) -> tuple[int, ...]:
    counts = Counter(filter(None, patterns))
    return max(counts, key=lambda pattern: (counts[pattern], len(pattern)), default=())


def is_value(cell: str) -> bool:
    """Whether the cell is a number, an error value, or a marker of a missing value such as NA."""
    return is_number(cell) or is_error(cell) or bool(_MISSING.fullmatch(cell))


def _is_rule(row: Row) -> bool:
    return all(_RULE.fullmatch(cell) for cell in row if cell)


def _first_cell(row: Row) -> str:
    return next(cell for cell in row if cell)


def _filled(row: Row) -> int:
    return len(row) - row.count("")
