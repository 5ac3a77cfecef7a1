"""Warnings that the policy shown may not be the best."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from stpsa.errors import Fault
from stpsa.lowering.reward_process import Chain, Column
from stpsa.lowering.validity import Run
from stpsa.numerics.backend import NUMPY
from stpsa.runtime.bound_model import Case
from stpsa.runtime.compiled_model import count_columns
from stpsa.runtime.policy_search import has_over
from stpsa.runtime.timed_policies import Switch, gains_of, switches_from, timed_decisions
from stpsa.solvers.workload import POLICIES_COMPARED
from stpsa.spec.expr.expressions import ONE

# In multiples of the mean lifetime, or in shares of the horizon; the most telling come first.
_SWITCH_TIMES = np.array([0.5, 0.25, 0.8, 0.1, 1.1, 0.65, 0.375, 0.95, 0.03, 1.5, 2.5])
_WORTH_MENTION = 1e-4


def partial_searches(case: Case) -> Iterator[Fault]:
    for title, chain in case.program.chains.items():
        if has_over(chain.graph, POLICIES_COMPARED):
            yield Fault(
                case.definition.strategies[title].place,
                f"Strategy '{title}' has over {POLICIES_COMPARED:,} policies, so the search was "
                "not exhaustive. No change of one decision improves the policy shown, but a "
                "change of several might.",
                "To be sure, settle some decisions with the strategy's 'decide'.",
            )


def better_by_time(case: Case) -> Iterator[Fault]:
    """A policy takes one option at all times, which is not always the best that can be done."""
    for k, (title, chain) in enumerate(case.program.chains.items()):
        if not timed_decisions(chain):
            continue
        policy = case.policies[title]
        if not (switches := switches_from(chain, policy, _switch_times(case, chain))):
            continue
        gains = gains_of(chain, case.table(), policy, switches)
        worths = np.array([case.worth(wtp) for wtp in case.deciding_prices])
        counted = worths.any(axis=0)
        worths, sizes = worths[:, counted], np.abs(case.totals[k, counted])
        shares = worths @ gains[counted] / (np.abs(worths) @ sizes + 1e-300)[:, None]
        shares = np.nan_to_num(shares.min(axis=0), nan=0.0, posinf=0.0)
        if shares[best := int(np.argmax(shares))] > _WORTH_MENTION:
            yield _fault(case, chain, switches[best], gains[:, best] * counted)


def _switch_times(case: Case, chain: Chain) -> np.ndarray:
    """Round times, spread over those at which people are alive."""
    setting, run = chain.dynamics.setting, Run(NUMPY, case.tables)
    living = {i: ONE for i in range(len(chain.states)) if i not in chain.dynamics.dead}
    # Where nobody need die, it is the discount that ends the count.
    columns = [Column(accrue=living), *(Column(c.force, accrue=living) for c in chain.outcomes)]
    spans = count_columns(chain, columns, case.tables)[:, 0]
    span = max(spans[np.isfinite(spans)], default=0.0)
    end = run.values.one(setting.horizon)[0] if setting.horizon else np.inf
    if not span > 0:
        return np.zeros(0)
    unit = float(setting.cycles.length) if setting.cycles else 10 ** np.floor(np.log10(span / 10))
    times = np.round(span * _SWITCH_TIMES / unit) * unit
    return np.array([time for time in dict.fromkeys(times) if 0 < time < end])


def _fault(case: Case, chain: Chain, switch: Switch, gains: np.ndarray) -> Fault:
    setting = chain.dynamics.setting
    node = next(v.node for v in chain.graph.vertices if v.node.name == switch.node)
    clock, moment = "t", switch.time
    if setting.age is not None:
        first = Run(NUMPY, case.tables).values.one(setting.age)[0]
        clock, moment = "age", first + switch.time * setting.years_per_unit
    options = {branch.target: branch.option or branch.target for branch in node.branches}
    early, late = options[switch.early], options[switch.late]
    pairs = zip(case.definition.units.outcomes, gains, strict=True)
    changes = " and ".join(f"{outcome} by {_signed(gain)}" for outcome, gain in pairs if gain)
    return Fault(
        node.place,
        f"In strategy '{chain.graph.strategy}', '{node.counts_as[0]}' takes one option whenever "
        f"it is met, but choosing by {'age' if clock == 'age' else 'time'} is better: '{early}' "
        f"while {clock} < {moment:g} and '{late}' after that would change {changes}.",
        f"To choose so, write 'chance: {{{early}: {clock} < {moment:g}, {late}: rest}}'. To keep "
        "one option, settle it with the strategy's 'decide'.",
    )


def _signed(x: float) -> str:
    return np.format_float_positional(x, 2, False, False, "-", sign=True)
