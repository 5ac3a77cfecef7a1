"""The functions that a formula may call, each written in primitive operations."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial, reduce

from stpsa.spec.expr.expressions import ONE, ZERO, Expr, apply, substitution, symbol, walk

CYCLE_LENGTH = "cycle length"
"""A name that no user can write. It is 1 where there are no cycles."""

_NOW, _ONE_CYCLE = symbol("t"), symbol(CYCLE_LENGTH)

# Operations that can give NaN or infinity in the branch of a `where` that is not taken.
_PARTIAL = {"div", "log", "log1p", "sqrt", "pow", "mod", "table", "call"}


def exp(x: Expr) -> Expr:
    return apply("exp", x)


def log(x: Expr) -> Expr:
    return apply("log", x)


def sqrt(x: Expr) -> Expr:
    return apply("sqrt", x)


def logit(p: Expr) -> Expr:
    return log(p) - apply("log1p", -p)


def prob(rate: Expr, t: Expr = ONE) -> Expr:
    return -apply("expm1", -(rate * t))


def rate(prob: Expr, t: Expr = ONE) -> Expr:
    return -apply("log1p", -prob) / t


def is_zero(x: Expr) -> Expr:
    return apply("equal", x, ZERO)


def where(condition: Expr, if_true: Expr, if_false: Expr) -> Expr:
    return apply(
        "where", condition, _gated(condition, if_true), _gated(is_zero(condition), if_false)
    )


def _gated(is_taken: Expr, branch: Expr) -> Expr:
    """A branch whose NaN, where it is not taken, cannot reach any derivative."""
    if not any(expr.op in _PARTIAL for expr in walk([branch])):
        return branch
    return substitution({n: apply("gate", is_taken, symbol(n)) for n in branch.names})(branch)


def _least(first: Expr, second: Expr, *more: Expr) -> Expr:
    return reduce(partial(apply, "min"), (first, second, *more))


def _greatest(first: Expr, second: Expr, *more: Expr) -> Expr:
    return reduce(partial(apply, "max"), (first, second, *more))


def gompertz_area(shape: Expr, rate: Expr, at: Expr, length: Expr) -> Expr:
    """The hazard rate * exp(shape * t), summed from `at` over `length`."""
    # At a shape of exactly 0 the series stands in for 0/0, with the right derivative.
    is_flat = is_zero(shape)
    growth = apply("expm1", shape * length) / (shape + is_flat)
    flat = length * (1 + shape * length / 2)
    return rate * exp(shape * at) * apply("where", is_flat, flat, growth)


def _positive(x: Expr) -> Expr:
    return apply("require", apply("less", 0, x), x)


def _probability(p: Expr) -> Expr:
    return apply("require", apply("at_most", 0, p) * apply("at_most", p, 1), p)


def _event_between(log_survival: Callable[[Expr], Expr], at: Expr, length: Expr) -> Expr:
    return prob(log_survival(at) - log_survival(at + length))


def _prob_weibull(shape: Expr, scale: Expr, at: Expr = _NOW, length: Expr = _ONE_CYCLE) -> Expr:
    return _event_between(lambda t: -((t / _positive(scale)) ** _positive(shape)), at, length)


def _prob_gompertz(shape: Expr, rate: Expr, at: Expr = _NOW, length: Expr = _ONE_CYCLE) -> Expr:
    return prob(gompertz_area(shape, rate, at, length))


def _prob_lognormal(meanlog: Expr, sdlog: Expr, at: Expr = _NOW, length: Expr = _ONE_CYCLE) -> Expr:
    def log_survival(t: Expr) -> Expr:
        return apply("log_normal_cdf", (meanlog - log(t + is_zero(t) * 1e-300)) / _positive(sdlog))

    return _event_between(log_survival, at, length)


def _prob_loglogistic(shape: Expr, scale: Expr, at: Expr = _NOW, length: Expr = _ONE_CYCLE) -> Expr:
    shape, scale = _positive(shape), _positive(scale)
    return _event_between(lambda t: -apply("log1p", (t / scale) ** shape), at, length)


FUNCTIONS: dict[str, Callable[..., Expr]] = {
    "exp": exp,
    "log": log,
    "sqrt": sqrt,
    "abs": lambda x: apply("abs", x),
    "floor": lambda x: apply("floor", x),
    "min": _least,
    "max": _greatest,
    "where": where,
    "logit": logit,
    "expit": lambda x: apply("expit", x),
    "prob": prob,
    "rate": rate,
    "prob_weibull": _prob_weibull,
    "prob_gompertz": _prob_gompertz,
    "prob_lognormal": _prob_lognormal,
    "prob_loglogistic": _prob_loglogistic,
    "risk_aversion": lambda p, low, high: (high - low) / _positive(_probability(p)) - high,
    "compensating_risk": lambda a, low, high: (high - low) / (a + high),
    "with_odds_ratio": lambda p, ratio: _probability(p) * ratio / (1 - p + p * ratio),
    "with_relative_risk": lambda p, ratio: _probability(p) * ratio,
    "with_hazard_ratio": lambda p, ratio: 1 - (1 - _probability(p)) ** ratio,
}
