"""Minimising a vector of errors within bounds, by least squares or minimax."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.optimize import least_squares, minimize

from stpsa.precision import float64

_STEPS = 60


def error_norm(errors: np.ndarray, criterion: str) -> float:
    """The largest absolute error for "minimax", and otherwise the root mean square."""
    return float(np.abs(errors).max() if criterion == "minimax" else np.sqrt(np.mean(errors**2)))


@float64()
def minimise(
    errors_and_jacobian: Callable[[np.ndarray], tuple[Any, Any]],
    start: np.ndarray,
    bounds: Sequence[tuple[float, float]],
    criterion: str,
) -> np.ndarray:
    """The point [n] near `start` with the least `error_norm`, given errors [m] and Jacobian [m, n].

    The largest error is not smooth, so minimax minimises an extra unknown e with |errors| <= e.
    """
    cached = lru_cache(1)(lambda x: tuple(map(np.asarray, errors_and_jacobian(np.array(x)))))
    low, high = np.array(bounds).T

    def errors(x: np.ndarray) -> np.ndarray:
        return cached(tuple(x))[0]

    def jacobian(x: np.ndarray) -> np.ndarray:
        return cached(tuple(x))[1]

    tolerances = {"ftol": 1e-8, "xtol": 1e-10, "gtol": 1e-14}
    start = np.clip(start, low, high)
    start = least_squares(errors, start, jacobian, (low, high), max_nfev=_STEPS, **tolerances).x
    if criterion != "minimax":
        return start

    def margins(z: np.ndarray) -> np.ndarray:
        found = errors(z[:-1])
        return z[-1] + np.append(found, -found)

    def margin_jacobian(z: np.ndarray) -> np.ndarray:
        found = jacobian(z[:-1])
        return np.column_stack([np.vstack([found, -found]), np.ones(2 * len(found))])

    largest = error_norm(errors(start), criterion)
    end = minimize(
        lambda z: (z[-1], np.eye(len(z))[-1]),
        np.append(start, largest),
        jac=True,
        method="SLSQP",
        bounds=[*bounds, (0, 1)],
        constraints={"type": "ineq", "fun": margins, "jac": margin_jacobian},
        options={"maxiter": _STEPS, "ftol": 1e-9},
    ).x[:-1]
    end = np.clip(end, low, high)
    return end if error_norm(errors(end), criterion) < largest else start


def rounded(value: float) -> float:
    """Round to seven digits, to paste into a model. Reported figures use the rounded values."""
    return float(f"{value:.7g}")
