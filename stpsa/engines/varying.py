"""A stochastic tree whose rates or accruals change with time: x' = x Q(t), integrated.

The method is Kennedy and Carpenter's ESDIRK4(3)6L[2]SA (Applied Numerical Mathematics 2003). It
is L-stable, so very fast states do not force small steps, and each of its stages is one ordinary
rollback. Each draw has its own steps, which end exactly at every jump of a formula; a jump that a
parameter places therefore has its derivative too.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stpsa.engines.background import Stages, death_rates, loss_rates
from stpsa.engines.chain import Column, Dynamics, Ledger, discounts, tails
from stpsa.engines.evaluator import STAGE_HAZARD, is_clocked
from stpsa.engines.jumps import Jumps
from stpsa.engines.network import Network
from stpsa.engines.remainder import Remainder
from stpsa.engines.validity import RATE, Bounds, Check, Run
from stpsa.errors import NOWHERE, model_error
from stpsa.model.definition import Coxian
from stpsa.model.operations import Array, constant

TABLEAU = np.array([
    [0, 0, 0, 0, 0, 0],
    [1 / 4, 1 / 4, 0, 0, 0, 0],
    [8611 / 62500, -1743 / 31250, 1 / 4, 0, 0, 0],
    [5012029 / 34652500, -654441 / 2922500, 174375 / 388108, 1 / 4, 0, 0],
    [15267082809 / 155376265600, -71443401 / 120774400, 730878875 / 902184768,
     2285395 / 8070912, 1 / 4, 0],
    [82889 / 524892, 0, 15625 / 83664, 69875 / 102672, -2260 / 8211, 1 / 4],
])  # fmt: skip
EMBEDDED = np.array([
    4586570599 / 29645900160, 0, 178811875 / 945068544, 814220225 / 1159782912,
    -3700637 / 11593932, 61727 / 225920,
])  # fmt: skip

_TOLERANCE = 1e-9
_MOST_STEPS = 27_000
_EARLIEST, _LATEST = 1e-27, 1e14
_ANY_RATE = Bounds(0, 1e300, "A rate must be finite, and 0 or more.")


def _unbounded(check: Check) -> Check:
    """A hazard that is infinite at time 0 is huge just after it, which does no harm here."""
    return replace(check, bounds=_ANY_RATE) if check.bounds is RATE else check


class _State(NamedTuple):
    t: Array
    earliest: Array
    """Formulas are never read before this: just past the last jump."""
    step: Array
    steps: Array
    x: Array
    """The states, then any Coxian stages, then the columns' totals."""
    valid: Array


class _Integrator:
    def __init__(
        self, run: Run, dynamics: Dynamics, checks: Sequence[Check], columns: Sequence[Column]
    ) -> None:
        self.run, self.b, self.setting, self.network = (
            run,
            run.backend,
            dynamics.setting,
            dynamics.network,
        )
        self.year, self.size = 1 / self.setting.years_per_unit, len(dynamics.start)
        self.checks = [_unbounded(check) for check in checks if is_clocked(check.expr)]
        self.stages = (
            Stages(run, self.setting) if isinstance(self.setting.mortality, Coxian) else None
        )
        self.people = self.size + (self.stages.network.size if self.stages else 0)
        self.columns, self.discounts = len(columns), discounts(run, columns)
        deaths = death_rates(dynamics)
        self.ledger, jumps = Ledger([c.flows(deaths) for c in columns]), Jumps()
        leaks = [a + b for a, b in zip(dynamics.exits, loss_rates(dynamics), strict=True)]
        vectors = (dynamics.weights, leaks, self.ledger.exprs, [c.expr for c in self.checks])
        self.values = run.values.clocked(*([jumps(expr) for expr in vector] for vector in vectors))
        self.waits = run.values.clocked(list(dict.fromkeys(jumps.waits)))

    def first(self, start: Array) -> _State:
        b, xp = self.b, self.b.xp
        start = b.widen(start, np.empty(self.run.values.width))
        zero = xp.zeros(start.shape[1])
        stages = [b.widen(self.stages.first, start)] if self.stages else []
        x = xp.concatenate([start, *stages, xp.zeros((self.columns, len(zero)))])
        return _State(zero, zero, zero + 1e-3 * self.year, zero, x, zero == 0)

    def _implicit(
        self, network: Network, weights: Array, leak: Array, known: Array, span: Array
    ) -> Array:
        """The x that solves x = known + span x Q, and its slope x Q."""
        b = self.b
        x = network.solver(b, weights * span, 1 + leak * span)(known)
        flows = x[network.sources] * weights
        inflow = b.sum_groups(flows, network.targets, network.size)
        return x, inflow - network.outflow(b, flows) - x * leak

    def _stage(self, known: Array, t: Array, span: Array) -> tuple[Array, Array, Array, Array]:
        """A stage's solution, its slope, the size of the columns' amounts, and its validity."""
        b, clock, parts = self.b, {"t": t}, []
        if stages := self.stages:
            ageing = known[self.size : self.people]
            parts = [
                self._implicit(stages.network, stages.onward[:-1], stages.deaths, ageing, span)
            ]
            alive = parts[0][0]
            clock[STAGE_HAZARD] = (
                (alive * stages.deaths).sum(axis=0) / alive.sum(axis=0) * self.year
            )
        weights, leak, amounts, checked = self.values(clock)
        valid = self.run.passes(self.checks, checked, {"t": t}, self.setting.age_now)
        parts.insert(0, self._implicit(self.network, weights, leak, known[: self.size], span))
        gain = b.widen(self.ledger.weigh(b, amounts, parts[0][0]) * self.discounts(t), known)
        parts.append((known[self.people :] + span * gain, gain))
        sizes = self.ledger.weigh(b, b.xp.abs(amounts), b.xp.ones_like(known[: self.size]))
        x, slope = (b.xp.concatenate(rows) for rows in zip(*parts, strict=True))
        return x, slope, sizes, valid

    def step(self, state: _State, until: Array, is_going: Array) -> _State:
        b, xp, t = self.b, self.b.xp, state.t
        ahead = t + self._margin(t)
        [waits] = self.waits({"t": ahead})
        next_jump = ahead + b.pad(xp.where(waits > 0, waits, _LATEST), _LATEST).min(axis=0)
        end = xp.where(next_jump < until, next_jump, until)
        # Steps stay short enough not to pass over a brief but smooth change, and short beside the
        # time since 0, where a power of t would fool the estimate of the error.
        longest = xp.where(t == 0, self.year, xp.minimum(t / 2, xp.maximum(self.year, t / 8)))
        wanted = constant(xp, xp.minimum(state.step, longest))
        reaches = t + 1.05 * wanted >= end
        h = xp.where(is_going, xp.where(reaches, end - t, wanted), 0.0)
        # A hazard may be infinite at time 0 itself, as a Weibull's is.
        earliest = xp.where(t == 0, xp.maximum(h, 1e-300) / 100, state.earliest)
        latest = xp.maximum(end - self._margin(end), (t + end) / 2)

        def stage(carry: Array, index: Array, offset: Array, own: Array, later: Array) -> Array:
            sums, _, _, valid = carry
            moment = constant(xp, xp.clip(t + offset * h, earliest, latest) - (t + offset * h))
            x, slope, sizes, is_valid = self._stage(
                b.row(sums, index), t + offset * h + moment, own * h
            )
            return (sums + later[:, None, None] * (h * slope), x, sizes, valid & is_valid), None

        # Row i of the sums is what stage i starts from; the last row is the error.
        sums = xp.stack([state.x] * len(TABLEAU) + [xp.zeros_like(state.x)])
        shares = np.vstack([np.tril(TABLEAU, -1), TABLEAU[-1] - EMBEDDED]).T
        rows = np.arange(len(TABLEAU)), TABLEAU.sum(axis=1), np.diag(TABLEAU), shares
        carry = sums, state.x, xp.zeros_like(state.x[self.people :]), state.valid
        (sums, x, sizes, valid), _ = b.scan(stage, carry, rows)

        error = constant(xp, self._error(state.x, x, sums[-1], sizes, t + h))
        error = xp.where(t == 0, 100 * error, error)
        accepts = is_going & (error <= 1)
        resized = constant(xp, h) * xp.clip(0.9 * (error + 1e-10) ** -0.25, 0.05, 5)
        step = xp.where(accepts & reaches, xp.maximum(resized, wanted), resized)
        return _State(
            t=xp.where(accepts, xp.where(reaches, end, t + h), t),
            earliest=xp.where(
                accepts & reaches, constant(xp, end + self._margin(end)), state.earliest
            ),
            step=xp.where(is_going, step, state.step),
            steps=state.steps + is_going,
            x=xp.where(accepts, self._rescaled(x), state.x),
            valid=xp.where(is_going, valid & (state.steps < _MOST_STEPS - 1), state.valid),
        )

    def _margin(self, t: Array) -> Array:
        """More than the rounding error in the time of a jump."""
        return constant(self.b.xp, 1e-12 * t + 3e-12 * self.year)

    def _error(self, old: Array, new: Array, error: Array, sizes: Array, t: Array) -> Array:
        """The largest error, as a share of what is allowed. Each floor is for a quantity near 0."""
        xp, size = self.b.xp, self.b.xp.maximum(self.b.xp.abs(old), self.b.xp.abs(new))
        alive = size[: self.size].sum(axis=0)
        floors = [
            xp.broadcast_to(1e-3 * alive + 1e-6, size[: self.size].shape),
            xp.full_like(size[self.size : self.people], 1e-3),
            1e-6 * sizes * xp.maximum(t, 1e-3) + 1e-7,
        ]
        shares = xp.abs(error) / (_TOLERANCE * (size + xp.concatenate(floors)))
        return xp.nan_to_num(shares.max(axis=0), nan=1e10, posinf=1e10)

    def _rescaled(self, x: Array) -> Array:
        """Only the mix of stages matters, so it is kept from underflowing."""
        if not self.stages:
            return x
        mix = x[self.size : self.people]
        return self.b.xp.concatenate([x[: self.size], mix / mix.sum(axis=0), x[self.people :]])

    def advance(
        self,
        state: _State,
        until: Array,
        remainder: Remainder | None = None,
        mesh: list[float] | None = None,
    ) -> _State:
        def going(state: _State) -> Array:
            matters = remainder.matters(state.x[: self.size], state.t) if remainder else True
            return state.valid & (state.t < until) & matters

        def step(state: _State) -> _State:
            state = self.step(state, until, going(state))
            if mesh is not None:
                mesh.append(float(state.t[0]))
            return state

        state = self.b.repeat(step, state, going, _MOST_STEPS)
        if self.run.strategy is not None and not state.valid.all():
            raise model_error(
                self.checks[0].place if self.checks else NOWHERE,
                f"In strategy '{self.run.strategy}', rates or accruals change too often or too "
                f"sharply to follow beyond t = {state.t[~state.valid][0]:.6g}.",
                "Give a horizon, smooth the formulas, or use a Markov model.",
            )
        return state


class Varying:
    def __init__(self, run: Run, dynamics: Dynamics, checks: Sequence[Check], start: Array) -> None:
        self._run, self._dynamics, self._checks, self._start = run, dynamics, checks, start
        self.valid: Array = True

    def totals(self, columns: Sequence[Column], mesh: list[float] | None = None) -> Array:
        """On NumPy, the time after each step is also added to `mesh`."""
        run, horizon = self._run, self._dynamics.setting.horizon
        integrator = _Integrator(run, self._dynamics, self._checks, columns)
        remainder = None if horizon else Remainder(run, self._dynamics, columns)
        until = run.values.one(horizon) if horizon else _LATEST
        state = integrator.advance(integrator.first(self._start), until, remainder, mesh)
        self.valid, x, totals = (
            state.valid,
            state.x[: integrator.size],
            state.x[integrator.people :],
        )
        totals = self._marked_at_start(columns, totals)
        if remainder:
            return remainder.marked(totals, x, {"t": state.t + 1e-300})
        return totals + tails(run, columns, x, until)

    def _marked_at_start(self, columns: Sequence[Column], totals: Array) -> Array:
        """Totals, made infinite where an accrual such as 1 / t adds before the first step."""
        b, ledger = self._run.backend, Ledger([column.accrue for column in columns])
        if not any(map(is_clocked, ledger.exprs)):
            return totals
        [amounts] = self._run.values.clocked(ledger.exprs)({"t": np.full(1, _EARLIEST)})
        missed = _EARLIEST * b.xp.abs(ledger.weigh(b, amounts, self._start))
        return b.xp.where(missed > 1e-6 * b.xp.abs(totals) + 1e-12, np.inf, totals)

    def occupancy(self, times: Sequence[float]) -> Array:
        integrator = _Integrator(self._run, self._dynamics, self._checks, [])

        def until(state: _State, time: Array) -> tuple[_State, Array]:
            state = integrator.advance(state, time)
            return state, state.x[: integrator.size]

        first = integrator.first(self._start)
        state, rows = self._run.backend.scan(until, first, [np.asarray(times, dtype=float)])
        self.valid = state.valid
        return rows
