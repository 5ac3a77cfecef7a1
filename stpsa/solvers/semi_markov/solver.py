"""The solver of a tree that reads state_time, which takes the quickest method that applies."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from stpsa.arrays import Array
from stpsa.lowering.markov_process import MarkovDynamics
from stpsa.lowering.reward_process import RewardSpec
from stpsa.lowering.validity import Check
from stpsa.solvers.context import EvalContext
from stpsa.solvers.semi_markov import rollback
from stpsa.solvers.semi_markov.collocation import RenewalCollocation
from stpsa.solvers.semi_markov.convolution import Convolution
from stpsa.solvers.semi_markov.kernels import has_kernels
from stpsa.solvers.semi_markov.stays import SemiMarkovProcess
from stpsa.spec.expr.expressions import ONE, input_

_TIME = "\0time of occupancy"
_NUMBERS_AT_ONCE = 2**12


class SemiMarkovSolver:
    """`start` is [state, draw]; `totals` gives [reward, draw] and `occupancy` [time, state, draw]."""

    def __init__(
        self, context: EvalContext, dynamics: MarkovDynamics, checks: Sequence[Check], start: Array
    ) -> None:
        self._context, self._dynamics, self._checks, self._start = context, dynamics, checks, start
        self.valid: Array = np.ones(1, dtype=bool)

    def totals(self, rewards: Sequence[RewardSpec]) -> Array:
        totals, valid = _solve(self._context, self._dynamics, self._checks, rewards, self._start)
        self.valid = self.valid & valid
        return totals

    def occupancy(self, times: Sequence[float]) -> Array:
        """The share in a state is the total of a tail of 1 there, with that time as the horizon.
        Each time is solved as one more draw."""
        context, b, start = self._context, self._context.backend, self._start
        draws = max(context.values.width, start.shape[-1])
        rewards = [RewardSpec(tail={i: ONE}) for i in range(len(start))]
        dynamics = self._dynamics.with_timing(horizon=input_(_TIME))
        later = np.array([time for time in times if time > 0])
        rows = [b.widen(start, np.empty(draws))[None]] * (len(times) - len(later))
        at_once = (
            len(later) if b.has_fixed_shapes else _NUMBERS_AT_ONCE // (len(start) ** 2 * draws)
        )
        for first in range(0, len(later), max(1, at_once)):
            part = later[first : first + max(1, at_once)]
            each = np.tile(np.arange(draws), len(part))
            own = context.of_draws(each, ([_TIME], np.repeat(part, draws)[None]))
            found, valid = _solve(own, dynamics, self._checks, rewards, _of_draws(start, each))
            rows.append(b.xp.moveaxis(found.reshape(len(start), len(part), draws), 1, 0))
            self.valid = self.valid & valid.reshape(len(part), draws).all(axis=0)
        return b.xp.concatenate(rows)


def _of_draws(rows: Array, draws: np.ndarray) -> Array:
    return rows if rows.shape[-1] == 1 else rows[:, draws]


def _solve(
    context: EvalContext,
    dynamics: MarkovDynamics,
    checks: Sequence[Check],
    rewards: Sequence[RewardSpec],
    start: Array,
) -> tuple[Array, Array]:
    process = SemiMarkovProcess(dynamics)
    if rollback.applies(process, rewards):
        return rollback.roll_back(context, process, checks, rewards, start)
    if not has_kernels(process, checks, rewards):
        return RenewalCollocation(context, process, checks, rewards, start).solve()
    totals, valid, is_rough = Convolution(context, process, checks, rewards, start).solve()
    if context.backend.has_fixed_shapes or not is_rough.any():
        return totals, valid & ~is_rough  # Compiling both methods would double the wait.
    rough = np.flatnonzero(is_rough)
    general = RenewalCollocation(
        context.of_draws(rough), process, checks, rewards, _of_draws(start, rough)
    )
    totals[:, rough], valid[rough] = general.solve()
    return totals, valid
