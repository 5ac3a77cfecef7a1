"""Microsimulation of a Markov model, cycle by cycle.

A patient dies of background mortality in the cycle in which its cumulative hazard passes one
standard exponential variate, drawn for life. In any other cycle they take one branch at random.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from stpsa.arrays import Array, Mask
from stpsa.lowering.markov_process import MarkovRewardProcess
from stpsa.numerics.jax_backend import JaxBackend
from stpsa.solvers.context import EvalContext
from stpsa.solvers.discrete.cohort import max_cycles
from stpsa.solvers.discrete.counting import Counting
from stpsa.solvers.discrete.cycle import Clock, CycleClock
from stpsa.solvers.microsim.branches import BranchArrays, Lookup
from stpsa.solvers.microsim.simulator import Microsimulator
from stpsa.solvers.rewards import discounts
from stpsa.solvers.truncation import NEGLIGIBLE
from stpsa.spec.expr.evaluator import InputValues


class Patients(NamedTuple):
    """The loop's carry. `step` and `time` are scalars, and the next three are [patient]."""

    step: Array
    time: Array
    at: Array
    before: Array
    """The vertex a cycle ago."""
    hazard_left: Array
    """The cumulative background hazard that each can still survive."""
    stages: Array
    """[stage, 1]: the mix of Coxian stages, which all patients share."""
    totals: Array
    """[outcome, patient]"""


class DiscreteTimeSimulation:
    """The `Simulation` whose step takes all patients through one cycle."""

    def __init__(
        self,
        process: MarkovRewardProcess,
        branches: BranchArrays,
        tables: Sequence[InputValues],
        key: Array,
        counted: Array,
    ) -> None:
        context, dynamics = EvalContext(JaxBackend(differentiable=False), tables), process.dynamics
        self._branches, self._key, self._cycles = branches, key, dynamics.timing.required_cycles
        self._clock, self._counting = CycleClock(context, dynamics), Counting(context, self._cycles)
        self._formulas = context.values.of_time(list(branches.formulas.rows))
        self._discounts, self._limit = discounts(context, process.outcomes), max_cycles(dynamics)
        self._smooth = np.ones(branches.accrue.shape)
        self._counted = counted
        for o, reward in enumerate(process.outcomes):
            self._smooth[o, [process.states[i] for i in reward.stepped]] = 0

    def _values(self, clock: Clock) -> Lookup:
        values = self._formulas(clock)[0][:, 0]
        return lambda rows: values[rows]

    def first(self, count: int) -> Patients:
        stages = self._clock.first_stages
        clock, _ = self._clock(jnp.zeros(()), stages)
        opening = jax.random.fold_in(self._key, 0)
        at, paid, hazard = self._branches.begin(opening, count, self._values(clock))
        return Patients(jnp.zeros((), int), jnp.zeros(()), at, at, hazard, stages, paid)

    def is_active(self, patients: Patients) -> Array:
        # Simpson's rule looks back a row, so a patient still counts in the cycle after leaving.
        def any_of(mask: Mask) -> Array:
            now, before = (jnp.asarray(mask)[..., at] for at in (patients.at, patients.before))
            return (now | before).any()

        if self._cycles.number is None:
            matters = self._counted & (self._discounts(patients.time) > NEGLIGIBLE)
            return (patients.step < self._limit) & any_of(matters.any(axis=0))
        return (patients.step < self._limit) & any_of(self._branches.is_state)

    def step(self, patients: Patients) -> Patients:
        branches, cycles, cycle = self._branches, self._cycles, patients.step * 1.0
        clock, stages = self._clock(cycle, patients.stages)
        value, count = self._values(clock), self._counting(cycle)
        hazard = value(branches.deaths)[patients.at] * float(cycles.length)
        hazard_left = patients.hazard_left - hazard
        is_alive = jnp.asarray(branches.is_state)[patients.at]
        dies = is_alive & (hazard_left < 0)
        key = jax.random.fold_in(self._key, patients.step + 1)
        at, paid = branches.leave(key, patients.at, is_alive & ~dies, dies, value)

        rows = {-1: patients.before, 0: patients.at, 1: at}
        terms = [(value(branches.accrue), count.time)]
        for offset, shares in count.corrections.items():
            then = self._values(clock | cycles.clock(jnp.maximum(cycle + offset, 0)))
            terms.append((then(branches.accrue) * self._smooth, shares))
        totals = patients.totals
        for amounts, shares in terms:
            for row, share in shares.items():
                by_vertex = share * self._discounts(cycles.time(cycle + row)) * amounts
                totals += by_vertex[:, rows[row]]
        for row, share in count.tolls.items():
            totals += share * self._discounts(cycles.time(cycle + row)) * paid
        time = cycles.time(cycle + 1)
        return Patients(patients.step + 1, time, at, patients.at, hazard_left, stages, totals)

    def totals(self, patients: Patients) -> Array:
        branches, cycles = self._branches, self._cycles
        if cycles.number is None:
            return patients.totals
        clock, _ = self._clock(jnp.asarray(float(cycles.number)), patients.stages)
        value = self._values(clock)
        closing = value(branches.tail)
        if (last_row := self._counting.last_row) is not None:
            closing += last_row * value(branches.accrue)
        return patients.totals + (self._discounts(clock["t"]) * closing)[:, patients.at]


class DiscreteTimeMicrosimulator(Microsimulator[list[Array]]):
    """Simulates a Markov model whose transitions are probabilities, and not rates.

    Patients are counted with the cohort's own within-cycle correction, so their mean differs from
    its totals by Monte Carlo error alone. Totals are [outcome, patient].
    """

    def prepare(self, tables: Sequence[InputValues]) -> list[Array]:
        return [values for _, values in tables]

    def _simulation(self, prepared: list[Array], key: Array) -> DiscreteTimeSimulation:
        tables = list(zip(self._names, prepared, strict=True))
        return DiscreteTimeSimulation(self._process, self._branches, tables, key, self._counted)
