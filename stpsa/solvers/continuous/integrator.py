"""Integrating x' = x Q(t) and the totals that it earns, in adaptive steps.

The method is Kennedy and Carpenter's ESDIRK4(3)6L[2]SA (Applied Numerical Mathematics 2003). It
is L-stable, so very fast states do not force small steps, and each of its stages is one ordinary
rollback. Each draw has its own steps, which end exactly at every jump of a formula; a jump that a
parameter places therefore has its derivative too.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from stpsa.arrays import Array
from stpsa.errors import NOWHERE, model_error
from stpsa.lowering.markov_process import MarkovDynamics
from stpsa.lowering.reward_process import RewardSpec
from stpsa.lowering.validity import RATE, Bounds, Check
from stpsa.numerics.generator import SparseGenerator
from stpsa.solvers.context import EvalContext
from stpsa.solvers.continuous.peaks import PeakWatch, calls_function_of_time
from stpsa.solvers.mortality import CoxianStages, death_rates, loss_rates
from stpsa.solvers.rewards import SparseRewards, discounts
from stpsa.solvers.truncation import NEGLIGIBLE, RemainingCohort, ZeroWeightFlows, still_grows
from stpsa.spec.definition import Coxian
from stpsa.spec.expr.discontinuities import Discontinuities
from stpsa.spec.expr.evaluator import STAGE_HAZARD, is_time_dependent
from stpsa.spec.expr.operations import stop_gradient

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
_OFFSETS = TABLEAU.sum(axis=1)

_MAX_STEPS = 27_000
LATEST = 1e14
MILESTONES = LATEST / 100.0 ** np.arange(3, -1, -1)[:, None]
_BLIND_STEPS = 32
"""How many times shorter steps are where a Python function reads the clock."""
_ANY_RATE = Bounds(0, 1e300, "A rate must be finite, and 0 or more.")


def _unbounded(check: Check) -> Check:
    """A hazard that is infinite at time 0 is huge just after it, which does no harm here."""
    return replace(check, bounds=_ANY_RATE) if check.bounds is RATE else check


class State(NamedTuple):
    t: Array
    earliest: Array
    """Formulas are never read before this: just past the last jump."""
    step: Array
    steps: Array
    x: Array
    """The states, then any Coxian stages, then the columns' totals."""
    gain: Array
    """The size of what each column earned per time unit in the last step."""
    ghosts: Array
    passed: Array
    """With no horizon, the totals at each of the MILESTONES, or now if that is earlier."""
    valid: Array


class _Stage(NamedTuple):
    x: Array
    slope: Array
    formulas: list[Array]
    """The weights, the leaks and the sizes of the amounts, with no derivatives."""
    valid: Array


class Integrator:
    def __init__(
        self,
        context: EvalContext,
        dynamics: MarkovDynamics,
        checks: Sequence[Check],
        rewards: Sequence[RewardSpec],
    ) -> None:
        self.context, self.b, self.dynamics = context, context.backend, dynamics
        self.timing, self.generator = dynamics.timing, dynamics.generator
        self.year, self.size = 1 / self.timing.years_per_unit, len(dynamics.start)
        self.checks = [_unbounded(check) for check in checks if is_time_dependent(check.expr)]
        self.is_valid = context.passes_constant(checks)
        self.stages = (
            CoxianStages(context, self.timing)
            if isinstance(self.timing.mortality, Coxian)
            else None
        )
        self.people = self.size + (self.stages.generator.size if self.stages else 0)
        self.columns, self.discounts = len(rewards), discounts(context, rewards)
        deaths, jumps = death_rates(dynamics), Discontinuities()
        self.ledger = SparseRewards([reward.flows(deaths) for reward in rewards])
        exit_rates = [a + b for a, b in zip(dynamics.exits, loss_rates(dynamics), strict=True)]
        vectors = (dynamics.weights, exit_rates, self.ledger.exprs, [c.expr for c in self.checks])
        prepared = [[jumps(expr) for expr in vector] for vector in vectors]
        self.values = context.values.of_time(*prepared)
        self.waits = context.values.of_time(list(dict.fromkeys(jumps.waits)))
        formulas = [expr for vector in prepared for expr in vector]
        self.peaks = PeakWatch(formulas, _OFFSETS)
        self.watched = context.values.of_time(self.peaks.exprs)
        self.shortening = _BLIND_STEPS if calls_function_of_time(formulas) else 1
        self.ghosts = ZeroWeightFlows(context, dynamics.weights)

    def first(self, start: Array, *, is_endless: bool = False) -> State:
        b, xp = self.b, self.b.xp
        start = b.widen(start, np.empty(self.context.values.width))
        zero = xp.zeros(start.shape[1])
        stages = [b.widen(self.stages.first, start)] if self.stages else []
        totals = xp.zeros((self.columns, len(zero)))
        starters = ZeroWeightFlows(self.context, self.dynamics.start)
        ghosts = starters.weights(start) if is_endless and (starters or self.ghosts) else None
        x = xp.concatenate([start, *stages, totals])
        passed = xp.stack([totals] * len(MILESTONES)) if is_endless else None
        valid = (zero == 0) & self.is_valid
        return State(zero, zero, zero + 1e-3 * self.year, zero, x, totals, ghosts, passed, valid)

    def _implicit(
        self,
        generator: SparseGenerator,
        weights: Array,
        exit_rate: Array,
        known: Array,
        span: Array,
    ) -> Array:
        """The x that solves x = known + span x Q, and its slope x Q."""
        b = self.b
        x = generator.solver(b, weights * span, 1 + exit_rate * span)(known)
        flows = x[generator.sources] * weights
        inflow = b.sum_groups(flows, generator.targets, generator.size)
        return x, inflow - generator.outflow(b, flows) - x * exit_rate

    def _stage(self, known: Array, t: Array, span: Array) -> _Stage:
        b, clock, parts = self.b, {"t": t}, []
        if stages := self.stages:
            ageing = known[self.size : self.people]
            parts = [
                self._implicit(stages.generator, stages.onward[:-1], stages.deaths, ageing, span)
            ]
            alive = parts[0][0]
            clock[STAGE_HAZARD] = (
                (alive * stages.deaths).sum(axis=0) / alive.sum(axis=0) * self.year
            )
        weights, exit_rate, amounts, checked = self.values(clock)
        living = partial(self.dynamics.alive, known[: self.size])
        valid = self.context.passes(self.checks, checked, {"t": t}, self.timing.age_now, living)
        parts.insert(
            0, self._implicit(self.generator, weights, exit_rate, known[: self.size], span)
        )
        gain = b.widen(self.ledger.weigh(b, amounts, parts[0][0]) * self.discounts(t), known)
        parts.append((known[self.people :] + span * gain, gain))
        x, derivative = (b.xp.concatenate(rows) for rows in zip(*parts, strict=True))
        formulas = [
            b.widen(stop_gradient(b.xp, rows), known) for rows in (weights, exit_rate, abs(amounts))
        ]
        return _Stage(x, derivative, formulas, valid)

    def step(self, state: State, until: Array, is_going: Array, is_needed: Array) -> State:
        """A draw that is going but not needed is followed for its ghosts alone."""
        b, xp, t = self.b, self.b.xp, state.t
        ahead = t + self._margin(t)
        [waits] = self.waits({"t": ahead})
        next_jump = ahead + b.pad(xp.where(waits > 0, waits, LATEST), LATEST).min(axis=0)
        end = xp.where(next_jump < until, next_jump, until)
        # Steps stay short beside the time since 0, where a power of t would fool the estimate of
        # the error.
        longest = xp.maximum(self.year, t / 8) / self.shortening
        longest = xp.where(t == 0, longest, xp.minimum(t / 2, longest))
        wanted = stop_gradient(xp, xp.minimum(state.step, longest))
        reaches = t + 1.05 * wanted >= end
        h = xp.where(is_going, xp.where(reaches, end - t, wanted), 0.0)
        # A hazard may be infinite at time 0 itself, as a Weibull's is.
        earliest = xp.where(t == 0, xp.maximum(h, 1e-300) / 100, state.earliest)
        latest = xp.maximum(end - self._margin(end), (t + end) / 2)

        def moment(offset: Array) -> Array:
            time = t + offset * h
            return time + stop_gradient(xp, xp.clip(time, earliest, latest) - time)

        def stage(carry: Array, index: Array, offset: Array, own: Array, later: Array) -> Array:
            sums, _, _, valid = carry
            found = self._stage(b.row(sums, index), moment(offset), own * h)
            sums = sums + later[:, None, None] * (h * found.slope)
            watched = self.watched({"t": moment(offset)})[0] if self.peaks.exprs else None
            carry = sums, found.x, found.formulas, valid & found.valid
            return carry, stop_gradient(xp, watched)

        # Row i of the sums is what stage i starts from; the last row is the error.
        sums = xp.stack([state.x] * len(TABLEAU) + [xp.zeros_like(state.x)])
        shares = np.vstack([np.tril(TABLEAU, -1), TABLEAU[-1] - EMBEDDED]).T
        rows = np.arange(len(TABLEAU)), _OFFSETS, np.diag(TABLEAU), shares
        counts = len(self.generator.edges), self.size, len(self.ledger.exprs)
        carry = sums, state.x, [xp.zeros((count, len(t))) for count in counts], state.valid
        (sums, x, (weights, exit_rate, amounts), valid), watched = b.scan(stage, carry, rows)

        before, found, estimate, now, span = stop_gradient(xp, (state.x, x, sums[-1], t + h, h))
        error = stop_gradient(xp, self._error(before, found, estimate, amounts, now))
        error = xp.where(t == 0, 100 * error, error)
        if self.peaks.exprs:
            overreach = self.peaks.overreach(xp, watched) ** 4
            error = xp.where(h > 100 * self._margin(t), xp.maximum(error, overreach), error)
        valid = valid & (state.steps < _MAX_STEPS - 1)
        accepts = is_going & (error <= 1) & (valid | is_needed)
        resized = span * xp.clip(0.9 * (error + 1e-10) ** -0.25, 0.05, 5)
        step = xp.where(accepts & reaches, xp.maximum(resized, wanted), resized)
        gain = xp.abs(found - before)[self.people :] / (span + 1e-300)
        ghosts = state.ghosts
        if ghosts is not None:
            # One implicit Euler step errs towards keeping them.
            later, _ = self._implicit(self.generator, weights, exit_rate, ghosts, span)
            later += self.generator.mover(b, self.ghosts.weights(weights))(found[: self.size])
            ghosts = xp.where(accepts, later, xp.where(is_going & ~valid, 0.0, ghosts))
        return State(
            t=xp.where(accepts, xp.where(reaches, end, t + h), t),
            earliest=xp.where(
                accepts & reaches, stop_gradient(xp, end + self._margin(end)), state.earliest
            ),
            step=xp.where(is_going, step, state.step),
            steps=state.steps + is_going,
            x=xp.where(accepts, self._rescaled(x), state.x),
            gain=xp.where(accepts, gain, state.gain),
            ghosts=ghosts,
            passed=state.passed,
            valid=xp.where(is_going & is_needed, valid, state.valid),
        )

    def _margin(self, t: Array) -> Array:
        """More than the rounding error in the time of a jump."""
        return stop_gradient(self.b.xp, 1e-12 * t + 3e-12 * self.year)

    def _error(self, old: Array, new: Array, error: Array, amounts: Array, t: Array) -> Array:
        """The largest error, as a share of what is allowed. Each floor is for a quantity near 0."""
        b, xp, sparse = self.b, self.b.xp, self.ledger
        size = xp.maximum(xp.abs(old), xp.abs(new))
        states, totals = size[: self.size], size[self.people :]
        # In a long tail, a state that is all but empty still earns much of a total.
        stakes = amounts * (self.discounts(t) * t / (totals + 1e-7))[sparse.columns]
        stakes = b.sum_groups(stakes, sparse.states, self.size) * (
            xp.abs(new[: self.size]) < states
        )
        floors = [
            1 / (1 / (1e-3 * states.sum(axis=0) + 1e-6) + 1e3 * stakes) + 1e-290,
            xp.full_like(size[self.size : self.people], 1e-3),
            1e-6 * sparse.weigh(b, amounts, xp.ones_like(states)) * xp.maximum(t, 1e-3) + 1e-7,
        ]
        shares = xp.abs(error) / (self.context.tolerance * (size + xp.concatenate(floors)))
        return xp.nan_to_num(shares.max(axis=0), nan=1e10, posinf=1e10)

    def _rescaled(self, x: Array) -> Array:
        """Only the mix of stages matters, so it is kept from underflowing."""
        if not self.stages:
            return x
        mix = x[self.size : self.people]
        return self.b.xp.concatenate([x[: self.size], mix / mix.sum(axis=0), x[self.people :]])

    def advance(
        self,
        state: State,
        until: Array,
        remainder: RemainingCohort | None = None,
        mesh: list[float] | None = None,
    ) -> State:
        xp = self.b.xp

        def is_needed(state: State) -> Array:
            if remainder is None:
                return state.valid
            left = remainder.left(state.x[: self.size], state.t)
            # With so few left, a total that has yet to slow down never will.
            diverges = (left < NEGLIGIBLE**2) & (state.gain * state.t > abs(state.x[self.people :]))
            return (left > NEGLIGIBLE) | (self.grows(state) & ~diverges).any(axis=0)

        def going(state: State) -> Array:
            is_going = is_needed(state)
            if remainder and state.ghosts is not None:
                is_going = is_going | remainder.matters(state.ghosts, state.t)
            return state.valid & (state.t < until) & is_going

        def step(state: State) -> State:
            stop = until
            if state.passed is not None:
                stop = xp.where(state.t < MILESTONES, MILESTONES, LATEST).min(axis=0)
            state = self.step(state, stop, going(state), is_needed(state))
            if state.passed is not None:
                is_ahead = (state.t <= MILESTONES)[:, None]
                state = state._replace(
                    passed=xp.where(is_ahead, state.x[self.people :], state.passed)
                )
            if mesh is not None:
                mesh.append(float(state.t[0]))
            return state

        state = self.b.while_loop(step, state, going, _MAX_STEPS)
        if self.context.strategy is not None and not state.valid.all():
            raise model_error(
                self.checks[0].place if self.checks else NOWHERE,
                f"In strategy '{self.context.strategy}', rates or accruals change too often or too "
                f"sharply to follow beyond t = {state.t[~state.valid][0]:.6g}.",
                "Give a horizon, smooth the formulas, or use a Markov model.",
            )
        return state

    def grows(self, state: State) -> Array:
        """For each column, whether it would still grow if counting went on."""
        return still_grows(self.b.xp, state.x[self.people :], state.gain, state.t)
