"""A Markov model by its fundamental matrix, where there is no horizon and no clock.

With d a cycle's discount factor, the discounted rows of the trace add up to x[0] (I - d P)^-1.
That is the system of a stochastic tree, with d P for rates and what is lost in a cycle for leak.
"""

from __future__ import annotations

from collections.abc import Sequence

from stpsa.lowering.reward_process import Column, Ledger
from stpsa.numerics.generator import endless_if_negative
from stpsa.solvers.discrete.cohort import Cohort
from stpsa.solvers.discrete.counting import Counting
from stpsa.solvers.mortality import loss_rates, with_deaths_per_cycle
from stpsa.spec.expr.expressions import Expr
from stpsa.spec.expr.functions import exp, prob
from stpsa.spec.expr.operations import Array


class Fundamental(Cohort):
    def totals(self, columns: Sequence[Column]) -> Array:
        columns = with_deaths_per_cycle(self.dynamics, columns)
        forces = dict.fromkeys(column.force for column in columns)
        return sum(self._totals(force, columns) for force in forces)

    def _totals(self, force: Expr, columns: Sequence[Column]) -> Array:
        run, b, dynamics, length = self.run, self.b, self.dynamics, float(self.cycles.length)
        deaths = loss_rates(dynamics)
        kept = [exp(-(force + death) * length) for death in deaths]
        moves = zip(dynamics.edges, dynamics.weights, strict=True)
        weights = run.values(kept[source] * p for (source, _), p in moves)
        losses = zip(deaths, kept, dynamics.exits, strict=True)
        leak = run.values(prob((force + death) * length) + k * p for death, k, p in losses)
        starts = dynamics.network.solver(b, weights, leak)(self.start)

        starts = endless_if_negative(b, starts) if dynamics.may_grow else starts
        count, discount = Counting(run, self.cycles)(0.0), run.values([exp(-force * length)])
        rows = {0: starts, 1: starts - self.start}
        time = sum(share * rows[row] for row, share in count.time.items())
        paid = sum(share * discount**row for row, share in count.tolls.items())
        exposed = paid * starts * run.values(exp(-death * length) for death in deaths)
        totals = 0.0
        for kind, x in {"accrue": time, "tolls": exposed, "deaths": paid * starts}.items():
            ledger = Ledger([getattr(c, kind) if c.force is force else {} for c in columns])
            totals = totals + ledger.weigh(b, run.values(ledger.exprs), x)
        return totals
