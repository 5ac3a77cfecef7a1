"""Within-cycle corrections: how the rows of a cohort trace are counted.

Cycle k leads from row k to row k + 1. Its rewards are earned by the first row, by the second, by
half of each (the half-cycle correction), by Simpson's rule, or by weights that the model gives.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from stpsa.arrays import Array, ArrayLike
from stpsa.lowering.time_and_mortality import SHARES, Cycles
from stpsa.solvers.context import EvalContext

Shares = Mapping[int, ArrayLike]
"""By row, numbered from the cycle's start: -1, 0 or 1."""


@dataclass(frozen=True)
class Count:
    """What one cycle adds, before discounting each row."""

    time: Shares
    """The time for which each row earns the cycle's accruals."""
    tolls: Shares
    """The shares of the cycle's tolls, by the row whose discount they take."""
    corrections: dict[int, Shares]
    """Simpson's additions to `time`, for this cycle's accruals (0) and the previous one's (-1)."""


class Counting:
    """Called with a cycle's number, it gives that cycle's `Count`."""

    def __init__(self, context: EvalContext, cycles: Cycles) -> None:
        self._xp, self._cycles, self._length = context.backend.xp, cycles, float(cycles.length)
        self._weight = context.values.of_time([cycles.weights])

    def weight(self, row: ArrayLike) -> Array:
        return self._weight(self._cycles.clock(row))[0]

    @property
    def last_row(self) -> Array | None:
        """The time for which the last row earns accruals at its own clock, or None."""
        if self._cycles.count != "weights" or self._cycles.number is None:
            return None
        return self._length * self.weight(self._cycles.number)

    def __call__(self, cycle: ArrayLike) -> Count:
        count, length = self._cycles.count, self._length
        if count == "weights":
            return Count({0: length * self.weight(cycle)}, {1: self.weight(cycle + 1)}, {})
        shares = {row: share for row, share in enumerate(SHARES[count]) if share}
        time = {row: length * share for row, share in shares.items()}
        return Count(time, shares, self._simpson(cycle) if count == "simpson" else {})

    def _simpson(self, cycle: ArrayLike) -> dict[int, Shares]:
        """A parabola through three rows has the area of the trapezoid, in either cycle, less a
        twelfth of their second difference. An odd last cycle takes the last three rows."""
        closes_pair = cycle % 2 == 1
        is_last = (cycle + 1 == (self._cycles.number or -1)) & (cycle > 0)
        stencil = {-1: -self._length / 12, 0: self._length / 6, 1: -self._length / 12}
        return {
            offset: {row: self._xp.where(applies, size, 0.0) for row, size in stencil.items()}
            for offset, applies in ((-1, closes_pair), (0, closes_pair | is_last))
        }
