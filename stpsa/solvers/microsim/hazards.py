"""A stochastic tree's formulas as tables over time, for simulation. On NumPy.

Where nothing changes with time there is one interval, and simulation is exact. Otherwise each of
the integrator's steps is cut into parts over which the formulas are held at their mean. The parts
end at every jump, and the bias that is left is about one part in 100,000.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stpsa.lowering.reward_process import Chain
from stpsa.lowering.validity import Run
from stpsa.numerics.backend import NUMPY
from stpsa.solvers.continuous.ode import Varying
from stpsa.solvers.dispatch import is_steady
from stpsa.solvers.microsim.branches import Routes
from stpsa.solvers.mortality import Stages
from stpsa.spec.definition import Coxian
from stpsa.spec.expr.evaluator import STAGE_HAZARD, Table
from stpsa.spec.expr.operations import Array

FAR = 1e30
_PARTS = 8
_GAUSS = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)


class Mesh(NamedTuple):
    starts: Array
    """When each interval begins; there is a power of 2 of them, and the last never ends."""
    values: Array
    """[formula, interval]"""
    opening: Array
    """Each formula at time 0."""
    areas: Array
    """Each formula's integral up to each interval."""
    discounted: Array
    """The same for each outcome's discount, as [outcome, formula, interval]."""
    forces: Array
    horizon: Array


def discounted_time(xp: Array, force: Array, start: Array, length: Array) -> Array:
    shrunk = -xp.expm1(-force * length) / xp.where(force == 0, 1.0, force)
    return xp.exp(-force * start) * xp.where(force == 0, length, shrunk)


def _stage_hazards(run: Run, chain: Chain, steps: np.ndarray) -> np.ndarray:
    stages, hazards = Stages(run, chain.dynamics.setting), []
    mix = stages.first
    for length in np.diff(steps) / _PARTS:
        moves = stages.transition(length)
        for _ in range(_PARTS):
            later = NUMPY.times(mix, moves)
            hazards.append(-np.log(later.sum()) / length / chain.dynamics.setting.years_per_unit)
            mix = later / later.sum()
    return np.array(hazards)


@np.errstate(all="ignore")
def tabulate(chain: Chain, routes: Routes, tables: Sequence[Table]) -> Mesh:
    run, dynamics = Run(NUMPY, tables, chain.graph.strategy), chain.dynamics
    found = [0.0]
    if chain.states and not is_steady(dynamics, chain.checks):
        varying = Varying(run, dynamics, chain.checks, run.values(dynamics.start))
        varying.totals(chain.outcomes, found)
    steps = np.unique(found)
    edges = np.interp(np.arange(_PARTS * (len(steps) - 1) + 1) / _PARTS, range(len(steps)), steps)
    formulas = run.values.clocked(list(routes.formulas.rows))
    values = opening = formulas({"t": np.zeros(1), STAGE_HAZARD: np.zeros(1)})[0]
    starts = np.zeros(1)
    if len(steps) > 1:
        starts, lengths, clock = edges[:-1], np.diff(edges), {}
        if isinstance(dynamics.setting.mortality, Coxian):
            clock[STAGE_HAZARD] = _stage_hazards(run, chain, steps)
        values = np.mean([formulas(clock | {"t": starts + x * lengths})[0] for x in _GAUSS], axis=0)
        values = np.broadcast_to(values, (len(values), len(starts)))
    extra = 2 ** int(np.ceil(np.log2(len(starts)))) - len(starts)
    starts = np.pad(starts, (0, extra), mode="edge")
    values = np.pad(values, ((0, 0), (0, extra)), mode="edge")
    forces = run.values(column.force for column in chain.outcomes)

    def areas(force: float) -> np.ndarray:
        each = values[:, :-1] * discounted_time(np, force, starts[:-1], np.diff(starts))
        return np.pad(np.cumsum(each, axis=1), ((0, 0), (1, 0)))

    horizon = dynamics.setting.horizon
    end = FAR if horizon is None else float(run.values.one(horizon)[0])
    discounted = np.stack([areas(force) for force in forces[:, 0]])
    return Mesh(starts, values, opening[:, 0], areas(0.0), discounted, forces, np.float64(end))
