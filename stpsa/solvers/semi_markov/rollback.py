"""Hazen's rollback, for a semi-Markov tree with no horizon in which later stays do not read t.

Each entry has two kinds of integral over one stay: R, its discounted rewards, and K, the
discounted probability of each entry that can follow. With x the discounted entries that end the
first stay, the discounted entries y in all solve y (I - K) = x, and they earn y . R.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from stpsa.arrays import Array
from stpsa.lowering.reward_process import RewardSpec
from stpsa.lowering.validity import Check
from stpsa.numerics.generator import MIN_EXIT_RATE, SparseGenerator, divergent_if_negative
from stpsa.solvers.context import EvalContext
from stpsa.solvers.continuous.ode import OdeSolver
from stpsa.solvers.mortality import death_rates
from stpsa.solvers.semi_markov.stays import Chain, Restarts, SemiMarkovProcess, reads_time
from stpsa.spec.expr.operations import stop_gradient

_ROUNDING = 1e-13


def applies(process: SemiMarkovProcess, rewards: Sequence[RewardSpec]) -> bool:
    deaths, later = death_rates(process.dynamics), set(process.later_states)
    amounts = [x for reward in rewards for i, x in reward.flows(deaths).items() if i in later]
    formulas = [*process.later_rates, *(deaths[i] for i in later), *amounts]
    return process.dynamics.timing.horizon is None and not reads_time(formulas)


def roll_back(
    context: EvalContext,
    process: SemiMarkovProcess,
    checks: Sequence[Check],
    rewards: Sequence[RewardSpec],
    start: Array,
) -> tuple[Array, Array]:
    """The totals [reward, draw], and each draw's validity."""
    b, xp, chain = context.backend, context.backend.xp, Chain(process)
    stays = [*chain.add_entries(), chain.add_opening(start)]
    restarts, count = Restarts(stays), len(process.entries)
    rates = list(dict.fromkeys(reward.discount_rate for reward in rewards))
    asked = [stay.reward(reward) for stay in stays for reward in rewards]
    solver = OdeSolver(context, chain.dynamics, checks, chain.start(b))
    found = solver.totals([*asked, *(move for rate in rates for move in restarts.rewards(rate))])
    # A stay of infinite worth must still count for nothing where nobody enters it.
    earned = xp.clip(found[: len(asked)], -1 / MIN_EXIT_RATE, 1 / MIN_EXIT_RATE)
    earned = earned.reshape(len(stays), len(rewards), -1)

    sources, targets = restarts.sources, restarts.targets
    opens, moves = sources == count, (sources != count) & (sources != targets)
    generator = SparseGenerator(count, list(zip(sources[moves], targets[moves], strict=True)))
    entries = []
    for chances in found[len(asked) :].reshape(len(rates), len(restarts), -1):
        lost = 1 - b.sum_groups(chances[~opens], sources[~opens], count)
        lost = lost - stop_gradient(xp, xp.where(xp.abs(lost) < _ROUNDING, lost, 0.0))
        firsts = b.sum_groups(chances[opens], targets[opens], count)
        found_entries = generator.solver(b, chances[moves], lost)(firsts)
        may_grow = process.dynamics.may_grow
        entries.append(divergent_if_negative(b, found_entries) if may_grow else found_entries)
    own = np.array([rates.index(reward.discount_rate) for reward in rewards])
    return earned[-1] + (xp.stack(entries, axis=1)[:, own] * earned[:-1]).sum(axis=0), solver.valid
