"""How far the value of information that a regression gives may lie from the truth."""

from __future__ import annotations

import math

import numpy as np

from stpsa.analysis.sampling.samplers import REPLICATES
from stpsa.analysis.sampling.standard_errors import (
    error_of_losses,
    error_of_sets,
    error_of_tails,
    student,
)

_COMPARED = 4096
_SURE = 4  # Standard errors, which chance passes once in 30,000 times.
_SLIGHT = 0.01  # Of a variance. Missing this much lowers the value by about 0.5% of the EVPI.


def error_of_fit(
    fitted: np.ndarray, actual: np.ndarray, best: int, folds: np.ndarray, refitted: np.ndarray
) -> float:
    """From net benefits [strategy, draw] at one willingness to pay, where `best` has the best mean.

    `refitted` [fold] is how the value moves with each fold's share of the coefficients' error.
    """
    promised = fitted.max(axis=0) - fitted[best]
    gained = np.take_along_axis(actual, fitted.argmax(axis=0)[None], axis=0)[0] - actual[best]
    moves = refitted + _by_fold(promised - promised.mean(), folds) / math.sqrt(REPLICATES - 1)
    sampling = max(
        student(REPLICATES) * math.sqrt(np.mean(moves**2)),
        error_of_losses(fitted, best, REPLICATES),
        error_of_tails(gained, REPLICATES),
    )
    # A fit of the wrong shape promises more or less than its own decisions gain.
    surplus = _by_fold(gained - promised, folds)
    # The coefficients take up most of a fold's own luck, so that part is no noise in the total.
    noise = error_of_sets(surplus - math.sqrt(REPLICATES - 1) * refitted)
    squared_bias = max(surplus.mean() ** 2 - (2 * noise) ** 2, 0)
    return math.sqrt(sampling**2 + squared_bias)


def _by_fold(values: np.ndarray, folds: np.ndarray) -> np.ndarray:
    return np.bincount(folds, values, REPLICATES) * REPLICATES / values.size


def misses_a_pattern(scores: np.ndarray, fitted: np.ndarray, actual: np.ndarray) -> bool:
    """Whether draws that are neighbours in `scores` [input, draw] share their residuals, as they
    do not where the fit has all that the inputs tell of `actual` [draw]."""
    from scipy.spatial import KDTree

    some = np.random.default_rng(0).choice(actual.size, min(actual.size, _COMPARED), replace=False)
    # Repeats of a row of joint draws share their residuals whatever the fit.
    points, firsts = np.unique(scores[:, some].T, axis=0, return_index=True)
    if len(points) < 2:
        return False
    pairs = np.unique(np.sort(KDTree(points).query(points, k=2, eps=1)[1], axis=1), axis=0)
    products = (actual - fitted)[some[firsts]][pairs].prod(axis=1)
    is_sure = products.sum() > _SURE * np.linalg.norm(products)
    return bool(is_sure and products.mean() > _SLIGHT * actual.var())
