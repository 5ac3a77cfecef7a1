"""Drawing a block of a model's uncertain parameters, at random or from Sobol points.

Each distribution has its own random stream, set by the seed, the block and its names alone. So
results do not depend on how blocks are shared out, a longer run begins with the draws of a shorter
one, and holding one parameter leaves the others' draws as they were. Parametric families are drawn
by NumPy, which is ten times faster at it than JAX.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from stpsa.analysis.sampling.streams import BLOCK, stream
from stpsa.runtime.bound_model import BoundModel
from stpsa.spec.distributions import GivenDraws, NumPyroFamily, ParameterDistribution

REPLICATES = 16
"""Independent scramblings in Sobol sampling. Draw i belongs to replicate i % REPLICATES."""


def sample_block(bound: BoundModel, seed: int, block: int, count: int) -> np.ndarray:
    """The first `count` draws of a block, as [uncertain parameter, draw]."""
    values: dict[str, Any] = dict(bound.values)
    correlated = _correlated(bound, seed, block, count)
    for distribution in bound.distributions:
        names = distribution.names
        if not correlated.keys().isdisjoint(names):
            values |= {name: correlated[name] for name in names if name in correlated}
            continue
        drawn = zip(names, _sample(bound, distribution, values, seed, block, count), strict=True)
        free = {name: row for name, row in drawn if name not in bound.fixed}
        if distribution.family.sums_to_one:
            scale = (1 - sum(bound.fixed.get(name, 0.0) for name in names)) / sum(free.values())
            free = {name: row * scale for name, row in free.items()}
        values |= free
    return np.array([values[name] for name in bound.uncertain]).reshape(-1, count)


def _sample(
    bound: BoundModel,
    distribution: ParameterDistribution,
    values: dict[str, Any],
    seed: int,
    block: int,
    count: int,
) -> Any:
    """[member, draw], given the `values` of the parameters that its arguments use."""
    family = distribution.family
    if isinstance(family, GivenDraws):
        # Shuffled once for all blocks, so that every row is used before any is used again.
        order = stream(seed, 0, "rows").permutation(family.rows.shape[1])
        return family.rows[:, order[(block * BLOCK + np.arange(count)) % len(order)]]
    rng = stream(seed, block, ",".join(map(bound.definition.stream_name, distribution.names)))
    if isinstance(family, NumPyroFamily):
        # JAX's draws can depend on how many are asked for, so always ask for a whole block.
        return family.draws(int(rng.integers(2**63)), BLOCK)[:, :count]
    return family.sample(bound.arguments(distribution, values), rng, count)


def _correlated(bound: BoundModel, seed: int, block: int, count: int) -> dict[str, np.ndarray]:
    """Draws of the distributions that have rank correlations, by inverse transform sampling."""
    names = set(bound.definition.correlations.names).intersection(bound.uncertain)
    if not names:
        return {}
    from stpsa.analysis.sampling.inverse_transform import InverseTransform

    transform = InverseTransform(bound)
    distributions = [each for each in bound.distributions if not names.isdisjoint(each.names)]
    uniforms = {
        name: stream(seed, block, bound.definition.stream_name(name)).uniform(1e-300, 1, count)
        for distribution in distributions
        for name in distribution.names
    }
    uniforms |= transform.correlated(uniforms)
    drawn: dict[str, np.ndarray] = {}
    for distribution in distributions:
        drawn |= transform.quantiles(distribution, uniforms, bound.values)
    return drawn


def sobol_block(bound: BoundModel, seed: int, block: int, count: int) -> np.ndarray:
    """As `sample_block`, but with the replicates' Sobol points taken in turn."""
    from stpsa.analysis.sampling.inverse_transform import InverseTransform, sobol_points

    size, each, skip = len(bound.uncertain), -(-count // REPLICATES), block * BLOCK // REPLICATES
    values = []
    for r in range(REPLICATES):
        points = sobol_points(size, each, stream(seed, r, "Sobol"), skip)
        values.append(InverseTransform(bound, replicate=(seed, r)).rows(points))
    return np.stack(values, axis=-1).reshape(size, -1)[:, :count]


SAMPLERS = {"random": sample_block, "sobol": sobol_block}
