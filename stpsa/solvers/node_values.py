"""The value of starting at each node, and Hazen's table of value iteration. On NumPy."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from stpsa.errors import usage_error
from stpsa.lowering.reward_process import MarkovRewardProcess, at_time_zero
from stpsa.lowering.validity import EvalContext
from stpsa.numerics.backend import NUMPY
from stpsa.numerics.generator import DIVERGENCE_THRESHOLD, MIN_EXIT_RATE
from stpsa.solvers.dispatch import has_separable_mortality, is_time_homogeneous, solve_rewards
from stpsa.solvers.mortality import death_rates
from stpsa.solvers.workload import slices
from stpsa.spec.definition import Coxian
from stpsa.spec.expr.evaluator import InputValues
from stpsa.spec.expr.expressions import ZERO, total


class NodeValues:
    """One strategy at one set of inputs. Values are [vertex, outcome], with the clock at 0."""

    def __init__(
        self, process: MarkovRewardProcess, tables: Sequence[InputValues], *, strict: bool = True
    ) -> None:
        self.process = process
        self.context = EvalContext(NUMPY, tables, process.graph.strategy if strict else None)
        now, vertices = at_time_zero(), process.graph.vertices
        outcomes = list(process.graph.discount_rates)
        self.targets = [[edge.target for edge in vertex.edges] for vertex in vertices]
        amounts = [
            vertex.accrue.get(outcome, ZERO)
            + vertex.toll.get(outcome, ZERO)
            + total(edge.weight * edge.toll.get(outcome, ZERO) for edge in vertex.edges)
            for vertex in vertices
            for outcome in outcomes
        ]
        with np.errstate(all="ignore"):
            weights = self.context.values(
                now(e.weight) for vertex in vertices for e in vertex.edges
            )
            self.amounts = self.context.values(map(now, amounts)).reshape(len(vertices), -1)
        self.weights = np.split(weights[:, 0], np.cumsum([len(t) for t in self.targets])[:-1])

    @property
    def stages(self) -> int:
        mortality = self.process.dynamics.timing.mortality
        return len(mortality.rates) if isinstance(mortality, Coxian) else 1

    def values(self, stage: int = 0) -> np.ndarray:
        """Unbounded values come as huge numbers, which can still be compared and averaged."""
        process, dynamics = self.process, self.process.dynamics
        if isinstance(coxian := dynamics.timing.mortality, Coxian):
            later = Coxian(coxian.rates[stage:], coxian.exits[stage:])
            dynamics = replace(dynamics, timing=replace(dynamics.timing, mortality=later))
        states = np.arange(len(process.states))
        totals = np.zeros((len(process.outcomes), len(states)))
        for part in slices(len(states), 1 + len(states) + len(dynamics.edges)):
            # Each state is the start of one "draw".
            each = (states[:, None] == states[part]).astype(float)
            with np.errstate(all="ignore"):
                totals[:, part], _ = solve_rewards(
                    self.context, dynamics, process.outcomes, process.checks, each
                )
        return self.from_states(totals)

    @np.errstate(all="ignore")
    def from_states(self, totals: np.ndarray) -> np.ndarray:
        """All vertices' values, from the states' as [outcome, state]."""
        process, values = self.process, np.zeros_like(self.amounts)
        values[process.states] = np.clip(totals.T, -1 / MIN_EXIT_RATE, 1 / MIN_EXIT_RATE)
        for group in reversed(process.folder.groups):
            if not process.graph.vertices[group[0]].is_state:
                values[group] = self._instant(group, values)
        return values

    def _instant(self, group: list[int], values: np.ndarray) -> np.ndarray:
        onward = np.array([self._onward(i, values) for i in group])
        within = np.zeros((len(group), len(group)))
        for row, i in enumerate(group):
            for target, weight in zip(self.targets[i], self.weights[i], strict=True):
                if target in group:
                    within[row, group.index(target)] += weight
        if not within.any():
            return onward
        return np.linalg.lstsq(np.eye(len(group)) - within, onward)[0]

    def _onward(self, vertex: int, values: np.ndarray) -> np.ndarray:
        later = np.tensordot(self.weights[vertex], values[self.targets[vertex]], axes=1)
        return np.asarray(self.amounts[vertex] + later)

    def iterate(self, sweeps: int) -> np.ndarray:
        """Values [sweep, vertex, outcome] by repeated rollback, a revisited node keeping its
        value from the sweep before (Hazen 1992, table 3)."""
        process, timing = self.process, self.process.dynamics.timing
        is_staged = isinstance(timing.mortality, Coxian) and has_separable_mortality(
            process.dynamics, process.checks
        )
        if timing.horizon or not (
            is_staged or is_time_homogeneous(process.dynamics, process.checks)
        ):
            raise usage_error(
                "Value iteration needs a tree that does not change with time.",
                "Remove the horizon, the life table and the clock, or read the exact `values`.",
            )
        mortality = (
            timing.mortality if isinstance(timing.mortality, Coxian) else Coxian.erlang(1, ZERO)
        )
        deaths = np.zeros((len(self.targets), len(process.outcomes)))
        deaths[process.states] = self.context.values(
            death_rates(process.dynamics, with_background=not is_staged)
        )
        losses = deaths.copy()
        for o, reward in enumerate(process.outcomes):
            losses[process.states, o] += self.context.values(reward.aversions or [ZERO])[:, 0]
        rates = self.context.values(mortality.rates) * timing.years_per_unit
        onward = rates * (1 - self.context.values(mortality.exits))
        discount_rates = self.context.values(reward.discount_rate for reward in process.outcomes)[
            :, 0
        ]
        values = np.zeros((len(self.targets), len(rates) + 1, len(discount_rates)))
        table, order = [values[:, 0].copy()], self._leaves_first()
        for _ in range(sweeps):
            for i in order:
                gains = self._onward(i, values)
                if not process.graph.vertices[i].is_state:
                    values[i] = gains
                    continue
                dead = sum(values[edge.target, 0] for edge in process.graph.vertices[i].deaths)
                for k in reversed(range(len(rates))):
                    leaving = (
                        self.weights[i].sum()
                        + losses[i]
                        + rates[k]
                        + discount_rates
                        + MIN_EXIT_RATE
                    )
                    tolls = (deaths[i] + rates[k] - onward[k]) * dead
                    values[i, k] = (gains[k] + tolls + onward[k] * values[i, k + 1]) / leaving
            table.append(values[:, 0].copy())
        return np.stack(table)

    def _leaves_first(self) -> list[int]:
        targets = [[e.target for e in (*v.edges, *v.deaths)] for v in self.process.graph.vertices]
        order, seen, path = [], {0}, [(0, iter(targets[0]))]
        while path:
            target = next((t for t in path[-1][1] if t not in seen), None)
            if target is None:
                order.append(path.pop()[0])
            else:
                seen.add(target)
                path.append((target, iter(targets[target])))
        return order


def with_infinities(values: np.ndarray) -> np.ndarray:
    return np.where(np.abs(values) < DIVERGENCE_THRESHOLD, values, np.copysign(np.inf, values))
