"""The standard error of a value of information found by regression, and a test for lack of fit."""

from __future__ import annotations

import math

import numpy as np

from stpsa.analysis.sampling.samplers import REPLICATES
from stpsa.analysis.sampling.standard_errors import (
    error_of_losses,
    error_of_tails,
    spread_error,
    t_factor,
)

_DRAWS_COMPARED = 4096
_CRITICAL_Z = 4  # In standard errors. Chance exceeds it once in 30,000 times.
_NEGLIGIBLE = 0.01  # A share of the variance. To miss it loses about 0.5% of the EVPI.


def error_of_fit(
    fitted: np.ndarray, actual: np.ndarray, best: int, folds: np.ndarray, refitted: np.ndarray
) -> float:
    """The standard error, from net benefits [strategy, draw], of which `best` has the best mean.

    `refitted` [fold] is how the value moves with each fold's share of the coefficients' error.
    """
    predicted = fitted.max(axis=0) - fitted[best]
    gained = np.take_along_axis(actual, fitted.argmax(axis=0)[None], axis=0)[0] - actual[best]
    moves = refitted + _by_fold(predicted - predicted.mean(), folds) / math.sqrt(REPLICATES - 1)
    sampling = max(
        t_factor(REPLICATES) * math.sqrt(np.mean(moves**2)),
        error_of_losses(fitted, best, REPLICATES),
        error_of_tails(gained, REPLICATES),
    )
    # The bias of a misspecified fit shows as a gap between its predicted and its actual gain.
    surplus = _by_fold(gained - predicted, folds)
    # The coefficients absorb most of a fold's own noise, so that part does not reach the total.
    noise = spread_error(surplus - math.sqrt(REPLICATES - 1) * refitted)
    squared_bias = max(surplus.mean() ** 2 - (2 * noise) ** 2, 0)
    return math.sqrt(sampling**2 + squared_bias)


def _by_fold(values: np.ndarray, folds: np.ndarray) -> np.ndarray:
    return np.bincount(folds, values, REPLICATES) * REPLICATES / values.size


def shows_lack_of_fit(scores: np.ndarray, fitted: np.ndarray, actual: np.ndarray) -> bool:
    """Whether the residuals of nearest neighbours in `scores` [input, draw] are correlated.

    They are not if `fitted` [draw] holds all that the inputs say about `actual` [draw].
    """
    from scipy.spatial import KDTree

    count = min(actual.size, _DRAWS_COMPARED)
    some = np.random.default_rng(0).choice(actual.size, count, replace=False)
    # Repeats of a row of joint draws share their residuals whatever the fit.
    points, firsts = np.unique(scores[:, some].T, axis=0, return_index=True)
    if len(points) < 2:
        return False
    pairs = np.unique(np.sort(KDTree(points).query(points, k=2, eps=1)[1], axis=1), axis=0)
    products = (actual - fitted)[some[firsts]][pairs].prod(axis=1)
    is_significant = products.sum() > _CRITICAL_Z * np.linalg.norm(products)
    return bool(is_significant and products.mean() > _NEGLIGIBLE * actual.var())
