"""Bounds on human mortality, for detecting a table that has been misread.

The figures are round and generous. They are not any one population's.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

_AGES = (0, 1, 10, 20, 40, 60, 70, 80, 90, 100, 110)
# About the yearly hazards of the longest-lived women today.
_LOWEST = (1.5e-3, 1e-4, 5e-5, 1.7e-4, 6e-4, 3e-3, 7e-3, 0.022, 0.09, 0.3, 0.6)
# Years left: from those of a famine year, to above what is projected for the year 2100.
_SHORTEST = (7, 9, 12, 10, 7, 3.5, 2.3, 1.4, 0.7, 0.3, 0.1)
_LONGEST = (99, 98, 89, 79, 60, 41, 31.5, 22, 13, 7.5, 6)
MIN_RATIO = 0.1
"""No correctly read table has a `hazard_ratio` below this."""


def hazard_ratio(starts: np.ndarray, widths: np.ndarray, hazards: np.ndarray) -> float:
    """The cumulative hazard of the rows, over that of the longest-lived population today."""
    known = np.isfinite(hazards)
    if not known.any():
        return np.inf
    lowest = np.exp(np.interp(starts + (widths - 1) / 2, _AGES, np.log(_LOWEST)))
    return float(hazards[known] @ widths[known] / (lowest[known] @ widths[known]))


def expectancy_range(ages: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """The least and the most life expectancy that a population can have at each age."""
    years = np.asarray(ages, dtype=float)
    return np.interp(years, _AGES, _SHORTEST), np.interp(years, _AGES, _LONGEST)
