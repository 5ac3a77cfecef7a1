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

from stpsa.lowering.reward_process import Column, Dynamics, Ledger, tails
from stpsa.lowering.validity import Run
from stpsa.numerics.backend import Linear
from stpsa.numerics.expm import stay, transition
from stpsa.numerics.generator import endless_if_negative
from stpsa.solvers.mortality import Stages, death_rates, hazard_table, loss_rates
from stpsa.spec.definition import Coxian
from stpsa.spec.expr.operations import INDEX_TOLERANCE, Array
from stpsa.survival.life_table import LifeTable

# Below this yearly hazard, x[k] - x[k+1] would lose too many digits.
_SMALLEST_HAZARD = 1e-5


class Rollback:
    def __init__(self, run: Run, dynamics: Dynamics, start: Array) -> None:
        self.run, self.b, self.start = run, run.backend, start
        self.network, self.setting = dynamics.network, dynamics.setting
        horizon = self.setting.horizon
        # Mortality in stages or from a table is the same in all states, and is applied apart.
        self._is_apart = isinstance(self.setting.mortality, Coxian | LifeTable)
        self._death_rates = death_rates(dynamics, with_background=not self._is_apart)
        losses = loss_rates(dynamics, with_background=not self._is_apart)
        self.weights = run.values(dynamics.weights)
        self.exits = run.values(a + b for a, b in zip(dynamics.exits, losses, strict=True))
        self.horizon = None if horizon is None else run.values.one(horizon)
        self._may_grow = dynamics.may_grow
        self.valid = np.ones(1, dtype=bool)

    def totals(self, columns: Sequence[Column]) -> Array:
        totals = 0.0
        for force in dict.fromkeys(column.force for column in columns):
            own = [column if column.force is force else Column() for column in columns]
            time, deaths = self._time_and_deaths(self.run.values([force]))
            ledger = Ledger([column.flows(self._death_rates) for column in own])
            totals = totals + ledger.weigh(self.b, self.run.values(ledger.exprs), time)
            if self._is_apart and (ledger := Ledger([column.deaths for column in own])).exprs:
                totals = totals + ledger.weigh(self.b, self.run.values(ledger.exprs), deaths)
        if any(column.tail for column in columns):
            survival = self._table_survival(self.horizon)
            if isinstance(self.setting.mortality, Coxian):
                survival = self._stages.after(self.horizon).sum(axis=0)
            totals = totals + tails(self.run, columns, self._at_horizon * survival, self.horizon)
        return totals

    def occupancy(self, times: Sequence[float]) -> Array:
        """The share in each state at rising times, as [time, state, draw]."""
        b, x, mortality = self.b, self.start, self.setting.mortality
        stages = self._stages.first if isinstance(mortality, Coxian) else None
        rows, last_gap = [], math.nan
        for time, gap in zip(times, np.diff(times, prepend=0.0), strict=True):
            if not math.isclose(gap, last_gap, rel_tol=1e-12):
                last_gap, moves = gap, self._transition(gap)
                ageing = None if stages is None else self._stages.transition(gap)
            x = b.times(x, moves)
            if stages is not None:
                stages = b.times(stages, ageing)
                rows.append(x * stages.sum(axis=0))
            else:
                rows.append(x * self._table_survival(time))
        return b.xp.stack(rows)

    def _table_survival(self, time: Array) -> Array:
        if not isinstance(self.setting.mortality, LifeTable):
            return 1.0
        xp, table = self.b.xp, hazard_table(self.setting.mortality)
        later = self._age + time * self.setting.years_per_unit
        return xp.exp(table.integral(xp, self._age) - table.integral(xp, later))

    @cached_property
    def _age(self) -> Array:
        assert self.setting.age is not None
        return self.run.values.one(self.setting.age)

    @cached_property
    def _stages(self) -> Stages:
        return Stages(self.run, self.setting)

    def _transition(self, duration: Array) -> Array:
        return transition(self.b, self.network, self.weights, self.exits, duration)

    @cached_property
    def _one_year(self) -> Linear:
        return self.b.multiplier(self._transition(1 / self.setting.years_per_unit))

    @cached_property
    def _at_horizon(self) -> Array:
        return self.b.times(self.start, self._transition(self.horizon))

    def _solve(self, leak: Array, x: Array) -> Array:
        return self.network.solver(self.b, self.weights, self.exits + leak)(x)

    def _for_ever(self, time: Array) -> Array:
        is_bounded = self.horizon is not None or not self._may_grow
        return time if is_bounded else endless_if_negative(self.b, time)

    def _stay(self, leak: Array, x: Array, duration: Array) -> tuple[Array, Array]:
        return stay(self.b, self.network, self.weights, self.exits + leak, x, duration)

    def _wide(self, *others: Array) -> Array:
        """The start, as wide as a loop over these arrays will make it."""
        limits = () if self.horizon is None else (self.horizon,)
        return self.b.widen(self.start, self.weights, self.exits, *limits, *others)

    def _time_and_deaths(self, force: Array) -> tuple[Array, Array]:
        """The discounted time in each state, and its deaths from the mortality that is apart."""
        if isinstance(self.setting.mortality, Coxian):
            return self._over_stages(force)
        if isinstance(self.setting.mortality, LifeTable):
            return self._over_years(force, self.setting.mortality)
        if self.horizon is None:
            return self._for_ever(self._solve(force, self.start)), None
        return self._stay(force, self.start, self.horizon)[0], None

    def _over_stages(self, force: Array) -> tuple[Array, Array]:
        b, stages = self.b, self._stages
        rows = [stages.rates, stages.onward, stages.deaths]
        if self.horizon is not None:
            rows.append(stages.after(self.horizon) * b.xp.exp(-force * self.horizon))
            survivors = self._at_horizon
        leak = self.exits + force
        if stages.is_erlang:
            shared = self.network.solver(b, self.weights, leak + stages.rates[0])

        def stage(
            carry: Array, rate: Array, onward: Array, hazard: Array, at_horizon: Array = None
        ) -> Array:
            x, time, deaths = carry
            solve = (
                shared if stages.is_erlang else self.network.solver(b, self.weights, leak + rate)
            )
            y = self._for_ever(solve(x if at_horizon is None else x - at_horizon * survivors))
            return (onward * y, time + y, deaths + hazard * y), None

        x = self._wide(force, *rows)
        return b.scan(stage, (x, b.xp.zeros_like(x), b.xp.zeros_like(x)), rows)[0][1:]

    def _over_years(self, force: Array, table: LifeTable) -> tuple[Array, Array]:
        b, years = self.b, self.setting.years_per_unit
        x = self._wide(force, self._age)
        carry = x, b.xp.zeros_like(x), b.xp.zeros_like(x)

        def added(carry: Array, after: Array, y: Array, hazard: Array) -> Array:
            return after, carry[1] + y, carry[2] + hazard * years * y

        def part_of_year(carry: Array, hazard: Array, length: Array) -> Array:
            y, after = self._stay(force + hazard * years, carry[0], length / years)
            return added(carry, after, y, hazard), None

        def whole_year(carry: Array, hazard: Array) -> Array:
            x, leak = carry[0], force + hazard * years
            after = one_year(x) * b.xp.exp(-leak / years)
            return added(carry, after, self._solve(leak, x - after), hazard), None

        hazards, lengths = self._pieces(table)
        is_whole = np.zeros(len(hazards), dtype=bool)
        if self._is_fixed_in_time and not self._may_grow:
            is_whole = (np.abs(lengths[:, 0] - 1) < 1e-12) & (hazards >= _SMALLEST_HAZARD)
        for run in np.split(np.arange(len(hazards)), np.flatnonzero(np.diff(is_whole)) + 1):
            if len(run) and is_whole[run[0]]:
                one_year = self._one_year
                carry, _ = b.scan(whole_year, carry, [hazards[run]])
            elif len(run):
                carry, _ = b.scan(part_of_year, carry, [hazards[run], lengths[run]])
        if self.horizon is None:
            last = table.hazards[-1]
            y = self._for_ever(self._solve(force + last * years, carry[0]))
            carry = added(carry, None, y, last)
        return carry[1:]

    @property
    def _is_fixed_in_time(self) -> bool:
        given = (self.setting.age, self.setting.horizon)
        return all(expr is None or expr.number is not None for expr in given)

    def _pieces(self, table: LifeTable) -> tuple[np.ndarray, Array]:
        """Each year's hazard, and how much of it [year, draw] lies between start and horizon.

        With no horizon the table's last row, which never ends, is left to the caller.
        """
        xp, age, horizon = self.b.xp, self._age, self.horizon
        if self._is_fixed_in_time:
            xp, age = np, np.array([self.setting.age and self.setting.age.number])
            horizon = self.setting.horizon and self.setting.horizon.number
        starts = hazard_table(table).index[:, None]
        ends = np.append(starts[1:], [[np.inf]], axis=0)
        if horizon is None:
            starts, ends = starts[:-1], ends[:-1]

        def clipped(x: Array) -> Array:
            # On a birthday, the year that begins then takes the whole derivative.
            return xp.where(x < starts, starts, xp.where(x < ends, x, ends))

        until = ends if horizon is None else clipped(age + horizon * self.setting.years_per_unit)
        lengths = until - clipped(age)
        hazards = table.hazards[: len(lengths)]
        if not self._is_fixed_in_time:
            return hazards, lengths
        needed = lengths[:, 0] > INDEX_TOLERANCE**2
        return hazards[needed], lengths[needed]
