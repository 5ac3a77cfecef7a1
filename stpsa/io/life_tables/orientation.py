"""Finding the ages in a grid, and rearranging the grid so that they run down a column."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from stpsa.errors import data_error
from stpsa.io.error_values import is_error
from stpsa.io.grid import Grid, Row, filled_forward
from stpsa.io.life_tables.ages import are_in_order, count_unnamed_ages, parse_age
from stpsa.io.life_tables.blocks import is_column_numbers, unflagged
from stpsa.io.life_tables.vocabulary import names_age
from stpsa.io.numbers import is_number

_HEADER_ROWS = 100


def find_ages(grid: Grid) -> tuple[Grid, list[int]]:
    """The grid with its ages running downwards, and the columns that hold them."""
    if named := _named_age_columns(grid):
        if _is_continued(grid, named):
            return _unfolded(grid, named), named[:1]
        return _mend_spaced(grid, named[0]), named
    width = max(map(len, grid.rows))
    down = [count_unnamed_ages(_column(grid.rows, k)) for k in range(min(width, 30))]
    across = [_ages_across(row) for row in grid.rows[:_HEADER_ROWS]]
    if max(across) and max(down):  # Numbers per 100,000 can pass for ages, but not in their order.
        down = [count * are_in_order(_column(grid.rows, k)) for k, count in enumerate(down)]
    if max(across) > max(down):
        grid = _melted(grid, next(k for k, count in enumerate(across) if 2 * count > max(across)))
        return grid, _named_age_columns(grid)[-1:]
    column = next((k for k, count in enumerate(down) if 2 * count > max(down)), None)
    return (grid, []) if column is None else (_mend_spaced(grid, column), [column])


def _column(rows: Sequence[Row], column: int) -> list[str]:
    return [row[column] for row in rows if column < len(row)]


def _named_age_columns(grid: Grid) -> list[int]:
    found: dict[int, int] = {}
    for index, row in enumerate(grid.rows[:_HEADER_ROWS]):
        for column, cell in enumerate(row):
            if column not in found and cell and names_age(cell):
                cells = [c for c in _column(grid.rows[index + 1 :], column) if c]
                ages = [age for age in map(parse_age, cells) if age]
                # A title that mentions age may stand over row numbers, or over anything else.
                is_header = sum(map(bool, row)) > 1 and len(cell) < 30
                is_mostly_ages = is_header and ages and 2 * len(ages) >= len(cells)
                if is_mostly_ages or count_unnamed_ages(cells):
                    found[column] = len(set(ages))
    return sorted(column for column, count in found.items() if 3 * count > max(found.values()))


def _ages_across(row: Row) -> int:
    cells = [cell for cell in row if cell]
    count = count_unnamed_ages(cells) * are_in_order(dict.fromkeys(cells))
    return count if 2 * sum(parse_age(cell) is not None for cell in cells) > len(cells) else 0


def _melted(grid: Grid, header: int) -> Grid:
    """Convert a table whose ages run across to long form, with a row for each number."""
    ages = grid.rows[header]
    first = next(k for k, cell in enumerate(ages) if parse_age(cell))
    rows: list[Row] = []
    lines, spanning = [], []
    for line, row in zip(grid.lines, grid.rows[:header], strict=False):
        if sum(map(bool, row[first:])) > 1 and not any(row[:first]):
            spanning.append(filled_forward(row + ("",) * len(ages)))
        else:
            rows.append((" ".join(filter(None, row)),))
            lines.append(line)
    rows.append(("", *ages[:first], *[""] * len(spanning), "age", "value"))
    lines.append(grid.lines[header])
    heading = ""
    for line, row in zip(grid.lines[header + 1 :], grid.rows[header + 1 :], strict=True):
        if not any(is_error(cell) or is_number(unflagged(cell)) for cell in row[first:]):
            heading = " ".join(filter(unflagged, row))
        elif row[first:] != ages[first:]:
            for k in range(first, min(len(row), len(ages))):
                rows.append((heading, *row[:first], *(s[k] for s in spanning), ages[k], row[k]))
                lines.append(line)
    return replace(grid, rows=rows, lines=lines, separator="," if grid.separator == "," else None)


def _is_continued(grid: Grid, columns: list[int]) -> bool:
    """Whether the older ages are printed beside the younger."""
    starts = [[a.start for a in map(parse_age, _column(grid.rows, k)) if a] for k in columns[:2]]
    return len(starts) == 2 and max(starts[0]) < min(starts[1])


def _unfolded(grid: Grid, columns: list[int]) -> Grid:
    """Stack panels that are printed side by side, with the younger ages first."""
    first, width = columns[0], columns[1] - columns[0]
    placed: list[tuple[int, int, int, Row]] = []
    run = 0
    for line, row in zip(grid.lines, grid.rows, strict=True):
        panels = [row[k : k + width] for k in columns]
        aged = [(k, panel) for k, panel in enumerate(panels) if panel and parse_age(panel[0])]
        if aged:
            placed += [(run, k, line, (*row[:first], *panel)) for k, panel in aged]
        else:
            run += 1
            placed.append((run, -1, line, row if sum(map(bool, row)) == 1 else row[: columns[1]]))
    placed = sorted(entry for entry in placed if any(entry[3]))
    return replace(grid, rows=[entry[3] for entry in placed], lines=[entry[2] for entry in placed])


def _mend_spaced(grid: Grid, column: int) -> Grid:
    """Join an age that spaces have split, and refuse a row whose cells may have shifted."""
    if not grid.spaced:
        return grid
    rows = list(grid.rows)
    data = [k for k, row in enumerate(rows) if row[column + 1 :] and parse_age(row[column])]
    data = [k for k in data if is_number(rows[k][-1])]
    if not data:
        return grid
    width = Counter(len(rows[k]) for k in data).most_common(1)[0][0]
    for k in data:
        row, end = rows[k], column + 1 + len(rows[k]) - width
        if parse_age(age := " ".join(row[column:end])):
            rows[k] = (*row[:column], age, *row[end:])
        elif not is_column_numbers(row):
            cause = f"The row has {len(row)} cells, but most have {width}."
            remedy = "Fill every cell, or separate the columns by commas or tabs."
            raise data_error(grid.place(k), cause, remedy)
    return replace(grid, rows=rows)
