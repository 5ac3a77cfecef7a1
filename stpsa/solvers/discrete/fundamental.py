"""A Markov model by its fundamental matrix, where there is no horizon and no clock.

With d a cycle's discount factor, the discounted rows of the trace add up to x[0] (I - d P)^-1.
That is the system of a stochastic tree, with d P for rates and what is lost in a cycle for leak.
"""

from __future__ import annotations

from collections.abc import Sequence

from stpsa.arrays import Array
from stpsa.lowering.reward_process import RewardSpec
from stpsa.numerics.generator import divergent_if_negative
from stpsa.solvers.discrete.cohort import CohortTraceSolver
from stpsa.solvers.discrete.counting import Counting
from stpsa.solvers.mortality import loss_rates, with_deaths_per_cycle
from stpsa.solvers.rewards import SparseRewards
from stpsa.spec.expr.elementary import exp, prob
from stpsa.spec.expr.expressions import Expr


class FundamentalMatrixSolver(CohortTraceSolver):
    def totals(self, rewards: Sequence[RewardSpec]) -> Array:
        rewards = with_deaths_per_cycle(self.dynamics, rewards)
        discount_rates = dict.fromkeys(reward.discount_rate for reward in rewards)
        return sum(self._totals(discount_rate, rewards) for discount_rate in discount_rates)

    def _totals(self, discount_rate: Expr, rewards: Sequence[RewardSpec]) -> Array:
        context, b, dynamics, length = (
            self.context,
            self.b,
            self.dynamics,
            float(self.cycles.length),
        )
        deaths = loss_rates(dynamics)
        kept = [exp(-(discount_rate + death) * length) for death in deaths]
        moves = zip(dynamics.edges, dynamics.weights, strict=True)
        weights = context.values(kept[source] * p for (source, _), p in moves)
        losses = zip(deaths, kept, dynamics.exits, strict=True)
        exit_rate = context.values(
            prob((discount_rate + death) * length) + k * p for death, k, p in losses
        )
        starts = dynamics.generator.solver(b, weights, exit_rate)(self.start)

        starts = divergent_if_negative(b, starts) if dynamics.may_grow else starts
        count, discount = (
            Counting(context, self.cycles)(0.0),
            context.values([exp(-discount_rate * length)]),
        )
        rows = {0: starts, 1: starts - self.start}
        time = sum(share * rows[row] for row, share in count.time.items())
        paid = sum(share * discount**row for row, share in count.tolls.items())
        exposed = paid * starts * context.values(exp(-death * length) for death in deaths)
        totals = 0.0
        for kind, x in {"accrue": time, "tolls": exposed, "deaths": paid * starts}.items():
            sparse = SparseRewards(
                [getattr(c, kind) if c.discount_rate is discount_rate else {} for c in rewards]
            )
            totals = totals + sparse.weigh(b, context.values(sparse.exprs), x)
        return totals
