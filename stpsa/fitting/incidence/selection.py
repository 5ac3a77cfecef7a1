"""Choosing the number of groups, and checking that the data identify their parameters."""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import compress

import numpy as np

from stpsa.fitting.incidence.loss import fitted_values, predict, residuals
from stpsa.fitting.incidence.observations import Observations
from stpsa.fitting.incidence.search import best_mixtures
from stpsa.survival.mixture import Mixture

_MAX_COMPARED = 6


@dataclass(frozen=True)
class Candidate:
    """The best mixture of one size, with its measures of fit."""

    mixture: Mixture
    loss: float
    max_error: float
    bic: float | None
    """None where the mixture has a parameter for every row, leaving no degrees of freedom."""
    is_exact: bool
    """Whether the data's rounding alone can explain its errors."""


def _candidate(data: Observations, mixture: Mixture) -> Candidate:
    fitted, free = fitted_values(data, mixture), 2 * len(mixture.rates) - 1
    errors, gaps = residuals(data, fitted)[0], np.abs(fitted - data.values)
    loss = float(errors @ errors)
    # A rounding error is uniform, so its mean square is a third of its bound's.
    is_exact = bool(np.mean((gaps / np.maximum(data.rounding, 1e-14 * fitted.max())) ** 2) < 0.4)
    bic = None
    if data.form == "counts":
        bic = loss + free * float(np.log(max(data.values @ data.at_risk, math.e)))
    elif len(data) > free:
        if data.form == "survival":
            # A Kaplan-Meier curve's errors are autocorrelated, so keep only the innovations.
            autocorrelation = errors[1:] @ errors[:-1] / max(errors[:-1] @ errors[:-1], 1e-300)
            errors = errors - np.clip(autocorrelation, 0, 1) * np.append(0, errors[:-1])
        # Assume Laplace errors, so that a few large steps in the tail do not decide.
        spread = max(np.abs(errors).sum() / np.sqrt(len(data) * (len(data) - free)), 1e-16)
        bic = float(2 * len(data) * np.log(spread) + free * np.log(len(data)))
    return Candidate(mixture, loss, float(gaps.max()), bic, is_exact)


def supported_groups(candidates: list[Candidate]) -> int:
    """The fewest that fit to within rounding, or else the count with the lowest BIC."""
    for groups, candidate in enumerate(candidates, 1):
        if candidate.is_exact and (candidate.bic is not None or groups == 1):
            return groups
    return 1 + int(np.argmin([np.inf if c.bic is None else c.bic for c in candidates]))


def compare(data: Observations, groups: int | None) -> list[Candidate]:
    """Fit 1 to `groups` groups; or by default, up to one more than the data support."""
    candidates = []
    for size, mixture in enumerate(best_mixtures(data), 1):
        candidates.append(_candidate(data, mixture))
        is_past_best = not groups and supported_groups(candidates) < size
        if is_past_best or size == (groups or _MAX_COMPARED):
            break
    return candidates


def unidentified_parameters(data: Observations, candidate: Candidate) -> list[str]:
    """The weights and rates whose standard error, to first order, is larger than they are."""
    weights, rates = np.array(candidate.mixture.weights), np.array(candidate.mixture.rates)
    size = len(rates)
    values, by_weight, by_rate = predict(data, weights, rates)
    derivatives = residuals(data, values)[1]
    noise = 1.0 if data.form == "counts" else candidate.loss / max(1, len(data) - 2 * size + 1)
    noise = max(noise, float(np.median(derivatives * data.rounding)) ** 2 / 3)
    # A rate near 0 is known well enough if its error is small over the time observed.
    scales = np.maximum(rates, min(0.1 / data.times[-1], rates[0]))
    by_logs = np.hstack([by_weight[:, :-1], by_rate * scales])
    _, singular, directions = np.linalg.svd(derivatives[:, None] * by_logs, full_matrices=False)
    roots = directions.T / np.maximum(singular, 1e-100)
    # From the logs of the weights' ratios to the logs of the weights.
    roots = np.vstack([(np.eye(size) - weights)[:, :-1] @ roots[: size - 1], roots[size - 1 :]])
    is_unidentified = noise * (roots**2).sum(axis=1) > 1
    return list(compress(parameter_names(size), is_unidentified))


def parameter_names(groups: int) -> list[str]:
    return [f"{kind}_{k}" for kind in ("weight", "rate") for k in range(1, groups + 1)]
