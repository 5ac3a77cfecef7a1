"""Inverse transform sampling: the uncertain parameters as a function of independent uniforms.

Sobol points, rank correlations and conditioning all need this. A joint distribution is built one
member at a time, each conditional on those before it (the Rosenblatt transform), so holding the
first members' uniforms conditions on their values.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import special

from stpsa.analysis.sampling.streams import stream
from stpsa.errors import model_error
from stpsa.numerics.graphs import components
from stpsa.runtime.bound_model import BoundModel
from stpsa.spec.distributions import GivenDraws, NumPyroFamily, ParameterDistribution
from stpsa.spec.joint_families import correlated_normals

_ByName = Mapping[str, Any]
_EDGE = 2.0**-53
_EMPIRICAL_DRAWS, _DRAWS_OF_A_REPLICATE = 2**18, 2**16


def sobol_points(
    dimensions: int, count: int, rng: np.random.Generator, skip: int = 0
) -> np.ndarray:
    """Scrambled Sobol points [dimension, point]. They are most even if `count` is a power of 2."""
    from scipy.stats import qmc

    if not dimensions:
        return np.zeros((0, count))
    sobol = qmc.Sobol(dimensions, seed=rng)
    if skip or count < 2:
        points = (sobol.fast_forward(skip) if skip else sobol).random(count)
    else:  # SciPy warns if the first points asked for are not a power of 2, and 1 is.
        points = np.vstack([sobol.random(1).copy(), sobol.random(count - 1)])
    return np.asarray(points.T + 2.0**-31)  # They lie on a grid of 2^-30; this keeps them off 0.


@lru_cache(maxsize=128)
def _sorted_draws(
    family: GivenDraws | NumPyroFamily, label: str, by: int, replicate: tuple[int, int] | None
) -> np.ndarray:
    """Draws [member, draw] sorted by one member, which serve as an empirical quantile function."""
    if isinstance(family, GivenDraws):
        rows = family.rows
    elif replicate:
        rows = family.draws(int(stream(*replicate, label).integers(2**63)), _DRAWS_OF_A_REPLICATE)
    else:
        rows = family.draws(0, _EMPIRICAL_DRAWS)
    return np.asarray(rows[:, np.argsort(rows[by], kind="stable")])


class InverseTransform:
    """Maps an array of uniforms for each of `bound.uncertain` to those parameters' values.

    The arrays broadcast, and a value has the shape of only the uniforms that it depends on.
    Parameters in `known` come first in their joint distributions, so that they can be conditioned
    on. A NumPyro distribution has empirical quantiles. Each `replicate`, a seed and a number, draws
    its own, so that their error shows in the spread between replicates.
    """

    def __init__(
        self,
        bound: BoundModel,
        known: Collection[str] = (),
        replicate: tuple[int, int] | None = None,
    ) -> None:
        self._bound, self._known, self.names = bound, frozenset(known), bound.uncertain
        self.distributions, self._replicate = bound.distributions, replicate
        given = bound.definition.correlations
        in_copula = [name for name in given.names if name in self.names]
        in_copula.sort(key=lambda name: name not in known)
        rows = np.array([given.names.index(name) for name in in_copula], dtype=int)
        self._in_copula, self._latent = in_copula, given.latent[np.ix_(rows, rows)]
        for name in in_copula:
            distribution = bound.definition.parameters[name].distribution
            if distribution and self._parents(distribution):
                cause = f"'{name}' has a correlation, but its distribution is itself uncertain."
                remedy = "Correlate the parameters behind it instead."
                raise model_error(distribution.place, cause, remedy)

    def _parents(self, distribution: ParameterDistribution) -> set[str]:
        """The uncertain parameters that its arguments use."""
        arguments = distribution.arguments
        return {n for a in arguments for n in self._bound.inputs.scope(a).names} & set(self.names)

    def _members(self, distribution: ParameterDistribution) -> list[str]:
        """Its free members in the order that they are built: correlated, known, then the rest."""
        free = (name for name in distribution.names if name in self.names)
        return sorted(free, key=lambda name: (name not in self._in_copula, name not in self._known))

    @property
    def can_condition(self) -> bool:
        """Whether holding the uniforms of `known` holds those parameters, and nothing else."""
        for distribution in self.distributions:
            is_known = [name in self._known for name in self._members(distribution)]
            is_empirical = isinstance(distribution.family, GivenDraws | NumPyroFamily)
            if any(is_known) and (
                is_known != sorted(is_known, reverse=True)
                or (is_empirical and not all(is_known))
                # Where values repeat, their uniform says more about a correlated one than they do.
                or (is_empirical and self._is_correlated_with_unknown(distribution))
                or not self._parents(distribution) <= self._known
            ):
                return False
        return self._known <= set(self.names)

    def _is_correlated_with_unknown(self, distribution: ParameterDistribution) -> bool:
        in_copula = set(self._in_copula)
        return not in_copula.isdisjoint(distribution.names) and not in_copula <= self._known

    def is_monotone(self, distribution: ParameterDistribution, name: str) -> bool:
        """Whether this member is a rising function of one uniform."""
        return self._members(distribution)[0] == name and not self._parents(distribution)

    def clusters(self) -> list[tuple[str, ...]]:
        """The smallest groups of parameters that are independent of each other."""
        links = [
            (first, other)
            for distribution in self.distributions
            for first in self._members(distribution)[:1]
            for other in (*self._members(distribution), *self._parents(distribution))
        ]
        links += [(self._in_copula[i], self._in_copula[j]) for i, j in np.argwhere(self._latent)]
        edges = [(self.names.index(a), self.names.index(b)) for a, b in links]
        edges += [(b, a) for a, b in edges]
        groups = sorted(sorted(group) for group in components(len(self.names), edges))
        return [tuple(self.names[i] for i in group) for group in groups]

    def correlated(self, uniforms: Mapping[str, Any]) -> dict[str, Any]:
        """The uniforms of the parameters that have rank correlations, by a Gaussian copula."""
        normals = correlated_normals(self._latent, [uniforms[n] for n in self._in_copula])
        return {
            n: np.clip(special.ndtr(z), _EDGE, 1 - _EDGE)
            for n, z in zip(self._in_copula, normals, strict=True)
        }

    def __call__(self, uniforms: Mapping[str, Any]) -> dict[str, Any]:
        uniforms, values = {**uniforms, **self.correlated(uniforms)}, dict(self._bound.values)
        for distribution in self.distributions:
            values |= self.quantiles(distribution, uniforms, values)
        return {name: values[name] for name in self.names}

    def quantiles(
        self, distribution: ParameterDistribution, uniforms: _ByName, values: _ByName
    ) -> dict[str, Any]:
        """One distribution's free members, from uniforms that are already correlated."""
        family, names = distribution.family, self._members(distribution)
        members, own = [distribution.names.index(n) for n in names], [uniforms[n] for n in names]
        if not isinstance(family, GivenDraws | NumPyroFamily):
            held = sum(self._bound.fixed.get(name, 0.0) for name in distribution.names)
            arguments = self._bound.arguments(distribution, values)
            found = family.quantiles(arguments, members, own, held)
        else:
            replicate = self._replicate if isinstance(family, NumPyroFamily) else None
            rows = _sorted_draws(family, ",".join(distribution.names), members[0], replicate)
            found = [rows[i][(np.asarray(own[0]) * rows.shape[1]).astype(int)] for i in members]
        return dict(zip(names, found, strict=True))

    def rows(self, points: np.ndarray) -> np.ndarray:
        """Values [parameter, point] of uniforms [parameter, point]."""
        values = self(dict(zip(self.names, points, strict=True))).values()
        return np.array([np.broadcast_to(row, points.shape[1]) for row in values])

    def sobol(self, count: int, seed: int = 0) -> dict[str, np.ndarray]:
        """Each parameter's values [point] at `count` scrambled Sobol points."""
        points = sobol_points(len(self.names), count, stream(seed, 0, "Sobol"))
        return self(dict(zip(self.names, points, strict=True)))
