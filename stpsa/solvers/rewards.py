"""Rewards as arrays: weighing them by occupancy, and discounting them."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from stpsa.arrays import Array
from stpsa.lowering.reward_process import RewardSpec
from stpsa.numerics.backend import Backend
from stpsa.solvers.context import EvalContext
from stpsa.spec.expr.expressions import Expr


class SparseRewards:
    """Amounts by column and state, most of them absent, laid out to be weighed by occupancy."""

    def __init__(self, amounts: Sequence[Mapping[int, Expr]]) -> None:
        self.exprs = [expr for reward in amounts for expr in reward.values()]
        self.states = np.array([i for reward in amounts for i in reward], dtype=int)
        self.columns = np.repeat(np.arange(len(amounts)), [len(reward) for reward in amounts])
        self._count = len(amounts)

    def weigh(self, b: Backend, values: Array, occupancy: Array) -> Array:
        return b.sum_groups(values * occupancy[self.states], self.columns, self._count)


def discounts(context: EvalContext, rewards: Sequence[RewardSpec]) -> Callable[[Array], Array]:
    """A function from a time to each column's discount factor, as [column, draw]."""
    discount_rates = list(dict.fromkeys(reward.discount_rate for reward in rewards))
    values, rows = (
        context.values(discount_rates),
        np.array([discount_rates.index(c.discount_rate) for c in rewards], int),
    )
    return lambda time: context.backend.xp.exp(-values * time)[rows]


def tails(
    context: EvalContext, rewards: Sequence[RewardSpec], occupancy: Array, horizon: Array
) -> Array:
    sparse = SparseRewards([reward.tail for reward in rewards])
    expected = sparse.weigh(context.backend, context.values(sparse.exprs), occupancy)
    return expected * discounts(context, rewards)(horizon)
