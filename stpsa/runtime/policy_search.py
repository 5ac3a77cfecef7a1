"""Finding the best of a strategy's policies, given a way to value whole policies."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import combinations, islice
from typing import Any

import numpy as np

from stpsa.lowering.reward_process import Policy, RewardProcess

Benefits = Callable[[Sequence[Policy], float], np.ndarray]
"""The net benefit of each policy, if each decision strays to another option with this chance."""

TIE = 1e-12
_TREMBLE = 1e-3
_ROUNDS = 50


def has_over(process: RewardProcess[Any], count: int) -> bool:
    """Whether a strategy has more policies than this."""
    return next(islice(process.policies(), count, None), None) is not None


def best_of(process: RewardProcess[Any], first: Policy, limit: int, benefits: Benefits) -> Policy:
    """The best of all policies, if there are at most `limit`. Otherwise one that no change of a
    single decision improves, nor of two where there are at most `limit` such pairs."""
    if not has_over(process, limit):
        return _best(benefits, [first, *({**first, **policy} for policy in process.policies())])
    # A trembling hand reaches every decision, so that those behind an option that is not taken
    # are settled well before that option is judged.
    explored = _local_search(process, first, limit, benefits, _TREMBLE)
    return _local_search(process, _best(benefits, [first, explored]), limit, benefits, 0.0)


def _valued(benefits: Benefits, policies: Sequence[Policy], tremble: float) -> np.ndarray:
    """Net benefits, with those that tie with the first made equal to it."""
    values = benefits(policies, tremble)
    values = np.where(np.isnan(values), -np.inf, values)
    return np.where(np.isclose(values, values[0], rtol=TIE, atol=0), values[0], values)


def _best(benefits: Benefits, policies: Sequence[Policy], tremble: float = 0.0) -> Policy:
    return policies[int(np.argmax(_valued(benefits, policies, tremble)))]


def _local_search(
    process: RewardProcess[Any], policy: Policy, limit: int, benefits: Benefits, tremble: float
) -> Policy:
    for _ in range(_ROUNDS):
        changes = [(n, o) for n, all_ in process.decisions.items() for o in all_ if o != policy[n]]
        now, *values = _valued(benefits, [policy, *({**policy, n: o} for n, o in changes)], tremble)
        gains = [changes[k] for k in np.argsort(values)[::-1] if values[k] > now]
        # Decisions often do not interact, so the best few changes are tried together.
        sets = [gains[: 2**k][::-1] for k in range(len(gains).bit_length() + 1)] if gains else []
        if not (gains or tremble) and len(changes) * (len(changes) - 1) <= 2 * limit:
            sets = [[a, b] for a, b in combinations(changes, 2) if a[0] != b[0]]
        tried = [policy, *({**policy, **dict(each)} for each in sets)]
        if not sets or (better := _best(benefits, tried, tremble)) is policy:
            break
        policy = better
    return policy
