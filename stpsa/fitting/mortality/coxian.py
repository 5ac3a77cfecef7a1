"""Fitting a Coxian lifetime whose mean is the target's.

With one common rate r, a Coxian is a mixture of Erlang(k, r) for k = 1...n. Its survival and its
mean are linear in the weights, so the best weights for a given r solve a linear program, and only
r is searched for. That suits a hazard that rises. One that falls needs unequal rates, so up to
eight stages are also fitted with every rate and exit free, using JAX's derivatives.
"""

from __future__ import annotations

from functools import cache, lru_cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy.optimize import linprog, minimize_scalar, nnls
from scipy.special import gammaincc

from stpsa import limits
from stpsa.fitting.mortality.target import MortalityTarget
from stpsa.fitting.optimiser import error_norm, minimise, rounded
from stpsa.survival.lifetimes import CoxianLifetime

_MAX_FREE_STAGES = 8
_TIME_BITS = 40
_SCAN = 7


def fit_coxian(target: MortalityTarget, stages: int, criterion: str) -> CoxianLifetime:
    if stages == 1:
        return _with_mean(np.ones(1), np.empty(0), target.mean)
    found = [_with_common_rate(target, stages, criterion)]
    # Equal rates are a stationary point, so the search starts from unequal ones.
    spreads: tuple[float, ...] = (0.5,) if stages <= _MAX_FREE_STAGES else ()
    if np.any(target.hazards < 0.8 * np.maximum.accumulate(target.hazards)):
        spreads = (0.5, 5.0)
    for spread in spreads:
        found.append(_with_free_rates(target, min(stages, _MAX_FREE_STAGES), spread, criterion))
    losses = [error_norm(target.errors(each), criterion) for each in found]
    # One rate is simpler to read and to solve, so several must do clearly better.
    losses[0] *= 0.99
    best = found[int(np.argmin(losses))]
    unreached = stages - best.stages
    return CoxianLifetime(best.rates + best.rates[-1:] * unreached, best.exits + (1.0,) * unreached)


def fewest_stages(target: MortalityTarget, tolerance: float, criterion: str) -> CoxianLifetime:
    """The fit with the fewest stages that meets `tolerance`, or else the closest one tried."""
    tried: list[tuple[float, int]] = []

    @cache
    def fit(stages: int) -> CoxianLifetime:
        return fit_coxian(target, stages, criterion)

    def meets(stages: int) -> bool:
        tried.append((error_norm(target.errors(fit(stages)), "minimax"), stages))
        return tried[-1][0] <= tolerance

    too_few, enough = 0, 2 * _MAX_FREE_STAGES
    while not meets(enough):
        if enough == limits.STAGES:
            return fit(min(tried)[1])
        too_few, enough = enough, min(2 * enough, limits.STAGES)
    while enough - too_few > 1:
        middle = (too_few + enough) // 2
        too_few, enough = (too_few, middle) if meets(middle) else (middle, enough)
    return fit(enough)


def _with_mean(rates: np.ndarray, exits: np.ndarray, mean: float) -> CoxianLifetime:
    """The Coxian with its rates scaled to give `mean`, and its numbers rounded."""
    tidy = tuple(rounded(round(p, 10)) for p in np.clip(exits, 0, 1))
    scale = CoxianLifetime(tuple(rates), tidy).mean / mean
    return CoxianLifetime(tuple(map(rounded, rates * scale)), tidy)


def _best_weights(
    target: MortalityTarget, stages: int, steps: float, criterion: str
) -> tuple[float, np.ndarray]:
    """The loss and the weights, where a life has `steps` stages on average."""
    counts = np.arange(1, stages + 1)
    curves = gammaincc(counts, steps / target.mean * target.times[:, None])
    totals = np.array([np.ones(stages), counts / steps])
    if criterion == "minimax":
        solved = linprog(
            np.append(np.zeros(stages), 1),
            A_ub=np.column_stack([np.vstack([curves, -curves]), -np.ones(2 * len(curves))]),
            b_ub=np.append(target.alive, -target.alive),
            A_eq=np.column_stack([totals, np.zeros(2)]),
            b_eq=np.ones(2),
            options={"presolve": False},
        )
        if solved.success:
            return solved.fun, np.maximum(solved.x[:-1], 0)
    heavy = 1e3  # The weight that enforces the two equality constraints in least squares.
    wanted = np.append(target.alive, [heavy, heavy])
    weights = nnls(np.vstack([curves, heavy * totals]), wanted, maxiter=100 * stages)[0]
    return error_norm(curves @ weights - target.alive, criterion), weights


def _with_common_rate(target: MortalityTarget, stages: int, criterion: str) -> CoxianLifetime:
    solved = cache(lambda steps: _best_weights(target, stages, steps, criterion))
    scan = np.linspace(1, stages, _SCAN + 2)
    k = 1 + int(np.argmin([solved(steps)[0] for steps in scan[1:-1]]))
    found = minimize_scalar(
        lambda steps: solved(steps)[0],
        bounds=(scan[k - 1], scan[k + 1]),
        method="bounded",
        options={"xatol": 1e-3 * stages},
    )
    weights = min(solved(found.x), solved(scan[k]), key=lambda pair: pair[0])[1]
    reached = np.cumsum(weights[::-1])[::-1]
    exits = np.divide(weights, reached, out=np.ones(stages), where=reached > 0)
    return _with_mean(np.ones(stages), exits[:-1], target.mean)


def _survival(rates: Any, exits: Any, times: Any) -> Any:
    """Survival [time]. Each time is split into powers of two, whose matrices come by squaring."""
    tick = times.max() / (2**_TIME_BITS - 1)
    ticks = jnp.round(times / tick).astype(int)

    def double(state: Any, bit: Any) -> Any:
        # `change` is the transition matrix less the identity, which keeps its small entries.
        rows, change = state
        rows += ((ticks >> bit) & 1)[:, None] * (rows @ change)
        return (rows, 2 * change + change @ change), None

    generator = jnp.diag(-rates) + jnp.diag(rates[:-1] * (1 - exits), 1)
    first = jnp.zeros((len(times), len(rates))).at[:, 0].set(1)
    return jax.lax.scan(double, (first, generator * tick), jnp.arange(_TIME_BITS))[0][0].sum(1)


@jax.jit
def _errors_and_jacobian(x: Any, mean: Any, times: Any, alive: Any) -> Any:
    def errors(x: Any) -> Any:
        rates, exits = jnp.exp(x[:_MAX_FREE_STAGES]), x[_MAX_FREE_STAGES:]
        own_mean = jnp.sum(jnp.cumprod(jnp.append(1, 1 - exits)) / rates)
        found = _survival(rates * own_mean / mean, exits, times) - alive
        return found, found

    return jax.jacfwd(errors, has_aux=True)(x)[::-1]


@lru_cache(maxsize=2)
def _with_free_rates(
    target: MortalityTarget, stages: int, spread: float, criterion: str
) -> CoxianLifetime:
    """Fit every rate and exit, from log rates that fall evenly by `spread` in all.

    The first log rate stays at 0, as the mean sets the scale. Arrays are padded with stages that
    are never reached, so that JAX compiles once for every count.
    """
    moves = stages - 1
    free = np.append(1 + np.arange(moves), _MAX_FREE_STAGES + np.arange(moves))
    padded = np.append(np.zeros(_MAX_FREE_STAGES), np.ones(_MAX_FREE_STAGES - 1))

    def errors_and_jacobian(x: np.ndarray) -> tuple[Any, Any]:
        whole = padded.copy()
        whole[free] = x
        errors, jacobian = _errors_and_jacobian(whole, target.mean, target.times, target.alive)
        return errors, np.asarray(jacobian)[:, free]

    start = np.append(np.linspace(0, -spread, stages)[1:], np.full(moves, 0.5 / stages))
    x = minimise(errors_and_jacobian, start, [(-10, 3)] * moves + [(0, 1)] * moves, criterion)
    return _with_mean(np.exp(np.append(0, x[:moves])), x[moves:], target.mean)
