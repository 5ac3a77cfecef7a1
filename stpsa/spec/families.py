"""The distributions of the format: the ways to write each, its mean, and how to draw from it.

To add one, add a `Family` to FAMILIES.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from stpsa.spec.expr.elementary import exp, log, sqrt
from stpsa.spec.expr.expressions import Expr, apply

Z_95 = 1.959963984540054


@dataclass(frozen=True)
class Condition:
    """`low` must be below `high`; `rule` says so, and may show them as {low} and {high}."""

    low: Expr | float
    high: Expr | float
    rule: str
    may_equal: bool = False


Written = tuple[tuple[Expr, ...], list[Condition]]
"""A family's own parameters, and what the written arguments must satisfy."""


@dataclass(frozen=True)
class Family:
    forms: Mapping[tuple[str, ...], Callable[..., Written]]
    """Argument names to a conversion; `ci` arrives as two arguments."""
    positional: tuple[str, ...]
    mean: Callable[..., Expr]
    draw: Callable[..., np.ndarray]
    """(generator, count, *parameters) to draws."""
    quantile: Callable[..., np.ndarray]
    """(scipy.special, level, *parameters) to values."""


def _positive(**arguments: Expr) -> list[Condition]:
    return [Condition(0, x, f"{n} must be above 0, but is {{high}}") for n, x in arguments.items()]


def _ordered(low: Expr, high: Expr) -> list[Condition]:
    return [Condition(low, high, "the low end, {low}, must be below the high end, {high}")]


def _beta_from_moments(mean: Expr, sd: Expr) -> Written:
    size = mean * (1 - mean) / (sd * sd) - 1
    return (mean * size, (1 - mean) * size), [
        *_positive(mean=mean, sd=sd),
        Condition(mean, 1, "mean must be below 1 (80% is 0.8), but is {low}"),
        Condition(sd, sqrt(mean * (1 - mean)), "sd must be below {high} at this mean, not {low}"),
    ]


def _root_in_logs(gap: Callable[[float], float], reach: float) -> float:
    from scipy.optimize import brentq

    try:
        return math.exp(brentq(lambda x: gap(math.exp(x)), -reach / 5, reach, xtol=1e-14))
    except ValueError:
        return math.nan


@lru_cache(maxsize=1024)
def _beta_shapes(low: float, high: float) -> tuple[float, float]:
    from scipy.special import betainc, btdtrib

    # Given a, one b puts 2.5% below the low end; a is then set by the high end.
    a = _root_in_logs(lambda a: betainc(a, btdtrib(a, 0.025, low), high) - 0.975, 25)
    return a, float(btdtrib(a, 0.025, low))


def _beta_a(low: float, high: float) -> float:
    return _beta_shapes(low, high)[0]


def _beta_b(low: float, high: float) -> float:
    return _beta_shapes(low, high)[1]


def _beta_from_interval(low: Expr, high: Expr) -> Written:
    shapes = tuple(apply("numeric", low, high, payload=shape) for shape in (_beta_a, _beta_b))
    below_one = Condition(high, 1, "the high end must be below 1, but is {low}")
    return shapes, [*_positive(**{"the low end": low}), below_one, *_ordered(low, high)]


@lru_cache(maxsize=1024)
def _gamma_shape(low: float, high: float) -> float:
    from scipy.special import gammaincinv

    return _root_in_logs(lambda k: gammaincinv(k, 0.025) / gammaincinv(k, 0.975) - low / high, 25)


def _gamma_scale(low: float, high: float) -> float:
    from scipy.special import gammaincinv

    return float(high / gammaincinv(_gamma_shape(low, high), 0.975))


def _gamma_from_interval(low: Expr, high: Expr) -> Written:
    found = tuple(apply("numeric", low, high, payload=f) for f in (_gamma_shape, _gamma_scale))
    return found, [*_positive(**{"the low end": low}), *_ordered(low, high)]


def _lognormal_from_moments(mean: Expr, sd: Expr) -> Written:
    variance = apply("log1p", (sd / mean) * (sd / mean))
    return (log(mean) - variance / 2, sqrt(variance)), _positive(mean=mean, sd=sd)


def _normal_from_interval(low: Expr, high: Expr) -> Written:
    return ((low + high) / 2, (high - low) / (2 * Z_95)), _ordered(low, high)


def _lognormal_from_interval(low: Expr, high: Expr) -> Written:
    parameters, _ = _normal_from_interval(log(low), log(high))
    return parameters, [*_positive(**{"the low end": low}), *_ordered(low, high)]


def _triangular(low: Expr, mode: Expr, high: Expr) -> Written:
    return (low, mode, high), [
        *_ordered(low, high),
        Condition(low, mode, "the mode, {high}, must not be below the low end, {low}", True),
        Condition(mode, high, "the mode, {low}, must not be above the high end, {high}", True),
    ]


FAMILIES: dict[str, Family] = {
    "beta": Family(
        forms={
            ("a", "b"): lambda a, b: ((a, b), _positive(a=a, b=b)),
            ("mean", "sd"): _beta_from_moments,
            ("ci",): _beta_from_interval,
        },
        positional=("a", "b"),
        mean=lambda a, b: a / (a + b),
        draw=lambda rng, count, a, b: rng.beta(a, b, count),
        quantile=lambda special, u, a, b: special.betaincinv(a, b, u),
    ),
    "gamma": Family(
        forms={
            ("shape", "scale"): lambda k, scale: ((k, scale), _positive(shape=k, scale=scale)),
            ("shape", "rate"): lambda k, rate: ((k, 1 / rate), _positive(shape=k, rate=rate)),
            ("mean", "sd"): lambda mean, sd: (
                ((mean / sd) * (mean / sd), sd * sd / mean),
                _positive(mean=mean, sd=sd),
            ),
            ("ci",): _gamma_from_interval,
        },
        positional=(),
        mean=lambda shape, scale: shape * scale,
        draw=lambda rng, count, shape, scale: rng.standard_gamma(shape, count) * scale,
        quantile=lambda special, u, shape, scale: special.gammaincinv(shape, u) * scale,
    ),
    "lognormal": Family(
        forms={
            ("meanlog", "sdlog"): lambda mu, sigma: ((mu, sigma), _positive(sdlog=sigma)),
            ("mean", "sd"): _lognormal_from_moments,
            ("ci",): _lognormal_from_interval,
        },
        positional=(),
        mean=lambda mu, sigma: exp(mu + sigma * sigma / 2),
        draw=lambda rng, count, mu, sigma: np.exp(mu + sigma * rng.standard_normal(count)),
        quantile=lambda special, u, mu, sigma: np.exp(mu + sigma * special.ndtri(u)),
    ),
    "normal": Family(
        forms={
            ("mean", "sd"): lambda mean, sd: ((mean, sd), _positive(sd=sd)),
            ("ci",): _normal_from_interval,
        },
        positional=("mean", "sd"),
        mean=lambda mean, sd: mean,
        draw=lambda rng, count, mean, sd: mean + sd * rng.standard_normal(count),
        quantile=lambda special, u, mean, sd: mean + sd * special.ndtri(u),
    ),
    "uniform": Family(
        forms={("low", "high"): lambda low, high: ((low, high), _ordered(low, high))},
        positional=("low", "high"),
        mean=lambda low, high: (low + high) / 2,
        draw=lambda rng, count, low, high: rng.uniform(low, high, count),
        quantile=lambda _, u, low, high: low + (high - low) * u,
    ),
    "triangular": Family(
        forms={("low", "mode", "high"): _triangular},
        positional=("low", "mode", "high"),
        mean=lambda low, mode, high: (low + mode + high) / 3,
        draw=lambda rng, count, low, mode, high: rng.triangular(low, mode, high, count),
        quantile=lambda _, u, low, mode, high: np.where(
            u * (high - low) < mode - low,
            low + np.sqrt(u * (high - low) * (mode - low)),
            high - np.sqrt((1 - u) * (high - low) * (high - mode)),
        ),
    ),
}
