"""The functions of one clock that a `Convolution` needs, all from one run of the integrator."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from stpsa.arrays import Array
from stpsa.lowering.reward_process import RewardSpec
from stpsa.lowering.validity import AMOUNT, Check
from stpsa.solvers.mortality import death_rates
from stpsa.solvers.semi_markov.separation import separated
from stpsa.solvers.semi_markov.stays import Chain, Restarts, SemiMarkovProcess, reads_time
from stpsa.spec.definition import Hazard
from stpsa.spec.expr.evaluator import STATE_TIME
from stpsa.spec.expr.expressions import ONE, ZERO, Expr


def has_kernels(
    process: SemiMarkovProcess, checks: Sequence[Check], rewards: Sequence[RewardSpec]
) -> bool:
    """Whether later stays run the same course whenever they begin, apart from a background
    mortality that is common to all states, and from weights on their rewards."""
    dynamics, later = process.dynamics, set(process.later_states)
    deaths, ratios, mortality = (
        death_rates(dynamics),
        dynamics.mortality_ratios,
        dynamics.timing.mortality,
    )
    has_background = reads_time(deaths[i] for i in later)
    if has_background and (len(set(ratios)) > 1 or STATE_TIME in ratios[0].names):
        return False
    if isinstance(mortality, Hazard) and STATE_TIME in mortality.rate.names:
        return False
    ends_lives = has_background and ratios[0] is ONE and not isinstance(mortality, Hazard)
    if dynamics.timing.horizon is None and (dynamics.may_grow or not ends_lives):
        return False
    amounts = (x for reward in rewards for i, x in reward.flows(deaths).items() if i in later)
    mixed = (check for check in checks if {"t", STATE_TIME} <= check.expr.names)
    return (
        not reads_time(process.later_rates)
        and all(check.bounds is AMOUNT for check in mixed)
        and all(map(separated, amounts))
    )


class Kernels:
    """A `chain` of stays, and the `flows` out of it, in groups whose places are these slices:

    `restarts`  the density of a later stay's ending in each entry
    `terms`     what a later stay earns at each state_time, to be multiplied by a weight
    `tails`     what it is worth at each state_time if the horizon comes then
    `firsts`    the density of the first stay's ending in each entry
    `weights`   functions of t: a discount times the background's survival times a formula
    `opening`   what the first stay earns.

    Background mortality that changes with time acts on the last two alone.
    """

    def __init__(
        self, process: SemiMarkovProcess, rewards: Sequence[RewardSpec], start: Array
    ) -> None:
        dynamics, self.chain = process.dynamics, Chain(process)
        deaths = death_rates(dynamics)
        is_plain = not reads_time(deaths[i] for i in process.later_states)
        stays = self.chain.add_entries(with_background=is_plain)
        opening = source = self.chain.add_opening(start)
        if not is_plain:
            source = self.chain.add_opening(start, with_background=False)
        self.background = self.chain.add_background(
            ZERO if is_plain else dynamics.mortality_ratios[0]
        )
        self.moves, self.first_moves = Restarts(stays), Restarts([source])

        terms: dict[tuple[int, int, int], dict[int, Expr]] = {}
        tails: dict[tuple[int, int], dict[int, Expr]] = {}
        weights: dict[tuple[Expr, Expr], int] = {}
        for r, reward in enumerate(rewards):
            flows = reward.flows(deaths)
            for entry, stay in enumerate(stays):
                if tail := stay.of(reward.tail):
                    tails[entry, r] = tail
                for copy, amount in stay.of(flows).items():
                    for of_time, of_stay in (separated(amount) or {}).items():
                        weight = weights.setdefault((reward.discount_rate, of_time), len(weights))
                        terms.setdefault((entry, r, weight), {})[copy] = of_stay
        self.term_entries, self.term_rewards, self.term_weights = _columns(list(terms), 3)
        self.tail_entries, self.tail_rewards = _columns(list(tails), 2)
        self.opening_rewards = [opening.reward(reward) for reward in rewards]
        groups = (
            self.moves.rewards(),
            [RewardSpec(accrue=amounts) for amounts in terms.values()],
            [RewardSpec(accrue=amounts) for amounts in tails.values()],
            self.first_moves.rewards(),
            [RewardSpec(rate, accrue={self.background: g}) for rate, g in weights],
            self.opening_rewards,
        )
        self.flows = [flow for group in groups for flow in group]
        ends = np.cumsum([0, *map(len, groups)]).tolist()
        places = (slice(*pair) for pair in zip(ends, ends[1:], strict=False))
        self.restarts, self.terms, self.tails, self.firsts, self.weights, self.opening = places


def _columns(rows: Sequence[tuple[int, ...]], count: int) -> np.ndarray:
    return np.array(rows, dtype=int).reshape(-1, count).T
