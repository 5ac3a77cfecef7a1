"""What a mixture predicts for each form of data, and how far that is from what was seen.

Survival is fitted by least squares. Counts are fitted by binomial likelihood, as the squares of
deviance residuals. Hazards and probabilities take Poisson deviance residuals, which suit an error
whose variance is in proportion to the value, so that a low tail is not drowned by the first points.
"""

from __future__ import annotations

import numpy as np
from scipy.special import xlogy

from stpsa.fitting.incidence.observations import Observations
from stpsa.survival.mixture import Mixture, shares_left

_TINY = 1e-100


def group_values(data: Observations, rates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What each group alone would show, as [row, group], and its derivative by the rate."""
    starts, lengths = data.starts[:, None], (data.times - data.starts)[:, None]
    if data.form == "hazard":
        return rates, np.ones(len(rates))
    if data.form == "survival":
        left = np.exp(-starts * rates)
        return left, -starts * left
    risks, slopes = -np.expm1(-lengths * rates), lengths * np.exp(-lengths * rates)
    if data.form == "unconditional":
        left = np.exp(-starts * rates)
        return left * risks, left * (slopes - starts * risks)
    return risks, slopes


def conditioning_times(data: Observations) -> np.ndarray:
    """Each row's value is a mean over those who are still free of the event at this time."""
    return 0 * data.starts if data.form in ("survival", "unconditional") else data.starts


def predict(data: Observations, weights: np.ndarray, rates: np.ndarray) -> tuple[np.ndarray, ...]:
    """The value for each row, and its derivatives by each log weight and by each rate."""
    (own, slopes), times = group_values(data, rates), conditioning_times(data)
    shares = shares_left(weights, rates, times)
    values = (shares * own).sum(axis=1)
    by_weight = shares * (own - values[:, None])
    return values, by_weight, shares * slopes - times[:, None] * by_weight


def _deviance_per_square(seen: np.ndarray, fitted: np.ndarray) -> np.ndarray:
    """Poisson deviance over (seen - fitted)², by a series where the two would cancel."""
    x = seen / fitted - 1
    is_near = np.abs(x) < 1e-3
    near, far = np.where(is_near, x, 0), np.where(is_near, 1, x)
    series = 1 - near * (1 / 3 - near * (1 / 6 - near / 10))
    return np.where(is_near, series, 2 * (xlogy(1 + far, 1 + far) - far) / far**2) / fitted


def residuals(data: Observations, fitted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's residual, and its derivative by the fitted value."""
    if data.form == "survival":
        return fitted - data.values, np.ones(len(data))
    unit = 1 if data.form == "counts" else data.values.max()
    seen, fitted = data.values / unit, np.maximum(fitted / unit, _TINY)
    square, variance = _deviance_per_square(seen, fitted), fitted
    if data.form == "counts":
        spared = np.maximum(1 - fitted, 1e-16)
        square, variance = square + _deviance_per_square(1 - seen, spared), fitted * spared
    slope = np.sqrt(data.at_risk / square) / variance / unit
    return (fitted - seen) * np.sqrt(data.at_risk * square), slope


def fitted_values(data: Observations, mixture: Mixture) -> np.ndarray:
    return predict(data, np.array(mixture.weights), np.array(mixture.rates))[0]
