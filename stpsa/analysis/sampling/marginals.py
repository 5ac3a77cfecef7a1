"""The marginal distribution of each uncertain parameter: its quantiles, sd and bounds."""

from __future__ import annotations

from functools import cached_property, partial

import numpy as np

from stpsa.analysis.sampling.inverse_transform import InverseTransform
from stpsa.runtime.bound_model import BoundModel
from stpsa.spec.distributions import ParameterDistribution

_POINTS = 2**14


class Marginals:
    """Of a model's uncertain parameters, each taken by its name."""

    def __init__(self, bound: BoundModel) -> None:
        self._bound = bound

    @cached_property
    def _draws(self) -> dict[str, np.ndarray]:
        return InverseTransform(self._bound).sobol(_POINTS)

    def _distribution(self, name: str) -> ParameterDistribution:
        distribution = self._bound.definition.parameters[name].distribution
        assert distribution is not None
        return distribution

    def quantiles(self, name: str, levels: np.ndarray) -> np.ndarray:
        """Exact, unless the distribution's arguments are themselves uncertain."""
        transform, distribution = InverseTransform(self._bound, [name]), self._distribution(name)
        if not transform.is_monotone(distribution, name):
            return np.asarray(np.quantile(self._draws[name], levels))
        uniforms = dict.fromkeys(distribution.names, np.asarray(levels))
        return np.asarray(transform.quantiles(distribution, uniforms, self._bound.values)[name])

    def sd(self, name: str) -> float:
        """By Gauss-Hermite quadrature of the quantile function, where that is smooth."""
        from scipy import special

        if not self._distribution(name).family.has_smooth_quantile:
            return float(self._draws[name].std())
        normals, weights = np.polynomial.hermite_e.hermegauss(21)
        values, weights = self.quantiles(name, special.ndtr(normals)), weights / weights.sum()
        return float(np.sqrt(weights @ (values - weights @ values) ** 2))

    def bounds(self, name: str) -> tuple[float, float]:
        """The least and greatest values that it can take, which may be infinite."""
        return self._distribution(name).family.bounds(partial(self.quantiles, name))

    def covariance(self) -> np.ndarray:
        """[parameter, parameter], of `bound.uncertain`. It is exactly 0 for independent ones."""
        names, clusters = self._bound.uncertain, InverseTransform(self._bound).clusters()
        sample = np.atleast_2d(np.cov([self._draws[name] for name in names]))
        group = {name: k for k, cluster in enumerate(clusters) for name in cluster}
        labels = np.array([group[name] for name in names])
        alone = np.bincount(labels)[labels] == 1
        sample[alone, alone] = [self.sd(name) ** 2 for name in np.array(names)[alone]]
        return np.asarray(sample * (labels[:, None] == labels))
