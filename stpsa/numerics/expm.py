"""Where a continuous-time chain is after a given time: the matrix exponential of its rates.

The series is that of uniformisation, whose terms are all positive, and each squaring makes the
rows sum to 1 again. So slow states stay accurate beside very fast ones, where a general-purpose
exponential loses them or overflows.
"""

from __future__ import annotations

import math

import numpy as np

from stpsa.numerics.backend import Backend
from stpsa.numerics.generator import Network, require_dense
from stpsa.spec.expr.operations import Array, constant

# 16 terms leave an error of 0.75**16 / 16!, which is 5e-16.
_JUMPS_PER_STEP = 0.75
_SQUARINGS = 100
_FEED = 1e-30


def _exponential(b: Backend, rates: Array, duration: Array) -> Array:
    """exp(Q duration) for rates [draw, i, j] that have 0 on the diagonal and lose nobody."""
    xp, identity = b.xp, np.eye(rates.shape[-1])
    jumps = rates * xp.reshape(duration, (-1, 1, 1))
    leaving = jumps.sum(axis=-1, keepdims=True)
    fastest = constant(xp, xp.abs(jumps).sum(axis=-1, keepdims=True).max(axis=1, keepdims=True))
    squarings = xp.ceil(xp.log2(xp.maximum(fastest / _JUMPS_PER_STEP, 1.0)))
    squarings = xp.minimum(xp.nan_to_num(squarings), _SQUARINGS)
    step = (jumps + (fastest - leaving) * identity) / 2**squarings

    # Paterson and Stockmeyer's grouping: 16 terms for 6 products.
    powers = [identity, step, square := step @ step, square @ step]
    groups = [sum(p / math.factorial(4 * g + i) for i, p in enumerate(powers)) for g in range(4)]
    fourth, series = square @ square, groups.pop()
    while groups:
        series = groups.pop() + fourth @ series

    def normalised(matrix: Array) -> Array:
        return matrix / matrix.sum(axis=-1, keepdims=True)

    def squared(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        matrix, left = carry
        return xp.where(left > 0, normalised(matrix @ matrix), matrix), left - 1

    return b.repeat(squared, (normalised(series), squarings), lambda c: c[1] > 0, _SQUARINGS)[0]


def _with_sink(b: Backend, network: Network, weights: Array, leak: Array, feeds: Array) -> Array:
    """Rates [draw, i, j] among the states, a sink for what leaks, and a source for each feed."""
    xp, size = b.xp, network.size
    require_dense(size)
    leak = xp.broadcast_to(leak, (size, leak.shape[-1]))[:, None]
    parts = [network.matrix(b, weights), leak, feeds]
    matrix, leak, feeds = (xp.moveaxis(b.widen(part, *parts), -1, 0) for part in parts)
    extra = feeds.shape[1]
    top = xp.pad(xp.concatenate([matrix, leak], axis=2), ((0, 0), (0, 1), (0, extra)))
    return xp.concatenate([top, xp.pad(feeds, ((0, 0), (0, 0), (0, 1 + extra)))], axis=1)


def transition(b: Backend, network: Network, weights: Array, leak: Array, duration: Array) -> Array:
    """The chance of being in each state after `duration`, as [from, to, draw]."""
    size = network.size
    rates = _with_sink(b, network, weights, leak, np.zeros((0, size, 1)))
    return b.xp.moveaxis(_exponential(b, rates, duration)[:, :size, :size], 0, -1)


def stay(
    b: Backend, network: Network, weights: Array, leak: Array, x: Array, duration: Array
) -> tuple[Array, Array]:
    """The time that entrants `x` spend in each state within `duration`, and where they end.

    A source that feeds the states at a vanishing rate fills them in proportion to the integral of
    their occupancy, so one exponential gives both, even where nothing leaks.
    """
    if max(weights.shape[-1], leak.shape[-1], np.size(duration)) == 1 < x.shape[-1]:
        times, moves = stays(b, network, weights, leak, duration)
        return b.times(x, times), b.times(x, moves)
    times, moves = stays(b, network, weights, leak, duration, x[None])
    return times[0], b.times(x, moves)


def stays(
    b: Backend, network: Network, weights: Array, leak: Array, duration: Array, feeds: Array = None
) -> tuple[Array, Array]:
    """The time in each state for each of `feeds` (by default, each state), and the transition."""
    size = network.size
    feeds = np.eye(size)[:, :, None] if feeds is None else feeds
    rates = _with_sink(b, network, weights, leak, feeds * _FEED)
    after = b.xp.moveaxis(_exponential(b, rates, duration)[:, :, :size], 0, -1)
    return after[size + 1 :] / _FEED, after[:size]
