"""Handling one-year probabilities in a table whose rows are several years apart.

A publisher's abridged qx is for the whole age group. An excerpt of a complete table, or one typed
for a model, looks the same but is for a single year.
"""

from __future__ import annotations

import re
from collections.abc import Iterable

import numpy as np

from stpsa.io.life_tables.columns import OtherColumns
from stpsa.io.life_tables.vocabulary import normalise

_YEARLY = re.compile(
    r"(?<![a-z\d])(?:annual(?:le)?|yearly|annuel(?:le)?s?|anual|jahrlich\w*|einjahrig\w*"
    r"|(?:one|1)[ -]year|(?:per|a|the|next) year(?! of)|1 ?[qp] ?x|x ?\+ ?1(?!\d))(?![a-z])"
)
_CALENDAR = re.compile(r"year,? \d{4}|(?:annual|yearly) (?:life |period )*(?:table|report)s?")
_GROUPED = re.compile(r"(?<![a-z\d])(?:(?:n|5|10) ?[qp] ?\(?x|(?:five|5|ten|10)[ -]year|x ?\+ ?n)")
_EXACT = re.compile(r"exact|(?<![a-z\d])1 ?[qp] ?x|x ?\+ ?1(?!\d)")


def says_yearly(labels: Iterable[str]) -> bool | None:
    """Whether the first label to state a period says one year. None if no label states one."""
    for label in labels:
        text = _CALENDAR.sub("", normalise(label))
        if _YEARLY.search(text) or _GROUPED.search(text):
            return bool(_YEARLY.search(text))
    return None


def are_at_exact_ages(
    labels: Iterable[str], starts: np.ndarray, hazards: np.ndarray, others: OtherColumns
) -> bool | None:
    """Whether a yearly hazard is for its row's age alone, or holds until the next row's.

    The reading that better matches the printed survivors or life expectancy wins. Without those the
    labels decide, and None means that there is no evidence.
    """
    held = np.append(np.repeat(hazards[:-1], np.diff(starts)), hazards[-1])
    curves = [np.exp(-np.append(0, np.cumsum(h))) for h in (between_ages(starts, hazards), held)]
    first, survivors, expectancies = int(starts[0]), others.get("lx", {}), others.get("ex", {})
    if survivors.get(first) and len(ages := [age for age in starts if age in survivors]) > 2:
        printed = np.array([survivors[age] for age in ages]) / survivors[first]
        gaps = [np.abs(curve[np.array(ages) - first] - printed).sum() for curve in curves]
    elif first in expectancies:
        tail = 1 / max(hazards[-1], 0.1)
        gaps = [abs(np.trapezoid(c) + c[-1] * tail - expectancies[first]) for c in curves]
    else:
        return any(_EXACT.search(normalise(label)) for label in labels) or None
    return bool(gaps[0] < gaps[1])


def between_ages(starts: np.ndarray, hazards: np.ndarray) -> np.ndarray:
    """The hazard at every year of age, on Gompertz lines between those at `starts`."""
    ages = np.arange(starts[0], starts[-1] + 1)
    known = np.isfinite(hazards) & (hazards > 0)
    if starts[0] == 0 and known[1] and hazards[0] > hazards[1]:
        known[0] = False  # The risk of infancy is gone within the year.
    points, logs = starts[known], np.log(hazards[known])
    yearly = np.exp(np.interp(ages, points, logs)) if points.size else np.zeros(len(ages))
    if points.size > 1:
        slope = max((logs[-1] - logs[-2]) / (points[-1] - points[-2]), 0)
        yearly *= np.exp(slope * (ages - points[-1]).clip(min=0))
    yearly[starts - starts[0]] = hazards
    return yearly
