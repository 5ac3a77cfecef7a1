"""Telling a table's strategies from the totals and increments that are printed beside them."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from itertools import permutations

import numpy as np

from stpsa.errors import DataError, Fault, Place, data_error, warn
from stpsa.io.error_values import error_fault, is_error
from stpsa.io.results import vocabulary as names
from stpsa.io.table import Table

_COMPARED = 100  # Rows enough to hold the first draw of a long table.
_UNLIKE_TOTAL = re.compile(r"partial|sub|hemi|uni|half", re.IGNORECASE)


def check_rows(table: Table, strategies: Sequence[str], values: np.ndarray) -> None:
    """Refuse rows of a long table that were worked out from the others."""
    if all(map(names.is_qualifier, strategies)) and {*strategies} - {"Lower", "Upper", "Total"}:
        cause = f"'{strategies[0]}' sums up an outcome, and is no strategy."
        raise data_error(table.place(0), cause, "Give each strategy's results under its name.")
    _refuse_total(table, strategies, values)
    _refuse_increment(table, strategies, values)


def _refuse_total(table: Table, strategies: Sequence[str], costs: np.ndarray) -> None:
    """'Total' may be a strategy, as against 'Partial', unless it sums up the others."""
    if len(costs) > 2 and re.fullmatch("(grand )?totals?|sum|mean|average", strategies[-1].lower()):
        sums = [costs[:-1].sum(), costs[:-1].mean()]
        if np.isclose(costs[-1], sums, rtol=1e-3).any():
            cause = f"The row '{strategies[-1]}' sums up the others, and is no strategy."
            raise data_error(table.place(len(costs) - 1), cause, "Remove it.")


def _refuse_increment(table: Table, strategies: Sequence[str], costs: np.ndarray) -> None:
    """'Incremental dosing' may be a strategy, unless its cost is the gap between two others'."""
    compares = {name: names.is_comparison(name) for name in set(strategies)}
    named = np.array([compares[name] for name in strategies])
    if named.any():
        row, others = int(named.argmax()), costs[~named]
        gaps = np.abs(others[:_COMPARED, None] - others[:_COMPARED])
        np.fill_diagonal(gaps, np.nan)
        if np.isclose(abs(costs[row]), gaps, rtol=1e-2).any():
            cause = f"The row '{strategies[row]}' compares two others, and is no strategy."
            raise data_error(table.place(row), cause, "Remove it.")


def among_headings(table: Table, place: Place, found: dict[str, names.Pairs]) -> tuple[str, ...]:
    """The strategies of a wide table, from each outcome's columns by the names in them."""
    for heading in table.headers:
        is_repeated = table.headers.count(heading) > 1
        if is_error(heading) and (is_repeated or any(table.cells(heading))):
            raise DataError(error_fault(heading, place))
    first = next(iter(found.values()))
    paired = [name for name in first if all(name in pairs for pairs in found.values())]
    kept = []
    for name in paired:
        others = [other for other in paired if other != name]
        if failed := next(filter(is_error, name.split()), None):
            raise DataError(error_fault(failed, place))
        is_about = names.is_about(name, others)
        is_doubtful = is_about and names.is_comparison(name) and not names.is_increment(name)
        if (is_about and not is_doubtful) or _is_difference(table, name, others, first):
            continue
        heading = first[name][0][0]
        # Total or Mean may be either, so the numbers decide. One of two is needed to compare.
        is_summary = names.is_qualifier(name) and (
            (names.words(name) and len(others) > 1) or _sums_up(table, name, others, first)
        )
        if is_doubtful or is_summary:
            cause = f"'{heading}' is left out, as '{name}' is not taken for a strategy."
            warn(Fault(place, cause, "If it is one, give it a fuller name."))
            continue
        kept.append(name)
        if names.is_qualifier(name) and not _is_plainly_strategy(name, heading, others):
            cause = f"'{name}' in '{heading}' is taken for a strategy."
            warn(Fault(place, cause, "If it is one, give it a fuller name. If not, remove it."))
    for role, pairs in found.items():
        for name in pairs:
            is_explained = names.is_qualifier(name) or names.is_about(name, paired)
            if name not in paired and not is_explained:
                lacking = "effect" if role == "cost" else "cost"
                cause = (
                    f"'{pairs[name][0][0]}' has no {lacking} to match, so '{name}' is no strategy."
                )
                warn(Fault(place, cause, "If it should be one, check the headings."))
    if not kept:
        raise data_error(place, "No heading names a strategy.", "Add a column 'strategy'.")
    return tuple(kept)


def _is_plainly_strategy(name: str, heading: str, others: Sequence[str]) -> bool:
    """Total beside Partial, or as one of two; but 'Total cost' is how any sum is headed."""
    is_one_of_two = len(others) == 1 and not heading.startswith(name)
    return name.casefold() == "total" and (is_one_of_two or any(map(_UNLIKE_TOTAL.match, others)))


def _sums_up(table: Table, name: str, others: Sequence[str], columns: names.Pairs) -> bool:
    """Whether its numbers are the sum or the mean of the others' in every row."""
    parts = [other for other in others if not names.is_qualifier(other)]
    if len(parts) < 2:
        return False
    own, *rest = (table.numbers(columns[n][0][0], kind="amount") for n in (name, *parts))
    total = np.sum(rest, axis=0)
    return any(np.allclose(own, whole, rtol=1e-3) for whole in (total, total / len(rest)))


def _is_difference(table: Table, name: str, others: Sequence[str], columns: names.Pairs) -> bool:
    """'B-A' may be one treatment after another, unless its numbers are B's less A's."""
    compares = names.is_comparison(name)
    for pair in permutations([other for other in others if other in name or compares], 2):
        with suppress(DataError):
            own, left, right = (table.numbers(columns[n][0][0]) for n in (name, *pair))
            if np.allclose(own, left - right, atol=1e-3 * np.abs(left).max()):
                return True
    return False
