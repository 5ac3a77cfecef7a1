"""Making a vector of errors small, by quasi-Newton steps along JAX's derivatives."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.optimize import least_squares, minimize

from stpsa.precision import float64

_STEPS = 60


def size(errors: np.ndarray, criterion: str) -> float:
    return float(np.abs(errors).max() if criterion == "minimax" else np.sqrt(np.mean(errors**2)))


@float64()
def descend(
    errors_and_slopes: Callable[[np.ndarray], tuple[Any, Any]],
    start: np.ndarray,
    bounds: Sequence[tuple[float, float]],
    criterion: str,
) -> np.ndarray:
    """The point near `start` with the least largest error, or the least squares.

    The largest error has corners, so it is minimised as a further unknown e with -e <= errors <= e.
    """
    remembered = lru_cache(1)(lambda x: tuple(map(np.asarray, errors_and_slopes(np.array(x)))))
    low, high = np.array(bounds).T

    def errors(x: np.ndarray) -> np.ndarray:
        return remembered(tuple(x))[0]

    def slopes(x: np.ndarray) -> np.ndarray:
        return remembered(tuple(x))[1]

    exact = {"ftol": 1e-8, "xtol": 1e-10, "gtol": 1e-14}
    start = np.clip(start, low, high)
    start = least_squares(errors, start, slopes, (low, high), max_nfev=_STEPS, **exact).x
    if criterion != "minimax":
        return start

    def margins(z: np.ndarray) -> np.ndarray:
        found = errors(z[:-1])
        return z[-1] + np.append(found, -found)

    def margin_slopes(z: np.ndarray) -> np.ndarray:
        found = slopes(z[:-1])
        return np.column_stack([np.vstack([found, -found]), np.ones(2 * len(found))])

    largest = size(errors(start), criterion)
    end = minimize(
        lambda z: (z[-1], np.eye(len(z))[-1]),
        np.append(start, largest),
        jac=True,
        method="SLSQP",
        bounds=[*bounds, (0, 1)],
        constraints={"type": "ineq", "fun": margins, "jac": margin_slopes},
        options={"maxiter": _STEPS, "ftol": 1e-9},
    ).x[:-1]
    end = np.clip(end, low, high)
    return end if size(errors(end), criterion) < largest else start


def rounded(value: float) -> float:
    """Seven digits: short enough to paste. Every reported figure comes from the rounded values."""
    return float(f"{value:.7g}")
