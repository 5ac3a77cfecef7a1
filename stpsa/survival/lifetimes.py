"""Erlang, Coxian and Gompertz-Makeham lifetimes, with time in years from a starting age."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from stpsa.errors import usage_error

_MAX_CUMULATIVE = 40.0  # A cumulative hazard at which survival is 0, to sixteen digits.


@dataclass(frozen=True)
class CoxianLifetime:
    """A phase-type lifetime: a series of exponential stages, each of which may end in death.

    Attributes
    ----------
    rates : tuple of float
        The yearly rate of leaving each stage.
    exits : tuple of float
        For each stage but the last, the probability that leaving it is by death and not to the
        next stage. The last always ends in death.
    """

    rates: tuple[float, ...]
    exits: tuple[float, ...]

    @property
    def stages(self) -> int:
        """The number of stages."""
        return len(self.rates)

    @property
    def mean(self) -> float:
        """The life expectancy, in years."""
        return float(np.sum(self._reached / self.rates))

    def block(self) -> dict[str, Any]:
        """The value for a model's key `mortality`.

        Returns
        -------
        dict
            `{"coxian": {"rates": [...], "exit": [...]}}`.
        """
        return {"coxian": {"rates": list(self.rates), "exit": list(self.exits)}}

    def survival(self, times: ArrayLike) -> np.ndarray:
        """The probability of being alive at each time.

        Parameters
        ----------
        times : array_like
            Years from the starting age, 0 or more.

        Returns
        -------
        numpy.ndarray
            Probabilities, in the shape of `times`.
        """
        scale, occupancy = self._occupancy(times)
        return np.minimum(1, np.exp(scale) * occupancy.sum(-1))

    def hazard(self, times: ArrayLike) -> np.ndarray:
        """The hazard of death at each time.

        Parameters
        ----------
        times : array_like
            Years from the starting age, 0 or more.

        Returns
        -------
        numpy.ndarray
            Yearly rates, in the shape of `times`.
        """
        occupancy = self._occupancy(times)[1]
        deaths = np.multiply(self.rates, [*self.exits, 1])[: occupancy.shape[-1]]
        return occupancy @ deaths / occupancy.sum(-1)

    @property
    def _reached(self) -> np.ndarray:
        """The probability of ever reaching each stage."""
        return np.cumprod([1.0, *(1 - p for p in self.exits)])

    def _occupancy(self, times: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """A log scale [time] and occupancy [time, reachable stage].

        The probability of being in a stage is exp(scale) * occupancy. They are kept apart so that
        the hazard is still defined after survival underflows.
        """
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
        return -rates.min() * years[..., 0], _expm(generator * years[..., None])[..., 0, :]


def _expm(matrices: np.ndarray) -> np.ndarray:
    """Matrix exponentials of [..., n, n], by scaling and squaring.

    SciPy's expm wakes threads for each small matrix, which takes milliseconds on a busy machine.
    """
    squarings = 20 + int(np.log2(1 + np.abs(matrices).max(initial=0)))
    small = matrices / 2.0**squarings
    change = small + small @ small / 2
    for _ in range(squarings):
        change = 2 * change + change @ change
    return np.maximum(np.eye(matrices.shape[-1]) + change, 0)


@dataclass(frozen=True)
class ErlangLifetime:
    """A lifetime that is the sum of exponential stages with one rate: a gamma distribution.

    Attributes
    ----------
    stages : int
        The number of stages.
    rate : float
        The yearly rate of leaving each stage.
    """

    stages: int
    rate: float

    @property
    def mean(self) -> float:
        """The life expectancy, in years."""
        return self.stages / self.rate

    def block(self) -> dict[str, Any]:
        """The value for a model's key `mortality`.

        Returns
        -------
        dict
            `{"erlang": {"stages": ..., "rate": ...}}`.
        """
        return {"erlang": {"stages": self.stages, "rate": self.rate}}

    def survival(self, times: ArrayLike) -> np.ndarray:
        """The probability of being alive at each time.

        Parameters
        ----------
        times : array_like
            Years from the starting age, 0 or more.

        Returns
        -------
        numpy.ndarray
            Probabilities, in the shape of `times`.
        """
        return self._as_coxian().survival(times)

    def hazard(self, times: ArrayLike) -> np.ndarray:
        """The hazard of death at each time.

        Parameters
        ----------
        times : array_like
            Years from the starting age, 0 or more.

        Returns
        -------
        numpy.ndarray
            Yearly rates, in the shape of `times`.
        """
        return self._as_coxian().hazard(times)

    def _as_coxian(self) -> CoxianLifetime:
        return CoxianLifetime((self.rate,) * self.stages, (0.0,) * (self.stages - 1))


@dataclass(frozen=True)
class GompertzLifetime:
    """A lifetime whose yearly hazard is `constant + rate * exp(shape * attained age)`.

    Attributes
    ----------
    age : float
        The age at time 0, in years.
    rate : float
        The rising part of the hazard, extrapolated to age 0.
    shape : float
        The growth of that part's logarithm per year, above 0.
    constant : float
        Makeham's term, which is 0 for a plain Gompertz lifetime.
    stages : None
        This family has no stages.
    """

    age: float
    rate: float
    shape: float
    constant: float = 0.0
    stages = None

    @property
    def mean(self) -> float:
        """The life expectancy, in years."""
        from scipy.integrate import quad

        end = np.log1p(_MAX_CUMULATIVE * self.shape / self._rising(0)) / self.shape
        if self.constant:
            end = min(end, _MAX_CUMULATIVE / self.constant)
        return float(quad(self.survival, 0, end, epsabs=0, epsrel=1e-11, limit=200)[0])

    def block(self) -> dict[str, Any]:
        """The value for a model's key `mortality`.

        Returns
        -------
        dict
            `{"gompertz": {"rate": ..., "shape": ..., "constant": ...}}`.
        """
        return {"gompertz": {"rate": self.rate, "shape": self.shape, "constant": self.constant}}

    def survival(self, times: ArrayLike) -> np.ndarray:
        """The probability of being alive at each time.

        Parameters
        ----------
        times : array_like
            Years from the starting age, 0 or more.

        Returns
        -------
        numpy.ndarray
            Probabilities, in the shape of `times`.
        """
        years = np.asarray(times, dtype=float)
        with np.errstate(over="ignore"):
            area = self._rising(0) * np.expm1(self.shape * years) / self.shape
        return np.exp(-self.constant * years - area)

    def hazard(self, times: ArrayLike) -> np.ndarray:
        """The hazard of death at each time.

        Parameters
        ----------
        times : array_like
            Years from the starting age, 0 or more.

        Returns
        -------
        numpy.ndarray
            Yearly rates, in the shape of `times`.
        """
        return self.constant + self._rising(times)

    def _rising(self, times: ArrayLike) -> np.ndarray:
        with np.errstate(over="ignore"):
            return self.rate * np.exp(self.shape * (self.age + np.asarray(times, dtype=float)))


Lifetime = ErlangLifetime | CoxianLifetime | GompertzLifetime


def checked_times(times: ArrayLike, remedy: str = "Give times from 0 up.") -> np.ndarray:
    values = np.asarray(times, float)
    if not (np.isfinite(values) & (values >= 0)).all():
        raise usage_error("A time is negative or not finite.", remedy)
    return values
