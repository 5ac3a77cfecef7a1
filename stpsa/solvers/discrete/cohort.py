"""A Markov model by its cohort trace: x[k+1] = x[k] P[k], counted row by row.

Amounts that do not depend on the clock are applied once at the end, to the discounted time that the
loop adds up. Only the others are weighed in every cycle.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from stpsa import limits
from stpsa.errors import usage_error
from stpsa.lowering.reward_process import Column, Dynamics, Ledger, discounts, tails
from stpsa.lowering.validity import Check, Run
from stpsa.solvers.discrete.counting import Count, Counting
from stpsa.solvers.discrete.cycle import Ageing, Clock, CycleStep
from stpsa.solvers.mortality import with_deaths_per_cycle
from stpsa.solvers.truncation import NEGLIGIBLE, Ghosts, Remainder, still_grows
from stpsa.spec.expr.evaluator import is_clocked
from stpsa.spec.expr.expressions import Expr
from stpsa.spec.expr.operations import Array, constant

# With no horizon: long enough for a discount of 1.5% alone to end the count.
_LONGEST_YEARS, _FEWEST_CYCLES = 2500, 10_000
_KINDS = ("accrue", "tolls", "deaths")


def most_cycles(dynamics: Dynamics) -> int:
    setting = dynamics.setting
    assert setting.cycles is not None
    years = float(setting.cycles.length) * setting.years_per_unit
    return setting.cycles.number or int(
        np.clip(_LONGEST_YEARS / years, _FEWEST_CYCLES, limits.CYCLES)
    )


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

    def __init__(self, run: Run, dynamics: Dynamics, columns: Sequence[Column]) -> None:
        assert dynamics.setting.cycles is not None
        self._run, self._b, self._cycles = run, run.backend, dynamics.setting.cycles
        self._columns = with_deaths_per_cycle(dynamics, columns)
        self._discounts = discounts(run, columns)
        self.forces = list(dict.fromkeys(column.force for column in columns))
        self._force_values = run.values(self.forces)
        self._moving = {kind: self._ledger(kind, moving=True) for kind in _KINDS}
        self._amounts = run.values.clocked(*(ledger.exprs for ledger in self._moving.values()))
        self._accrue = self._moving["accrue"]
        entries = zip(self._accrue.columns.tolist(), self._accrue.states, strict=True)
        self._smooth = np.array([i not in columns[c].stepped for c, i in entries]).reshape(-1, 1)
        self._steady = {
            (kind, f): ledger
            for kind in _KINDS
            for f, force in enumerate(self.forces)
            if (ledger := self._ledger(kind, moving=False, force=force)).exprs
        }

    def _ledger(self, kind: str, *, moving: bool, force: Expr | None = None) -> Ledger:
        every_cycle = kind == "accrue" and self._cycles.count == "simpson"

        def chosen(column: Column) -> Mapping[int, Expr]:
            amounts = getattr(column, kind) if force in (None, column.force) else {}
            return {i: e for i, e in amounts.items() if (every_cycle or is_clocked(e)) == moving}

        return Ledger([chosen(column) for column in self._columns])

    def zeros(self, x: Array) -> dict[str, Array]:
        sums = {f"{kind} {f}": self._b.xp.zeros_like(x) for kind, f in self._steady}
        if any(ledger.exprs for ledger in self._moving.values()):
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
        for ledger, amounts, x, row, share in terms:
            if ledger.exprs:
                factor = share * self._discounts(time(cycle + row))
                sums["moving"] = sums["moving"] + factor * ledger.weigh(b, amounts, x)
        return sums

    def steady_gain(self, x: Array, cycle: Array) -> Array:
        """About what the amounts that never change add to each column in a cycle from row `x`."""
        gain = np.zeros((len(self._columns), 1))
        for (kind, _), ledger in self._steady.items():
            amounts = self._b.xp.abs(self._run.values(ledger.exprs))
            length = float(self._cycles.length) if kind == "accrue" else 1.0
            gain = gain + length * ledger.weigh(self._b, amounts, x)
        return gain * self._discounts(self._cycles.time(cycle))

    def totals(self, sums: dict[str, Array]) -> Array:
        totals = sums.get("moving", np.zeros((len(self._columns), 1)))
        for (kind, f), ledger in self._steady.items():
            amounts = self._run.values(ledger.exprs)
            totals = totals + ledger.weigh(self._b, amounts, sums[f"{kind} {f}"])
        return totals


class Cohort:
    def __init__(self, run: Run, dynamics: Dynamics, checks: Sequence[Check], start: Array) -> None:
        assert dynamics.setting.cycles is not None
        self.run, self.b, self.dynamics = run, run.backend, dynamics
        self.cycles = dynamics.setting.cycles
        self.ageing, self.step = Ageing(run, dynamics), CycleStep(run, dynamics, checks)
        self.start = self.b.widen(start, np.empty(run.values.width))
        self.valid: Array = np.ones(self.start.shape[1], dtype=bool)

    def totals(self, columns: Sequence[Column]) -> Array:
        b, cycles = self.b, self.cycles
        tally, counting = _Tally(self.run, self.dynamics, columns), Counting(self.run, cycles)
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
            return _State(rows[1], before, stages, valid, sums, constant(b.xp, ghosts)), None

        x = self.start
        state = _State(
            x, x if keeps_before else None, self.ageing.first, self.valid, tally.zeros(x)
        )
        if cycles.number is None:
            return self._until_absorbed(columns, tally, advance, state)
        state, _ = b.scan(advance, state, [np.arange(cycles.number, dtype=float)])
        self.valid, totals, end = state.valid, tally.totals(state.sums), cycles.time(cycles.number)
        if (last_row := counting.last_row) is not None:
            ledger = Ledger([column.accrue for column in columns])
            [accrue] = self.run.values.clocked(ledger.exprs)(cycles.clock(cycles.number))
            totals = totals + (
                last_row * discounts(self.run, columns)(end) * ledger.weigh(b, accrue, state.x)
            )
        if any(column.tail for column in columns):
            totals = totals + tails(self.run, columns, state.x, end)
        return totals

    def _until_absorbed(
        self, columns: Sequence[Column], tally: _Tally, advance: Array, first: _State
    ) -> Array:
        b, xp, cycles, limit = self.b, self.b.xp, self.cycles, most_cycles(self.dynamics)
        remainder = Remainder(self.run, self.dynamics, columns)

        def judged(cycle: Array, state: _State, grew: Array, left: Array) -> _Lifetime:
            is_going = is_needed = (left > NEGLIGIBLE) | (grew == cycle).any(axis=0)
            if state.ghosts is not None:
                is_going = is_needed | remainder.matters(state.ghosts, cycles.time(cycle))
            is_going = is_going & state.valid & (cycle < limit)
            return _Lifetime(cycle, state, left, grew, is_needed, is_going)

        def step(run: _Lifetime) -> _Lifetime:
            old, cycle, grew = run.state, run.cycle + 1, run.grew
            new, _ = advance(old, run.cycle)
            # A draw that has ended must not meet a formula that fails at some absurd age.
            counts = run.is_going & (run.is_needed | new.valid)
            sums = {key: xp.where(counts, new.sums[key], old.sums[key]) for key in new.sums}
            x, valid = xp.where(counts, new.x, 0.0), new.valid | (old.valid & ~counts)
            ghosts = None if new.ghosts is None else xp.where(counts, new.ghosts, 0.0)
            left = constant(xp, remainder.left(x, cycles.time(cycle)))
            if "moving" in sums:
                gain = (sums["moving"] - old.sums["moving"]) * left / (run.left + 1e-300)
                grew = xp.where(still_grows(xp, sums["moving"], gain, cycle), cycle, grew)
            return judged(
                cycle, new._replace(x=x, valid=valid, sums=sums, ghosts=ghosts), grew, left
            )

        starters = Ghosts(self.run, self.dynamics.start)
        if starters or self.step.ghosts:
            first = first._replace(ghosts=starters.weights(first.x))
        never = xp.zeros((len(columns), first.x.shape[1])) - 1
        run = judged(xp.zeros(()), first, never, remainder.left(first.x, 0.0))
        run = b.repeat(step, run, lambda run: run.is_going, limit)
        self.valid, totals = run.state.valid, tally.totals(run.state.sums)
        # Counting may have stopped at its limit, and between two amounts that recur.
        gain = tally.steady_gain(run.state.x, run.cycle)
        is_endless = (run.grew > 0.9 * limit) | still_grows(xp, totals, gain, run.cycle)
        return xp.where(run.is_needed & is_endless, np.inf, totals)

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
