"""Erlang, Coxian and Gompertz-Makeham lifetimes: survival, hazard and mean, in years from now."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

_SPENT = 40.0  # A cumulative hazard that leaves nobody, to sixteen digits.


@dataclass(frozen=True)
class CoxianLifetime:
    """Stage k is left at rates[k], for death with probability exits[k] and else for stage k + 1.
    The last stage always ends in death, and has no entry in `exits`."""

    rates: tuple[float, ...]
    exits: tuple[float, ...]

    @property
    def stages(self) -> int:
        return len(self.rates)

    @property
    def mean(self) -> float:
        return float(np.sum(self._reached / self.rates))

    def block(self) -> dict[str, Any]:
        return {"coxian": {"rates": list(self.rates), "exit": list(self.exits)}}

    def survival(self, times: ArrayLike) -> np.ndarray:
        scale, occupancy = self._occupancy(times)
        return np.minimum(1, np.exp(scale) * occupancy.sum(-1))

    def hazard(self, times: ArrayLike) -> np.ndarray:
        occupancy = self._occupancy(times)[1]
        deaths = np.multiply(self.rates, [*self.exits, 1])[: occupancy.shape[-1]]
        return occupancy @ deaths / occupancy.sum(-1)

    @property
    def _reached(self) -> np.ndarray:
        return np.cumprod([1.0, *(1 - p for p in self.exits)])

    def _occupancy(self, times: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """Each reachable stage has the chance exp(scale) * occupancy, which cannot underflow."""
        from scipy.special import gammaln, xlogy

        years, reached = np.asarray(times, dtype=float)[..., None], self._reached
        reached = reached[reached > 0]
        rates = np.array(self.rates[: len(reached)])
        if np.ptp(rates) == 0:
            steps = np.arange(len(rates))
            logs = xlogy(steps, rates * years) - gammaln(steps + 1) + np.log(reached)
            top = logs.max(-1, keepdims=True)
            return (top - rates[0] * years)[..., 0], np.exp(logs - top)
        onward = rates[:-1] * reached[1:] / reached[:-1]
        generator = np.diag(rates.min() - rates) + np.diag(onward, 1)
        return -rates.min() * years[..., 0], _exponentials(generator * years[..., None])[..., 0, :]


def _exponentials(matrices: np.ndarray) -> np.ndarray:
    """By a short series and squaring. SciPy's expm wakes threads for each small matrix, and on a
    busy machine takes milliseconds over it."""
    squarings = 20 + int(np.log2(1 + np.abs(matrices).max(initial=0)))
    small = matrices / 2.0**squarings
    change = small + small @ small / 2
    for _ in range(squarings):
        change = 2 * change + change @ change
    return np.maximum(np.eye(matrices.shape[-1]) + change, 0)


@dataclass(frozen=True)
class ErlangLifetime:
    """The sum of `stages` exponential durations, each of which ends at `rate`."""

    stages: int
    rate: float

    @property
    def mean(self) -> float:
        return self.stages / self.rate

    def block(self) -> dict[str, Any]:
        return {"erlang": {"stages": self.stages, "rate": self.rate}}

    def survival(self, times: ArrayLike) -> np.ndarray:
        return self._as_coxian().survival(times)

    def hazard(self, times: ArrayLike) -> np.ndarray:
        return self._as_coxian().hazard(times)

    def _as_coxian(self) -> CoxianLifetime:
        return CoxianLifetime((self.rate,) * self.stages, (0.0,) * (self.stages - 1))


@dataclass(frozen=True)
class GompertzLifetime:
    """From `age` on, a hazard of constant + rate * exp(shape * attained age), with shape > 0."""

    age: float
    rate: float
    shape: float
    constant: float = 0.0
    stages = None

    @property
    def mean(self) -> float:
        from scipy.integrate import quad

        end = np.log1p(_SPENT * self.shape / self._rising(0)) / self.shape
        if self.constant:
            end = min(end, _SPENT / self.constant)
        return float(quad(self.survival, 0, end, epsabs=0, epsrel=1e-11, limit=200)[0])

    def block(self) -> dict[str, Any]:
        return {"gompertz": {"rate": self.rate, "shape": self.shape, "constant": self.constant}}

    def survival(self, times: ArrayLike) -> np.ndarray:
        years = np.asarray(times, dtype=float)
        with np.errstate(over="ignore"):
            area = self._rising(0) * np.expm1(self.shape * years) / self.shape
        return np.exp(-self.constant * years - area)

    def hazard(self, times: ArrayLike) -> np.ndarray:
        return self.constant + self._rising(times)

    def _rising(self, times: ArrayLike) -> np.ndarray:
        with np.errstate(over="ignore"):
            return self.rate * np.exp(self.shape * (self.age + np.asarray(times, dtype=float)))


Lifetime = ErlangLifetime | CoxianLifetime | GompertzLifetime
