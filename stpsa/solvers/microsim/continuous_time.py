"""Microsimulation of a stochastic tree, event by event (discrete-event simulation).

From a time s, the next event is at the t where H(t) - H(s) = E, with H the state's cumulative
hazard of leaving and E a standard exponential variate. Background death has one such variate for a
whole life, so it comes at the same time in all strategies that give a patient the same mortality.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp

from stpsa.arrays import Array
from stpsa.numerics.jax_backend import JNP
from stpsa.solvers.microsim.branches import BranchArrays, last_at_most
from stpsa.solvers.microsim.hazards import FAR, PiecewiseHazards, discounted_time, tabulate
from stpsa.solvers.microsim.simulator import MAX_EVENTS, Microsimulator
from stpsa.solvers.truncation import NEGLIGIBLE
from stpsa.spec.expr.evaluator import InputValues


class Patients(NamedTuple):
    """The loop's carry. Arrays are [patient], unless another shape is given."""

    step: Array
    """A scalar: the steps taken, in each of which a patient has at most one event."""
    time: Array
    at: Array
    hazard_left: Array
    """The cumulative background hazard that each can still survive."""
    totals: Array
    """[outcome, patient]"""


class ContinuousTimeSimulation:
    """The `Simulation` whose step takes each patient to their next event."""

    def __init__(
        self, branches: BranchArrays, table: PiecewiseHazards, key: Array, counted: Array
    ) -> None:
        """`counted` [outcome, vertex] says whether a reward can still be reached."""
        self._branches, self._table, self._key, self._counted = branches, table, key, counted

    def first(self, count: int) -> Patients:
        key, opening = jax.random.fold_in(self._key, 0), self._table.opening
        at, paid, hazard = self._branches.begin(key, count, lambda rows: opening[rows])
        return Patients(jnp.zeros((), int), jnp.zeros(count), at, hazard, paid)

    def _matters(self, patients: Patients) -> Array:
        """Who is alive before the horizon, and can still add to a total."""
        table, at, time = self._table, patients.at, patients.time
        weighs = jnp.exp(-table.discount_rates * time) > NEGLIGIBLE
        is_open = jnp.asarray(self._branches.is_state)[at] & (time < table.horizon)
        return is_open & (jnp.asarray(self._counted)[:, at] & weighs).any(axis=0)

    def is_active(self, patients: Patients) -> Array:
        return (patients.step < MAX_EVENTS) & self._matters(patients).any()

    def _interval(self, time: Array) -> Array:
        starts = self._table.starts
        return last_at_most(lambda m: starts[m], time, len(starts))

    def _area(self, rows: Array, time: Array, m: Array) -> Array:
        """The integrals of some formulas up to `time`, which lies in interval `m`."""
        table = self._table
        return table.areas[rows, m] + table.values[rows, m] * (time - table.starts[m])

    def _time_of(self, rows: Array, area: Array) -> Array:
        """The inverse of `_area`."""
        table = self._table
        m = last_at_most(lambda m: table.areas[rows, m], area, len(table.starts))
        rate = table.values[rows, m]
        return jnp.where(rate > 0, table.starts[m] + (area - table.areas[rows, m]) / rate, FAR)

    def _accrued(self, at: Array, time: Array, m: Array) -> Array:
        table, rows = self._table, jnp.asarray(self._branches.accrue)[:, at]
        since = discounted_time(JNP, table.discount_rates, table.starts[m], time - table.starts[m])
        before = table.discounted[jnp.arange(len(rows))[:, None], rows, m]
        return before + table.values[rows, m] * since

    def step(self, patients: Patients) -> Patients:
        branches, table, at, now = self._branches, self._table, patients.at, patients.time
        timing, branching = jax.random.split(jax.random.fold_in(self._key, patients.step + 1))
        m, is_open = self._interval(now), self._matters(patients)
        leaving, dying = jnp.asarray(branches.total)[at], jnp.asarray(branches.deaths)[at]
        wait = jax.random.exponential(timing, at.shape)
        event = self._time_of(leaving, self._area(leaving, now, m) + wait)
        fatal = self._area(dying, now, m) + patients.hazard_left
        death = self._time_of(dying, fatal)
        time = jnp.where(is_open, jnp.minimum(jnp.minimum(event, death), table.horizon), now)
        later, happens = self._interval(time), is_open & (time < table.horizon)
        totals = patients.totals + self._accrued(at, time, later) - self._accrued(at, now, m)

        dies = happens & (death < event)
        at, paid = branches.leave(
            branching, at, happens & ~dies, dies, lambda rows: table.values[rows, later]
        )
        totals += paid * jnp.exp(-table.discount_rates * time)
        hazard_left = fatal - self._area(dying, time, later)
        return Patients(patients.step + 1, time, at, hazard_left, totals)

    def totals(self, patients: Patients) -> Array:
        """NaN for a patient who has had too many events to follow to the end."""
        table = self._table
        tails = table.opening[self._branches.tail] * jnp.exp(-table.discount_rates * table.horizon)
        totals = patients.totals + tails[:, patients.at]
        return jnp.where(self._matters(patients), jnp.nan, totals)


class ContinuousTimeMicrosimulator(Microsimulator[PiecewiseHazards]):
    """Simulates a stochastic tree, by inverting cumulative hazards.

    Event times are exact where nothing depends on time. Otherwise the formulas are held constant
    over short intervals (see `hazards`). Totals are [outcome, patient].
    """

    def prepare(self, tables: Sequence[InputValues]) -> PiecewiseHazards:
        return tabulate(self._process, self._branches, tables)

    def _simulation(self, prepared: PiecewiseHazards, key: Array) -> ContinuousTimeSimulation:
        return ContinuousTimeSimulation(self._branches, prepared, key, self._counted)
