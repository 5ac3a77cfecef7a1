"""Compiled simulation of one strategy, for either kind of model."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import partial
from typing import Any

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


class Microsimulator(ABC):
    def __init__(self, process: MarkovRewardProcess, names: Sequence[Sequence[str]]) -> None:
        """`names` are those of the tables of inputs that will be given."""
        if any(set(reward.aversions or ()) - {ZERO} for reward in process.outcomes):
            cause = "Simulation needs one risk aversion for all states."
            raise usage_error(cause, "Remove the states' own, or use the exact solution.")
        self._process, self._branches, self._names = process, BranchArrays(process), names
        self._counted = np.zeros(self._branches.accrue.shape, dtype=bool)
        for o, reward in enumerate(process.outcomes):
            self._counted[o, process.states] = process.dynamics.leading_to(
                {*reward.rewarded_states, *reward.tail}
            )[:, 0]
        self._totals = jax.jit(self._walk_to_the_end, static_argnums=2)

    @abstractmethod
    def prepare(self, tables: Sequence[InputValues]) -> Any:
        """The arrays that the compiled simulation needs, for one set of inputs."""

    @abstractmethod
    def _simulation(self, prepared: Any, key: Array) -> Any:
        """What starts patients (`first`), moves them (`step`, `is_going`) and gives `totals`."""

    def _walk_to_the_end(self, prepared: Any, seed: Array, count: int) -> Array:
        walk = self._simulation(prepared, jax.random.key(seed))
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
            walk = self._simulation(prepared, jax.random.key(seed))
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
