"""A stochastic tree whose rates or accruals change with time, solved by integration.

With Q(t) the generator, r(t) the rewards per time unit and d the discount rate, the occupancy x
and a total J follow Kolmogorov's forward equation and its quadrature:

    x'(t) = x(t) Q(t),    J'(t) = exp(-d t) x(t) . r(t).
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from stpsa.arrays import Array, ArrayLike
from stpsa.lowering.markov_process import MarkovDynamics
from stpsa.lowering.reward_process import RewardSpec
from stpsa.lowering.validity import Check
from stpsa.solvers.context import EvalContext
from stpsa.solvers.continuous.integrator import LATEST, Integrator, OdeState
from stpsa.solvers.rewards import SparseRewards, tails
from stpsa.solvers.truncation import RemainingCohort, extrapolated
from stpsa.spec.expr.evaluator import is_time_dependent

_EARLIEST = 1e-27


class OdeSolver:
    """Solves x'(t) = x(t) Q(t) with an `Integrator`, for any stochastic tree.

    It is used where `RollbackSolver` does not apply. Each step's relative error is held to the
    context's `tolerance`. With no horizon it runs until nobody who matters is left; a total that
    still grows is then extrapolated, or is infinite.

    `start` is [state, draw]; `totals` gives [reward, draw] and `occupancy` [time, state, draw].
    """

    def __init__(
        self, context: EvalContext, dynamics: MarkovDynamics, checks: Sequence[Check], start: Array
    ) -> None:
        self._context, self._dynamics, self._checks, self._start = context, dynamics, checks, start
        self.valid: Array = np.ones(1, dtype=bool)

    def totals(self, rewards: Sequence[RewardSpec], step_ends: list[float] | None = None) -> Array:
        """On NumPy, the time after each step is also added to `step_ends`."""
        context, horizon = self._context, self._dynamics.timing.horizon
        integrator = Integrator(context, self._dynamics, self._checks, rewards)
        remainder = None if horizon else RemainingCohort(context, self._dynamics, rewards)
        until: ArrayLike = context.values.one(horizon) if horizon else LATEST
        first = integrator.first(self._start, is_endless=horizon is None)
        state = integrator.advance(first, until, remainder, step_ends)
        self.valid, xp = state.valid, context.backend.xp
        totals = state.x[integrator.first_total :]
        if state.at_milestones is None:
            totals = totals + tails(context, rewards, state.x[: integrator.size], until)
        else:
            grows = integrator.grows(state)
            totals = xp.where(grows, extrapolated(xp, state.at_milestones), totals)
        return self._marked_at_start(rewards, totals)

    def _marked_at_start(self, rewards: Sequence[RewardSpec], totals: Array) -> Array:
        """Totals, made infinite where an accrual such as 1 / t diverges before the first step."""
        b, sparse = self._context.backend, SparseRewards([reward.accrue for reward in rewards])
        if not any(map(is_time_dependent, sparse.exprs)):
            return totals
        [amounts] = self._context.values.of_time(sparse.exprs)({"t": np.full(1, _EARLIEST)})
        missed = _EARLIEST * b.xp.abs(sparse.weigh(b, amounts, self._start))
        return b.xp.where(missed > 1e-6 * b.xp.abs(totals) + 1e-12, np.inf, totals)

    def occupancy(self, times: Sequence[float]) -> Array:
        integrator = Integrator(self._context, self._dynamics, self._checks, [])

        def until(state: OdeState, time: Array) -> tuple[OdeState, Array]:
            state = integrator.advance(state, time)
            return state, state.x[: integrator.size]

        first = integrator.first(self._start)
        state, rows = self._context.backend.scan(until, first, [np.asarray(times, dtype=float)])
        self.valid = state.valid
        return rows
