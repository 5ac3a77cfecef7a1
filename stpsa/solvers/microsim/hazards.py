"""A stochastic tree's formulas as tables over time, for simulation. On NumPy.

Where nothing changes with time there is one interval, and simulation is exact. Otherwise each of
the integrator's steps is cut into parts over which the formulas are held at their mean. The parts
end at every jump, and the bias that is left is about one part in 100,000.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stpsa.arrays import NP, Array, ArrayLike, Namespace
from stpsa.lowering.markov_process import MarkovRewardProcess
from stpsa.numerics.backend import NUMPY
from stpsa.solvers.context import EvalContext
from stpsa.solvers.continuous.ode import OdeSolver
from stpsa.solvers.microsim.branches import BranchArrays
from stpsa.solvers.mortality import CoxianStages, is_time_homogeneous
from stpsa.spec.definition import Coxian
from stpsa.spec.expr.evaluator import STAGE_HAZARD, InputValues

FAR = 1e30
_PARTS = 8
_GAUSS = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)


class PiecewiseHazards(NamedTuple):
    """Every formula of a `BranchArrays`, as a step function of time."""

    starts: Array
    """When each interval begins; there is a power of 2 of them, and the last never ends."""
    values: Array
    """[formula, interval]"""
    opening: Array
    """Each formula at time 0."""
    areas: Array
    """Each formula's integral up to each interval, as [formula, interval]."""
    discounted: Array
    """The same for each outcome's discount, as [outcome, formula, interval]."""
    discount_rates: Array
    """[outcome, 1]"""
    horizon: ArrayLike


def discounted_time(xp: Namespace, rate: ArrayLike, start: Array, length: Array) -> Array:
    """The integral of exp(-rate t) over an interval."""
    shrunk = -xp.expm1(-rate * length) / xp.where(rate == 0, 1.0, rate)
    return xp.exp(-rate * start) * xp.where(rate == 0, length, shrunk)


def _stage_hazards(
    context: EvalContext, process: MarkovRewardProcess, steps: np.ndarray
) -> np.ndarray:
    """The mean yearly hazard of Coxian mortality in each part of each step."""
    stages, hazards = CoxianStages(context, process.dynamics.timing), []
    mix: Array = stages.first
    for length in np.diff(steps) / _PARTS:
        moves = stages.transition(length)
        for _ in range(_PARTS):
            later = NUMPY.vecmat(mix, moves)
            hazards.append(-np.log(later.sum()) / length / process.dynamics.timing.years_per_unit)
            mix = later / later.sum()
    return np.array(hazards)


@np.errstate(all="ignore")
def tabulate(
    process: MarkovRewardProcess, branches: BranchArrays, tables: Sequence[InputValues]
) -> PiecewiseHazards:
    context, dynamics = EvalContext(NUMPY, tables, process.strategy), process.dynamics
    step_ends = [0.0]
    if process.states and not is_time_homogeneous(dynamics, process.checks):
        solver = OdeSolver(context, dynamics, process.checks, context.values(dynamics.start))
        solver.totals(process.outcomes, step_ends)
    steps = np.unique(step_ends)
    edges = np.interp(np.arange(_PARTS * (len(steps) - 1) + 1) / _PARTS, range(len(steps)), steps)
    formulas = context.values.of_time(list(branches.formulas.rows))
    values = opening = formulas({"t": np.zeros(1), STAGE_HAZARD: np.zeros(1)})[0]
    starts = np.zeros(1)
    if len(steps) > 1:
        starts, lengths, clock = edges[:-1], np.diff(edges), {}
        if isinstance(dynamics.timing.mortality, Coxian):
            clock[STAGE_HAZARD] = _stage_hazards(context, process, steps)
        values = np.mean([formulas(clock | {"t": starts + x * lengths})[0] for x in _GAUSS], axis=0)
        values = np.broadcast_to(values, (len(values), len(starts)))
    extra = 2 ** int(np.ceil(np.log2(len(starts)))) - len(starts)
    starts = np.pad(starts, (0, extra), mode="edge")
    values = np.pad(values, ((0, 0), (0, extra)), mode="edge")
    discount_rates = context.values(reward.discount_rate for reward in process.outcomes)

    def areas(discount_rate: float) -> np.ndarray:
        each = values[:, :-1] * discounted_time(NP, discount_rate, starts[:-1], np.diff(starts))
        return np.pad(np.cumsum(each, axis=1), ((0, 0), (1, 0)))

    horizon = dynamics.timing.horizon
    end = FAR if horizon is None else float(context.values.one(horizon)[0])
    discounted = np.stack([areas(discount_rate) for discount_rate in discount_rates[:, 0]])
    return PiecewiseHazards(
        starts, values, opening[:, 0], areas(0.0), discounted, discount_rates, np.float64(end)
    )
