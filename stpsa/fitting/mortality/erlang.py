"""Fitting Erlang lifetimes, for many targets and stage counts at once.

Survival falls with the rate at every time, so the largest error has one minimum for each stage
count. It is found by bisection on the sign of the gradient, which works where it is not smooth.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaincc

from stpsa import limits
from stpsa.fitting.mortality.target import MortalityTarget
from stpsa.fitting.optimiser import rounded
from stpsa.precision import float64
from stpsa.survival.lifetimes import ErlangLifetime

_COUNTS_AT_ONCE = 20
_HALVINGS = 30
_REACH = 10.0  # How far the log rate may lie from the one that matches the mean.


def _best_rate(stages: Any, mean: Any, times: Any, alive: Any, counts: Any, criterion: str) -> Any:
    def loss(log_rate: Any) -> Any:
        errors = counts * (gammaincc(stages, jnp.exp(log_rate) * times) - alive)
        value = jnp.abs(errors).max() if criterion == "minimax" else errors @ errors
        return value, errors.sum()

    def halve(k: Any, state: Any) -> Any:
        log_rate, _ = state
        (value, excess), gradient = jax.value_and_grad(loss, has_aux=True)(log_rate)
        # Far from the answer the gradient underflows. Excess survival then means a higher rate.
        downhill = jnp.sign(jnp.where(gradient == 0, excess, -gradient))
        return log_rate + downhill * _REACH * 0.5 ** (k + 1), value

    log_rate, value = jax.lax.fori_loop(0, _HALVINGS, halve, (jnp.log(stages / mean), jnp.inf))
    return jnp.exp(log_rate), value


@partial(jax.jit, static_argnames="criterion")
def _best_rates(stages: Any, *targets: Any, criterion: str) -> Any:
    """Rates and losses, as [target, stage count]."""
    by_stages = jax.vmap(partial(_best_rate, criterion=criterion), (0, None, None, None, None))
    return jax.vmap(partial(by_stages, stages))(*targets)


@float64()
def fit_erlangs(
    targets: Sequence[MortalityTarget], stages: int | None, criterion: str
) -> list[ErlangLifetime]:
    """The best fit to each target. Without `stages`, the count grows until no fit improves."""
    # A few fixed lengths let fits at different ages share one compiled function.
    length = 32 * -(-max(len(target.times) for target in targets) // 32)
    batch = (
        np.array([target.mean for target in targets]),
        np.array([np.resize(target.times, length) for target in targets]),
        np.array([np.resize(target.alive, length) for target in targets]),
        np.array([np.arange(length) < len(target.times) for target in targets], dtype=float),
    )
    candidates = np.array([stages]) if stages else np.arange(1, limits.STAGES + 1)
    found = np.empty((2, len(targets), 0))
    for first in range(0, len(candidates), _COUNTS_AT_ONCE):
        counts = candidates[first : first + _COUNTS_AT_ONCE].astype(float)
        found = np.concatenate([found, _best_rates(counts, *batch, criterion=criterion)], axis=2)
        best = found[1].argmin(axis=1)
        if best.max() < found.shape[2] - 1:
            break
    return [
        ErlangLifetime(int(candidates[k]), rounded(rates[k]))
        for k, rates in zip(best, found[0], strict=True)
    ]
