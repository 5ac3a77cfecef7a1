"""Parsing numbers as people and spreadsheets write them.

A value such as 1,234 or 1.234 is ambiguous: the mark may be a decimal mark or a thousands
separator. The table's other values decide, or else what the column holds. If neither does, the
value is refused.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress

import numpy as np

from stpsa.errors import DataError, Faults, Place
from stpsa.io.error_values import error_fault, is_error

_OTHER_MARK = {".": ",", ",": "."}
_LOOKALIKES = str.maketrans(
    dict.fromkeys("\u2212\u2013\u2010\u2011", "-")
    | dict.fromkeys("\u00a0\u2007\u2009\u202f", " ")
    | {"\u2019": "'"}
)
_MAX_FAULTS = 10


def _grammar(mark: str) -> re.Pattern[str]:
    groups = "|".join(f"(?:[{gap}][0-9]{{3}})+" for gap in (_OTHER_MARK[mark], " ", "'"))
    whole = f"[0-9]+|[1-9][0-9]{{0,2}}(?:{groups})"
    return re.compile(
        rf"(?P<sign>[-+]?)(?:[$€£] ?)?(?=[{mark}]?[0-9])(?P<whole>{whole})?"
        rf"(?:[{mark}](?P<fraction>[0-9]*))?(?:[eE](?P<power>[-+]?[0-9]{{1,4}}))?"
        r"(?: ?(?P<unit>[%$€£]))?"
    )


_GRAMMARS = {mark: _grammar(mark) for mark in ".,"}


def parse_number(cell: str, mark: str) -> float | None:
    """The cell's value if `mark` is the decimal mark, or None. 5% is 0.05."""
    match = _GRAMMARS[mark].fullmatch(cell.translate(_LOOKALIKES).strip())
    if match is None:
        return None
    whole = re.sub("[^0-9]", "", match["whole"] or "0")
    power = int(match["power"] or 0) - (2 if match["unit"] == "%" else 0)
    value = float(f"{match['sign']}{whole}.{match['fraction'] or 0}e{power}")
    return value if math.isfinite(value) else None


def is_number(cell: str) -> bool:
    return parse_number(cell, ".") is not None or parse_number(cell, ",") is not None


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that the unambiguous cells use."""
    proven: set[str] = set()
    sought = [".", ","]
    for cell in cells:
        for mark in sought:
            if mark in cell and _needs_mark(cell, mark):
                proven.add(mark)
                sought = [other for other in sought if other != mark]
            elif cell.count(mark) > 1 and _needs_mark(cell, _OTHER_MARK[mark]):
                proven.add(_OTHER_MARK[mark])
    return proven


def _needs_mark(cell: str, mark: str) -> bool:
    return parse_number(cell, mark) is not None and parse_number(cell, _OTHER_MARK[mark]) is None


def is_ambiguous(cell: str) -> bool:
    point, comma = parse_number(cell, "."), parse_number(cell, ",")
    return point is not None and comma is not None and point != comma


def marks_if_grouped(cells: Iterable[str]) -> set[str]:
    """The decimal marks implied if the ambiguous cells hold thousands separators."""
    return {"." if "," in cell else "," for cell in cells if is_ambiguous(cell)}


def has_currency(cell: str) -> bool:
    return re.search("[$€£]", cell) is not None


def runs_into_thousands(column: Sequence[str]) -> bool:
    """Whether the ambiguous cells continue a run of whole numbers, as 1,200 does after 950."""
    ambiguous = [cell for cell in column if is_ambiguous(cell)]
    if not ambiguous or not all(cell[-1].isdecimal() for cell in ambiguous):
        return False
    bare = max((int(c.lstrip("-")) for c in column if re.fullmatch("-?[0-9]{1,9}", c)), default=0)
    return bare < 1000 and min(int(re.sub("[^0-9]", "", cell)) for cell in ambiguous) <= 3 * bare


def parse_column(
    cells: Sequence[str], *, place: Callable[[int], Place], table_marks: Callable[[], set[str]]
) -> np.ndarray:
    """Finite numbers, or an error for the cells that are none.

    `place` locates a cell by its index. `table_marks` gives the decimal marks of the whole table;
    it is called only when needed, as it reads every cell.
    """
    if (plain := _parse_plain(cells)) is not None:
        return plain
    faults = Faults()
    values = np.empty(len(cells))
    own_marks = decimal_marks(cells)
    for index, cell in enumerate(cells):
        point, comma = parse_number(cell, "."), parse_number(cell, ",")
        value = comma if point is None else point
        if value is None and is_error(cell):
            faults.found.append(error_fault(cell, place(index)))
        elif value is None:
            cause = f"'{cell[:40]}' is not a number." if cell else "The cell is empty."
            faults.add(place(index), cause, "Write a number, or remove the row.")
        elif point is None or comma is None:
            values[index] = value
            if point is None and len(own_marks) == 2:
                cause = f"'{cell[:40]}' has a decimal comma, but others in its column have a point."
                faults.add(place(index), cause, "Use one decimal mark throughout.")
        elif point == comma or table_marks() == {"."}:
            values[index] = point
        elif table_marks() == {","}:
            values[index] = comma
        else:
            small, large = sorted((point, comma), key=abs)
            cause = f"'{cell}' could be {small:g} or {large:g}, and the table does not show which."
            faults.add(place(index), cause, f"Write {small:.6f} or {large:g}.")
        if len(faults.found) == _MAX_FAULTS:
            break
    faults.raise_any(DataError)
    return values


def _parse_plain(cells: Sequence[str]) -> np.ndarray | None:
    """The fast path, for a column of bare numbers whose decimal mark is unambiguous."""
    joined = "".join(cells)
    if not joined.isascii():
        return None
    marks = set(joined.encode().translate(None, b"0123456789eE+-").decode())
    if marks not in (set(), {"."}, {","}):
        return None
    if marks and not any(_needs_mark(cell, *marks) for cell in cells):
        return None
    with suppress(ValueError):
        pointed = (cell.replace(",", ".") for cell in cells) if marks == {","} else cells
        values = np.fromiter(map(float, pointed), float, len(cells))
        if np.isfinite(values).all():
            return values
    return None
