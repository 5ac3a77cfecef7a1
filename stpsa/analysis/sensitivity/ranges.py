"""The range over which to vary a parameter, and the values to try within it."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from stpsa.analysis.sampling.marginals import Marginals
from stpsa.analysis.sensitivity.net_benefit import NetBenefitFunction, VariedParameter
from stpsa.errors import model_error, usage_error
from stpsa.runtime.bound_model import BoundModel
from stpsa.runtime.describe import base_value

Range = tuple[float, float]

_WIDE_TAIL, _WIDE_FACTOR = 1e-6, 100
_MAX_RECOMPILES = 9
_INTERVAL_IN_SDS = 2 * 1.959963984540054


def checked_range(given: Sequence[float]) -> Range:
    try:
        low, high = map(float, given)
    except (TypeError, ValueError):
        low = high = math.nan
    if not -1e300 < low < high < 1e300:
        raise usage_error(f"The range is {given!r}.", "Give two finite numbers, the lower first.")
    return low, high


def relative_range(param: VariedParameter, spread: float) -> Range:
    """The base case, less and plus a share of itself."""
    return param.base - spread * abs(param.base), param.base + spread * abs(param.base)


def even_steps(
    benefit_fn: NetBenefitFunction, param: VariedParameter, span: Range, count: int
) -> np.ndarray:
    """`count` values; or a few whole numbers, for a parameter that counts cycles or stages."""
    if benefit_fn.is_continuous(param):
        return np.linspace(*span, count)
    inside = np.linspace(*span, min(count, _MAX_RECOMPILES)).round().clip(*span)
    return np.union1d(span, inside)


class Ranges:
    """Default ranges, from each parameter's `range` or its distribution."""

    def __init__(self, bound: BoundModel) -> None:
        self._bound, self.marginals = bound, Marginals(bound)

    def stated(self, param: VariedParameter) -> Range | None:
        """The `range` that the model gives it, if any."""
        parameter = self._bound.definition.parameters.get(param.name)
        if parameter is None or parameter.range is None:
            return None
        low, high = (base_value(self._bound, end) for end in parameter.range)
        if not -1e300 < low < high < 1e300:
            raise model_error(parameter.place, "The range does not rise.", "Write [low, high].")
        return low, high

    def plausible(self, param: VariedParameter) -> Range | None:
        """For one-way analysis: its stated range, or else its distribution's 95% interval."""
        if (stated := self.stated(param)) or param.name not in self._bound.uncertain:
            return stated
        low, high = self.marginals.quantiles(param.name, np.array([0.025, 0.975]))
        return (float(low), float(high)) if low < high else None

    def wide(self, param: VariedParameter) -> Range:
        """For a threshold search: its stated range, or else its distribution's support.

        An unbounded tail is cut at one in a million. With neither, the range is from 0 to a hundred
        times the base case.
        """
        if stated := self.stated(param):
            return stated
        ends = np.array([0.0, _WIDE_FACTOR * (param.base or 1.0)])
        if param.name in self._bound.uncertain:
            bounds = np.array(self.marginals.bounds(param.name))
            tails = self.marginals.quantiles(param.name, np.array([_WIDE_TAIL, 1 - _WIDE_TAIL]))
            spread = np.append(np.where(np.isfinite(bounds), bounds, tails), param.base)
            ends = spread if np.ptp(spread) else ends
        return float(ends.min()), float(ends.max())

    def sd(self, param: VariedParameter) -> float:
        """Its distribution's SD, or that of a normal whose 95% interval is its range, or NaN."""
        if param.name in self._bound.uncertain:
            return self.marginals.sd(param.name) or math.nan
        stated = self.stated(param)
        return (stated[1] - stated[0]) / _INTERVAL_IN_SDS if stated else math.nan
