"""Interpolating an abridged life table to single years of age.

The cumulative hazard, -log l(x), is interpolated by a monotone cubic (PCHIP), so the survivors at
the printed ages are kept exactly and no hazard is negative.
"""

from __future__ import annotations

import numpy as np

_ITERATIONS = 30


def yearly_hazards(edges: np.ndarray, hazards: np.ndarray, are_central_rates: bool) -> np.ndarray:
    """The hazard in each year, from the mean hazard or central rate between each two `edges`."""
    if np.all(np.diff(edges) == 1):
        return hazards
    means = hazards
    # A central rate weighs each year by those alive in it, so it is below a rising hazard's mean.
    for _ in range(_ITERATIONS if are_central_rates else 0):
        rates = _central_rates(edges, _interpolate(edges, means))
        means = means * np.divide(hazards, rates, out=np.ones(len(rates)), where=rates > 0)
    return _interpolate(edges, means)


def _interpolate(edges: np.ndarray, means: np.ndarray) -> np.ndarray:
    from scipy.interpolate import PchipInterpolator

    cumulative = np.concatenate([[0.0], np.cumsum(means * np.diff(edges))])
    curve = PchipInterpolator(edges, cumulative)
    return np.diff(curve(np.arange(edges[0], edges[-1] + 1))).clip(min=0)


def _central_rates(edges: np.ndarray, yearly: np.ndarray) -> np.ndarray:
    """Deaths per person-year [group], from the hazard in each year of age."""
    rates = []
    for hazards in np.split(yearly, edges[1:-1] - edges[0]):
        alive = np.exp(hazards - np.cumsum(hazards))
        lived = np.divide(-np.expm1(-hazards), hazards, out=np.ones(len(alive)), where=hazards > 0)
        rates.append(np.average(hazards, weights=alive * lived))
    return np.array(rates)
