"""Patients through a stochastic tree, event by event.

An event comes when its summed hazard reaches an exponential variate. Background death has one such
variate for a whole life, so a patient has the same lifespan under every strategy.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp

from stpsa.arrays import Array
from stpsa.solvers.microsim.branches import BranchArrays, last_at_most
from stpsa.solvers.microsim.hazards import FAR, PiecewiseHazards, discounted_time, tabulate
from stpsa.solvers.microsim.simulator import MAX_EVENTS, Microsimulator
from stpsa.spec.expr.evaluator import InputValues


class Patients(NamedTuple):
    step: Array
    time: Array
    at: Array
    hazard_left: Array
    totals: Array


class ContinuousTimeSimulation:
    def __init__(
        self, branches: BranchArrays, mesh: PiecewiseHazards, key: Array, counted: Array
    ) -> None:
        """`counted` marks the vertices from which something can still be added."""
        self._branches, self._mesh, self._key, self._counted = branches, mesh, key, counted

    def first(self, count: int) -> Patients:
        opening = jax.random.fold_in(self._key, 0)
        at, paid, hazard = self._branches.begin(
            opening, count, lambda rows: self._mesh.opening[rows]
        )
        return Patients(jnp.zeros((), int), jnp.zeros(count), at, hazard, paid)

    def _is_open(self, patients: Patients) -> Array:
        is_alive = jnp.asarray(self._branches.is_state)[patients.at]
        return is_alive & (patients.time < self._mesh.horizon)

    def _matters(self, patients: Patients) -> Array:
        weighs = jnp.exp(-self._mesh.discount_rates * patients.time) > 1e-14
        return self._is_open(patients) & (jnp.asarray(self._counted)[:, patients.at] & weighs).any(
            axis=0
        )

    def is_going(self, patients: Patients) -> Array:
        return (patients.step < MAX_EVENTS) & self._matters(patients).any()

    def _interval(self, time: Array) -> Array:
        starts = self._mesh.starts
        return last_at_most(lambda m: starts[m], time, len(starts))

    def _area(self, rows: Array, time: Array, m: Array) -> Array:
        mesh = self._mesh
        return mesh.areas[rows, m] + mesh.values[rows, m] * (time - mesh.starts[m])

    def _time_of(self, rows: Array, area: Array) -> Array:
        mesh = self._mesh
        m = last_at_most(lambda m: mesh.areas[rows, m], area, len(mesh.starts))
        rate = mesh.values[rows, m]
        return jnp.where(rate > 0, mesh.starts[m] + (area - mesh.areas[rows, m]) / rate, FAR)

    def _accrued(self, at: Array, time: Array, m: Array) -> Array:
        mesh, rows = self._mesh, jnp.asarray(self._branches.accrue)[:, at]
        since = discounted_time(jnp, mesh.discount_rates, mesh.starts[m], time - mesh.starts[m])
        return (
            mesh.discounted[jnp.arange(len(rows))[:, None], rows, m] + mesh.values[rows, m] * since
        )

    def step(self, patients: Patients) -> Patients:
        branches, mesh, at, now = self._branches, self._mesh, patients.at, patients.time
        timing, branching = jax.random.split(jax.random.fold_in(self._key, patients.step + 1))
        m, is_open = self._interval(now), self._matters(patients)
        leaving, dying = jnp.asarray(branches.total)[at], jnp.asarray(branches.deaths)[at]
        wait = jax.random.exponential(timing, at.shape)
        event = self._time_of(leaving, self._area(leaving, now, m) + wait)
        fatal = self._area(dying, now, m) + patients.hazard_left
        death = self._time_of(dying, fatal)
        time = jnp.where(is_open, jnp.minimum(jnp.minimum(event, death), mesh.horizon), now)
        later, happens = self._interval(time), is_open & (time < mesh.horizon)
        totals = patients.totals + self._accrued(at, time, later) - self._accrued(at, now, m)

        dies = happens & (death < event)
        at, paid = branches.leave(
            branching, at, happens & ~dies, dies, lambda rows: mesh.values[rows, later]
        )
        totals += paid * jnp.exp(-mesh.discount_rates * time)
        hazard_left = fatal - self._area(dying, time, later)
        return Patients(patients.step + 1, time, at, hazard_left, totals)

    def totals(self, patients: Patients) -> Array:
        """NaN for a patient who has had too many events to follow to the end."""
        mesh = self._mesh
        tails = mesh.opening[self._branches.tail] * jnp.exp(-mesh.discount_rates * mesh.horizon)
        totals = patients.totals + tails[:, patients.at]
        return jnp.where(self._matters(patients), jnp.nan, totals)


class ContinuousTimeMicrosimulator(Microsimulator):
    def prepare(self, tables: Sequence[InputValues]) -> PiecewiseHazards:
        return tabulate(self._process, self._branches, tables)

    def _simulation(self, prepared: PiecewiseHazards, key: Array) -> ContinuousTimeSimulation:
        return ContinuousTimeSimulation(self._branches, prepared, key, self._counted)
