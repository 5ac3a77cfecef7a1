"""Each uncertain parameter's own distribution: its spread, quantiles and bounds."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from stpsa.analysis.sampling.inverse_transform import Cube
from stpsa.runtime.bound_model import Case

_POINTS = 2**14
_BOUNDS = {"beta": (0, 1), "dirichlet": (0, 1), "gamma": (0, np.inf), "lognormal": (0, np.inf)}


class Marginals:
    def __init__(self, case: Case) -> None:
        self._case = case

    @cached_property
    def _draws(self) -> dict[str, np.ndarray]:
        return Cube(self._case).sobol(_POINTS)

    def quantiles(self, name: str, levels: np.ndarray) -> np.ndarray:
        """Exact, unless the distribution's arguments are themselves uncertain."""
        case = self._case
        prior, cube = case.definition.parameters[name].prior, Cube(case, [name])
        assert prior is not None
        if cube.leads(name):
            uniforms = dict.fromkeys(prior.names, np.asarray(levels))
            return np.asarray(cube.quantiles(prior, uniforms, case.values)[name])
        return np.asarray(np.quantile(self._draws[name], levels))

    def sd(self, name: str) -> float:
        # Gauss-Hermite quadrature of the quantile function, which is smooth in a normal variate.
        from scipy import special

        normals, weights = np.polynomial.hermite_e.hermegauss(21)
        prior = self._case.definition.parameters[name].prior
        if prior and prior.family in ("table", "numpyro", "triangular"):
            return float(self._draws[name].std())
        values, weights = self.quantiles(name, special.ndtr(normals)), weights / weights.sum()
        return float(np.sqrt(weights @ (values - weights @ values) ** 2))

    def bounds(self, name: str) -> tuple[float, float]:
        """The values that it can take, with infinities where there is no end."""
        prior = self._case.definition.parameters[name].prior
        assert prior is not None
        if prior.family in ("uniform", "triangular", "table"):
            low, high = self.quantiles(name, np.array([0, 1 - 2.0**-53]))
            return float(low), float(high)
        if prior.family == "numpyro":
            support = prior.distribution.support
            ends = getattr(support, "lower_bound", -np.inf), getattr(support, "upper_bound", np.inf)
            return float(np.min(ends[0])), float(np.max(ends[1]))
        return _BOUNDS.get(prior.family, (-np.inf, np.inf))

    def covariance(self) -> np.ndarray:
        """Of `case.uncertain`. Parameters that are independent have exactly 0."""
        names = self._case.uncertain
        sample = np.atleast_2d(np.cov([self._draws[name] for name in names]))
        group = {
            name: k for k, cluster in enumerate(Cube(self._case).clusters()) for name in cluster
        }
        labels = np.array([group[name] for name in names])
        alone = np.bincount(labels)[labels] == 1
        sample[alone, alone] = [self.sd(name) ** 2 for name in np.array(names)[alone]]
        return np.asarray(sample * (labels[:, None] == labels))
