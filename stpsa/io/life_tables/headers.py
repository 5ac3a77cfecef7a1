"""Finding each column's labels, in headers of several rows whose cells span columns."""

from __future__ import annotations

from collections.abc import Sequence

from stpsa.io.grid import Row, filled_forward, padded
from stpsa.io.life_tables.vocabulary import Meaning, meanings, names_age, sex_in

Header = dict[int, str]  # One row's label for each column.


def read_headers(
    above: Sequence[Row], values: Sequence[int], width: int, *, spaced: bool
) -> tuple[list[str], list[Header]]:
    """The titles from the top down, and the header rows from the bottom up.

    `values` are the columns that hold numbers.
    """
    titles: list[str] = []
    headers: list[Header] = []
    for row in reversed(above):
        filled = [k for k, cell in enumerate(row) if cell]
        groups = _column_groups(headers, values)
        sexes = [cell for cell in row if sex_in(cell, totals=True)]
        is_prose = spaced and _is_prose(row, width, bool(headers))
        if spaced and len(row) != width and len(row) - 2 <= len(sexes) == len(groups) > 1:
            headers.append(_by_group(sexes, groups))
        elif is_prose or _is_title(row, filled, values, bool(headers)):
            titles.insert(0, " ".join(row[k] for k in filled))
        else:
            cells = padded(row, width)
            spread = _spread(cells, groups) if headers else {}
            headers.append(dict(enumerate(cells)) | spread)
    return titles, headers


def _is_prose(row: Row, width: int, has_header: bool) -> bool:
    """Whether the row is a sentence split at spaces. It may by chance have a word per column."""
    meaning = meanings(row)
    return len(row) != width or (has_header and 2 * sum(any(meaning[c]) for c in row) < width)


def _is_title(row: Row, filled: list[int], values: Sequence[int], has_header: bool) -> bool:
    if len(filled) == 1:
        return has_header or filled != list(values)
    if filled[-1] < values[0]:
        return not any(map(names_age, row)) or has_header
    # Commas in a title split it into cells, which start at the left and stop short.
    is_split = filled[0] < values[0] and filled[-1] == filled[0] + len(filled) - 1 < values[-1]
    return has_header and is_split and not any(names_age(c) and len(c) < 20 for c in row)


def _column_groups(below: Sequence[Header], values: Sequence[int]) -> list[list[int]]:
    """Group the columns, starting a new group wherever the labels below repeat."""
    groups: list[list[int]] = []
    seen: set[tuple[str, ...]] = set()
    for column in values:
        labels = tuple(header.get(column, "") for header in below)
        if not groups or labels in seen:
            groups.append([])
            seen = set()
        groups[-1].append(column)
        seen.add(labels)
    return groups


def _spread(cells: Row, groups: list[list[int]]) -> Header:
    """Apply each label to its whole group of columns, or else to the columns on its right."""
    meaning = meanings(cells)
    labels, start = [], 0
    for group in groups:
        own = [cell for cell in cells[group[0] : group[-1] + 1] if cell]
        beside = [cell for cell in cells[start : group[0]] if meaning[cell] != Meaning()]
        labels.append(own or beside)
        start = group[-1] + 1
    if all(len(found) == 1 for found in labels):
        return _by_group([found[0] for found in labels], groups)
    filled = filled_forward(["" if names_age(cell) else cell for cell in cells])
    return {column: filled[column] for group in groups for column in group}


def _by_group(labels: Sequence[str], groups: list[list[int]]) -> Header:
    return {column: label for label, group in zip(labels, groups, strict=True) for column in group}
