"""The range over which to move a parameter, where the user gives none."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from stpsa.analysis.sampling.marginals import Marginals
from stpsa.analysis.sensitivity.net_benefit import VariedParameter
from stpsa.errors import model_error, usage_error
from stpsa.runtime.bound_model import BoundModel
from stpsa.runtime.describe import base_value

Range = tuple[float, float]

_WIDE_TAIL, _WIDE_FACTOR = 1e-6, 100
_INTERVAL_IN_SDS = 2 * 1.959963984540054


def checked_range(given: Sequence[float]) -> Range:
    try:
        low, high = map(float, given)
    except (TypeError, ValueError):
        low = high = math.nan
    if not -1e300 < low < high < 1e300:
        raise usage_error(f"The range is {given!r}.", "Give two finite numbers, the lower first.")
    return low, high


class Ranges:
    def __init__(self, bound: BoundModel) -> None:
        self._bound, self.marginals = bound, Marginals(bound)

    def stated(self, varied: VariedParameter) -> Range | None:
        parameter = self._bound.definition.parameters.get(varied.name)
        if parameter is None or parameter.range is None:
            return None
        low, high = (base_value(self._bound, end) for end in parameter.range)
        if not -1e300 < low < high < 1e300:
            raise model_error(parameter.place, "The range does not rise.", "Write [low, high].")
        return low, high

    def plausible(self, varied: VariedParameter) -> Range | None:
        """Its own range, or else its distribution's 95% interval."""
        if (stated := self.stated(varied)) or varied.name not in self._bound.uncertain:
            return stated
        low, high = self.marginals.quantiles(varied.name, np.array([0.025, 0.975]))
        return (float(low), float(high)) if low < high else None

    def wide(self, varied: VariedParameter) -> Range:
        """Its own range; or all that its distribution can give, an open tail ending at one in a
        million; or from 0 to a hundred times its value."""
        if stated := self.stated(varied):
            return stated
        ends = np.array([0.0, _WIDE_FACTOR * (varied.base or 1.0)])
        if varied.name in self._bound.uncertain:
            bounds = np.array(self.marginals.bounds(varied.name))
            tails = self.marginals.quantiles(varied.name, np.array([_WIDE_TAIL, 1 - _WIDE_TAIL]))
            spread = np.append(np.where(np.isfinite(bounds), bounds, tails), varied.base)
            ends = spread if np.ptp(spread) else ends
        return float(ends.min()), float(ends.max())

    def sd(self, varied: VariedParameter) -> float:
        """Its distribution's, or that of a normal whose 95% interval is its range; else NaN."""
        if varied.name in self._bound.uncertain:
            return self.marginals.sd(varied.name) or math.nan
        stated = self.stated(varied)
        return (stated[1] - stated[0]) / _INTERVAL_IN_SDS if stated else math.nan
