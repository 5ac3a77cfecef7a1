"""Willingness to pay: checking the values a user gives, and choosing a grid where none is given."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from stpsa.analysis.cea.icers import switch_points
from stpsa.errors import usage_error

_MAX_STEPS = 100
_REMEDY = "Give one number or a list of numbers, each finite and 0 or more, such as 50000."


def checked_wtp(wtp: ArrayLike) -> np.ndarray:
    """One or many values as a vector, in the order given."""
    try:
        values = np.array(wtp, float, ndmin=1)
    except (TypeError, ValueError):
        raise usage_error(f"The willingness to pay {wtp!r} is not a number.", _REMEDY) from None
    if values.ndim > 1 or values.size == 0:
        raise usage_error(f"The willingness to pay has the shape {values.shape}.", _REMEDY)
    if (wrong := values[~np.isfinite(values) | (values < 0)]).size:
        raise usage_error(f"The willingness to pay cannot be {wrong[0]:g}.", _REMEDY)
    return values


def wtp_grid(costs: np.ndarray, effects: np.ndarray, *, stated: float | None = None) -> np.ndarray:
    """Round values from 0 to past the stated value and every ICER of these mean outcomes."""
    switches = switch_points([""] * len(costs), costs, effects)
    if not stated:
        return _round_steps(2 * switches[-1] if switches else 2 * _typical_ratio(costs, effects))
    grid = np.union1d(_round_steps(2 * stated), [stated])
    if switches and 1.25 * switches[-1] > grid[-1]:
        # A huge ICER must not thin the grid where the decision is made.
        beyond = _round_steps(1.25 * switches[-1])
        grid = np.union1d(grid, beyond[beyond > grid[-1]])
    return grid


def _typical_ratio(costs: np.ndarray, effects: np.ndarray) -> float:
    """A cost per unit of effect on the model's own scale, for when there is no ICER."""
    cost, effect = np.abs(costs).max(), np.abs(effects).max()
    if np.ptp(costs) > 1e-9 * cost and np.ptp(effects) > 1e-9 * effect:
        return float(np.ptp(costs) / np.ptp(effects))
    return float(cost / effect) if cost and effect else 1.0


def _round_steps(top: float) -> np.ndarray:
    """From 0 to `top` or a little more, in steps of 1, 2 or 5 times a power of ten."""
    power = int(np.floor(np.log10(top / _MAX_STEPS)))
    digit = next((d for d in (1, 2, 5) if d * 10.0**power * _MAX_STEPS >= top), 10)
    steps = 10 * int(np.ceil(top / (10 * digit * 10.0**power)))
    return np.array([float(f"{k * digit}e{power}") for k in range(steps + 1)])
