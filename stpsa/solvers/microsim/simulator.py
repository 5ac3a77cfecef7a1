"""Compiled simulation of one strategy, for either kind of model."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import jax
import numpy as np

from stpsa.errors import usage_error
from stpsa.lowering.reward_process import MarkovRewardProcess
from stpsa.precision import float64
from stpsa.solvers.microsim.branches import BranchArrays
from stpsa.solvers.microsim.continuous_time import MAX_EVENTS, ContinuousTimeSimulation
from stpsa.solvers.microsim.discrete_time import DiscreteTimeSimulation
from stpsa.solvers.microsim.hazards import tabulate
from stpsa.spec.definition import BACKGROUND_DEATH
from stpsa.spec.expr.evaluator import InputValues
from stpsa.spec.expr.expressions import ZERO
from stpsa.spec.expr.operations import Array

Event = tuple[int, float, str]
"""A patient, a time, and the node entered then."""


class Microsimulator:
    def __init__(self, process: MarkovRewardProcess, names: Sequence[Sequence[str]]) -> None:
        """`names` are those of the tables of inputs that will be given."""
        cycles = process.dynamics.timing.cycles
        if cycles and cycles.from_rates:
            cause = "A Markov model made from rates has no branches to follow within a cycle."
            raise usage_error(cause, "Simulate the stochastic tree itself.")
        if any(set(reward.aversions or ()) - {ZERO} for reward in process.outcomes):
            cause = "Simulation needs one risk aversion for all states."
            raise usage_error(cause, "Remove the states' own, or use the exact solution.")
        self._process, self._branches, self._names = process, BranchArrays(process), names
        self._counted = np.zeros(self._branches.accrue.shape, dtype=bool)
        for o, reward in enumerate(process.outcomes):
            self._counted[o, process.states] = process.dynamics.leading_to(
                {*reward.earners, *reward.tail}
            )[:, 0]
        self._totals = jax.jit(self._walk_to_the_end, static_argnums=2)

    def prepare(self, tables: Sequence[InputValues]) -> Any:
        """The arrays that the compiled walk needs, for one set of inputs."""
        if self._process.dynamics.timing.cycles:
            return [values for _, values in tables]
        return tabulate(self._process, self._branches, tables)

    def _walk(self, prepared: Any, seed: Array) -> Any:
        key = jax.random.key(seed)
        if self._process.dynamics.timing.cycles:
            tables = list(zip(self._names, prepared, strict=True))
            return DiscreteTimeSimulation(self._process, self._branches, tables, key, self._counted)
        return ContinuousTimeSimulation(self._branches, prepared, key, self._counted)

    def _walk_to_the_end(self, prepared: Any, seed: Array, count: int) -> Array:
        walk = self._walk(prepared, seed)
        return walk.totals(jax.lax.while_loop(walk.is_going, walk.step, walk.first(count)))

    @float64()
    def totals(self, prepared: Any, seed: int, count: int) -> np.ndarray:
        """[outcome, patient]. Patient i's random numbers depend on the seed and on i alone."""
        totals = np.asarray(self._totals(prepared, seed, count))
        if np.isnan(totals).any():
            cause = f"Some patients have over {MAX_EVENTS:,} events, too many to simulate."
            raise usage_error(cause, "Use the exact solution, or merge the states that alternate.")
        return totals

    @float64()
    def histories(self, prepared: Any, seed: int, count: int) -> list[Event]:
        @partial(jax.jit, static_argnums=0)
        def advanced(is_first: bool, prepared: Any, patients: Any) -> tuple[Any, Array]:
            walk = self._walk(prepared, seed)
            patients = walk.first(count) if is_first else walk.step(patients)
            return patients, walk.is_going(patients)

        titles = [vertex.node.name for vertex in self._process.graph.vertices] + [BACKGROUND_DEATH]
        events: list[list[Event]] = [[] for _ in range(count)]
        patients, is_going = None, True
        while is_going:
            patients, is_going = advanced(patients is None, prepared, patients)
            times = np.broadcast_to(patients.time, count).tolist()
            for i, (time, vertex) in enumerate(zip(times, patients.at.tolist(), strict=True)):
                if not events[i] or events[i][-1][2] != titles[vertex]:
                    events[i].append((i, time, titles[vertex]))
        return [event for history in events for event in history]
