"""Rolling back a stochastic tree whose rates do not change with time.

A total is y . r, with r each state's accrual and expected tolls, and y the discounted time spent
in each state. With Q the rates, x the entrants and d the force of discount:

    no mortality    y = x (d - Q)^-1
    Coxian          y = sum of y[k], where y[k] (g[k] + d - Q) = what enters stage k. This is
                    equation 7 of Hazen (1992), transposed so that all outcomes share one solve.
    life table      y = sum of y[k], where y[k] (m[k] + d - Q) = x[k] - x[k+1] over year k, and
                    x[k+1] = exp(-m[k] - d) x[k] exp(Q). One exp(Q) serves every year.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from stpsa.arrays import Array
from stpsa.lowering.markov_process import MarkovDynamics
from stpsa.lowering.reward_process import RewardSpec
from stpsa.numerics.backend import Linear
from stpsa.numerics.expm import sojourn, transition
from stpsa.numerics.generator import divergent_if_negative
from stpsa.solvers.context import EvalContext
from stpsa.solvers.mortality import CoxianStages, death_rates, hazard_table, loss_rates
from stpsa.solvers.rewards import SparseRewards, tails
from stpsa.spec.definition import Coxian
from stpsa.spec.expr.operations import INDEX_TOLERANCE
from stpsa.survival.life_table import LifeTable

# Below this yearly hazard, x[k] - x[k+1] would lose too many digits.
_SMALLEST_HAZARD = 1e-5


class RollbackSolver:
    def __init__(self, context: EvalContext, dynamics: MarkovDynamics, start: Array) -> None:
        self.context, self.b, self.start = context, context.backend, start
        self.generator, self.timing = dynamics.generator, dynamics.timing
        horizon = self.timing.horizon
        # Mortality in stages or from a table is the same in all states, and is applied apart.
        self._is_apart = isinstance(self.timing.mortality, Coxian | LifeTable)
        self._death_rates = death_rates(dynamics, with_background=not self._is_apart)
        losses = loss_rates(dynamics, with_background=not self._is_apart)
        self.weights = context.values(dynamics.weights)
        self.exits = context.values(a + b for a, b in zip(dynamics.exits, losses, strict=True))
        self.horizon = None if horizon is None else context.values.one(horizon)
        self._may_grow = dynamics.may_grow
        self.valid = np.ones(1, dtype=bool)

    def totals(self, rewards: Sequence[RewardSpec]) -> Array:
        totals = 0.0
        for discount_rate in dict.fromkeys(reward.discount_rate for reward in rewards):
            own = [
                reward if reward.discount_rate is discount_rate else RewardSpec()
                for reward in rewards
            ]
            time, deaths = self._time_and_deaths(self.context.values([discount_rate]))
            sparse = SparseRewards([reward.flows(self._death_rates) for reward in own])
            totals = totals + sparse.weigh(self.b, self.context.values(sparse.exprs), time)
            if (
                self._is_apart
                and (sparse := SparseRewards([reward.deaths for reward in own])).exprs
            ):
                totals = totals + sparse.weigh(self.b, self.context.values(sparse.exprs), deaths)
        if any(reward.tail for reward in rewards):
            survival = self._table_survival(self.horizon)
            if isinstance(self.timing.mortality, Coxian):
                survival = self._stages.after(self.horizon).sum(axis=0)
            totals = totals + tails(
                self.context, rewards, self._at_horizon * survival, self.horizon
            )
        return totals

    def occupancy(self, times: Sequence[float]) -> Array:
        """The share in each state at rising times, as [time, state, draw]."""
        b, x, mortality = self.b, self.start, self.timing.mortality
        stages = self._stages.first if isinstance(mortality, Coxian) else None
        rows, last_gap = [], math.nan
        for time, gap in zip(times, np.diff(times, prepend=0.0), strict=True):
            if not math.isclose(gap, last_gap, rel_tol=1e-12):
                last_gap, moves = gap, self._transition(gap)
                ageing = None if stages is None else self._stages.transition(gap)
            x = b.vecmat(x, moves)
            if stages is not None:
                stages = b.vecmat(stages, ageing)
                rows.append(x * stages.sum(axis=0))
            else:
                rows.append(x * self._table_survival(time))
        return b.xp.stack(rows)

    def _table_survival(self, time: Array) -> Array:
        if not isinstance(self.timing.mortality, LifeTable):
            return 1.0
        xp, table = self.b.xp, hazard_table(self.timing.mortality)
        later = self._age + time * self.timing.years_per_unit
        return xp.exp(table.integral(xp, self._age) - table.integral(xp, later))

    @cached_property
    def _age(self) -> Array:
        assert self.timing.age is not None
        return self.context.values.one(self.timing.age)

    @cached_property
    def _stages(self) -> CoxianStages:
        return CoxianStages(self.context, self.timing)

    def _transition(self, duration: Array) -> Array:
        return transition(self.b, self.generator, self.weights, self.exits, duration)

    @cached_property
    def _one_year(self) -> Linear:
        return self.b.multiplier(self._transition(1 / self.timing.years_per_unit))

    @cached_property
    def _at_horizon(self) -> Array:
        return self.b.vecmat(self.start, self._transition(self.horizon))

    def _solve(self, exit_rate: Array, x: Array) -> Array:
        return self.generator.solver(self.b, self.weights, self.exits + exit_rate)(x)

    def _for_ever(self, time: Array) -> Array:
        is_bounded = self.horizon is not None or not self._may_grow
        return time if is_bounded else divergent_if_negative(self.b, time)

    def _stay(self, exit_rate: Array, x: Array, duration: Array) -> tuple[Array, Array]:
        return sojourn(self.b, self.generator, self.weights, self.exits + exit_rate, x, duration)

    def _wide(self, *others: Array) -> Array:
        """The start, as wide as a loop over these arrays will make it."""
        limits = () if self.horizon is None else (self.horizon,)
        return self.b.widen(self.start, self.weights, self.exits, *limits, *others)

    def _time_and_deaths(self, discount_rate: Array) -> tuple[Array, Array]:
        """The discounted time in each state, and its deaths from the mortality that is apart."""
        if isinstance(self.timing.mortality, Coxian):
            return self._over_stages(discount_rate)
        if isinstance(self.timing.mortality, LifeTable):
            return self._over_years(discount_rate, self.timing.mortality)
        if self.horizon is None:
            return self._for_ever(self._solve(discount_rate, self.start)), None
        return self._stay(discount_rate, self.start, self.horizon)[0], None

    def _over_stages(self, discount_rate: Array) -> tuple[Array, Array]:
        b, stages = self.b, self._stages
        rows = [stages.rates, stages.onward, stages.deaths]
        if self.horizon is not None:
            rows.append(stages.after(self.horizon) * b.xp.exp(-discount_rate * self.horizon))
            survivors = self._at_horizon
        exit_rate = self.exits + discount_rate
        if stages.is_erlang:
            shared = self.generator.solver(b, self.weights, exit_rate + stages.rates[0])

        def stage(
            carry: Array, rate: Array, onward: Array, hazard: Array, at_horizon: Array = None
        ) -> Array:
            x, time, deaths = carry
            solve = (
                shared
                if stages.is_erlang
                else self.generator.solver(b, self.weights, exit_rate + rate)
            )
            y = self._for_ever(solve(x if at_horizon is None else x - at_horizon * survivors))
            return (onward * y, time + y, deaths + hazard * y), None

        x = self._wide(discount_rate, *rows)
        return b.scan(stage, (x, b.xp.zeros_like(x), b.xp.zeros_like(x)), rows)[0][1:]

    def _over_years(self, discount_rate: Array, table: LifeTable) -> tuple[Array, Array]:
        b, years = self.b, self.timing.years_per_unit
        x = self._wide(discount_rate, self._age)
        carry = x, b.xp.zeros_like(x), b.xp.zeros_like(x)

        def added(carry: Array, after: Array, y: Array, hazard: Array) -> Array:
            return after, carry[1] + y, carry[2] + hazard * years * y

        def part_of_year(carry: Array, hazard: Array, length: Array) -> Array:
            y, after = self._stay(discount_rate + hazard * years, carry[0], length / years)
            return added(carry, after, y, hazard), None

        def whole_year(carry: Array, hazard: Array) -> Array:
            x, exit_rate = carry[0], discount_rate + hazard * years
            after = one_year(x) * b.xp.exp(-exit_rate / years)
            return added(carry, after, self._solve(exit_rate, x - after), hazard), None

        hazards, lengths = self._pieces(table)
        is_whole = np.zeros(len(hazards), dtype=bool)
        if self.timing.has_fixed_span and not self._may_grow:
            is_whole = (np.abs(lengths[:, 0] - 1) < 1e-12) & (hazards >= _SMALLEST_HAZARD)
        for context in np.split(np.arange(len(hazards)), np.flatnonzero(np.diff(is_whole)) + 1):
            if len(context) and is_whole[context[0]]:
                one_year = self._one_year
                carry, _ = b.scan(whole_year, carry, [hazards[context]])
            elif len(context):
                carry, _ = b.scan(part_of_year, carry, [hazards[context], lengths[context]])
        if self.horizon is None:
            last = table.hazards[-1]
            y = self._for_ever(self._solve(discount_rate + last * years, carry[0]))
            carry = added(carry, None, y, last)
        return carry[1:]

    def _pieces(self, table: LifeTable) -> tuple[np.ndarray, Array]:
        """Each year's hazard, and how much of it [year, draw] lies between start and horizon.

        With no horizon the table's last row, which never ends, is left to the caller.
        """
        xp, age, horizon = self.b.xp, self._age, self.horizon
        if self.timing.has_fixed_span:
            xp, age = np, np.array([self.timing.age and self.timing.age.number])
            horizon = self.timing.horizon and self.timing.horizon.number
        starts = hazard_table(table).index[:, None]
        ends = np.append(starts[1:], [[np.inf]], axis=0)
        if horizon is None:
            starts, ends = starts[:-1], ends[:-1]

        def clipped(x: Array) -> Array:
            # On a birthday, the year that begins then takes the whole derivative.
            return xp.where(x < starts, starts, xp.where(x < ends, x, ends))

        until = ends if horizon is None else clipped(age + horizon * self.timing.years_per_unit)
        lengths = until - clipped(age)
        hazards = table.hazards[: len(lengths)]
        if not self.timing.has_fixed_span:
            return hazards, lengths
        needed = lengths[:, 0] > INDEX_TOLERANCE**2
        return hazards[needed], lengths[needed]
