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
from stpsa.lowering.reward_process import Chain, Column
from stpsa.lowering.time_and_mortality import fitted_mortality
from stpsa.lowering.validity import Run
from stpsa.numerics.backend import NUMPY
from stpsa.runtime.bound_model import Case
from stpsa.runtime.compiled_model import total_columns
from stpsa.spec.definition import FittedTable
from stpsa.spec.expr.expressions import ONE, ZERO, apply
from stpsa.survival.life_table import LifeTable

if TYPE_CHECKING:
    import pandas as pd

_POINTS = 4000


def _unsigned(column: Column) -> Column:
    sizes = {
        kind: {i: apply("abs", amount) for i, amount in getattr(column, kind).items()}
        for kind in ("accrue", "tolls", "tail")
    }
    return replace(
        column, upfront=ZERO, accrue=sizes["accrue"], tolls=sizes["tolls"], tail=sizes["tail"]
    )


def _largest_gap(run: Run, chain: Chain, fitted: FittedTable) -> float:
    setting = chain.dynamics.setting
    assert setting.age is not None
    age = float(run.values.one(setting.age)[0])
    years = 150.0
    if setting.horizon is not None:
        years = min(years, run.values.one(setting.horizon)[0] * setting.years_per_unit)
    birthdays = np.arange(np.ceil(age), age + years) - age
    times = np.union1d(np.linspace(0, years, _POINTS), birthdays)
    return float(
        np.abs(
            fitted_mortality(fitted, age).survival(times) - fitted.table.survival(age, times)
        ).max()
    )


@np.errstate(all="ignore")
def mortality_error(case: Case) -> pd.DataFrame:
    import pandas as pd

    fitted = case.definition.mortality
    if not isinstance(fitted, FittedTable):
        raise usage_error(
            "The model does not fit its life table.", "Add 'fit: coxian' to its mortality."
        )
    run, rows = Run(NUMPY, case.tables), []

    def totals(chain: Chain, table: LifeTable | None, columns: list[Column]) -> np.ndarray:
        dynamics = replace(chain.dynamics, setting=replace(chain.dynamics.setting, mortality=table))
        return np.asarray(total_columns(run, dynamics, columns, chain.checks)[:, 0])

    for (strategy, chain), found in zip(case.program.chains.items(), case.totals, strict=True):
        exact, gap = totals(chain, fitted.table, chain.outcomes), _largest_gap(run, chain, fitted)
        bounds = gap * totals(chain, None, [_unsigned(column) for column in chain.outcomes])
        if any(ratio is not ONE for ratio in chain.dynamics.mortality_ratios):
            bounds[:] = np.nan  # The theorem needs a mortality that treats all states alike.
        # It bounds what is earned while alive, and not a toll on the death itself.
        bounds[[bool(column.deaths) for column in chain.outcomes]] = np.nan
        each = zip(case.definition.units.outcomes, found, exact, found - exact, bounds, strict=True)
        rows += [(strategy, *row, gap) for row in each]
    columns = ["strategy", "outcome", "fitted", "exact", "error", "bound", "survival_error"]
    return pd.DataFrame(rows, columns=columns).set_index(["strategy", "outcome"])
