"""Finding the best mixture of each size, by Levenberg-Marquardt from many starting points.

A point of the search is (u, v): rates are sinh(u)² / T, with T the last time, and weights are
softmax(v, 0). So the unit of time does not matter, high rates move on a log scale, and a rate can
be exactly 0. A rate that starts at 0 has no gradient, and stays there.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from itertools import count

import numpy as np
from scipy.optimize import leastsq

from stpsa.fitting.incidence.loss import conditioning_times, group_values, predict, residuals
from stpsa.fitting.incidence.observations import Observations
from stpsa.survival.mixture import Mixture, surviving_shares

_ROWS_SEARCHED, _RANDOM_STARTS, _POLISHED = 150, 6, 3
_SEARCH_STEPS, _PROJECTED_STEPS, _POLISH_STEPS = 60, 30, 300

Groups = tuple[np.ndarray, np.ndarray]
"""Weights and rates."""


def _minimise(data: Observations, start: Groups, steps: int) -> tuple[float, Groups]:
    """The loss and the groups after at most `steps` evaluations from `start`."""
    size, span = len(start[0]), data.times[-1]
    # A group at this rate is gone before the first time, so no higher one fits better.
    highest = 1e3 * max(span / data.times[data.times > 0][0], span * start[1].max() / 100)
    bound = np.arcsinh(np.sqrt(min(highest, 1e100)))

    def groups(point: np.ndarray) -> Groups:
        weights = np.exp(np.append(point[size:].clip(-60, 60), 0))
        return weights / weights.sum(), np.sinh(point[:size].clip(-bound, bound)) ** 2 / span

    def errors(point: np.ndarray) -> np.ndarray:
        return residuals(data, predict(data, *groups(point))[0])[0]

    def jacobian(point: np.ndarray) -> np.ndarray:
        values, by_weight, by_rate = predict(data, *groups(point))
        by_u = by_rate * np.sinh(2 * point[:size].clip(-bound, bound)) / span
        return residuals(data, values)[1][:, None] * np.hstack([by_u, by_weight[:, :-1]])

    first = np.append(np.arcsinh(np.sqrt(start[1] * span)), np.log(start[0][:-1] / start[0][-1]))
    options = {"ftol": 1e-13, "xtol": 1e-14, "factor": 1, "diag": np.ones(len(first))}
    with np.errstate(all="ignore"):  # The covariance, which is not used, may overflow.
        point = leastsq(errors, first, Dfun=jacobian, full_output=True, maxfev=steps, **options)[0]
    point = point if np.isfinite(point).all() else first
    return float((errors(point) ** 2).sum()), groups(point)


def _project(data: Observations, start: Groups) -> Groups:
    """Search the rates alone, solving for the weights at each step (variable projection).

    Where rates are close, the loss has a narrow curved valley and the full search is slow. With
    survival held at that of `start`, the errors are linear in the weights. The Gauss-Newton steps
    may go uphill, which lets them cut across the valley's remaining curvature.
    """
    span, times = data.times[-1], conditioning_times(data)[:, None]
    scales = residuals(data, predict(data, *start)[0])[1][:, None]
    scales = scales * surviving_shares(*start, times[:, 0]) / start[0]

    def solved(point: np.ndarray) -> tuple[np.ndarray, ...]:
        rates = np.sinh(point.clip(-100, 100)) ** 2 / span
        own, derivatives = group_values(data, rates)
        left = scales * np.exp(np.minimum(times * (start[1] - rates), 100))
        gaps = left * (own - data.values[:, None])
        basis = gaps[:, :-1] - gaps[:, -1:]
        inverse = np.linalg.pinv(basis)
        weights = -inverse @ gaps[:, -1]
        weights = np.append(weights, 1 - weights.sum())
        by_u = (left * derivatives - times * gaps) * weights * np.sinh(2 * point) / span
        return gaps @ weights, by_u - basis @ (inverse @ by_u), weights, rates

    point, best, lowest = np.arcsinh(np.sqrt(start[1] * span)), start, np.inf
    with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
        for _ in range(_PROJECTED_STEPS):
            errors, jacobian, weights, rates = solved(point)
            if (weights > 0).all() and errors @ errors < lowest:
                best, lowest = (weights, rates), errors @ errors
            if not np.isfinite(jacobian).all():
                break
            step = np.linalg.lstsq(jacobian, errors)[0]
            room = 0.5 * np.diff(np.sort(point)).min()  # No rate may pass its neighbour.
            point = point - step * min(1, room / np.abs(step).max())
    return best


def _polish(data: Observations, loss: float, groups: Groups) -> tuple[float, Groups]:
    if len(groups[0]) > 1:
        projected = _minimise(data, _project(data, groups), _SEARCH_STEPS)
        groups = projected[1] if projected[0] < loss else groups
    return _minimise(data, groups, _POLISH_STEPS)


def _starts(data: Observations, smaller: Groups | None) -> Iterator[Groups]:
    """Starting points: the smaller fit with a group split or added, and some at random."""
    slow, fast = 0.1 / data.times[-1], 2 / data.times[data.times > 0][0]
    if smaller is None:
        typical = [data.values.mean()] if data.form == "hazard" else []
        for rate in (*np.geomspace(slow / 100, fast, 5), *typical):
            yield np.ones(1), np.array([rate])
        return
    weights, rates = smaller[0].clip(1e-6), smaller[1].clip(slow / 1e3)
    for k in range(len(rates)):
        is_split = np.arange(len(rates)) == k
        halved = np.append(weights / (1 + is_split), weights[k] / 2)
        for ratio in (1.1, 2):
            yield halved, np.append(rates * ratio**is_split, rates[k] / ratio)
    for rate in np.geomspace(slow, fast, 6):
        yield np.append(weights, 0.05), np.append(rates, rate)
    random = np.random.default_rng(0)
    for _ in range(_RANDOM_STARTS):
        logs = random.uniform(np.log(slow), np.log(fast), len(rates) + 1)
        yield random.dirichlet(np.full(len(logs), 2)), np.exp(logs)


def _spread_rows(total: int) -> np.ndarray:
    """A subsample of the rows, denser at the start, where the high-rate groups are seen."""
    if total <= _ROWS_SEARCHED:
        return np.arange(total)
    rows = [space(1, total, _ROWS_SEARCHED // 2) for space in (np.linspace, np.geomspace)]
    return np.unique(np.round(rows).astype(int)) - 1


def is_no_worse(data: Observations, loss: float, other: float) -> bool:
    """Whether `loss` is as low as `other`, to within floating-point error."""
    return loss <= other * (1 + 1e-8) + data.at_risk.sum() * 1e-30


def best_mixtures(data: Observations) -> Iterator[Mixture]:
    """The best of 1, 2, 3... groups, while the data have a row for each free parameter."""
    # Counts may be mostly zeros, so a sample of their rows would mislead.
    sample = data if data.form == "counts" else data.rows(_spread_rows(len(data)))
    best, last_loss = None, np.inf
    for size in count(1):
        if 2 * size - 1 > len(data):
            return
        found = [_minimise(sample, start, _SEARCH_STEPS) for start in _starts(data, best)]
        found.sort(key=lambda pair: pair[0])
        found = [_polish(sample, *pair) for pair in found[:_POLISHED]]
        if len(sample) < len(data):
            found = [_minimise(data, groups, _SEARCH_STEPS) for _, groups in found]
        loss, (weights, rates) = min(found, key=lambda pair: pair[0])
        if size > 1:
            with_zero = weights, np.where(np.arange(size) == rates.argmin(), 0, rates)
            zero_loss, with_zero = _polish(data, *_minimise(data, with_zero, _SEARCH_STEPS))
            if is_no_worse(data, zero_loss, loss):
                loss, (weights, rates) = zero_loss, with_zero
        if best is not None and is_no_worse(data, last_loss, loss):
            # The new group adds nothing. Show that by splitting the largest into equal halves.
            largest = best[0].argmax()
            weights, rates = np.append(best[0], 0), np.append(best[1], best[1][largest])
            weights[largest] = weights[-1] = best[0][largest] / 2
        best, last_loss = (weights, rates), min(loss, last_loss)
        yield Mixture(weights, rates)
