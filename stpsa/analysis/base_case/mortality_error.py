"""What is lost by fitting stages to a life table, beside the bound of Hazen's theorem (1992):

    |L - L0| <= L* max |S - S0|,

where L* is the total with no background mortality. Amounts are taken without their signs in L*,
which makes the bound hold for costs and penalties too.
"""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from stpsa.errors import usage_error
from stpsa.lowering.markov_process import MarkovRewardProcess
from stpsa.lowering.reward_process import RewardSpec
from stpsa.numerics.backend import NUMPY
from stpsa.runtime.bound_model import BoundModel
from stpsa.runtime.fitted_mortality import fitted_mortality
from stpsa.runtime.solving import total_rewards
from stpsa.solvers.context import EvalContext
from stpsa.spec.definition import FittedTable
from stpsa.spec.expr.expressions import ONE, ZERO, apply
from stpsa.survival.life_table import LifeTable

if TYPE_CHECKING:
    import pandas as pd

_POINTS = 4000


def _unsigned(column: RewardSpec) -> RewardSpec:
    sizes = {
        kind: {i: apply("abs", amount) for i, amount in getattr(column, kind).items()}
        for kind in ("accrue", "tolls", "tail")
    }
    return replace(
        column, upfront=ZERO, accrue=sizes["accrue"], tolls=sizes["tolls"], tail=sizes["tail"]
    )


def _largest_gap(context: EvalContext, process: MarkovRewardProcess, fitted: FittedTable) -> float:
    timing = process.dynamics.timing
    assert timing.age is not None
    age = float(context.values.one(timing.age)[0])
    years = 150.0
    if timing.horizon is not None:
        years = min(years, context.values.one(timing.horizon)[0] * timing.years_per_unit)
    birthdays = np.arange(np.ceil(age), age + years) - age
    times = np.union1d(np.linspace(0, years, _POINTS), birthdays)
    return float(
        np.abs(
            fitted_mortality(fitted, age).survival(times) - fitted.table.survival(age, times)
        ).max()
    )


@np.errstate(all="ignore")
def mortality_error(bound: BoundModel) -> pd.DataFrame:
    import pandas as pd

    fitted = bound.definition.mortality
    if not isinstance(fitted, FittedTable):
        raise usage_error(
            "The model does not fit its life table.", "Add 'fit: coxian' to its mortality."
        )
    context, rows = EvalContext(NUMPY, bound.tables), []

    def totals(
        process: MarkovRewardProcess, table: LifeTable | None, columns: list[RewardSpec]
    ) -> np.ndarray:
        dynamics = process.dynamics.with_timing(mortality=table)
        return np.asarray(total_rewards(context, process, columns, dynamics)[:, 0])

    for (strategy, process), found in zip(
        bound.compiled.markov_processes.items(), bound.totals, strict=True
    ):
        exact, gap = (
            totals(process, fitted.table, process.outcomes),
            _largest_gap(context, process, fitted),
        )
        bounds = gap * totals(process, None, [_unsigned(column) for column in process.outcomes])
        if any(ratio is not ONE for ratio in process.dynamics.mortality_ratios):
            bounds[:] = np.nan  # The theorem needs a mortality that treats all states alike.
        # It bounds what is earned while alive, and not a toll on the death itself.
        bounds[[bool(column.deaths) for column in process.outcomes]] = np.nan
        each = zip(
            bound.definition.units.outcomes, found, exact, found - exact, bounds, strict=True
        )
        rows += [(strategy, *row, gap) for row in each]
    columns = ["strategy", "outcome", "fitted", "exact", "error", "bound", "survival_error"]
    return pd.DataFrame(rows, columns=columns).set_index(["strategy", "outcome"])
