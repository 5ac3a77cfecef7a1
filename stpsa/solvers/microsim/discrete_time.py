"""Patients through a Markov model, cycle by cycle, counted as the cohort is."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from stpsa.lowering.reward_process import Chain, discounts
from stpsa.lowering.validity import Run
from stpsa.numerics.jax_backend import JaxBackend
from stpsa.solvers.discrete.cohort import most_cycles
from stpsa.solvers.discrete.counting import Counting
from stpsa.solvers.discrete.cycle import Ageing, Clock
from stpsa.solvers.microsim.branches import Lookup, Routes
from stpsa.solvers.truncation import NEGLIGIBLE
from stpsa.spec.expr.evaluator import Table
from stpsa.spec.expr.operations import Array


class Patients(NamedTuple):
    step: Array
    time: Array
    at: Array
    before: Array
    hazard_left: Array
    stages: Array
    totals: Array


class CycleWalk:
    def __init__(
        self, chain: Chain, routes: Routes, tables: Sequence[Table], key: Array, counted: Array
    ) -> None:
        assert chain.dynamics.setting.cycles is not None
        run = Run(JaxBackend(differentiable=False), tables)
        self._routes, self._key, self._cycles = routes, key, chain.dynamics.setting.cycles
        self._ageing, self._counting = Ageing(run, chain.dynamics), Counting(run, self._cycles)
        self._formulas = run.values.clocked(list(routes.formulas.rows))
        self._discounts, self._limit = discounts(run, chain.outcomes), most_cycles(chain.dynamics)
        self._smooth = np.ones(routes.accrue.shape)
        self._counted = counted
        for o, column in enumerate(chain.outcomes):
            self._smooth[o, [chain.states[i] for i in column.stepped]] = 0

    def _values(self, clock: Clock) -> Lookup:
        values = self._formulas(clock)[0][:, 0]
        return lambda rows: values[rows]

    def first(self, count: int) -> Patients:
        clock, _ = self._ageing(jnp.zeros(()), self._ageing.first)
        opening = jax.random.fold_in(self._key, 0)
        at, paid, hazard = self._routes.begin(opening, count, self._values(clock))
        return Patients(jnp.zeros((), int), jnp.zeros(()), at, at, hazard, self._ageing.first, paid)

    def is_going(self, patients: Patients) -> Array:
        # Simpson's rule looks back a row, so a patient still counts in the cycle after leaving.
        def any_of(mask: Array) -> Array:
            return (
                jnp.asarray(mask)[..., patients.at] | jnp.asarray(mask)[..., patients.before]
            ).any()

        if self._cycles.number is None:
            matters = self._counted & (self._discounts(patients.time) > NEGLIGIBLE)
            return (patients.step < self._limit) & any_of(matters.any(axis=0))
        return (patients.step < self._limit) & any_of(self._routes.is_state)

    def step(self, patients: Patients) -> Patients:
        routes, cycles, cycle = self._routes, self._cycles, patients.step * 1.0
        clock, stages = self._ageing(cycle, patients.stages)
        value, count = self._values(clock), self._counting(cycle)
        hazard_left = patients.hazard_left - value(routes.deaths)[patients.at] * float(
            cycles.length
        )
        is_alive = jnp.asarray(routes.is_state)[patients.at]
        dies = is_alive & (hazard_left < 0)
        key = jax.random.fold_in(self._key, patients.step + 1)
        at, paid = routes.leave(key, patients.at, is_alive & ~dies, dies, value)

        rows = {-1: patients.before, 0: patients.at, 1: at}
        terms = [(value(routes.accrue), count.time)]
        for offset, shares in count.bends.items():
            then = self._values(clock | cycles.clock(jnp.maximum(cycle + offset, 0)))
            terms.append((then(routes.accrue) * self._smooth, shares))
        totals = patients.totals
        for amounts, shares in terms:
            for row, share in shares.items():
                totals += (share * self._discounts(cycles.time(cycle + row)) * amounts)[
                    :, rows[row]
                ]
        for row, share in count.tolls.items():
            totals += share * self._discounts(cycles.time(cycle + row)) * paid
        time = cycles.time(cycle + 1)
        return Patients(patients.step + 1, time, at, patients.at, hazard_left, stages, totals)

    def totals(self, patients: Patients) -> Array:
        routes, cycles = self._routes, self._cycles
        if cycles.number is None:
            return patients.totals
        clock, _ = self._ageing(jnp.asarray(float(cycles.number)), patients.stages)
        value = self._values(clock)
        closing = value(routes.tail)
        if (last_row := self._counting.last_row) is not None:
            closing += last_row * value(routes.accrue)
        return patients.totals + (self._discounts(clock["t"]) * closing)[:, patients.at]
