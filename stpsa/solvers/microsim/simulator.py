"""Compiling and running the microsimulation of one strategy, for any kind of model."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import partial
from typing import Any, Generic, Protocol, TypeVar

import jax
import numpy as np

from stpsa.arrays import Array
from stpsa.errors import usage_error
from stpsa.lowering.markov_process import MarkovRewardProcess
from stpsa.precision import float64
from stpsa.solvers.microsim.branches import BranchArrays
from stpsa.spec.definition import BACKGROUND_DEATH
from stpsa.spec.expr.evaluator import InputValues
from stpsa.spec.expr.expressions import ZERO

MAX_EVENTS = 20_000
Event = tuple[int, float, str]
"""A patient, a time, and the node entered then."""

Prepared = TypeVar("Prepared")
Patients = TypeVar("Patients")


class Simulation(Protocol[Patients]):
    """A loop whose carry holds each patient's `time`, and the vertex that they are `at`."""

    def first(self, count: int) -> Patients: ...
    def is_active(self, patients: Patients) -> Array: ...
    def step(self, patients: Patients) -> Patients: ...
    def totals(self, patients: Patients) -> Array: ...


class Microsimulator(ABC, Generic[Prepared]):
    """Samples patients' paths through one strategy, at one set of inputs.

    The mean of their totals estimates the cohort's, with a Monte Carlo error that falls as one over
    the root of their number. It compiles once for each number of patients, whatever the inputs:
    pass what `prepare` gives to `totals` or `histories`.
    """

    def __init__(self, process: MarkovRewardProcess, names: Sequence[Sequence[str]]) -> None:
        """`names` are those of the tables of inputs that will be given."""
        if any(set(reward.aversions or ()) - {ZERO} for reward in process.outcomes):
            cause = "Simulation needs one risk aversion for all states."
            raise usage_error(cause, "Remove the states' own, or use the exact solution.")
        self._process, self._branches, self._names = process, BranchArrays(process), names
        self._counted = np.zeros(self._branches.accrue.shape, dtype=bool)
        """[outcome, vertex]: whether a reward can still be reached."""
        for o, reward in enumerate(process.outcomes):
            rewarded = {*reward.rewarded_states, *reward.tail}
            self._counted[o, process.states] = process.dynamics.leading_to(rewarded)[:, 0]
        self._totals = jax.jit(self._run, static_argnums=2)

    @abstractmethod
    def prepare(self, tables: Sequence[InputValues]) -> Prepared:
        """The arrays that the compiled simulation needs, for one set of inputs."""

    @abstractmethod
    def _simulation(self, prepared: Prepared, key: Array) -> Simulation[Any]:
        """The loop to trace, for a random key."""

    def _run(self, prepared: Prepared, seed: Array, count: int) -> Array:
        simulation = self._simulation(prepared, jax.random.key(seed))
        first = simulation.first(count)
        return simulation.totals(jax.lax.while_loop(simulation.is_active, simulation.step, first))

    @float64()
    def totals(self, prepared: Prepared, seed: int, count: int) -> np.ndarray:
        """[outcome, patient]. Patient i's random numbers depend on the seed and on i alone."""
        totals = np.asarray(self._totals(prepared, seed, count))
        if np.isnan(totals).any():
            cause = f"Some patients have over {MAX_EVENTS:,} events, too many to simulate."
            raise usage_error(cause, "Use the exact solution, or merge the states that alternate.")
        return totals

    @float64()
    def histories(self, prepared: Prepared, seed: int, count: int) -> list[Event]:
        """Each change of node, by patient and then by time."""

        @partial(jax.jit, static_argnums=0)
        def advanced(is_first: bool, prepared: Prepared, patients: Any) -> tuple[Any, Array]:
            simulation = self._simulation(prepared, jax.random.key(seed))
            patients = simulation.first(count) if is_first else simulation.step(patients)
            return patients, simulation.is_active(patients)

        names = [vertex.node.name for vertex in self._process.graph.vertices] + [BACKGROUND_DEATH]
        events: list[list[Event]] = [[] for _ in range(count)]
        patients, is_active = None, True
        while is_active:
            patients, is_active = advanced(patients is None, prepared, patients)
            times = np.broadcast_to(patients.time, count).tolist()
            for i, (time, vertex) in enumerate(zip(times, patients.at.tolist(), strict=True)):
                if not events[i] or events[i][-1][2] != names[vertex]:
                    events[i].append((i, time, names[vertex]))
        return [event for history in events for event in history]
