"""The discretisation error of approximating a stochastic tree by a Markov model."""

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
    """Cycle lengths from a year to a month, shortened if need be to divide the horizon."""
    bound = bound_model_of(model)
    lengths = [years / bound.definition.years_per_unit for years in _USUAL_YEARS]
    if bound.definition.horizon is None:
        return lengths
    horizon = base_value(bound, bound.definition.horizon)
    longest = horizon / math.ceil(horizon / lengths[0] - 1e-9)
    return [longest * share for share in _USUAL_YEARS]


@warns_of_model
def cycle_errors(model: Model, *, lengths: Sequence[float] | None = None) -> pd.DataFrame:
    """Compare a stochastic tree's exact totals with those of Markov models made from it.

    Each cycle length is tried with each way to count time in a state: at the cycle's start, at its
    end, with the half-cycle correction, and by Simpson's rule.

    Parameters
    ----------
    model : Model
        A stochastic tree.
    lengths : sequence of float, optional
        The cycle lengths, in the model's time unit. By default a year, half a year, a quarter and a
        month, all shortened if need be to divide the horizon.

    Returns
    -------
    pandas.DataFrame
        Indexed by `strategy`, `outcome`, `length` and `count`, which is "start", "end",
        "half-cycle" or "simpson". The columns are the Markov model's `value`, the `exact` one, the
        `error` (`value` less `exact`), and the `relative_error`, which is NaN where `exact` is 0.
        `attrs` holds the `time_unit`.

    Raises
    ------
    UsageError
        If the model is a Markov model already.
    ModelError
        If the model is invalid, or a length is not positive or does not divide the horizon.

    See Also
    --------
    Model.to_markov, plot_cycle_errors
    """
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
