"""Each uncertain parameter's own distribution: its spread, quantiles and bounds."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from stpsa.analysis.sampling.inverse_transform import InverseTransform
from stpsa.runtime.bound_model import BoundModel

_POINTS = 2**14
_BOUNDS = {"beta": (0, 1), "dirichlet": (0, 1), "gamma": (0, np.inf), "lognormal": (0, np.inf)}


class Marginals:
    def __init__(self, bound: BoundModel) -> None:
        self._bound = bound

    @cached_property
    def _draws(self) -> dict[str, np.ndarray]:
        return InverseTransform(self._bound).sobol(_POINTS)

    def quantiles(self, name: str, levels: np.ndarray) -> np.ndarray:
        """Exact, unless the distribution's arguments are themselves uncertain."""
        bound = self._bound
        distribution, transform = (
            bound.definition.parameters[name].distribution,
            InverseTransform(bound, [name]),
        )
        assert distribution is not None
        if transform.leads(name):
            uniforms = dict.fromkeys(distribution.names, np.asarray(levels))
            return np.asarray(transform.quantiles(distribution, uniforms, bound.values)[name])
        return np.asarray(np.quantile(self._draws[name], levels))

    def sd(self, name: str) -> float:
        # Gauss-Hermite quadrature of the quantile function, which is smooth in a normal variate.
        from scipy import special

        normals, weights = np.polynomial.hermite_e.hermegauss(21)
        distribution = self._bound.definition.parameters[name].distribution
        if distribution and distribution.family in ("table", "numpyro", "triangular"):
            return float(self._draws[name].std())
        values, weights = self.quantiles(name, special.ndtr(normals)), weights / weights.sum()
        return float(np.sqrt(weights @ (values - weights @ values) ** 2))

    def bounds(self, name: str) -> tuple[float, float]:
        """The values that it can take, with infinities where there is no end."""
        distribution = self._bound.definition.parameters[name].distribution
        assert distribution is not None
        if distribution.family in ("uniform", "triangular", "table"):
            low, high = self.quantiles(name, np.array([0, 1 - 2.0**-53]))
            return float(low), float(high)
        if distribution.family == "numpyro":
            support = distribution.source.support
            ends = getattr(support, "lower_bound", -np.inf), getattr(support, "upper_bound", np.inf)
            return float(np.min(ends[0])), float(np.max(ends[1]))
        return _BOUNDS.get(distribution.family, (-np.inf, np.inf))

    def covariance(self) -> np.ndarray:
        """Of `bound.uncertain`. Parameters that are independent have exactly 0."""
        names = self._bound.uncertain
        sample = np.atleast_2d(np.cov([self._draws[name] for name in names]))
        group = {
            name: k
            for k, cluster in enumerate(InverseTransform(self._bound).clusters())
            for name in cluster
        }
        labels = np.array([group[name] for name in names])
        alone = np.bincount(labels)[labels] == 1
        sample[alone, alone] = [self.sd(name) ** 2 for name in np.array(names)[alone]]
        return np.asarray(sample * (labels[:, None] == labels))
