"""Drawing a model's uncertain parameters.

Each distribution has its own stream, set by the seed, the block and its names alone. So results do
not depend on how blocks are shared out, a longer run begins with the draws of a shorter one, and
holding one parameter leaves the others' draws as they were. NumPy draws the format's families, ten
times faster than JAX does.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from stpsa.analysis.sampling.streams import BLOCK, stream
from stpsa.runtime.bound_model import BoundModel
from stpsa.spec.distributions import ParameterDistribution
from stpsa.spec.families import FAMILIES
from stpsa.spec.inputs import covariance_of

REPLICATES = 16
"""Independent scramblings in Sobol sampling. Draw i belongs to number i % REPLICATES."""


def sample_block(bound: BoundModel, seed: int, block: int, count: int) -> np.ndarray:
    """The first `count` draws of a block, as [uncertain parameter, draw]."""
    values: dict[str, Any] = dict(bound.values)
    tied = _correlated(bound, seed, block, count)
    for distribution in bound.distributions:
        if not tied.keys().isdisjoint(distribution.names):
            values |= {name: tied[name] for name in distribution.names if name in tied}
            continue
        if distribution.family == "table":
            drawn = _rows(distribution.source, seed, block * BLOCK, count)
        else:
            rng = stream(
                seed, block, ",".join(map(bound.definition.stream_name, distribution.names))
            )
            drawn = _draw(distribution, bound.arguments(distribution, values), rng, count)
        values |= _holding(
            distribution, dict(zip(distribution.names, drawn, strict=True)), bound.fixed
        )
    return np.array([values[name] for name in bound.uncertain]).reshape(-1, count)


def _correlated(bound: BoundModel, seed: int, block: int, count: int) -> dict[str, np.ndarray]:
    """Draws of the distributions that have rank correlations, which go by their quantiles."""
    names = set(bound.definition.correlations.names).intersection(bound.uncertain)
    if not names:
        return {}
    from stpsa.analysis.sampling.inverse_transform import InverseTransform

    transform, distributions = (
        InverseTransform(bound),
        [
            distribution
            for distribution in bound.distributions
            if not names.isdisjoint(distribution.names)
        ],
    )
    uniforms = {
        n: stream(seed, block, bound.definition.stream_name(n)).uniform(1e-300, 1, count)
        for p in distributions
        for n in p.names
    }
    uniforms |= transform.correlated(uniforms)
    return {
        n: x
        for p in distributions
        for n, x in transform.quantiles(p, uniforms, bound.values).items()
    }


def sobol_block(bound: BoundModel, seed: int, block: int, count: int) -> np.ndarray:
    """As `sample_block`, but with the replicates' Sobol points taken in turn."""
    from stpsa.analysis.sampling.inverse_transform import InverseTransform, sobol_points

    names, each = bound.uncertain, -(-count // REPLICATES)
    skip = block * BLOCK // REPLICATES
    points = (
        sobol_points(len(names), each, stream(seed, r, "Sobol"), skip) for r in range(REPLICATES)
    )
    values = [
        InverseTransform(bound, replicate=(seed, r)).rows(own) for r, own in enumerate(points)
    ]
    return np.stack(values, axis=-1).reshape(len(names), -1)[:, :count]


SAMPLERS = {"random": sample_block, "sobol": sobol_block}


def _rows(table: np.ndarray, seed: int, first: int, count: int) -> np.ndarray:
    """Given draws, shuffled, each used once before any is used again."""
    order = stream(seed, 0, "rows").permutation(table.shape[1])
    return table[:, order[np.arange(first, first + count) % len(order)]]


def _holding(
    distribution: ParameterDistribution, drawn: dict[str, Any], fixed: Mapping[str, float]
) -> dict[str, Any]:
    free = {name: row for name, row in drawn.items() if name not in fixed}
    if distribution.family == "dirichlet":
        share = (1 - sum(fixed.get(name, 0.0) for name in drawn)) / sum(free.values())
        return {name: row * share for name, row in free.items()}
    return free


def _draw(
    distribution: ParameterDistribution, arguments: list[Any], rng: np.random.Generator, count: int
) -> Any:
    size = len(distribution.names)
    if distribution.family in FAMILIES:
        return [FAMILIES[distribution.family].draw(rng, count, *arguments)]
    if distribution.family == "dirichlet":
        return _gammas(arguments, rng, count)
    if distribution.family == "mvnormal":
        means = np.stack(np.broadcast_arrays(*arguments[:size]), axis=-1)
        normals = rng.standard_normal((count, 1, size))
        return (
            means + (normals * matrix_root(covariance_of(distribution, arguments))).sum(axis=-1)
        ).T
    return distribution.numpyro_draws(int(rng.integers(2**63)), BLOCK)[:, :count]


def _gammas(shapes: list[Any], rng: np.random.Generator, count: int) -> np.ndarray:
    """Gamma variates in the proportions of a Dirichlet."""
    pairs = list(zip(shapes, rng.spawn(len(shapes)), strict=True))
    if max(np.min(shape) for shape in shapes) >= 0.1:
        return np.array([own.standard_gamma(shape, count) for shape, own in pairs])
    # Tiny shapes underflow to 0 all at once, so work in logs: G(a) = G(a + 1) U^(1/a).
    with np.errstate(divide="ignore"):
        logs = np.array([
            np.log(own.standard_gamma(shape + 1, count))
            - own.spawn(1)[0].standard_exponential(count) / shape
            for shape, own in pairs
        ])  # fmt: skip
    return np.asarray(np.exp(logs - logs.max(axis=0)))


def matrix_root(covariance: np.ndarray) -> np.ndarray:
    """R with R R' = covariance, which may be singular and may mix very different scales."""
    scales = np.sqrt(np.diagonal(covariance, axis1=-2, axis2=-1))[..., None]
    values, vectors = np.linalg.eigh(covariance / scales / scales.swapaxes(-1, -2))
    # The symmetric root is unique, so draws do not depend on the signs that LAPACK picks.
    root = (vectors * np.sqrt(np.maximum(values, 0))[..., None, :]) @ vectors.swapaxes(-1, -2)
    return np.asarray(scales * root)
