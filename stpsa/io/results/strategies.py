"""Separating a table's strategies from the totals and increments printed beside them."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from itertools import permutations

import numpy as np

from stpsa.errors import DataError, Fault, Place, data_error, warn
from stpsa.io.error_values import error_fault, is_error
from stpsa.io.results import vocabulary as vocab
from stpsa.io.results.vocabulary import ByStrategy
from stpsa.io.table import Table

_COMPARED = 100  # Rows enough to hold the first draw of a long table.
_UNLIKE_TOTAL = re.compile(r"partial|sub|hemi|uni|half", re.IGNORECASE)


def check_rows(table: Table, strategies: Sequence[str], values: np.ndarray) -> None:
    """Refuse rows of a long table that were worked out from the others."""
    if all(map(vocab.is_qualifier, strategies)) and {*strategies} - {"Lower", "Upper", "Total"}:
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
    compares = {name: vocab.is_comparison(name) for name in set(strategies)}
    named = np.array([compares[name] for name in strategies])
    if named.any():
        row, others = int(named.argmax()), costs[~named]
        gaps = np.abs(others[:_COMPARED, None] - others[:_COMPARED])
        np.fill_diagonal(gaps, np.nan)
        if np.isclose(abs(costs[row]), gaps, rtol=1e-2).any():
            cause = f"The row '{strategies[row]}' compares two others, and is no strategy."
            raise data_error(table.place(row), cause, "Remove it.")


def wide_strategies(table: Table, place: Place, found: dict[str, ByStrategy]) -> tuple[str, ...]:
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
        is_about = vocab.is_about(name, others)
        is_unclear = is_about and vocab.is_comparison(name) and not vocab.is_increment(name)
        if (is_about and not is_unclear) or _is_difference(table, name, others, first):
            continue
        heading = first[name][0][0]
        # Total or Mean may be either, so the numbers decide. One of two is needed to compare.
        is_summary = vocab.is_qualifier(name) and (
            (vocab.words(name) and len(others) > 1) or _sums_up(table, name, others, first)
        )
        if is_unclear or is_summary:
            cause = f"'{heading}' is left out, as '{name}' is not taken for a strategy."
            warn(Fault(place, cause, "If it is one, give it a fuller name."))
            continue
        kept.append(name)
        if vocab.is_qualifier(name) and not _is_plainly_strategy(name, heading, others):
            cause = f"'{name}' in '{heading}' is taken for a strategy."
            warn(Fault(place, cause, "If it is one, give it a fuller name. If not, remove it."))
    for role, pairs in found.items():
        for name in pairs:
            is_explained = vocab.is_qualifier(name) or vocab.is_about(name, paired)
            if name not in paired and not is_explained:
                lacking = "effect" if role == "cost" else "cost"
                heading = pairs[name][0][0]
                cause = f"'{heading}' has no {lacking} to match, so '{name}' is no strategy."
                warn(Fault(place, cause, "If it should be one, check the headings."))
    if not kept:
        raise data_error(place, "No heading names a strategy.", "Add a column 'strategy'.")
    return tuple(kept)


def _is_plainly_strategy(name: str, heading: str, others: Sequence[str]) -> bool:
    """Whether Total names a strategy: beside Partial, or as one of two but not as 'Total cost'."""
    is_one_of_two = len(others) == 1 and not heading.startswith(name)
    return name.casefold() == "total" and (is_one_of_two or any(map(_UNLIKE_TOTAL.match, others)))


def _sums_up(table: Table, name: str, others: Sequence[str], columns: ByStrategy) -> bool:
    """Whether its numbers are the sum or the mean of the others' in every row."""
    parts = [other for other in others if not vocab.is_qualifier(other)]
    if len(parts) < 2:
        return False
    own, *rest = (table.numbers(columns[n][0][0], kind="amount") for n in (name, *parts))
    total = np.sum(rest, axis=0)
    return any(np.allclose(own, whole, rtol=1e-3) for whole in (total, total / len(rest)))


def _is_difference(table: Table, name: str, others: Sequence[str], columns: ByStrategy) -> bool:
    """'B-A' may be one treatment after another, unless its numbers are B's less A's."""
    compares = vocab.is_comparison(name)
    for pair in permutations([other for other in others if other in name or compares], 2):
        with suppress(DataError):
            own, left, right = (table.numbers(columns[n][0][0]) for n in (name, *pair))
            if np.allclose(own, left - right, atol=1e-3 * np.abs(left).max()):
                return True
    return False
