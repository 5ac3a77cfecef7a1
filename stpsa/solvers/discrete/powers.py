"""A small Markov model whose cycles are all alike, in about 2 sqrt(N) steps for N cycles.

Every total is then a polynomial in the cycle's matrix: x[0] (c[0] + c[1] P + ... + c[N] P^N) r.
With m a power of 2 near sqrt(N), the rows x[0] P^i for i < m are combined for each run of m
coefficients, and the runs are joined by Horner's rule in P^m (Paterson and Stockmeyer 1973).
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from stpsa.arrays import Array
from stpsa.lowering.reward_process import RewardSpec
from stpsa.numerics.backend import Linear
from stpsa.solvers.discrete.cohort import CohortTraceSolver
from stpsa.solvers.discrete.counting import Counting, Shares
from stpsa.solvers.mortality import with_deaths_per_cycle
from stpsa.solvers.rewards import SparseRewards
from stpsa.spec.expr.evaluator import is_time_dependent

MAX_STATES, MIN_CYCLES = 8, 16


class MatrixPowerSolver(CohortTraceSolver):
    def totals(self, rewards: Sequence[RewardSpec]) -> Array:
        context, xp, cycles = self.context, self.b.xp, self.cycles
        assert cycles.number is not None
        discount_rates = {
            reward.discount_rate: context.values.one(reward.discount_rate) for reward in rewards
        }
        counting, rows = Counting(context, cycles), np.arange(cycles.number + 1.0)
        amounts = [e for c in rewards for x in (c.accrue, c.tolls, c.deaths) for e in x.values()]
        # Cycles take the place of draws below, so the coefficients must be the same in all draws.
        is_shared = all(x.size == 1 for x in (counting.weight(0.0), *discount_rates.values()))
        if not is_shared or any(map(is_time_dependent, amounts)) or context.strategy is not None:
            return super().totals(rewards)
        rewards = with_deaths_per_cycle(self.dynamics, rewards)
        count, (moves, _) = counting(rows[:-1]), self.step(cycles.clock(0.0))
        combined = self._polynomials(moves.onward, len(rows))
        totals = xp.zeros((len(rewards), 1))
        for discount_rate, value in discount_rates.items():
            discount = xp.exp(-value * cycles.time(rows))
            time = self._by_row(count.time)
            if (last_row := counting.last_row) is not None:
                time = time + (rows == cycles.number) * last_row[0]
            paid = sum(
                xp.ravel(share) * discount[row:][: cycles.number]
                for row, share in count.tolls.items()
            )
            coefficients = {
                "accrue": time * discount,
                "tolls": xp.append(paid, 0.0),
                "deaths": xp.append(paid, 0.0),
                "tail": (rows == cycles.number) * discount,
            }
            for kind, coefficient in coefficients.items():
                sparse = SparseRewards(
                    [getattr(c, kind) if c.discount_rate is discount_rate else {} for c in rewards]
                )
                if sparse.exprs:
                    x = (
                        moves.exposed(combined(coefficient))
                        if kind == "tolls"
                        else combined(coefficient)
                    )
                    totals = totals + sparse.weigh(self.b, context.values(sparse.exprs), x)
        return totals

    def _by_row(self, shares: Shares) -> Array:
        """What all cycles together give each row of the trace."""
        xp, number = self.b.xp, self.cycles.number
        each = {row: xp.broadcast_to(xp.ravel(share), (number,)) for row, share in shares.items()}
        return sum(xp.pad(share, (row, 1 - row)) for row, share in each.items())

    def _polynomials(self, onward: Linear, terms: int) -> Callable[[Array], Array]:
        """The function from coefficients c to the sum of c[k] x[k]."""
        b, xp = self.b, self.b.xp
        squarings = round(np.log2(terms) / 2)
        context = 2**squarings
        _, first_rows = b.scan(lambda x, _: (onward(x), x), self.start, [np.arange(context)])
        power = xp.stack(
            [onward(b.widen(unit[:, None], self.start)) for unit in np.eye(len(self.start))]
        )
        for _ in range(squarings):
            power = xp.stack([*map(b.multiplier(power), power)])
        leap = b.multiplier(power)

        def combined(coefficients: Array) -> Array:
            runs = xp.pad(coefficients, (0, -terms % context)).reshape(-1, context)[::-1]
            parts = xp.tensordot(runs, first_rows, axes=1)
            return b.scan(lambda x, part: (leap(x) + part, None), parts[0], [parts[1:]])[0]

        return combined
