"""The hazard of Coxian mortality, interpolated, since each exact value is a matrix exponential."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.polynomial import chebyshev

from stpsa.lowering.time_and_mortality import TimeAndMortality
from stpsa.numerics.backend import NUMPY
from stpsa.solvers.context import EvalContext
from stpsa.solvers.mortality import CoxianStages
from stpsa.spec.expr.evaluator import InputValues

_NODES = chebyshev.chebpts1(8)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, len(_NODES) - 1))


class StageHazard:
    """A polynomial on each of some panels, which are made when they are first needed.

    The panels are even in log(1 + t times the fastest rate). A lifetime of k stages has no feature
    briefer than t / sqrt(k), so their width is in proportion to that.
    """

    def __init__(self, tables: Sequence[InputValues], timing: TimeAndMortality) -> None:
        self._stages = CoxianStages(EvalContext(NUMPY, tables), timing)
        self.draws: int = self._stages.deaths.shape[1]
        self._fastest = np.broadcast_to(self._stages.rates.max(axis=0), self.draws)
        self._width, self._year = 0.7 / timing.stages**0.5, 1 / timing.years_per_unit
        self._series = np.empty((len(_NODES), 0, self.draws))
        """[degree, panel, draw]"""

    def _panel(self, number: int) -> np.ndarray:
        times = np.expm1((number + (_NODES[:, None] + 1) / 2) * self._width) / self._fastest
        values = self._stages.hazard(times) * self._year
        return np.sum(_TO_SERIES[:, :, None] * values, axis=1, keepdims=True)

    def __call__(self, draws: np.ndarray, t: np.ndarray) -> np.ndarray:
        """The yearly hazard at times [..., reader], each in the reader's draw."""
        draws, series = np.minimum(draws, self.draws - 1), self._series
        place = np.log1p(t * self._fastest[draws]) / self._width
        panels = place.astype(int)
        if missing := range(series.shape[1], panels.max(initial=0) + 1):
            self._series = series = np.concatenate([series, *map(self._panel, missing)], axis=1)
        own = series.reshape(len(series), -1).take(panels * self.draws + draws, axis=1)
        return np.maximum(chebyshev.chebval(2 * (place - panels) - 1, own, tensor=False), 0.0)
