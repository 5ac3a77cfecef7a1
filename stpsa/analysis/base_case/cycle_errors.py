"""What is lost by cutting a stochastic tree's time into cycles."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from stpsa.model import Model, bound_model_of, warns_of_model
from stpsa.runtime.describe import base_value
from stpsa.spec.definition import COUNTS

if TYPE_CHECKING:
    import pandas as pd

_USUAL_YEARS = (1, 1 / 2, 1 / 4, 1 / 12)


def _usual_lengths(model: Model) -> list[float]:
    """From a year to a month, shortened where need be to fit the horizon."""
    bound = bound_model_of(model)
    lengths = [years / bound.definition.years_per_unit for years in _USUAL_YEARS]
    if bound.definition.horizon is None:
        return lengths
    horizon = base_value(bound, bound.definition.horizon)
    longest = horizon / math.ceil(horizon / lengths[0] - 1e-9)
    return [longest * share for share in _USUAL_YEARS]


@warns_of_model
def cycle_errors(model: Model, *, lengths: Sequence[float] | None = None) -> pd.DataFrame:
    """Each cycle length and counting rule against the exact answer, for a stochastic tree."""
    import pandas as pd

    exact, rows = bound_model_of(model).totals, []
    for length in np.ravel(() if lengths is None else lengths).tolist() or _usual_lengths(model):
        for count in COUNTS:
            totals = bound_model_of(model.to_markov(length, count=count)).totals
            for s, strategy in enumerate(model.strategies):
                for o, outcome in enumerate(model.outcomes):
                    rows.append((strategy, outcome, length, count, totals[s, o], exact[s, o]))
    table = pd.DataFrame(rows, columns=["strategy", "outcome", "length", "count", "value", "exact"])
    table["error"] = table["value"] - table["exact"]
    table["relative_error"] = table["error"] / table["exact"].where(table["exact"] != 0)
    groups = table.groupby(["strategy", "outcome"], sort=False)
    table = pd.concat(group for _, group in groups)
    table = table.set_index(["strategy", "outcome", "length", "count"])
    table.attrs = {"time_unit": model.units.time_unit}
    return table
