"""Computing a mixture's predictions and residuals, for each form of incidence data.

Survival is fitted by least squares. Counts are fitted by binomial likelihood, as the squares of
deviance residuals. Hazards and probabilities take Poisson deviance residuals, which assume a
variance in proportion to the value, so that the high first points do not outweigh a low tail.
"""

from __future__ import annotations

import numpy as np
from scipy.special import xlogy

from stpsa.fitting.incidence.observations import Observations
from stpsa.survival.mixture import Mixture, surviving_shares

_TINY = 1e-100


def group_values(data: Observations, rates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The value for each group alone, and its derivative by the rate, as [row, group]."""
    starts, lengths = data.starts[:, None], (data.times - data.starts)[:, None]
    if data.form == "hazard":
        return rates, np.ones(len(rates))
    if data.form == "survival":
        left = np.exp(-starts * rates)
        return left, -starts * left
    risks, derivatives = -np.expm1(-lengths * rates), lengths * np.exp(-lengths * rates)
    if data.form == "unconditional":
        left = np.exp(-starts * rates)
        return left * risks, left * (derivatives - starts * risks)
    return risks, derivatives


def conditioning_times(data: Observations) -> np.ndarray:
    """Each row's value is a mean over those who are still free of the event at this time."""
    return 0 * data.starts if data.form in ("survival", "unconditional") else data.starts


def predict(data: Observations, weights: np.ndarray, rates: np.ndarray) -> tuple[np.ndarray, ...]:
    """The values [row], and their derivatives [row, group] by log weight and by rate."""
    (own, derivatives), times = group_values(data, rates), conditioning_times(data)
    shares = surviving_shares(weights, rates, times)
    values = (shares * own).sum(axis=1)
    by_weight = shares * (own - values[:, None])
    return values, by_weight, shares * derivatives - times[:, None] * by_weight


def _deviance_per_square(observed: np.ndarray, fitted: np.ndarray) -> np.ndarray:
    """Poisson deviance over (observed - fitted)², by a series where the two nearly cancel."""
    x = observed / fitted - 1
    is_near = np.abs(x) < 1e-3
    near, far = np.where(is_near, x, 0), np.where(is_near, 1, x)
    series = 1 - near * (1 / 3 - near * (1 / 6 - near / 10))
    return np.where(is_near, series, 2 * (xlogy(1 + far, 1 + far) - far) / far**2) / fitted


def residuals(data: Observations, fitted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's residual, and its derivative by the fitted value."""
    if data.form == "survival":
        return fitted - data.values, np.ones(len(data))
    unit = 1 if data.form == "counts" else data.values.max()
    observed, fitted = data.values / unit, np.maximum(fitted / unit, _TINY)
    square, variance = _deviance_per_square(observed, fitted), fitted
    if data.form == "counts":
        spared = np.maximum(1 - fitted, 1e-16)
        square, variance = square + _deviance_per_square(1 - observed, spared), fitted * spared
    derivative = np.sqrt(data.at_risk / square) / variance / unit
    return (fitted - observed) * np.sqrt(data.at_risk * square), derivative


def fitted_values(data: Observations, mixture: Mixture) -> np.ndarray:
    return predict(data, np.array(mixture.weights), np.array(mixture.rates))[0]
