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
from stpsa.runtime.bound_model import Case
from stpsa.spec.distributions import Prior
from stpsa.spec.families import FAMILIES
from stpsa.spec.inputs import covariance_of

REPLICATES = 16
"""Independent scramblings in Sobol sampling. Draw i belongs to number i % REPLICATES."""


def sample_block(case: Case, seed: int, block: int, count: int) -> np.ndarray:
    """The first `count` draws of a block, as [uncertain parameter, draw]."""
    values: dict[str, Any] = dict(case.values)
    tied = _correlated(case, seed, block, count)
    for prior in case.priors:
        if not tied.keys().isdisjoint(prior.names):
            values |= {word: tied[word] for word in prior.names if word in tied}
            continue
        if prior.family == "table":
            drawn = _rows(prior.distribution, seed, block * BLOCK, count)
        else:
            rng = stream(seed, block, ",".join(map(case.definition.stream_name, prior.names)))
            drawn = _draw(prior, case.arguments(prior, values), rng, count)
        values |= _holding(prior, dict(zip(prior.names, drawn, strict=True)), case.fixed)
    return np.array([values[word] for word in case.uncertain]).reshape(-1, count)


def _correlated(case: Case, seed: int, block: int, count: int) -> dict[str, np.ndarray]:
    """Draws of the distributions that have rank correlations, which go by their quantiles."""
    names = set(case.definition.correlations.names).intersection(case.uncertain)
    if not names:
        return {}
    from stpsa.analysis.sampling.inverse_transform import Cube

    cube, priors = Cube(case), [prior for prior in case.priors if not names.isdisjoint(prior.names)]
    uniforms = {
        n: stream(seed, block, case.definition.stream_name(n)).uniform(1e-300, 1, count)
        for p in priors
        for n in p.names
    }
    uniforms |= cube.correlated(uniforms)
    return {n: x for p in priors for n, x in cube.quantiles(p, uniforms, case.values).items()}


def sobol_block(case: Case, seed: int, block: int, count: int) -> np.ndarray:
    """As `sample_block`, but with the replicates' Sobol points taken in turn."""
    from stpsa.analysis.sampling.inverse_transform import Cube, sobol_points

    names, each = case.uncertain, -(-count // REPLICATES)
    skip = block * BLOCK // REPLICATES
    points = (
        sobol_points(len(names), each, stream(seed, r, "Sobol"), skip) for r in range(REPLICATES)
    )
    values = [Cube(case, replicate=(seed, r)).rows(own) for r, own in enumerate(points)]
    return np.stack(values, axis=-1).reshape(len(names), -1)[:, :count]


SAMPLERS = {"random": sample_block, "sobol": sobol_block}


def _rows(table: np.ndarray, seed: int, first: int, count: int) -> np.ndarray:
    """Given draws, shuffled, each used once before any is used again."""
    order = stream(seed, 0, "rows").permutation(table.shape[1])
    return table[:, order[np.arange(first, first + count) % len(order)]]


def _holding(prior: Prior, drawn: dict[str, Any], fixed: Mapping[str, float]) -> dict[str, Any]:
    free = {word: row for word, row in drawn.items() if word not in fixed}
    if prior.family == "dirichlet":
        share = (1 - sum(fixed.get(word, 0.0) for word in drawn)) / sum(free.values())
        return {word: row * share for word, row in free.items()}
    return free


def _draw(prior: Prior, arguments: list[Any], rng: np.random.Generator, count: int) -> Any:
    size = len(prior.names)
    if prior.family in FAMILIES:
        return [FAMILIES[prior.family].draw(rng, count, *arguments)]
    if prior.family == "dirichlet":
        return _gammas(arguments, rng, count)
    if prior.family == "mvnormal":
        means = np.stack(np.broadcast_arrays(*arguments[:size]), axis=-1)
        normals = rng.standard_normal((count, 1, size))
        return (means + (normals * matrix_root(covariance_of(prior, arguments))).sum(axis=-1)).T
    return prior.numpyro_draws(int(rng.integers(2**63)), BLOCK)[:, :count]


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
