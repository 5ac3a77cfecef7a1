"""Finding every series of numbers by age in a grid, with the labels that describe it.

Wide and long layouts are treated alike: a series is one column of numbers, in the rows that agree
on sex, year, country and the like. Its labels come from those rows and from the headers.
"""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from stpsa.errors import Place
from stpsa.io.error_values import is_error
from stpsa.io.grid import Grid, Row, filled_forward, padded
from stpsa.io.life_tables import vocabulary
from stpsa.io.life_tables.ages import count_unnamed_ages, parse_age
from stpsa.io.life_tables.blocks import RowBlock, find_blocks, unflagged
from stpsa.io.life_tables.headers import Header, read_headers
from stpsa.io.life_tables.orientation import find_ages
from stpsa.io.life_tables.vocabulary import Meaning, meanings, merged
from stpsa.io.numbers import is_number

_SAMPLE = 200
_TOTAL_TITLE = re.compile(r"total population|(?:^|[,:)] ?)(?:total|persons)\b")


@dataclass(frozen=True, eq=False)
class Series:
    """The cells of `grid` in `rows` of `column`, whose ages are in `age_column`."""

    grid: Grid
    rows: Sequence[int]
    age_column: int
    column: int
    labels: tuple[str, ...]  # From its rows and headers.
    titles: tuple[str, ...]  # The sheet's name, then the titles from the nearest up.
    name: str  # The label that says what the numbers are, or else the nearest header.
    meaning: Meaning
    hint: str | None  # The quantity that the titles suggest.

    def cell(self, row: int, column: int | None = None) -> str:
        cells, k = self.grid.rows[row], self.column if column is None else column
        return cells[k] if k < len(cells) else ""

    def filled_rows(self) -> list[int]:
        return [row for row in self.rows if unflagged(self.cell(row))]

    def place(self, row: int) -> Place:
        return self.grid.place(row).inside(self.name) if self.name else self.grid.place(row)


def find_series(grid: Grid, sheet_meaning: Meaning) -> Iterator[Series]:
    grid, age_columns = find_ages(grid)
    if not age_columns:
        return
    titles: list[str] = []
    headers: list[Header] = []
    for block in find_blocks(grid, age_columns[0]):
        width = max(len(grid.rows[k]) for k in block.rows)
        columns = list(zip(*(padded(grid.rows[k], width) for k in block.rows), strict=True))
        above = [grid.rows[k] for k in block.above]
        headed = {k for row in above for k, cell in enumerate(row) if cell and not is_error(cell)}
        others = (k for k in range(width) if k not in age_columns)
        numeric = [k for k in others if _is_numeric(columns[k], is_headed=k in headed)]
        if not numeric:
            continue
        new_titles, new_headers = read_headers(above, numeric, width, spaced=grid.spaced)
        # New titles replace only as many old ones, so '2019' stays when 'Females' follows 'Males'.
        titles = titles[: max(len(titles) - len(new_titles), 0)] + new_titles
        headers = new_headers + headers[len(new_headers) :] if new_headers else headers
        layout = _BlockColumns(grid, block, columns, age_columns, numeric, headers)
        yield from layout.series(titles[::-1], sheet_meaning)


def _is_numeric(cells: Sequence[str], *, is_headed: bool) -> bool:
    sample = list(filter(None, map(unflagged, cells[:: len(cells) // _SAMPLE + 1])))
    if not sample:
        return is_headed and any(map(is_error, cells))
    return 2 * sum(map(is_number, sample)) >= len(sample)


class _BlockColumns:
    """One block's columns, sorted into those that label rows and those that hold values."""

    def __init__(
        self,
        grid: Grid,
        block: RowBlock,
        columns: Sequence[Sequence[str]],
        age_columns: list[int],
        numeric: list[int],
        headers: list[Header],
    ) -> None:
        self.grid, self.block, self.columns = grid, block, columns
        self.ages = columns[age_columns[0]]
        meant = [meanings(header.values()) for header in headers]
        self.headers = [
            {h[k]: m[h[k]] for h, m in zip(headers, meant, strict=True) if h.get(k)}
            for k in range(len(columns))
        ]
        self.keys: dict[int, list[str]] = {}
        self.key_meanings: dict[int, dict[str, Meaning]] = {}
        for k, cells in enumerate(columns):
            if k in age_columns or all(is_error(cell) for cell in cells if cell):
                continue
            if sexes := vocabulary.coded_sexes(next(iter(self.headers[k]), ""), set(cells)):
                self.keys[k] = list(cells)
                self.key_meanings[k] = {cell: Meaning(sex) for cell, sex in sexes.items()}
            elif k not in numeric or self._is_code(k):
                self.keys[k] = filled_forward(cells)
                self.key_meanings[k] = self._meanings(k)
        self.dimensions = self._find_dimensions()
        values = [k for k in numeric if k not in self.dimensions and self._varies(k)]
        named = [k for k in values if any(map(vocabulary.names_value, self.headers[k]))]
        is_plain = not any(self._meaning(k).quantity in vocabulary.MORTALITY for k in values)
        self.values = named if named and is_plain else values
        # Tables side by side have an age column each. Of two that touch, the first is used.
        self.age_columns = [k for k in age_columns if k - 1 not in age_columns]

    def series(self, titles: list[str], sheet_meaning: Meaning) -> Iterator[Series]:
        context = merged([sheet_meaning, *map(_title_meaning, titles)])
        hints = {vocabulary.quantity_in(title) for title in titles} & {*vocabulary.MORTALITY, "ex"}
        hint = sheet_meaning.quantity or (hints.pop() if len(hints) == 1 else None)
        background = Meaning(context.sex, context.year)
        headings = tuple(filter(None, [self.grid.sheet, *titles]))
        over = {k: self._meaning(k) for k in self.values}
        for members in self._groups(self.dimensions).values():
            rows = [self.block.rows[m] for m in members]
            shared = self._shared_labels(members)
            beside = merged(shared.values())
            for k in self.values:
                labels = self.headers[k] | shared
                meaning = merged([over[k], beside, background])
                named = (label for label, m in labels.items() if m.quantity == meaning.quantity)
                name = next(named, self._header(k))
                ages = max((a for a in self.age_columns if a < k), default=self.age_columns[0])
                yield Series(self.grid, rows, ages, k, tuple(labels), headings, name, meaning, hint)

    def _header(self, k: int) -> str:
        """The column's labels from the top down, as one name may be broken over several rows."""
        return " ".join(reversed(self.headers[k]))

    def _meaning(self, k: int) -> Meaning:
        joined = Meaning(quantity=vocabulary.quantity_in(self._header(k)))
        found = merged(self.headers[k].values())
        return found if found.quantity else merged([found, joined])

    def _is_code(self, k: int) -> bool:
        """Whether a column of numbers could label rows, as years and codes do."""
        cells = set(self.columns[k]) - {""}
        return not self._meaning(k).quantity and all(cell.isdecimal() for cell in cells)

    def _varies(self, k: int) -> bool:
        """Whether a column could be data, and is not a constant, a date or the rows' numbers."""
        meaning = self._meaning(k)
        if any(meaning) or any(map(vocabulary.names_value, self.headers[k])):
            return True
        cells = self.columns[k]
        if k in self.keys and (self._repeats_ages(cells) or self._is_counter(cells)):
            return False
        return len(set(cells)) > 1 or k not in self.keys

    def _repeats_ages(self, cells: Sequence[str]) -> bool:
        """Whether the cells are a second column of ages, such as each group's last age."""
        pairs = set(zip(self.ages, cells, strict=True))
        are_ages = 2 * sum(parse_age(cell) is not None for _, cell in pairs) > len(pairs)
        return are_ages and len(pairs) == len(set(self.ages)) and bool(count_unnamed_ages(cells))

    @staticmethod
    def _is_counter(cells: Sequence[str]) -> bool:
        return len({int(cell[:18] or 0) - k for k, cell in enumerate(cells)}) == 1 < len(cells)

    def _meanings(self, k: int) -> dict[str, Meaning]:
        cells = set(self.keys[k])
        if len(cells) > 1 and self._fragments([k]):  # It changes with age, so it names no series.
            return dict.fromkeys(cells, Meaning())
        are_sexes = any(map(vocabulary.names_sex, self.headers[k]))
        found = meanings(cells, are_sexes=are_sexes)
        # A word in a few cells proves nothing: a county's code may look like a year.
        stated = [m for cell, m in found.items() if cell]
        are_sexes |= all(m.sex for m in stated) or {"male", "female"} <= {m.sex for m in stated}
        are_years = all(m.year for m in stated)
        are_quantities = any(m.quantity in (*vocabulary.MORTALITY, "ex") for m in stated)
        return {
            cell: Meaning(
                (m.sex or cell or None) if are_sexes else None,
                m.year if are_years else None,
                m.quantity if are_quantities else None,
            )
            for cell, m in found.items()
        }

    def _find_dimensions(self) -> list[int]:
        """The columns that state a sex, year or quantity, and any others that separate series."""
        chosen = [k for k, found in self.key_meanings.items() if any(map(any, found.values()))]
        others = [k for k, cells in self.keys.items() if k not in chosen and len(set(cells)) > 1]
        # Names are tried before codes, as they make better choices to offer.
        others.sort(key=lambda k: self.keys[k][0].isdecimal())
        while (told_apart := self._distinct(chosen)) < len(self.ages):
            gains = {k: self._distinct([*chosen, k]) for k in others}
            useful = [k for k in others if gains[k] > told_apart]
            others = [k for k in useful if not self._fragments([*chosen, k])]
            if not others:
                break
            chosen.append(max(others, key=gains.__getitem__))
        return chosen

    def _keyed(self, keys: list[int]) -> Iterator[Row]:
        """Each row's age, followed by its cells in these columns."""
        return zip(self.ages, *(self.keys[k] for k in keys), strict=True)

    def _distinct(self, keys: list[int]) -> int:
        """How many rows can be told apart by their age and these columns."""
        return len(set(self._keyed(keys)))

    def _fragments(self, keys: list[int]) -> bool:
        """Whether grouping the rows by these columns leaves no group with most of the ages."""
        cells = set(self._keyed(keys))
        return 2 * max(Counter(row[1:] for row in cells).values()) <= len(set(self.ages))

    def _groups(self, keys: list[int]) -> dict[tuple[str, ...], list[int]]:
        groups = defaultdict(list)
        for member, row in enumerate(self._keyed(keys)):
            groups[row[1:]].append(member)
        return groups

    def _shared_labels(self, members: list[int]) -> dict[str, Meaning]:
        labels: dict[str, Meaning] = {}
        for k, cells in self.keys.items():
            cell = cells[members[0]]
            is_label = k in self.dimensions or (len(cell) > 1 and not cell.isdecimal())
            if cell and is_label and all(cells[m] == cell for m in members):
                meaning = self.key_meanings[k][cell]
                names = [cell] if any(meaning) or not cell.isdecimal() else []
                if cell.isdecimal() and not meaning.year:
                    names.append(f"{next(iter(self.headers[k]), 'code')} {cell}")
                for name in names:
                    labels[name] = merged([labels.get(name, Meaning()), meaning])
        return labels


def _title_meaning(title: str) -> Meaning:
    totals = bool(_TOTAL_TITLE.search(vocabulary.normalise(title))) or " " not in title
    return Meaning(vocabulary.sex_in(title, totals=totals), vocabulary.year_in(title))
