"""When to stop counting in a model that has no horizon and cannot be solved in closed form."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from stpsa.engines.chain import Column, Dynamics, Ledger, discounts
from stpsa.engines.validity import Run
from stpsa.model.expressions import ZERO
from stpsa.model.operations import Array

NEGLIGIBLE = 1e-14


class Remainder:
    """The people who can still add to some column, discounted."""

    def __init__(self, run: Run, dynamics: Dynamics, columns: Sequence[Column]) -> None:
        self._run, self._b, self._columns = run, run.backend, columns
        forces = list(dict.fromkeys(column.force for column in columns))
        self._forces = run.values(forces)
        self.counted = [
            dynamics.leading_to(i for c in columns if c.force is force for i in c.earners)
            for force in forces
        ]
        """For each force of discount, the states that lead to something that is counted."""

    def factors(self, time: Array) -> Array:
        return self._b.xp.exp(-self._forces * time)

    def matters(self, x: Array, time: Array) -> Array:
        xp, factors = self._b.xp, self.factors(time)
        left = sum(
            factors[f] * (xp.abs(x) * mask).sum(axis=0) for f, mask in enumerate(self.counted)
        )
        return left > NEGLIGIBLE

    def marked(self, totals: Array, x: Array, clock: Mapping[str, Array]) -> Array:
        """Totals, made infinite where counting stopped at its limit while they still grew."""
        b, time = self._b, clock["t"]
        ledger = Ledger([column.flows([ZERO] * len(x)) for column in self._columns])
        [flows] = self._run.values.clocked(ledger.exprs)(clock)
        growth = (
            ledger.weigh(b, b.xp.abs(flows), x) * discounts(self._run, self._columns)(time) * time
        )
        is_endless = self.matters(x, time) & (growth > 1e-9 * b.xp.abs(totals))
        return b.xp.where(is_endless, np.inf, totals)
