"""Integrating x' = x Q(t) and the totals that it earns, in adaptive steps.

The method is Kennedy and Carpenter's ESDIRK4(3)6L[2]SA (Applied Numerical Mathematics 2003). It
is L-stable, so very fast states do not force small steps, and each of its stages is one linear
solve. Each draw has its own steps, which end exactly at every jump of a formula; a jump that a
parameter places therefore has its derivative too.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from stpsa.arrays import Array, ArrayLike, Mask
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
"""Where integration ends if there is no horizon."""
MILESTONES = LATEST / 100.0 ** np.arange(3, -1, -1)[:, None]
"""The times whose totals are extrapolated, if they still grow at the end."""
_BLIND_STEPS = 32
"""How many times shorter steps are where a Python function reads the clock."""
_ANY_RATE = Bounds(0, 1e300, "A rate must be finite, and 0 or more.")


def _unbounded(check: Check) -> Check:
    """A hazard that is infinite at time 0 is huge just after it, which does no harm here."""
    return replace(check, bounds=_ANY_RATE) if check.bounds is RATE else check


class OdeState(NamedTuple):
    """Where the integration has got to. Arrays are [draw], unless another shape is given."""

    t: Array
    earliest: Array
    """Formulas are never read before this: just past the last jump."""
    step: Array
    """The length of the next step to try."""
    steps: Array
    x: Array
    """[row, draw]: the states' occupancy, then any Coxian stages, then the rewards' totals."""
    gain: Array
    """[reward, draw]: the size of what each earned per time unit in the last step."""
    zero_weight: Array | None
    """[state, draw]: the occupancy of the `ZeroWeightFlows`, if derivatives need it."""
    at_milestones: Array | None
    """[milestone, reward, draw]: with no horizon, the totals then, or now if that is earlier."""
    valid: Array


class _Stage(NamedTuple):
    """One Runge-Kutta stage."""

    x: Array
    derivative: Array
    formulas: list[Array]
    """The weights, the exit rates and the sizes of the amounts, with no derivatives."""
    valid: Mask


class _StageCarry(NamedTuple):
    sums: Array
    """Row i is what stage i starts from; the last row is the estimate of the error."""
    x: Array
    formulas: list[Array]
    valid: Array


class Integrator:
    """Integrates the occupancy, any Coxian stages of mortality and the rewards' totals together.

    `first` makes an `OdeState` from a start [state, draw], and `advance` takes it to a time. Steps
    are of order 4, with an embedded estimate of order 3 that holds each one's relative error to the
    context's `tolerance`. A draw that needs too many steps is invalid.
    """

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
        is_coxian = isinstance(self.timing.mortality, Coxian)
        self.stages = CoxianStages(context, self.timing) if is_coxian else None
        self.first_total = self.size + (self.timing.stages if is_coxian else 0)
        """The row of `OdeState.x` at which the totals begin."""
        self.reward_count, self.discounts = len(rewards), discounts(context, rewards)
        deaths, jumps = death_rates(dynamics), Discontinuities()
        self.flows = SparseRewards([reward.flows(deaths) for reward in rewards])
        exit_rates = [a + b for a, b in zip(dynamics.exits, loss_rates(dynamics), strict=True)]
        vectors = (dynamics.weights, exit_rates, self.flows.exprs, [c.expr for c in self.checks])
        prepared = [[jumps(expr) for expr in vector] for vector in vectors]
        self.values = context.values.of_time(*prepared)
        self.waits = context.values.of_time(list(dict.fromkeys(jumps.waits)))
        formulas = [expr for vector in prepared for expr in vector]
        self.peaks = PeakWatch(formulas, _OFFSETS)
        self.watched = context.values.of_time(self.peaks.exprs)
        self.shortening = _BLIND_STEPS if calls_function_of_time(formulas) else 1
        self.zero_weight_flows = ZeroWeightFlows(context, dynamics.weights)

    def first(self, start: Array, *, is_endless: bool = False) -> OdeState:
        b, xp = self.b, self.b.xp
        start = b.widen(start, np.empty(self.context.values.width))
        zero = xp.zeros(start.shape[1])
        stages = [b.widen(self.stages.first, start)] if self.stages else []
        totals = xp.zeros((self.reward_count, len(zero)))
        starters, zero_weight = ZeroWeightFlows(self.context, self.dynamics.start), None
        if is_endless and (starters or self.zero_weight_flows):
            zero_weight = starters.weights(start)
        x = xp.concatenate([start, *stages, totals])
        at_milestones = xp.stack([totals] * len(MILESTONES)) if is_endless else None
        valid = (zero == 0) & self.is_valid
        step = zero + 1e-3 * self.year
        return OdeState(zero, zero, step, zero, x, totals, zero_weight, at_milestones, valid)

    def _implicit(
        self,
        generator: SparseGenerator,
        weights: Array,
        exit_rate: Array,
        known: Array,
        span: Array,
    ) -> tuple[Array, Array]:
        """The x that solves x = known + span x Q, and its derivative x Q."""
        b = self.b
        x = generator.solver(b, weights * span, 1 + exit_rate * span)(known)
        flows = x[generator.sources] * weights
        inflow = b.sum_groups(flows, generator.targets, generator.size)
        return x, inflow - generator.outflow(b, flows) - x * exit_rate

    def _stage(self, known: Array, t: Array, span: Array) -> _Stage:
        b, clock, parts = self.b, {"t": t}, []
        if stages := self.stages:
            mix = known[self.size : self.first_total]
            parts = [self._implicit(stages.generator, stages.onward[:-1], stages.deaths, mix, span)]
            alive = parts[0][0]
            hazard = (alive * stages.deaths).sum(axis=0) / alive.sum(axis=0)
            clock[STAGE_HAZARD] = hazard * self.year
        weights, exit_rate, amounts, checked = self.values(clock)
        living = partial(self.dynamics.alive, known[: self.size])
        valid = self.context.passes(self.checks, checked, {"t": t}, self.timing.age_now, living)
        states = self._implicit(self.generator, weights, exit_rate, known[: self.size], span)
        gain = b.widen(self.flows.weigh(b, amounts, states[0]) * self.discounts(t), known)
        parts = [states, *parts, (known[self.first_total :] + span * gain, gain)]
        x, derivative = (b.xp.concatenate(rows) for rows in zip(*parts, strict=True))
        sizes = weights, exit_rate, b.xp.abs(amounts)
        return _Stage(x, derivative, [b.widen(stop_gradient(b.xp, a), known) for a in sizes], valid)

    def step(
        self, state: OdeState, until: ArrayLike, is_active: Array, is_needed: Array
    ) -> OdeState:
        """Try one step. A draw that is active but not needed goes on for its derivatives alone."""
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
        h = xp.where(is_active, xp.where(reaches, end - t, wanted), 0.0)
        # A hazard may be infinite at time 0 itself, as a Weibull's is.
        earliest = xp.where(t == 0, xp.maximum(h, 1e-300) / 100, state.earliest)
        latest = xp.maximum(end - self._margin(end), (t + end) / 2)

        def moment(offset: Array) -> Array:
            time = t + offset * h
            return time + stop_gradient(xp, xp.clip(time, earliest, latest) - time)

        def stage(
            carry: _StageCarry, index: Array, offset: Array, own: Array, later: Array
        ) -> tuple[_StageCarry, Array | None]:
            found = self._stage(b.row(carry.sums, index), moment(offset), own * h)
            sums = carry.sums + later[:, None, None] * (h * found.derivative)
            watched = self.watched({"t": moment(offset)})[0] if self.peaks.exprs else None
            carry = _StageCarry(sums, found.x, found.formulas, carry.valid & found.valid)
            return carry, stop_gradient(xp, watched)

        sums = xp.stack([state.x] * len(TABLEAU) + [xp.zeros_like(state.x)])
        shares = np.vstack([np.tril(TABLEAU, -1), TABLEAU[-1] - EMBEDDED]).T
        rows = np.arange(len(TABLEAU)), _OFFSETS, np.diag(TABLEAU), shares
        counts = len(self.generator.edges), self.size, len(self.flows.exprs)
        carry = _StageCarry(sums, state.x, [xp.zeros((n, len(t))) for n in counts], state.valid)
        (sums, x, (weights, exit_rate, amounts), valid), watched = b.scan(stage, carry, rows)

        before, found, estimate, now, span = stop_gradient(xp, (state.x, x, sums[-1], t + h, h))
        error = stop_gradient(xp, self._error(before, found, estimate, amounts, now))
        error = xp.where(t == 0, 100 * error, error)
        if watched is not None:
            overreach = self.peaks.overreach(xp, watched) ** 4
            error = xp.where(h > 100 * self._margin(t), xp.maximum(error, overreach), error)
        valid = valid & (state.steps < _MAX_STEPS - 1)
        accepts = is_active & (error <= 1) & (valid | is_needed)
        resized = span * xp.clip(0.9 * (error + 1e-10) ** -0.25, 0.05, 5)
        step = xp.where(accepts & reaches, xp.maximum(resized, wanted), resized)
        gain = xp.abs(found - before)[self.first_total :] / (span + 1e-300)
        zero_weight = state.zero_weight
        if zero_weight is not None:
            # One implicit Euler step overstates how many are left, so it cannot stop too soon.
            later, _ = self._implicit(self.generator, weights, exit_rate, zero_weight, span)
            inflow = self.generator.mover(b, self.zero_weight_flows.weights(weights))
            later = later + inflow(found[: self.size])
            zero_weight = xp.where(accepts, later, xp.where(is_active & ~valid, 0.0, zero_weight))
        t = xp.where(accepts, xp.where(reaches, end, t + h), t)
        has_jumped, past_jump = accepts & reaches, stop_gradient(xp, end + self._margin(end))
        return OdeState(
            t=t,
            earliest=xp.where(has_jumped, past_jump, state.earliest),
            step=xp.where(is_active, step, state.step),
            steps=state.steps + is_active,
            x=xp.where(accepts, self._rescaled(x), state.x),
            gain=xp.where(accepts, gain, state.gain),
            zero_weight=zero_weight,
            at_milestones=state.at_milestones,
            valid=xp.where(is_active & is_needed, valid, state.valid),
        )

    def _margin(self, t: Array) -> Array:
        """More than the rounding error in the time of a jump."""
        return stop_gradient(self.b.xp, 1e-12 * t + 3e-12 * self.year)

    def _error(self, old: Array, new: Array, error: Array, amounts: Array, t: Array) -> Array:
        """The largest error, as a share of what is allowed. Each floor is for a quantity near 0."""
        b, xp, sparse = self.b, self.b.xp, self.flows
        size = xp.maximum(xp.abs(old), xp.abs(new))
        states, totals = size[: self.size], size[self.first_total :]
        # In a long tail, a state that is all but empty still earns much of a total.
        stakes = amounts * (self.discounts(t) * t / (totals + 1e-7))[sparse.rewards]
        stakes = b.sum_groups(stakes, sparse.states, self.size)
        stakes = stakes * (xp.abs(new[: self.size]) < states)
        floors = [
            1 / (1 / (1e-3 * states.sum(axis=0) + 1e-6) + 1e3 * stakes) + 1e-290,
            xp.full_like(size[self.size : self.first_total], 1e-3),
            1e-6 * sparse.weigh(b, amounts, xp.ones_like(states)) * xp.maximum(t, 1e-3) + 1e-7,
        ]
        shares = xp.abs(error) / (self.context.tolerance * (size + xp.concatenate(floors)))
        return xp.nan_to_num(shares.max(axis=0), nan=1e10, posinf=1e10)

    def _rescaled(self, x: Array) -> Array:
        """Only the mix of stages matters, so it is kept from underflowing."""
        if not self.stages:
            return x
        mix = x[self.size : self.first_total]
        return self.b.xp.concatenate([x[: self.size], mix / mix.sum(axis=0), x[self.first_total :]])

    def advance(
        self,
        state: OdeState,
        until: ArrayLike,
        remainder: RemainingCohort | None = None,
        step_ends: list[float] | None = None,
    ) -> OdeState:
        """Step to `until`, or until the `remainder` no longer matters. On NumPy, the time after
        each step is added to `step_ends`."""
        xp = self.b.xp

        def is_needed(state: OdeState) -> Array:
            if remainder is None:
                return state.valid
            left = remainder.left(state.x[: self.size], state.t)
            # A total that still grows fast when almost nobody is left is taken to diverge.
            is_empty, pace = left < NEGLIGIBLE**2, state.gain * state.t
            diverges = is_empty & (pace > xp.abs(state.x[self.first_total :]))
            return (left > NEGLIGIBLE) | (self.grows(state) & ~diverges).any(axis=0)

        def is_active(state: OdeState) -> Array:
            matters = is_needed(state)
            if remainder and state.zero_weight is not None:
                matters = matters | remainder.matters(state.zero_weight, state.t)
            return state.valid & (state.t < until) & matters

        def step(state: OdeState) -> OdeState:
            stop = until
            if state.at_milestones is not None:
                stop = xp.where(state.t < MILESTONES, MILESTONES, LATEST).min(axis=0)
            state = self.step(state, stop, is_active(state), is_needed(state))
            if state.at_milestones is not None:
                is_ahead, totals = (state.t <= MILESTONES)[:, None], state.x[self.first_total :]
                reached = xp.where(is_ahead, totals, state.at_milestones)
                state = state._replace(at_milestones=reached)
            if step_ends is not None:
                step_ends.append(float(state.t[0]))
            return state

        state = self.b.while_loop(step, state, is_active, _MAX_STEPS)
        if self.context.strategy is not None and not state.valid.all():
            raise model_error(
                self.checks[0].place if self.checks else NOWHERE,
                f"In strategy '{self.context.strategy}', rates or accruals change too often or too "
                f"sharply to follow beyond t = {state.t[~state.valid][0]:.6g}.",
                "Give a horizon, smooth the formulas, or use a Markov model.",
            )
        return state

    def grows(self, state: OdeState) -> Array:
        """For each reward, whether its total would still grow if counting went on."""
        return still_grows(self.b.xp, state.x[self.first_total :], state.gain, state.t)
