"""A stochastic tree whose rates or accruals change with time, solved by integration."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from stpsa.lowering.reward_process import Column, Dynamics, Ledger, tails
from stpsa.lowering.validity import Check, Run
from stpsa.solvers.continuous.integrator import LATEST, Integrator, State
from stpsa.solvers.truncation import Remainder, extrapolated
from stpsa.spec.expr.evaluator import is_clocked
from stpsa.spec.expr.operations import Array

_EARLIEST = 1e-27


class Varying:
    def __init__(self, run: Run, dynamics: Dynamics, checks: Sequence[Check], start: Array) -> None:
        self._run, self._dynamics, self._checks, self._start = run, dynamics, checks, start
        self.valid: Array = True

    def totals(self, columns: Sequence[Column], mesh: list[float] | None = None) -> Array:
        """On NumPy, the time after each step is also added to `mesh`."""
        run, horizon = self._run, self._dynamics.setting.horizon
        integrator = Integrator(run, self._dynamics, self._checks, columns)
        remainder = None if horizon else Remainder(run, self._dynamics, columns)
        until = run.values.one(horizon) if horizon else LATEST
        first = integrator.first(self._start, is_endless=horizon is None)
        state = integrator.advance(first, until, remainder, mesh)
        self.valid, xp = state.valid, run.backend.xp
        totals = state.x[integrator.people :]
        if horizon:
            totals = totals + tails(run, columns, state.x[: integrator.size], until)
        else:
            totals = xp.where(integrator.grows(state), extrapolated(xp, state.passed), totals)
        return self._marked_at_start(columns, totals)

    def _marked_at_start(self, columns: Sequence[Column], totals: Array) -> Array:
        """Totals, made infinite where an accrual such as 1 / t adds before the first step."""
        b, ledger = self._run.backend, Ledger([column.accrue for column in columns])
        if not any(map(is_clocked, ledger.exprs)):
            return totals
        [amounts] = self._run.values.clocked(ledger.exprs)({"t": np.full(1, _EARLIEST)})
        missed = _EARLIEST * b.xp.abs(ledger.weigh(b, amounts, self._start))
        return b.xp.where(missed > 1e-6 * b.xp.abs(totals) + 1e-12, np.inf, totals)

    def occupancy(self, times: Sequence[float]) -> Array:
        integrator = Integrator(self._run, self._dynamics, self._checks, [])

        def until(state: State, time: Array) -> tuple[State, Array]:
            state = integrator.advance(state, time)
            return state, state.x[: integrator.size]

        first = integrator.first(self._start)
        state, rows = self._run.backend.scan(until, first, [np.asarray(times, dtype=float)])
        self.valid = state.valid
        return rows
