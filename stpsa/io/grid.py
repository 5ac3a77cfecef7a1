"""Reading a file as grids of text cells, with the separator detected from the content."""

from __future__ import annotations

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

from stpsa import limits
from stpsa.errors import DataError, Place, data_error
from stpsa.io.error_values import is_error
from stpsa.io.numbers import is_number
from stpsa.io.text import as_text, read_bytes
from stpsa.io.workbook import is_workbook, read_sheets

Row = tuple[str, ...]

_ONE_COLUMN = "\x1f"  # A control character, which text does not hold.
# For aligned columns: the gap between cells, and the delimiter to replace it with. The first
# allows single spaces within a cell.
_GAPS = {"  ": (re.compile(r"[ \t]{2,}|\t"), "\t"), " ": (re.compile(r"[ \t]+"), " ")}
# A comma is also a decimal mark and part of prose, so it loses ties.
_PUNCTUATION = ("\t", ";", "|", ",")
_DECLARATION = re.compile(r'"?sep=([^"])"?[,;\t ]*', re.IGNORECASE)
# Eurostat separates its dimensions with commas, and its years with tabs: sex,age,geo\time.
_EUROSTAT = re.compile(r"(?:\w+,)+\w+\\\w+\t")
_SAMPLE_LINES = 300
_CELLS_PER_LINE = 3  # A line takes memory of its own, however few cells it has.


@dataclass(frozen=True)
class Grid:
    """The rows that are not empty, as trimmed cells. Rows may differ in length."""

    file: str
    rows: Sequence[Row]
    lines: Sequence[int]  # Where each row starts, from 1.
    sheet: str | None = None
    separator: str | None = None

    @property
    def spaced(self) -> bool:
        """Whether spaces separate the cells, so that an empty cell cannot be seen."""
        return self.separator in _GAPS

    def place(self, row: int | None = None) -> Place:
        line = None if row is None else self.lines[row]
        return Place(self.file, line, () if self.sheet is None else (self.sheet,))


def padded(row: Row, width: int) -> Row:
    return row + ("",) * (width - len(row))


def filled_forward(cells: Sequence[str]) -> list[str]:
    """Fill each empty cell from the one before it, as a merged cell spans its neighbours."""
    latest = ""
    return [latest := cell or latest for cell in cells]


def read_grids(path: Path) -> list[Grid]:
    """The grids in a file: one for each sheet that is not empty, or one for delimited text."""
    return as_grids(read_bytes(path), str(path))


def as_grids(content: bytes, file: str) -> list[Grid]:
    if not is_workbook(content):
        return [_text_grid(as_text(content, Place(file)), file)]
    grids = []
    for sheet, rows in read_sheets(content, Place(file)).items():
        if lines := [line for line, row in enumerate(rows, 1) if any(row)]:
            grids.append(Grid(file, [rows[line - 1] for line in lines], lines, sheet))
    if not grids:
        raise data_error(Place(file), "The workbook is empty.", "Check that it was saved.")
    # A sheet of nothing but errors has no heading, so it is not offered as a table.
    return [g for g in grids if not all(map(is_error, filter(None, chain(*g.rows))))] or grids


def require_cells(count: int, file: str) -> None:
    if count > limits.CELLS:
        lines = limits.CELLS // _CELLS_PER_LINE
        cause = f"The table is over the limit of {limits.CELLS:,} cells or {lines:,} lines."
        raise data_error(Place(file), cause, "Check that it is the right file, or shorten it.")


def _text_grid(text: str, file: str) -> Grid:
    require_cells(text.count("\n") * _CELLS_PER_LINE, file)
    lines = text.split("\n")
    if declared := _DECLARATION.fullmatch(lines[0]):
        separator, lines[0] = declared[1], ""
    elif _EUROSTAT.match(lines[0]):
        separator, lines = "\t", [line.replace(",", "\t") for line in lines]
    else:
        separator = _find_separator(lines)
    require_cells(len(lines) + text.count(separator[0]) * (separator not in _GAPS), file)
    rows, starts, cells = [], [], 0
    for start, row in _split(lines, separator, file):
        rows.append(row)
        starts.append(start)
        require_cells(cells := cells + len(row), file)
    if not rows:
        raise data_error(Place(file), "The file is empty.", "Check that it was saved.")
    return Grid(file, rows, starts, separator=separator)


def _split(lines: Sequence[str], separator: str, file: str) -> Iterator[tuple[int, Row]]:
    """Each row that is not empty, with the line it starts on."""
    source = iter(lines)
    if separator in _GAPS:
        gap, separator = _GAPS[separator]
        source = (gap.sub(separator, line.strip()) for line in lines)
    if not any('"' in line for line in lines):  # Quicker than the csv module.
        for start, line in enumerate(source, 1):
            if any(row := tuple(map(str.strip, line.split(separator)))):
                yield start, row
        return
    # An extra empty line detects an unclosed quotation mark, whose cell would take it in.
    ended = (line + "\n" for line in chain(source, [""]))
    reader = csv.reader(ended, delimiter=separator, skipinitialspace=True)
    start = 1
    with suppress(csv.Error):  # Raised for a cell of more than 131,072 characters.
        for cells in reader:
            if reader.line_num > len(lines):
                if cells:
                    break
                return
            if any(row := tuple(map(str.strip, cells))):
                yield start, row
            start = reader.line_num + 1
    cause = "A cell does not end: it is far too long, or its quotation mark is never closed."
    raise data_error(Place(file, start), cause, "Close the quotation mark or remove it.")


def _find_separator(lines: Sequence[str]) -> str:
    """The separator that gives rows of numbers, of one width, under a header of that width."""
    sample = [line[:100_000] for line in lines[:_SAMPLE_LINES]]
    scores = {mark: _score(sample, mark) for mark in (*_PUNCTUATION, *_GAPS)}
    best = max(_PUNCTUATION, key=scores.__getitem__)
    if scores[best][0]:
        return best
    whole_lines = [line.strip('" ') for line in sample if line.strip()]
    if 2 * sum(map(is_number, whole_lines)) >= len(whole_lines) and not scores[" "][0]:
        return _ONE_COLUMN
    best = max(scores, key=scores.__getitem__)
    return best if any(scores[best]) else _ONE_COLUMN


def _score(sample: Sequence[str], separator: str) -> tuple[bool, int, int]:
    """Whether rows of the commonest width have a header, their count of numbers, and of rows."""
    rows: list[Row] = []
    with suppress(DataError):  # The sample may end inside a quoted cell.
        rows.extend(row for _, row in _split(sample, separator, ""))
    numbers = [sum(map(is_number, row[:50])) for row in rows]
    counted = [index for index, count in enumerate(numbers) if count] or range(1, len(rows))
    if not counted:
        return False, 0, sum(len(row) > 1 for row in rows)
    width = Counter(len(rows[index]) for index in counted).most_common(1)[0][0]
    if width == 1:
        return False, 0, 0
    body = [index for index in counted if len(rows[index]) == width]
    above = rows[body[0] - 1] if body[0] else ()
    headed = len(above) >= width and not any(above[width:])
    return headed, sum(numbers[index] for index in body), len(body)
