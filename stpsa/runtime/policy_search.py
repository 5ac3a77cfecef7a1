"""Finding the best of a strategy's policies, given a way to value whole policies."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import combinations, islice

import numpy as np

from stpsa.lowering.graph import Graph

Policy = Mapping[str, str]
"""Decision node to option."""

Benefits = Callable[[Sequence[Policy], float], np.ndarray]
"""The net benefit of each policy, if each decision strays to another option with this chance."""

TIE = 1e-12
_TREMBLE = 1e-3
_ROUNDS = 50


def all_policies(graph: Graph) -> Iterator[Policy]:
    """Every policy that differs in what happens, each naming only the decisions that it reaches."""
    decisions = graph.decisions
    pending: list[tuple[dict[str, str], list[int], set[int]]] = [({}, [0], set())]
    while pending:
        policy, frontier, seen = pending.pop()
        while frontier:
            vertex = graph.vertices[frontier[-1]]
            name, edges = vertex.node.name, vertex.edges
            if name in decisions:
                if name not in policy:
                    for option in reversed(decisions[name]):
                        pending.append((policy | {name: option}, list(frontier), set(seen)))
                    break
                edges = [edges[decisions[name].index(policy[name])]]
            seen.add(frontier.pop())
            frontier += [edge.target for edge in edges if edge.target not in seen]
        else:
            yield policy


def has_over(graph: Graph, count: int) -> bool:
    """Whether a strategy has more policies than this."""
    return next(islice(all_policies(graph), count, None), None) is not None


def best_of(graph: Graph, first: Policy, most: int, benefits: Benefits) -> Policy:
    """The best of all policies, if there are at most `most`. Otherwise one that no change of a
    single decision improves, nor of two where there are at most `most` such pairs."""
    if not has_over(graph, most):
        return _best(benefits, [first, *({**first, **policy} for policy in all_policies(graph))])
    # A trembling hand reaches every decision, so that those behind an option that is not taken
    # are settled well before that option is judged.
    steadied = _climbed(graph, first, most, benefits, _TREMBLE)
    return _climbed(graph, _best(benefits, [first, steadied]), most, benefits, 0.0)


def _valued(benefits: Benefits, policies: Sequence[Policy], tremble: float) -> np.ndarray:
    """Net benefits, with those that tie with the first made equal to it."""
    values = benefits(policies, tremble)
    values = np.where(np.isnan(values), -np.inf, values)
    return np.where(np.isclose(values, values[0], rtol=TIE, atol=0), values[0], values)


def _best(benefits: Benefits, policies: Sequence[Policy], tremble: float = 0.0) -> Policy:
    return policies[int(np.argmax(_valued(benefits, policies, tremble)))]


def _climbed(graph: Graph, policy: Policy, most: int, benefits: Benefits, tremble: float) -> Policy:
    for _ in range(_ROUNDS):
        changes = [(n, o) for n, all_ in graph.decisions.items() for o in all_ if o != policy[n]]
        now, *values = _valued(benefits, [policy, *({**policy, n: o} for n, o in changes)], tremble)
        gains = [changes[k] for k in np.argsort(values)[::-1] if values[k] > now]
        # Decisions often do not interact, so the best few changes are tried together.
        sets = [gains[: 2**k][::-1] for k in range(len(gains).bit_length() + 1)] if gains else []
        if not (gains or tremble) and len(changes) * (len(changes) - 1) <= 2 * most:
            sets = [[a, b] for a, b in combinations(changes, 2) if a[0] != b[0]]
        tried = [policy, *({**policy, **dict(each)} for each in sets)]
        if not sets or (better := _best(benefits, tried, tremble)) is policy:
            break
        policy = better
    return policy
