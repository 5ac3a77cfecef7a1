"""A model's uncertain parameters as a function of independent uniforms, one for each.

This is what Sobol points, rank correlations and conditioning need. A joint distribution is built
one member at a time, each given those before it, so to hold the first members' uniforms is to
condition on their values.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import special

from stpsa.analysis.sampling.streams import stream
from stpsa.errors import model_error
from stpsa.numerics.graphs import components
from stpsa.runtime.bound_model import BoundModel
from stpsa.spec.distributions import ParameterDistribution
from stpsa.spec.families import FAMILIES
from stpsa.spec.inputs import covariance_of

_EDGE = 2.0**-53
_STAND_IN_DRAWS, _STAND_IN_DRAWS_OF_A_SET = 2**18, 2**16


def sobol_points(
    dimensions: int, count: int, rng: np.random.Generator, skip: int = 0
) -> np.ndarray:
    """Scrambled Sobol points, as [dimension, point]. They are most even in powers of 2."""
    from scipy.stats import qmc

    if not dimensions:
        return np.zeros((0, count))
    engine = qmc.Sobol(dimensions, seed=rng)
    if skip or count < 2:
        points = (engine.fast_forward(skip) if skip else engine).random(count)
    else:  # SciPy warns if the first points asked for are not a power of 2, and 1 is.
        points = np.vstack([engine.random(1).copy(), engine.random(count - 1)])
    return np.asarray(points.T + 2.0**-31)  # They lie on a grid of 2^-30; this keeps them off 0.


def triangular_root(matrix: np.ndarray) -> np.ndarray:
    """Cholesky's factor of [..., n, n], which may be singular."""
    root = np.zeros_like(matrix)
    for j in range(matrix.shape[-1]):
        column = matrix[..., j:, j] - (root[..., j:, :j] * root[..., j, None, :j]).sum(axis=-1)
        is_new = column[..., :1] > 1e-12 * matrix[..., j, j, None]
        root[..., j:, j] = np.where(
            is_new, column / np.sqrt(np.where(is_new, column[..., :1], 1)), 0
        )
    return root


def _mixed(root: np.ndarray, normals: Sequence[Any]) -> list[Any]:
    """root @ normals, where each result is only as wide as the normals that enter it."""
    return [
        sum(root[..., i, j] * normals[j] for j in range(i + 1) if root[..., i, j].any())
        for i in range(len(normals))
    ]


@lru_cache(maxsize=128)
def _sorted_rows(
    distribution: ParameterDistribution, lead: int, replicate: tuple[int, int] | None
) -> np.ndarray:
    """Draws [name, row] in the order of one member, to stand in for a quantile function."""
    rows = distribution.source
    if distribution.family == "numpyro":
        key, count = 0, _STAND_IN_DRAWS
        if replicate:
            key = int(stream(*replicate, ",".join(distribution.names)).integers(2**63))
            count = _STAND_IN_DRAWS_OF_A_SET
        rows = distribution.numpyro_draws(key, count)
    return np.asarray(rows[:, np.argsort(rows[lead], kind="stable")])


class InverseTransform:
    """Call it with a uniform array for each of `bound.uncertain`. The arrays broadcast, and a value
    is only as wide as the uniforms that it depends on.

    Draws stand in for the quantiles of a NumPyro distribution. Each `replicate`, a seed and a
    number, has its own, so that their error shows in the spread between replicates.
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
        tied = sorted((n for n in given.names if n in self.names), key=lambda n: n not in known)
        rows = np.array([given.names.index(name) for name in tied], dtype=int)
        self._tied, self._latent = tied, given.latent[np.ix_(rows, rows)]
        for name in tied:
            if self._parents(distribution := bound.definition.parameters[name].distribution):
                assert distribution is not None
                cause = f"'{name}' has a correlation, but its distribution is itself uncertain."
                raise model_error(
                    distribution.place, cause, "Correlate the parameters behind it instead."
                )

    def _parents(self, distribution: ParameterDistribution | None) -> set[str]:
        arguments = distribution.arguments if distribution else ()
        return {n for a in arguments for n in self._bound.inputs.scope(a).names}.intersection(
            self.names
        )

    def _members(self, distribution: ParameterDistribution) -> list[str]:
        """In the order that they are built: a correlated one, then the known, then the rest."""
        free = (name for name in distribution.names if name in self.names)
        return sorted(free, key=lambda name: (name not in self._tied, name not in self._known))

    @property
    def can_condition(self) -> bool:
        """Whether holding the uniforms of `known` holds those parameters, and nothing else."""
        for distribution in self.distributions:
            flags = [name in self._known for name in self._members(distribution)]
            is_whole = distribution.family in ("table", "numpyro")
            if any(flags) and (
                flags != sorted(flags, reverse=True)
                or (is_whole and not all(flags))
                # Where values repeat, the uniform tells more of a correlated one than they do.
                or (is_whole and self._is_tied_to_unknown(distribution))
                or not self._parents(distribution) <= self._known
            ):
                return False
        return self._known <= set(self.names)

    def _is_tied_to_unknown(self, distribution: ParameterDistribution) -> bool:
        return (
            not set(distribution.names).isdisjoint(self._tied)
            and not set(self._tied) <= self._known
        )

    def leads(self, name: str) -> bool:
        """Whether this parameter is a rising function of one uniform."""
        distribution = self._bound.definition.parameters[name].distribution
        return (
            distribution is not None
            and self._members(distribution)[0] == name
            and not self._parents(distribution)
        )

    def clusters(self) -> list[tuple[str, ...]]:
        """The smallest groups of parameters that are independent of each other."""
        links = [
            (m, n)
            for p in self.distributions
            for m in self._members(p)[:1]
            for n in (*self._members(p), *self._parents(p))
        ]
        links += [(self._tied[i], self._tied[j]) for i, j in np.argwhere(self._latent)]
        edges = [
            (self.names.index(a), self.names.index(b))
            for link in links
            for a, b in (link, link[::-1])
        ]
        groups = sorted(sorted(group) for group in components(len(self.names), edges))
        return [tuple(self.names[i] for i in group) for group in groups]

    def correlated(self, uniforms: Mapping[str, Any]) -> dict[str, Any]:
        """The uniforms of the parameters that have rank correlations, by a Gaussian copula."""
        normals = _mixed(
            triangular_root(self._latent), [special.ndtri(uniforms[n]) for n in self._tied]
        )
        return {
            n: np.clip(special.ndtr(z), _EDGE, 1 - _EDGE)
            for n, z in zip(self._tied, normals, strict=True)
        }

    def __call__(self, uniforms: Mapping[str, Any]) -> dict[str, Any]:
        uniforms, values = {**uniforms, **self.correlated(uniforms)}, dict(self._bound.values)
        for distribution in self.distributions:
            values |= self.quantiles(distribution, uniforms, values)
        return {name: values[name] for name in self.names}

    def quantiles(
        self,
        distribution: ParameterDistribution,
        uniforms: Mapping[str, Any],
        values: Mapping[str, Any],
    ) -> dict[str, Any]:
        """One prior's parameters, from uniforms that are already correlated."""
        members, arguments = (
            self._members(distribution),
            self._bound.arguments(distribution, values),
        )
        places, shares = (
            [distribution.names.index(n) for n in members],
            [uniforms[n] for n in members],
        )
        if distribution.family in FAMILIES:
            found = [FAMILIES[distribution.family].quantile(special, shares[0], *arguments)]
        elif distribution.family == "dirichlet":
            whole = 1 - sum(self._bound.fixed.get(name, 0.0) for name in distribution.names)
            found = _broken_stick(whole, [arguments[i] for i in places], shares)
        elif distribution.family == "mvnormal":
            root = triangular_root(
                covariance_of(distribution, arguments)[..., places, :][..., places]
            )
            spreads = _mixed(root, [special.ndtri(share) for share in shares])
            found = [arguments[i] + spread for i, spread in zip(places, spreads, strict=True)]
        else:
            own = self._replicate if distribution.family == "numpyro" else None
            rows = _sorted_rows(distribution, places[0], own)
            found = [rows[i][(np.asarray(shares[0]) * rows.shape[1]).astype(int)] for i in places]
        return dict(zip(members, found, strict=True))

    def rows(self, points: np.ndarray) -> np.ndarray:
        """Values [parameter, point] of uniforms [parameter, point]."""
        values = self(dict(zip(self.names, points, strict=True))).values()
        return np.array([np.broadcast_to(row, points.shape[1]) for row in values])

    def sobol(self, count: int, seed: int = 0) -> dict[str, np.ndarray]:
        points = sobol_points(len(self.names), count, stream(seed, 0, "Sobol"))
        return self(dict(zip(self.names, points, strict=True)))


def _broken_stick(left: Any, counts: list[Any], shares: list[Any]) -> list[Any]:
    """Each member of a Dirichlet takes a beta share of what those before it left."""
    pieces = []
    for i, (count, share) in enumerate(zip(counts, shares, strict=True)):
        others = sum(counts[i + 1 :])
        if np.all(others == 0) or np.all(count == 0):
            pieces.append(left * np.sign(count))
        else:
            pieces.append(left * special.betaincinv(count, others, share))
        left = left - pieces[-1]
    return pieces
