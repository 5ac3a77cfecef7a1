"""The shares of the variance of incremental net benefit that each parameter explains.

With A and B independent samples, and C being A with one group's values taken from B, the
first-order index is mean(f(B) (f(C) - f(A))) / variance (Saltelli and others 2010), and the total
index is mean((f(C) - f(A))^2) / 2 / variance (Jansen 1999). Both need independent groups, so
parameters that are tied together share an index. Errors come from independent scramblings.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from stpsa.analysis.psa.monte_carlo import policies_under_uncertainty
from stpsa.analysis.sampling.inverse_transform import InverseTransform, sobol_points
from stpsa.analysis.sampling.samplers import REPLICATES
from stpsa.analysis.sampling.standard_errors import error_of_mean
from stpsa.analysis.sampling.streams import stream
from stpsa.analysis.sensitivity.comparison import chosen_pair, pair_attrs
from stpsa.arguments import checked_seed, whole
from stpsa.errors import usage_error
from stpsa.model import Model, bound_model_of, warns_of_model
from stpsa.runtime.batches import BatchEvaluator

if TYPE_CHECKING:
    import pandas as pd

_MIN_DRAWS, _MAX_DRAWS = 64, 2**20


@warns_of_model
def sobol_indices(
    model: Model,
    *,
    strategy: str | None = None,
    comparator: str | None = None,
    draws: int = 4096,
    seed: int = 0,
) -> pd.DataFrame:
    """Each independent group's `first_order` and `total` index, with standard errors, the largest
    total first. The pair is as in `tornado`. The model is run (groups + 2) times `draws` times."""
    import pandas as pd

    bound, seed = bound_model_of(model), checked_seed(seed)
    pair, names, transform = (
        chosen_pair(bound, strategy, comparator),
        bound.uncertain,
        InverseTransform(bound),
    )
    each = -(-whole(draws, "The number of draws", _MIN_DRAWS, _MAX_DRAWS) // REPLICATES)
    if not names:
        raise usage_error("No parameter is uncertain.", "Give some a distribution.")
    samples = []
    for r in range(REPLICATES):
        points = sobol_points(2 * len(names), each, stream(seed, r, "Sobol indices"))
        samples.append(
            [InverseTransform(bound, replicate=(seed, r)).rows(x) for x in np.split(points, 2)]
        )
    a, b = np.concatenate(samples, axis=-1)
    batches = BatchEvaluator(bound, names, policies_under_uncertainty(bound, seed))

    def increments(values: np.ndarray) -> np.ndarray:
        first, second = bound.benefit_weights(bound.wtp) @ batches(values)[list(pair)]
        return np.asarray(first - second).reshape(REPLICATES, each)

    at_a, at_b = increments(a), increments(b)
    mean, attrs = np.mean([at_a, at_b]), pair_attrs(bound, pair)
    variances = np.mean((np.array([at_a, at_b]) - mean) ** 2, axis=0)
    sd = float(np.sqrt(variances.mean()))
    if sd <= 1e-12 * np.abs(bound.totals @ bound.benefit_weights(bound.wtp)).max():
        cause = f"The lead of '{attrs['strategy']}' over '{attrs['comparator']}' does not vary."
        raise usage_error(cause, "There is no variance to share out: compare another pair.")
    rows = {}
    for group in transform.clusters():
        change = increments(np.where(np.isin(names, group)[:, None], b, a)) - at_a
        parts = (at_b - mean) * change, change**2 / 2
        rows[", ".join(group)] = [x for part in parts for x in _ratio(part, variances)]
    columns = ["first_order", "first_order_se", "total", "total_se"]
    table = pd.DataFrame(rows.values(), pd.Index(rows, name="parameters"), columns)
    table = table.sort_values("total", ascending=False, kind="stable")
    table.attrs = {**attrs, "sd": sd, "draws": each * REPLICATES}
    return table


def _ratio(parts: np.ndarray, wholes: np.ndarray) -> tuple[float, float]:
    """The ratio of the means of two arrays [replicate, point], and its standard error by the delta
    method."""
    ratio = parts.mean() / wholes.mean()
    return ratio, error_of_mean((parts - ratio * wholes).T.ravel(), REPLICATES) / wholes.mean()
