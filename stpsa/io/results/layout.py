"""Finding the table of costs and effects in a grid: its header, and which way round it is."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest
from typing import TYPE_CHECKING, Any

from stpsa.io.error_values import is_error
from stpsa.io.grid import Grid, Row, filled_forward, padded
from stpsa.io.layout import is_value
from stpsa.io.numbers import is_number
from stpsa.io.results import vocabulary as vocab
from stpsa.io.results.vocabulary import columns_for, words

if TYPE_CHECKING:
    import pandas as pd

_TITLE_ROWS = 50
_SAMPLE_ROWS = 200
_MAX_NAMED = 20  # Strategies or subgroups. More rows than this are likely to be draws.
_NUMBERED_DRAW = re.compile(
    r"(?:draw|sim|simulation|iter|iteration|sample|run|psa|result|rep|replicate|seed) ?\d+"
)
NAME_MARK = "»"
"""Prefixed to strategies, so that `0,5` is not read as a number or `1. Drug: A` as a footnote."""
NONE = "none"
"""In place of a column's name, this says that the table has no cost, or no effect."""

Wanted = dict[str, str | None]
"""'cost', 'effect' or both -> the column that the user chose for it, if any."""


@dataclass(frozen=True)
class ResultsLayout:
    """Where the results are: a grid whose first row is its header, and the outcomes in it."""

    grid: Grid
    wanted: Wanted
    strategy: str | None
    """The heading of the strategies in a long table. A wide one has them in its headings."""
    is_named: bool = True
    """Whether the headings alone show where the strategies are."""

    @property
    def certainty(self) -> int:
        """A score by which results outrank a list of inputs, such as State, Cost, Utility."""
        return 2 * len(self.wanted) + self.is_named


def wanted_outcomes(grid: Grid, cost: str | None, effect: str | None) -> Wanted:
    headings = {cell.casefold() for row in grid.rows[:_TITLE_ROWS] for cell in row[:_SAMPLE_ROWS]}
    chosen = {"cost": cost, "effect": effect}
    return {r: c for r, c in chosen.items() if (c or "").casefold() != NONE or NONE in headings}


def find_layout(grid: Grid, *, cost: str | None, effect: str | None) -> ResultsLayout | None:
    """The first layout that fits, preferring one with named strategies and both outcomes."""
    both = wanted_outcomes(grid, cost, effect)
    alone = [{r: c} for r, c in both.items() if not any(both[o] for o in both if o != r)]
    for wanted in filter(None, [both, *(alone if len(both) == 2 else [])]):
        guessed = None
        for part in _candidate_grids(grid, wanted):
            long = _long_layout(part, wanted)
            if long and long.is_named:
                return long
            if _is_wide(part, wanted):
                return ResultsLayout(part, wanted, None)
            guessed = guessed or long
        if guessed:
            return guessed
    return None


def wide_columns(headings: Sequence[str], wanted: Wanted) -> dict[str, vocab.ByStrategy]:
    """For each outcome, the strategies that the headings name."""
    if len(wanted) == 1:
        return {role: vocab.unpaired_columns(role, headings, c) for role, c in wanted.items()}
    found = vocab.paired_columns(headings, cost=wanted["cost"], effect=wanted["effect"])
    return dict(zip(wanted, found, strict=True))


def _candidate_grids(grid: Grid, wanted: Wanted) -> Iterator[Grid]:
    """The grid from each row that could be its header, and then the grid transposed."""
    for index, row in enumerate(grid.rows[:_TITLE_ROWS]):
        if sum(map(bool, row)) < 2 or _has_outcomes_down(grid.rows[index:], wanted):
            continue
        joined = _joined_header(grid.rows[index - 1], row) if index else ()
        for header in filter(None, (joined, row)):
            yield replace(grid, rows=[header, *grid.rows[index + 1 :]], lines=grid.lines[index:])
    yield from _transposed(grid)


def _has_outcomes_down(rows: Sequence[Row], wanted: Wanted) -> bool:
    """Whether the first row is data, such as Cost, 1000, 3000."""
    lead, *rest = filter(None, rows[0])
    return any(vocab.mentions(role, lead) for role in wanted) and all(map(is_value, rest))


def _sample(grid: Grid) -> list[Row]:
    """The columns of the first rows of data."""
    rows = [row for row in grid.rows[1:_SAMPLE_ROWS] if any(map(is_value, row[:_SAMPLE_ROWS]))]
    return [column[1:] for column in zip_longest(grid.rows[0], *rows, fillvalue="")]


def _labels(header: Row, columns: Sequence[Row]) -> list[int]:
    """The columns of text that could name the strategies."""

    def has_names(column: int) -> bool:
        heading, cells = header[column], columns[column]
        texts = [cell for cell in cells if any(map(str.isalpha, cell)) and not is_value(cell)]
        is_outcome = column and any(vocab.mentions(role, heading) for role in vocab.OUTCOMES)
        is_draw = words(heading) not in ("id", "trial") and (
            columns_for("draw", [heading]) or "seed" in words(heading).split()
        )
        return (
            2 * len(texts) >= max(len(cells), 1)
            and not (is_outcome or is_draw or vocab.is_remark(heading))
            and not heading.startswith((vocab.PARAMETER, vocab.OUTCOME))
            and not all(_NUMBERED_DRAW.fullmatch(words(text)) for text in texts)
        )

    found = filter(has_names, range(len(header)))
    return sorted(found, key=lambda k: bool(columns_for("draw", [header[k]])))


def label_headings(grid: Grid) -> list[str]:
    """The headings in the first row that are over columns of names."""
    return [grid.rows[0][k] for k in _labels(grid.rows[0], _sample(grid))]


def is_serial(heading: str, cells: Sequence[str]) -> bool:
    """Whether labels such as V1, V2 or 9f3a are mere identifiers of rows."""
    stems = {re.sub(r"\d+", "0", cell) for cell in cells}
    if vocab.names_rows(heading) or all(map(vocab.names_rows, stems)):
        return False
    is_numbered = len(stems) == 1 and min(stems).find("0") > 0  # Unlike 10 mg.
    is_coded = len(cells) > _MAX_NAMED and 2 * sum("0" in stem for stem in stems) > len(stems)
    return is_numbered or is_coded or words(heading) == "id"


def _is_wide(grid: Grid, wanted: Wanted) -> bool:
    """Whether the headings name strategies, and the rows are draws rather than anything else."""
    header = grid.rows[0]
    first, *others = wide_columns(header, wanted).values()
    named = [name for name in first if all(name in other for other in others)]
    count = sum(not vocab.is_qualifier(name, loosely=True) for name in named)
    if not count or len(named) < 3 - len(wanted):
        return False
    if any(words(heading) == "strategy" for heading in header):
        return False
    columns = _sample(grid)
    labels = _labels(header, columns)
    if len(named) == 1 and columns_for("strategy", [header[k] for k in labels]):
        return False
    # A column of these very names gives each draw's best strategy.
    varied = [k for k in labels if len(set(columns[k])) > 1 and not set(columns[k]) <= set(named)]
    # Plain cost and effect columns suggest a long table, unless Total is one of two strategies.
    plain = [columns_for(role, header, chosen) for role, chosen in wanted.items()]
    if not all(plain) or (len(named) == 2 and plain[0][0].endswith(tuple(named))):
        varied = [k for k in varied if not is_serial(header[k], columns[k])]
    elif count == 1 and vocab.is_choice(header[0]):
        return False
    if drawn := [h for h in columns_for("draw", header) if header.index(h) not in labels]:
        draws = columns[header.index(drawn[0])]
        return not varied or 2 * len(set(draws)) > len(draws) or "chain" in map(words, header)
    # Text after the numbers, such as each draw's best strategy, labels nothing.
    numeric = min(header.index(columns[0][0]) for columns in first.values())
    lists = [k for k in varied if k < numeric and len(set(columns[k])) == len(columns[k])]
    return not (lists or (varied and count == 1))


def _long_layout(grid: Grid, wanted: Wanted) -> ResultsLayout | None:
    header, *rows = grid.rows
    found = [columns_for(role, header, chosen) for role, chosen in wanted.items()]
    if not all(found) or not rows:
        return None
    numeric = [header.index(headings[0]) for headings in found]
    if (column := _strategy_column(header, _sample(grid), numeric)) is None:
        return None
    # R leaves the column of row names without a heading.
    header = (*header[:column], header[column] or "strategy", *header[column + 1 :])

    def marked(row: Row) -> Row:
        is_data = len(row) > max(column, *numeric) and any(is_number(row[k]) for k in numeric)
        if not is_data or not row[column] or is_error(row[column]) or row[0].startswith("# "):
            return row
        return (*row[:column], NAME_MARK + row[column], *row[column + 1 :])

    is_named = bool(columns_for("strategy", [header[column]]))
    grid = replace(grid, rows=[header, *map(marked, rows)])
    return ResultsLayout(grid, wanted, header[column], is_named)


def _strategy_column(header: Row, columns: Sequence[Row], numeric: Sequence[int]) -> int | None:
    """One that is named so, or else the first column of text that is not the same throughout."""
    labels = [k for k in _labels(header, columns) if k not in numeric]
    varied = [k for k in labels if len(set(columns[k])) > 1]
    for heading in sorted(columns_for("strategy", header), key=lambda h: "compar" in words(h)):
        column = header.index(heading)
        others = [k for k in varied if k != column]
        # A constant scenario, or the comparator of each row, stands beside the strategies.
        name, cells = words(heading), set(columns[column])
        is_aside = name in ("scenario", "name", "policy") and len(cells) < 2
        is_aside |= "comparator" in name and any(cells & set(columns[k]) for k in others)
        if not (others and is_aside):
            return column
        varied = others
    numbered = [
        k
        for k, heading in enumerate(header)
        if k < min(numeric) and vocab.is_choice(heading) and 1 < len(set(columns[k])) <= _MAX_NAMED
    ]
    return next(iter(varied or numbered or labels), None)


def _joined_header(above: Row, row: Row) -> Row:
    """One header from two rows, where a merged cell of the upper one spans several columns."""
    if len(set(filter(None, row))) == sum(map(bool, row)) or any(map(is_value, row)):
        return ()
    upper = padded(above, len(row))[: len(row)]
    return tuple(
        f"{span} {cell}" if span and cell and (own or row.count(cell) > 1) else cell or own
        for own, span, cell in zip(upper, filled_forward(upper), row, strict=True)
    )


def _transposed(grid: Grid) -> Iterator[Grid]:
    """Yield the table transposed, if its headings run down the first column."""
    full = [index for index, row in enumerate(grid.rows[:_TITLE_ROWS]) if sum(map(bool, row)) > 1]
    if len(grid.rows) > _TITLE_ROWS or len(full) < 2:
        return
    # A title stops short. The names are in the last row before the numbers, or else are numbers.
    ends = [max(k for k, cell in enumerate(grid.rows[index]) if cell) for index in full]
    full = full[next(k for k, end in enumerate(ends) if end >= min(ends[k + 1 :], default=0)) :]
    numeric = (k for k, index in enumerate(full) if any(map(is_number, grid.rows[index])))
    start = max(next(numeric, 0) - 1, 0)
    body = [grid.rows[index] for index in full[start:]]
    header, *columns = (column for column in zip_longest(*body, fillvalue="") if any(column))
    if vocab.mentions("cost", header[0]) and all(is_value(column[0]) for column in columns):
        return
    is_wide = not any(columns_for(role, header[1:]) for role in vocab.OUTCOMES) and any(
        len(vocab.unpaired_columns(role, header[1:], None)) > 1 for role in vocab.OUTCOMES
    )
    if any(columns_for(role, [column[0] for column in columns]) for role in vocab.OUTCOMES):
        return  # The outcomes already run along the top.
    if not (is_wide or columns_for("draw", header[:1]) or columns_for("strategy", header[1:])):
        header = ("strategy", *header[1:])
        columns = [c for c in columns if not (vocab.is_increment(c[0]) or vocab.is_remark(c[0]))]
    rows = [header, *columns]
    yield replace(grid, rows=rows, lines=[grid.lines[full[start]]] * len(rows))


def frame_grid(frame: pd.DataFrame) -> Grid:
    """A DataFrame as it would be saved, with its header on line 1."""
    import pandas as pd

    def text(cell: Any) -> str:
        if isinstance(cell, tuple):  # A heading of several levels.
            return " ".join(map(text, cell)).strip()
        if isinstance(cell, float):
            return "" if cell != cell else repr(float(cell)).removesuffix(".0")
        return "" if cell is None or cell is pd.NA else str(cell).strip()

    levels = [frame.index.get_level_values(k) for k in range(frame.index.nlevels)]
    columns = [(level.name, level) for level in levels] + list(frame.items())
    rows = list(zip(*(map(text, [name, *values]) for name, values in columns), strict=True))
    return Grid("The DataFrame", rows, range(1, len(rows) + 1), separator=",")
