"""Parsing ages and age groups as they are printed: 60, 0–1, <1, 85+, Y_GE85, '100 and over'."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

from stpsa import limits
from stpsa.io.life_tables.vocabulary import normalise

_YEARS = re.compile(
    r"(?<![a-z])(?:years?|yrs?|y|ans?|anos?|ann[oi]|jahren?|jahr|jaar|ar|lat)(?![a-z])|[歳年岁]"
)
_FILLER = re.compile(r"(?<![a-z])(?:agegroup|aged?|of|old|de|da|von|from|d'|at)(?![a-z])")
_FOOTNOTE = re.compile(r"\([a-z]?\)|\(\d\)$|\[\w*\]|[*†‡]|\.{2,}|(?: \.)+|\.$")
_UNDER = re.compile(
    r"(?:<|lt|under|less than|below|moins|menos|menor(?:es)?|unter|meno di|fino a) ?(\d+|one)"
)
_OPEN = re.compile(
    r"(?:>=?|≥|ge|ab|over) ?(\d+)|(\d+) ?(?:\+|-|plus|w|以上|(?:and|or|&|et|ou|y|o|e|und|oder|u\."
    r"|of|en|og|och|i)? ?(?:over|older|above|more|up|plus|\+|mas|mais|piu|oltre|alter|mehr|ouder"
    r"|meer|derover|wiecej))"
)
_RANGE = re.compile(r"(\d+) ?(?:-+|to|t|a|bis(?: unter)?|tot|to under|to <) ?(\d+)")
_INFANT = re.compile(
    r"(?<![a-z])(?:days?|weeks?|months?|jours?|mois|dias?|mes(?:es)?|tage?|wochen?|monate?)"
    r"(?![a-z])|[週月日]"
)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")


class Age(NamedTuple):
    start: int
    end: float | None = None  # As printed: 4 for 1-4, but 5 for 1-5. Infinite for 85+.


@lru_cache(maxsize=4096)
def parse_age(cell: str) -> Age | None:
    if len(cell) > 60:
        return None
    text = normalise(cell.translate(dict.fromkeys(map(ord, "¹²³"))))
    text = re.sub(r"^age(?=lt\d)", "", text)
    text = _FOOTNOTE.sub("", _FILLER.sub("", _YEARS.sub(" ", text)))
    text = " ".join(text.split()).strip("'")
    age = None
    if whole := re.fullmatch(r"(\d+)(?:[.,]0{1,2})?", text):
        age = Age(int(whole[1]))
    elif under := _UNDER.fullmatch(text):
        age = Age(0, 1 if under[1] == "one" else int(under[1]))
    elif open_group := _OPEN.fullmatch(text):
        age = Age(int(open_group[1] or open_group[2]), math.inf)
    elif (group := _RANGE.fullmatch(text)) and int(group[1]) <= int(group[2]) <= limits.AGE:
        age = Age(int(group[1]), int(group[2]))
    elif text == "birth":
        age = Age(0)
    else:
        age = _from_date(text)
    return age if age and age.start <= limits.AGE else None


def _from_date(text: str) -> Age | None:
    """The group that a spreadsheet took for a date: 01-Apr was 1-4, and Oct-14 was 10-14."""
    for number, month in enumerate(_MONTHS, 1):
        text = re.sub(rf"\b{month}[a-z]*\.?", str(number), text)
    if iso := re.fullmatch(r"\d\d(\d\d)-(\d\d)-(\d\d)(?: 00:00:00)?", text):
        year, one, other = map(int, iso.groups())
    elif date := re.fullmatch(r"(\d\d?)[-/.](\d\d?)[-/.](?:\d\d)?(\d\d)", text):
        one, other, year = map(int, date.groups())
    elif short := re.fullmatch(r"(\d\d?)-(\d\d?)", text):
        one, other, year = int(short[1]), int(short[2]), 0
    else:
        return None
    low, high = sorted((one, other))
    if low == 1 and high > 5:  # A month and a year, to which the first day was added.
        low, high = high, year
    return Age(low, high) if low <= 12 and high - low in (1, 3, 4, 5) else None


@lru_cache(maxsize=4096)
def is_in_infancy(cell: str) -> bool:
    """Whether the cell counts days, weeks or months."""
    return len(cell) < 30 and bool(_INFANT.search(normalise(cell)))


def is_in_years(cell: str) -> bool:
    return bool(_YEARS.search(normalise(cell)))


def are_in_order(cells: Iterable[str]) -> bool:
    """Whether the cells step as ages do. Small counts of deaths parse as ages, but do not."""
    return _have_age_steps([age.start for age in map(parse_age, cells) if age])


def _have_age_steps(starts: list[int]) -> bool:
    steps = [abs(later - earlier) for earlier, later in pairwise(starts)]
    return sum(step in (1, 4, 5, 10) for step in steps) >= 0.9 * len(steps)


def count_unnamed_ages(cells: Iterable[str]) -> int:
    """The number of distinct ages, if the cells are clearly ages without a header; else 0."""
    ages = {age for cell in set(cells) if (age := parse_age(cell))}
    starts = sorted({age.start for age in ages})
    if len(starts) < 5 or not _have_age_steps(starts):
        return 0
    could_be_row_numbers = starts[:2] == [1, 2] and all(age.end is None for age in ages)
    return 0 if could_be_row_numbers else len(starts)
