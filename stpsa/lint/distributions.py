"""Warnings about a distribution whose arguments seem to be those of another form."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterator

from stpsa.errors import Fault
from stpsa.runtime.bound_model import BoundModel
from stpsa.runtime.describe import base_value
from stpsa.spec.distributions import ParameterDistribution

_LARGEST_MEANLOG = 25  # Its median is 7e10.


def misread_arguments(bound: BoundModel) -> Iterator[Fault]:
    for distribution in bound.distributions:
        # Forms with a mean or an interval say what they are.
        if distribution.family in _CHECKS and not re.search(r"\b(mean|ci)\s*=", distribution.text):
            arguments = [base_value(bound, argument) for argument in distribution.arguments]
            if found := _CHECKS[distribution.family](
                distribution, bound.values[distribution.names[0]], *arguments
            ):
                yield Fault(bound.definition.parameters[distribution.names[0]].place, *found)


def _is_instead(value: float, guess: float, *right: float) -> bool:
    """Whether the base case is what the arguments would give if they meant something else."""
    is_right = any(math.isclose(value, each, rel_tol=0.1) for each in right)
    return math.isclose(value, guess, rel_tol=0.005) and not is_right


def _beta(
    distribution: ParameterDistribution, value: float, a: float, b: float
) -> tuple[str, str] | None:
    mean = a / (a + b)
    cause = f"{distribution.text} takes counts of events and non-events, so its mean is {mean:.3g}."
    if max(a, b) < 1 and a != b and "=" not in distribution.text:
        named = f" If counts are meant, write beta(a={a:g}, b={b:g})."
        if b * b < a * (1 - a):
            return cause, f"For a mean and standard error, write beta(mean={a:g}, sd={b:g}).{named}"
        if a < b and not math.isclose(a + b, 1):
            return cause, f"For an interval, write beta(ci=[{a:g}, {b:g}]).{named}"
    if 1 < a <= 100 and b < 0.25 and "=" not in distribution.text:
        return cause, f"For a percentage and its error, write beta(mean={a / 100:g}, sd={b:g})."
    if a < b and _is_instead(value, a / b, mean):
        return cause, f"For {a:g} out of {b:g}, write beta({a:g}, {b - a:g})."
    return None


def _dirichlet(
    distribution: ParameterDistribution, _: float, *counts: float
) -> tuple[str, str] | None:
    if math.isclose(sum(counts), 1, rel_tol=1e-6) and len(set(counts)) > 1:
        cause = f"The counts of {distribution.text} sum to 1, as if one person had been seen."
        return cause, "Multiply each probability by the number of people."
    return None


def _gamma(
    distribution: ParameterDistribution, value: float, shape: float, scale: float
) -> tuple[str, str] | None:
    mean = shape * scale
    cause = f"{distribution.text} has a mean of {mean:.4g}, but the value is {value:g}."
    if _is_instead(value, shape, mean, mean - scale):
        return cause, "For a mean and standard error, write gamma(mean=, sd=)."
    if _is_instead(value, shape / scale, mean, mean - scale):
        return cause, "See whether 'scale' and 'rate' are swapped: each is 1 over the other."
    return None


def _lognormal(
    distribution: ParameterDistribution, value: float, meanlog: float, sdlog: float
) -> tuple[str, str] | None:
    if meanlog > _LARGEST_MEANLOG or _is_instead(value, meanlog, math.exp(meanlog)):
        cause = f"In {distribution.text}, meanlog is the logarithm of the median, not the median."
        return cause, f"Write meanlog=log({meanlog:g}), or give lognormal(mean=, sd=) or ci=."
    return None


_CHECKS: dict[str, Callable[..., tuple[str, str] | None]] = {
    "beta": _beta,
    "dirichlet": _dirichlet,
    "gamma": _gamma,
    "lognormal": _lognormal,
}
