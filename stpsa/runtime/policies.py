"""Choosing an option at each decision node of a strategy.

A policy takes one option at each node, whenever and in whichever draw the node is reached.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from stpsa.lowering.graph import Graph, selector
from stpsa.lowering.reward_process import MarkovRewardProcess
from stpsa.lowering.validity import EvalContext
from stpsa.numerics.backend import NUMPY
from stpsa.runtime.compiled_model import total_rewards
from stpsa.runtime.policy_search import TIE, Policy, best_of
from stpsa.solvers.node_values import NodeValues
from stpsa.solvers.workload import POLICIES_COMPARED, in_parts, size_of
from stpsa.spec.expr.evaluator import InputValues

POLICIES_AVERAGED = 64
_ROUNDS = 1000


def selectors(graph: Graph, policies: Sequence[Policy], tremble: float = 0.0) -> InputValues:
    """The hidden inputs that make a strategy follow each policy, one in each draw. With the chance
    `tremble`, a decision takes any option at random."""
    decisions = graph.decisions
    pairs = [(node, option) for node, options in decisions.items() for option in options]
    taken = [[policy[node] == option for policy in policies] for node, option in pairs]
    names = [selector(graph.strategy, *pair) for pair in pairs]
    strays = np.array([tremble / len(decisions[node]) for node, _ in pairs]).reshape(-1, 1)
    return names, (1 - tremble) * np.reshape(taken, (len(pairs), len(policies))) + strays


def _benefit(
    process: MarkovRewardProcess, tables: Sequence[InputValues], benefit_weights: np.ndarray
) -> np.ndarray:
    runs = (EvalContext(NUMPY, part) for part in in_parts(tables, size_of(process)))
    with np.errstate(all="ignore"):
        totals = np.hstack(
            [
                total_rewards(context, process.dynamics, process.outcomes, process.checks)
                for context in runs
            ]
        )
        return np.asarray(benefit_weights[benefit_weights != 0] @ totals[benefit_weights != 0])


def best_policy(
    process: MarkovRewardProcess, inputs: InputValues, benefit_weights: np.ndarray
) -> Policy:
    """The policy of highest net benefit, given what one unit of each outcome adds to it."""
    graph = process.graph
    options = graph.decisions
    if not options:
        return {}
    first = {v.node.name: v for v in reversed(graph.vertices) if v.node.name in options}
    policy = {node: choices[0] for node, choices in options.items()}
    tried: list[Policy] = []
    while policy not in tried and len(tried) < _ROUNDS:
        tried.append(policy)
        values = (
            NodeValues(process, [inputs, selectors(graph, [policy])], strict=False).values()
            @ benefit_weights
        )
        policy = dict(policy)
        for node, vertex in first.items():
            offered = np.nan_to_num([values[edge.target] for edge in vertex.edges], nan=-np.inf)
            best, held = int(np.argmax(offered)), options[node].index(policy[node])
            if not np.isclose(offered[best], offered[held], rtol=TIE, atol=0):
                policy[node] = options[node][best]

    # Rollback values a decision as if it were met at time 0. That can mislead where mortality
    # changes with age or discounts differ, so whole policies have the last word.
    def benefits(policies: Sequence[Policy], tremble: float) -> np.ndarray:
        return _benefit(process, [inputs, selectors(graph, policies, tremble)], benefit_weights)

    return best_of(graph, policy, POLICIES_COMPARED, benefits)


def best_on_average(
    process: MarkovRewardProcess,
    draws: Sequence[InputValues],
    benefit_weights: np.ndarray,
    base: Policy,
) -> Policy:
    """The one policy of highest mean net benefit over the draws, sought from `base`."""

    def benefits(policies: Sequence[Policy], tremble: float) -> np.ndarray:
        each = ([*draws, selectors(process.graph, [policy], tremble)] for policy in policies)
        return np.array([_benefit(process, tables, benefit_weights).mean() for tables in each])

    return best_of(process.graph, base, POLICIES_AVERAGED, benefits) if base else base
