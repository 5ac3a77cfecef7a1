"""Parametric survival curves, one record for each family, with flexsurv's parameters.

A family in `CURVES` gives formulas the function `prob_NAME(*parameters, at=t, length=one cycle)`,
which is 1 - S(at + length) / S(at).
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from inspect import Parameter, Signature

from stpsa.spec.expr.elementary import exp, is_zero, log, positive, prob
from stpsa.spec.expr.expressions import Expr, apply, symbol

CYCLE_LENGTH = "cycle length"
"""A name that no user can write. It is 1 where there are no cycles."""

_INTERVAL = {"at": symbol("t"), "length": symbol(CYCLE_LENGTH)}


@dataclass(frozen=True)
class SurvivalCurve:
    parameters: tuple[str, ...]
    hazard_over: Callable[..., Expr]
    """From the parameters, `at` and `length`, to the hazard's integral over that interval."""

    @classmethod
    def of(cls, parameters: tuple[str, ...], cumulative: Callable[..., Expr]) -> SurvivalCurve:
        """The curve with a `cumulative` hazard H(*parameters, t) = -log S(t)."""

        def hazard_over(*arguments: Expr) -> Expr:
            *values, at, length = arguments
            return cumulative(*values, at + length) - cumulative(*values, at)

        return cls(parameters, hazard_over)

    def probability_function(self) -> Callable[..., Expr]:
        defaults = dict.fromkeys(self.parameters, Parameter.empty) | _INTERVAL
        signature = Signature(
            [Parameter(n, Parameter.POSITIONAL_OR_KEYWORD, default=x) for n, x in defaults.items()]
        )

        def probability(*args: Expr, **keywords: Expr) -> Expr:
            given = signature.bind(*args, **keywords)
            given.apply_defaults()
            return prob(self.hazard_over(*given.args))

        # Errors in a formula read the signature, to show how the function is called.
        probability.__signature__ = signature  # type: ignore[attr-defined]
        return probability


def gompertz_area(shape: Expr, rate: Expr, at: Expr, length: Expr) -> Expr:
    """The integral of the hazard rate * exp(shape * t), from `at` over `length`."""
    # At a shape of exactly 0 the series stands in for 0/0, with the right derivative.
    is_flat = is_zero(shape)
    growth = apply("expm1", shape * length) / (shape + is_flat)
    flat = length * (1 + shape * length / 2)
    return rate * exp(shape * at) * apply("where", is_flat, flat, growth)


def _weibull(shape: Expr, scale: Expr, t: Expr) -> Expr:
    return (t / positive(scale)) ** positive(shape)


def _lognormal(meanlog: Expr, sdlog: Expr, t: Expr) -> Expr:
    return -apply("log_normal_cdf", (meanlog - log(t + is_zero(t) * 1e-300)) / positive(sdlog))


def _loglogistic(shape: Expr, scale: Expr, t: Expr) -> Expr:
    return apply("log1p", _weibull(shape, scale, t))


CURVES = {
    "weibull": SurvivalCurve.of(("shape", "scale"), _weibull),
    "gompertz": SurvivalCurve(("shape", "rate"), gompertz_area),
    "lognormal": SurvivalCurve.of(("meanlog", "sdlog"), _lognormal),
    "loglogistic": SurvivalCurve.of(("shape", "scale"), _loglogistic),
}
