"""Declining incidence as a mixture of risk groups, each with a constant hazard (Hazen 1992).

With a share w of the cohort at each rate r, S(t) = Σ w exp(-r t). The hazard is the mean rate of
those still free of the event. Its derivative is minus their rates' variance, so it cannot rise.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from stpsa.errors import usage_error
from stpsa.survival.lifetimes import checked_times


class Alphas(NamedTuple):
    """The hazard at time 0, its limit, and its slope at time 0."""

    initial: float
    limit: float
    slope: float


@dataclass(frozen=True, init=False)
class Mixture:
    """A mixture of exponential times to an event, whose overall hazard falls with time.

    Each hidden risk group has a constant rate. Survival is the sum of `weight * exp(-rate * t)`.

    Parameters
    ----------
    weights : iterable of float
        Each group's share of the cohort at time 0. They must sum to 1.
    rates : iterable of float
        Each group's rate of the event, per unit of time. A group at 0 is never at risk.

    Attributes
    ----------
    weights, rates : tuple of float
        The same, sorted with the highest rate first.

    Raises
    ------
    UsageError
        If the lengths differ, a number is negative or not finite, or the weights do not sum to 1.

    See Also
    --------
    fit_incidence : Estimate a mixture from data.

    References
    ----------
    Hazen GB. Stochastic trees. Medical Decision Making 1992;12:163–178.

    Examples
    --------
    An illustrative mixture, and then Hazen's for the rebleeding of an aneurysm, in weeks:

    >>> mixture = stpsa.Mixture(weights=[0.25, 0.75], rates=[1.0, 0.1])
    >>> mixture.hazard([0, 2, 10]).round(3).tolist()
    [0.325, 0.147, 0.1]
    >>> rebleeding = stpsa.Mixture.from_alphas(0.125, 0.00044, -0.03)
    >>> round(rebleeding.weights[0], 4), round(rebleeding.rates[0], 4)
    (0.3409, 0.3658)
    """

    weights: tuple[float, ...]
    rates: tuple[float, ...]

    def __init__(self, weights: Iterable[float], rates: Iterable[float]) -> None:
        weights, rates = [float(w) for w in weights], [float(r) for r in rates]
        if len(weights) != len(rates):
            cause = f"There are {len(weights)} weights for {len(rates)} rates."
            raise usage_error(cause, "Give one of each for every group.")
        if not all(0 <= x < math.inf for x in weights + rates):
            raise usage_error("A weight or a rate is negative or not finite.", "Correct it.")
        if abs(sum(weights) - 1) > 1e-9:
            raise usage_error(f"The weights sum to {sum(weights):.12g}.", "Make them sum to 1.")
        order = sorted(range(len(rates)), key=lambda k: -rates[k])
        object.__setattr__(self, "weights", tuple(weights[k] for k in order))
        object.__setattr__(self, "rates", tuple(rates[k] for k in order))

    @classmethod
    def from_alphas(cls, initial: float, limit: float, slope: float) -> Self:
        """Find the two groups that give a hazard with a known start, limit and first slope.

        Parameters
        ----------
        initial : float
            The hazard at time 0.
        limit : float
            The hazard that it falls towards.
        slope : float
            The hazard's derivative at time 0, which is negative.

        Returns
        -------
        Mixture
            Two groups; or one, if `initial` equals `limit` and `slope` is 0.

        Raises
        ------
        UsageError
            If a hazard is negative, a number is not finite, or the hazard described does not fall.
        """
        if not all(map(math.isfinite, (initial, limit, slope))) or min(initial, limit) < 0:
            raise usage_error("A hazard is negative, or a number is not finite.", "Correct it.")
        gap = initial - limit
        if gap == slope == 0:
            return cls([1], [limit])
        if gap <= 0 or slope >= 0:
            raise usage_error(
                f"No mixture has a hazard that goes from {initial:g} to {limit:g} with a first "
                f"slope of {slope:g}.",
                "Give a limit below the initial hazard, and a negative slope.",
            )
        excess = -slope / gap
        return cls([gap / (gap + excess), excess / (gap + excess)], [initial + excess, limit])

    @property
    def alphas(self) -> Alphas:
        """The named tuple `(initial, limit, slope)` of the hazard, as `from_alphas` takes it."""
        weights, rates = self._present()
        mean = float(weights @ rates)
        return Alphas(mean, float(rates[-1]), 0.0 - float(weights @ (rates - mean) ** 2))

    @property
    def mean(self) -> float:
        """The mean time to the event, which is infinite if some are never at risk."""
        weights, rates = self._present()
        return float(weights @ (1 / rates)) if rates[-1] else math.inf

    def survival(self, times: ArrayLike) -> np.ndarray:
        """The probability of being free of the event at each time.

        Parameters
        ----------
        times : array_like
            Times of 0 or more, in the unit of the rates.

        Returns
        -------
        numpy.ndarray
            Probabilities, in the shape of `times`.

        Raises
        ------
        UsageError
            If a time is negative or not finite.
        """
        return np.exp(-np.multiply.outer(checked_times(times), self.rates)) @ self.weights

    def hazard(self, times: ArrayLike) -> np.ndarray:
        """The mean rate among those still free of the event at each time.

        Parameters
        ----------
        times : array_like
            Times of 0 or more, in the unit of the rates.

        Returns
        -------
        numpy.ndarray
            Rates, in the shape of `times`.

        Raises
        ------
        UsageError
            If a time is negative or not finite.
        """
        weights, rates = self._present()
        return surviving_shares(weights, rates, checked_times(times)) @ rates

    def nodes(self, *, start: str = "Start", event: str = "Event") -> dict[str, Any]:
        """Write the mixture as the nodes of a model, which must have the same unit of time.

        Parameters
        ----------
        start : str, default "Start"
            The name of the chance node that assigns each patient to a group.
        event : str, default "Event"
            The name of the absorbing state that every group leads to.

        Returns
        -------
        dict
            The value for a model's key `nodes`: `start`, the states "Group 1", "Group 2" and so
            on, and `event`. The states have no rewards yet.

        Raises
        ------
        UsageError
            If two nodes would have the same name.
        """
        # The largest group takes "rest", which rounding then cannot make negative.
        largest = self.weights.index(max(self.weights))
        weights = ["rest" if k == largest else w for k, w in enumerate(self.weights)]
        return group_nodes(weights, self.rates, start=start, event=event)

    def to_dict(self) -> dict[str, Any]:
        """Describe the mixture in plain types, for JSON.

        Returns
        -------
        dict
            The keys `weights`, `rates`, `alphas` and `nodes`.
        """
        return {
            "weights": list(self.weights),
            "rates": list(self.rates),
            "alphas": self.alphas._asdict(),
            "nodes": self.nodes(),
        }

    def _present(self) -> tuple[np.ndarray, np.ndarray]:
        """The weights and rates of the groups that are not empty."""
        weights, rates = np.array(self.weights), np.array(self.rates)
        return weights[weights > 0], rates[weights > 0]


def surviving_shares(weights: np.ndarray, rates: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Each group's share of those still free of the event, as [time, group]."""
    # Measuring from the lowest rate avoids 0/0 once survival underflows.
    left = weights * np.exp(-times[..., None] * (rates - rates.min()))
    return left / left.sum(axis=-1, keepdims=True)


def group_nodes(
    weights: Sequence[float | str], rates: Sequence[float | str], *, start: str, event: str
) -> dict[str, Any]:
    """A chance node `start`, a state for each group, and the absorbing state `event`."""
    groups = [f"Group {k}" for k in range(1, len(rates) + 1)]
    if len({start, event, *groups}) < len(groups) + 2:
        raise usage_error("Two nodes would have the same name.", "Rename the start or the event.")
    states = {name: {"rates": {event: rate}} for name, rate in zip(groups, rates, strict=True)}
    return {start: {"chance": dict(zip(groups, weights, strict=True))}, **states, event: {}}
