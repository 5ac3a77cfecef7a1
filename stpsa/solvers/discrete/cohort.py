"""A Markov model by its cohort trace: x[k+1] = x[k] P[k], counted row by row.

Amounts that do not depend on the clock are applied once at the end, to the discounted time that the
loop adds up. Only the others are weighed in every cycle.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from stpsa import limits
from stpsa.arrays import Array
from stpsa.errors import usage_error
from stpsa.lowering.markov_process import MarkovDynamics
from stpsa.lowering.reward_process import RewardSpec
from stpsa.lowering.validity import Check
from stpsa.solvers.context import EvalContext
from stpsa.solvers.discrete.counting import Count, Counting
from stpsa.solvers.discrete.cycle import Clock, CycleClock, CycleStep
from stpsa.solvers.mortality import with_deaths_per_cycle
from stpsa.solvers.rewards import SparseRewards, discounts, tails
from stpsa.solvers.truncation import NEGLIGIBLE, RemainingCohort, ZeroWeightFlows, still_grows
from stpsa.spec.expr.evaluator import is_time_dependent
from stpsa.spec.expr.expressions import Expr
from stpsa.spec.expr.operations import stop_gradient

# With no horizon: long enough for a discount of 1.5% alone to end the count.
_LONGEST_YEARS, _MIN_CYCLES = 2500, 10_000
_KINDS = ("accrue", "tolls", "deaths")


def max_cycles(dynamics: MarkovDynamics) -> int:
    timing = dynamics.timing
    assert timing.cycles is not None
    years = float(timing.cycles.length) * timing.years_per_unit
    return timing.cycles.number or int(np.clip(_LONGEST_YEARS / years, _MIN_CYCLES, limits.CYCLES))


class _State(NamedTuple):
    x: Array
    before: Array
    """The row before, where Simpson's rule needs it."""
    stages: Array
    valid: Array
    sums: dict[str, Array]
    ghosts: Array = None


class _Lifetime(NamedTuple):
    """A run with no horizon."""

    cycle: Array
    state: _State
    left: Array
    """The discounted share who can still add to a total."""
    grew: Array
    """For each column, the last row after which amounts that change with time still added to it."""
    is_needed: Array
    is_going: Array
    """A draw that is going but not needed is followed for its ghosts alone."""


class _Tally:
    """The running sums of some columns."""

    def __init__(
        self, context: EvalContext, dynamics: MarkovDynamics, rewards: Sequence[RewardSpec]
    ) -> None:
        assert dynamics.timing.cycles is not None
        self._context, self._b, self._cycles = context, context.backend, dynamics.timing.cycles
        self._columns = with_deaths_per_cycle(dynamics, rewards)
        self._discounts = discounts(context, rewards)
        self.discount_rates = list(dict.fromkeys(reward.discount_rate for reward in rewards))
        self._force_values = context.values(self.discount_rates)
        self._moving = {kind: self._sparse_rewards(kind, moving=True) for kind in _KINDS}
        self._amounts = context.values.of_time(*(sparse.exprs for sparse in self._moving.values()))
        self._accrue = self._moving["accrue"]
        entries = zip(self._accrue.columns.tolist(), self._accrue.states, strict=True)
        self._smooth = np.array([i not in rewards[c].stepped for c, i in entries]).reshape(-1, 1)
        self._steady = {
            (kind, f): sparse
            for kind in _KINDS
            for f, discount_rate in enumerate(self.discount_rates)
            if (
                sparse := self._sparse_rewards(kind, moving=False, discount_rate=discount_rate)
            ).exprs
        }

    def _sparse_rewards(
        self, kind: str, *, moving: bool, discount_rate: Expr | None = None
    ) -> SparseRewards:
        every_cycle = kind == "accrue" and self._cycles.count == "simpson"

        def chosen(reward: RewardSpec) -> Mapping[int, Expr]:
            amounts = getattr(reward, kind) if discount_rate in (None, reward.discount_rate) else {}
            return {
                i: e for i, e in amounts.items() if (every_cycle or is_time_dependent(e)) == moving
            }

        return SparseRewards([chosen(reward) for reward in self._columns])

    def zeros(self, x: Array) -> dict[str, Array]:
        sums = {f"{kind} {f}": self._b.xp.zeros_like(x) for kind, f in self._steady}
        if any(sparse.exprs for sparse in self._moving.values()):
            sums["moving"] = self._b.xp.zeros((len(self._columns), x.shape[1]))
        return sums

    def add(
        self,
        sums: dict[str, Array],
        clock: Clock,
        count: Count,
        rows: dict[int, Array],
        exposed: Array,
    ) -> dict[str, Array]:
        b, time, sums = self._b, self._cycles.time, dict(sums)
        cycle = clock["cycle"]
        # For each kind of amount: who earns it, the row whose discount it takes, and its share.
        earners = {
            "accrue": [(rows[row], row, share) for row, share in count.time.items()],
            "tolls": [(exposed, row, share) for row, share in count.tolls.items()],
            "deaths": [(rows[0], row, share) for row, share in count.tolls.items()],
        }
        for kind, f in self._steady:
            for x, row, share in earners[kind]:
                factor = share * b.xp.exp(-self._force_values[f] * time(cycle + row))
                sums[f"{kind} {f}"] = sums[f"{kind} {f}"] + factor * x
        if "moving" not in sums:
            return sums
        terms = [
            (self._moving[kind], amounts, *earner)
            for kind, amounts in zip(_KINDS, self._amounts(clock), strict=True)
            for earner in earners[kind]
        ]
        for offset, shares in count.bends.items():
            then = clock | self._cycles.clock(b.xp.maximum(cycle + offset, 0))
            smooth = self._amounts(then)[0] * self._smooth
            terms += [
                (self._accrue, smooth, rows[row], row, share) for row, share in shares.items()
            ]
        for sparse, amounts, x, row, share in terms:
            if sparse.exprs:
                factor = share * self._discounts(time(cycle + row))
                sums["moving"] = sums["moving"] + factor * sparse.weigh(b, amounts, x)
        return sums

    def steady_gain(self, x: Array, cycle: Array) -> Array:
        """About what the amounts that never change add to each column in a cycle from row `x`."""
        gain = np.zeros((len(self._columns), 1))
        for (kind, _), sparse in self._steady.items():
            amounts = self._b.xp.abs(self._context.values(sparse.exprs))
            length = float(self._cycles.length) if kind == "accrue" else 1.0
            gain = gain + length * sparse.weigh(self._b, amounts, x)
        return gain * self._discounts(self._cycles.time(cycle))

    def totals(self, sums: dict[str, Array]) -> Array:
        totals = sums.get("moving", np.zeros((len(self._columns), 1)))
        for (kind, f), sparse in self._steady.items():
            amounts = self._context.values(sparse.exprs)
            totals = totals + sparse.weigh(self._b, amounts, sums[f"{kind} {f}"])
        return totals


class CohortTraceSolver:
    def __init__(
        self, context: EvalContext, dynamics: MarkovDynamics, checks: Sequence[Check], start: Array
    ) -> None:
        assert dynamics.timing.cycles is not None
        self.context, self.b, self.dynamics = context, context.backend, dynamics
        self.cycles = dynamics.timing.cycles
        self.ageing, self.step = CycleClock(context, dynamics), CycleStep(context, dynamics, checks)
        self.start = self.b.widen(start, np.empty(context.values.width))
        self.valid: Array = np.ones(self.start.shape[1], dtype=bool)

    def totals(self, rewards: Sequence[RewardSpec]) -> Array:
        b, cycles = self.b, self.cycles
        tally, counting = (
            _Tally(self.context, self.dynamics, rewards),
            Counting(self.context, cycles),
        )
        keeps_before = cycles.count == "simpson"

        def advance(state: _State, cycle: Array) -> tuple[_State, None]:
            clock, stages = self.ageing(cycle, state.stages)
            moves, valid = self.step(clock, state.x)
            rows = {-1: state.before, 0: state.x, 1: moves.onward(state.x)}
            sums = tally.add(state.sums, clock, counting(cycle), rows, moves.exposed(state.x))
            before = state.x if keeps_before else None
            valid = state.valid if valid is True else state.valid & valid
            ghosts = state.ghosts
            if ghosts is not None:
                ghosts = moves.onward(ghosts) + (moves.haunting(state.x) if moves.haunting else 0)
            return _State(rows[1], before, stages, valid, sums, stop_gradient(b.xp, ghosts)), None

        x = self.start
        state = _State(
            x, x if keeps_before else None, self.ageing.first, self.valid, tally.zeros(x)
        )
        if cycles.number is None:
            return self._until_absorbed(rewards, tally, advance, state)
        state, _ = b.scan(advance, state, [np.arange(cycles.number, dtype=float)])
        self.valid, totals, end = state.valid, tally.totals(state.sums), cycles.time(cycles.number)
        if (last_row := counting.last_row) is not None:
            sparse = SparseRewards([reward.accrue for reward in rewards])
            [accrue] = self.context.values.of_time(sparse.exprs)(cycles.clock(cycles.number))
            totals = totals + (
                last_row * discounts(self.context, rewards)(end) * sparse.weigh(b, accrue, state.x)
            )
        if any(reward.tail for reward in rewards):
            totals = totals + tails(self.context, rewards, state.x, end)
        return totals

    def _until_absorbed(
        self, rewards: Sequence[RewardSpec], tally: _Tally, advance: Array, first: _State
    ) -> Array:
        b, xp, cycles, limit = self.b, self.b.xp, self.cycles, max_cycles(self.dynamics)
        remainder = RemainingCohort(self.context, self.dynamics, rewards)

        def judged(cycle: Array, state: _State, grew: Array, left: Array) -> _Lifetime:
            is_going = is_needed = (left > NEGLIGIBLE) | (grew == cycle).any(axis=0)
            if state.ghosts is not None:
                is_going = is_needed | remainder.matters(state.ghosts, cycles.time(cycle))
            is_going = is_going & state.valid & (cycle < limit)
            return _Lifetime(cycle, state, left, grew, is_needed, is_going)

        def step(context: _Lifetime) -> _Lifetime:
            old, cycle, grew = context.state, context.cycle + 1, context.grew
            new, _ = advance(old, context.cycle)
            # A draw that has ended must not meet a formula that fails at some absurd age.
            counts = context.is_going & (context.is_needed | new.valid)
            sums = {key: xp.where(counts, new.sums[key], old.sums[key]) for key in new.sums}
            x, valid = xp.where(counts, new.x, 0.0), new.valid | (old.valid & ~counts)
            ghosts = None if new.ghosts is None else xp.where(counts, new.ghosts, 0.0)
            left = stop_gradient(xp, remainder.left(x, cycles.time(cycle)))
            if "moving" in sums:
                gain = (sums["moving"] - old.sums["moving"]) * left / (context.left + 1e-300)
                grew = xp.where(still_grows(xp, sums["moving"], gain, cycle), cycle, grew)
            return judged(
                cycle, new._replace(x=x, valid=valid, sums=sums, ghosts=ghosts), grew, left
            )

        starters = ZeroWeightFlows(self.context, self.dynamics.start)
        if starters or self.step.ghosts:
            first = first._replace(ghosts=starters.weights(first.x))
        never = xp.zeros((len(rewards), first.x.shape[1])) - 1
        context = judged(xp.zeros(()), first, never, remainder.left(first.x, 0.0))
        context = b.while_loop(step, context, lambda context: context.is_going, limit)
        self.valid, totals = context.state.valid, tally.totals(context.state.sums)
        # Counting may have stopped at its limit, and between two amounts that recur.
        gain = tally.steady_gain(context.state.x, context.cycle)
        is_endless = (context.grew > 0.9 * limit) | still_grows(xp, totals, gain, context.cycle)
        return xp.where(context.is_needed & is_endless, np.inf, totals)

    def occupancy(self, times: Sequence[float]) -> Array:
        rows = np.asarray(times) / float(self.cycles.length)
        if not np.allclose(rows, np.round(rows), rtol=0, atol=1e-6) or rows[-1] > limits.CYCLES:
            raise usage_error(
                f"A cohort is known only at the ends of its first {limits.CYCLES:,} cycles.",
                f"Give times that are multiples of {float(self.cycles.length):g}.",
            )

        def advance(state: _State, cycle: Array) -> tuple[_State, Array]:
            clock, stages = self.ageing(cycle, state.stages)
            moves, valid = self.step(clock, state.x)
            x = moves.onward(state.x)
            return _State(x, None, stages, state.valid & valid, {}), x

        trace = self.start[None]
        if count := round(rows[-1]):
            first = _State(self.start, None, self.ageing.first, self.valid, {})
            state, later = self.b.scan(advance, first, [np.arange(count, dtype=float)])
            self.valid, trace = state.valid, self.b.xp.concatenate([trace, later])
        return trace[np.round(rows).astype(int)]
