"""Fitting Gompertz and Gompertz-Makeham lifetimes.

The unknowns are the log of the rising hazard at a central time, the shape, and the constant. At
age 0, where a model states the rate, the first two would be almost collinear.
"""

from __future__ import annotations

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from stpsa.errors import warn
from stpsa.fitting.mortality.target import MortalityTarget
from stpsa.fitting.optimiser import minimise, rounded
from stpsa.survival.lifetimes import GompertzLifetime

# In units that make each unknown about 1: the shape per decade, and the constant per century.
_UNITS = np.array([1, 0.1, 0.01])
_BOUNDS = [(-30.0, 10.0), (1e-5, 10.0), (0.0, 1e4)]


@jax.jit
def _errors_and_jacobian(x: Any, centre: Any, times: Any, alive: Any) -> Any:
    def errors(x: Any) -> Any:
        level, shape, constant = jnp.zeros(3).at[: len(x)].set(x) * _UNITS
        rising = jnp.exp(level - shape * centre) * jnp.expm1(shape * times) / shape
        return jnp.exp(-constant * times - rising) - alive

    return errors(x), jax.jacfwd(errors)(x)


def fit_gompertz(target: MortalityTarget, has_constant: bool, criterion: str) -> GompertzLifetime:
    times, alive = target.times, target.alive
    dying = -np.diff(alive, prepend=1)
    centre = np.average(times, weights=dying)
    level = np.log(dying.sum() / (np.diff(times, prepend=0) @ (alive + dying / 2)))
    count = 3 if has_constant else 2
    start, bounds = np.array([level, 0.8, 0.01])[:count], _BOUNDS[:count]
    x = minimise(lambda x: _errors_and_jacobian(x, centre, times, alive), start, bounds, criterion)
    level, shape, constant = np.append(x, 0)[:3] * _UNITS
    if shape < 1e-4:
        warn(
            f"The hazard of {target.name} does not rise with age, as a Gompertz hazard does, so "
            "the fit is all but constant. A Coxian can follow a hazard that falls."
        )
    shape = rounded(shape)
    rate = np.exp(level - shape * (target.age + centre))
    return GompertzLifetime(target.age, rounded(rate), shape, rounded(round(constant, 12)))
