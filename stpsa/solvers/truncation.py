"""When to stop counting in a model that has no horizon and cannot be solved in closed form.

It stops when nobody is left who can add to a total, and no total still grows. The second matters
where the few who are left stay very long, or earn ever more.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from stpsa.arrays import Array
from stpsa.lowering.markov_process import MarkovDynamics
from stpsa.lowering.reward_process import RewardSpec
from stpsa.solvers.context import EvalContext
from stpsa.spec.expr.expressions import Expr
from stpsa.spec.expr.operations import stop_gradient

NEGLIGIBLE = 1e-14
_GROWTH = 1e-9
_AGREEMENT = 1e-6


class RemainingCohort:
    """The people who can still add to some column, discounted."""

    def __init__(
        self, context: EvalContext, dynamics: MarkovDynamics, rewards: Sequence[RewardSpec]
    ) -> None:
        self._b = context.backend
        discount_rates = list(dict.fromkeys(reward.discount_rate for reward in rewards))
        self._discount_rates = context.values(discount_rates)
        self._counted = [
            dynamics.leading_to(
                i for c in rewards if c.discount_rate is discount_rate for i in c.rewarded_states
            )
            for discount_rate in discount_rates
        ]
        """For each force of discount, the states that lead to something that is counted."""

    def left(self, x: Array, time: Array) -> Array:
        xp = self._b.xp
        factors = xp.exp(-self._discount_rates * time)
        return sum(
            factors[f] * (xp.abs(x) * mask).sum(axis=0) for f, mask in enumerate(self._counted)
        )

    def matters(self, x: Array, time: Array) -> Array:
        return self.left(x, time) > NEGLIGIBLE


def still_grows(xp: Any, totals: Array, gain: Array, time: Array) -> Array:
    """Whether each total would change if its present gain per time unit lasted as long again."""
    return xp.abs(gain) * time > _GROWTH * xp.abs(totals)


def extrapolated(xp: Any, totals: Array) -> Array:
    """The limit of four totals at times in geometric steps, or infinity if it cannot be had.

    A tail that falls as a power of time adds a geometric series, which Aitken's formula sums. The
    first three totals and the last three must agree on the sum.
    """
    gains = totals[1:] - totals[:-1]
    shrinks = (gains[1:] * gains[:-1] > 0) & (xp.abs(gains[1:]) < xp.abs(gains[:-1]))
    falls = xp.where(shrinks, gains[:-1] - gains[1:], 1.0)
    early, late = totals[2:] + xp.where(shrinks, gains[1:] ** 2 / falls, 0.0)
    is_known = shrinks.all(axis=0) & (xp.abs(late - early) <= _AGREEMENT * xp.abs(late))
    return xp.where(is_known, late, np.inf)


class ZeroWeightFlows:
    """Those who would take a branch whose weight is exactly 0, if it rose.

    They add nothing to a total, but they do add to its derivative, so counting must go on until
    they are gone too.
    """

    def __init__(self, context: EvalContext, weights: Sequence[Expr]) -> None:
        self._xp = context.backend.xp
        moves = [not context.differentiated.isdisjoint(weight.names) for weight in weights]
        self._can_rise = np.array(moves, dtype=bool)[:, None]

    def __bool__(self) -> bool:
        return bool(self._can_rise.any())

    def weights(self, values: Array) -> Array:
        """1 for each weight that is 0 and can rise, and otherwise 0."""
        return self._xp.where(self._can_rise & (stop_gradient(self._xp, values) == 0), 1.0, 0.0)
