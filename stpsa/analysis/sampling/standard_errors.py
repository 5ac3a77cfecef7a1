"""Standard errors from Sobol replicates, such that ±2 of them cover the truth 95% of the time.

The plain spread between the replicates falls short of that for two reasons. First, it is itself an
estimate, which Student's t allows for. Second, Sobol points are so even that most of a replicate's
error comes from its one outermost point. That error is skewed: if no replicate reaches far into the
tail, the estimate and the spread are both low. So the variance of the outermost point is also found
from a generalised Pareto tail, fitted to quantiles further in. It is a floor on the error.
"""

from __future__ import annotations

import math

import numpy as np

_RANK_RATIO = 4  # Between the ranks that a tail is fitted to.
_MIN_SHAPE = -0.1  # About the shape of a normal tail at these depths.
_MAX_SHAPE = 0.3  # Beyond this shape, a tail's variance comes from points that no run would meet.
_MIN_CHANCE = 1e-6


def spread_error(estimates: np.ndarray) -> np.ndarray:
    """The standard error of the mean of independent estimates [replicate, ...]."""
    count = len(estimates)
    return t_factor(count) * np.std(estimates - estimates[0], axis=0, ddof=1) / count**0.5


def t_factor(replicates: int) -> float:
    """The ratio of Student's t quantile to the normal one, at the coverage of ±2 sd."""
    from scipy import special

    return float(special.stdtrit(replicates - 1, special.ndtr(2)) / 2)


def error_of_tail(values: np.ndarray, replicates: int, above: float = -math.inf) -> float:
    """What each replicate's highest point adds to the error of the mean of max(values, above)."""
    ranks = replicates // 2 * _RANK_RATIO ** np.arange(3)
    if not 0 < ranks[-1] <= values.size:
        return 0.0
    highest = np.partition(values, -ranks[-1])[-ranks[-1] :]
    far, middle, near = np.sort(highest)[-ranks].tolist()
    if far == middle:
        return 0.0
    # Pickands's estimate of the shape.
    growth = (far - middle) / (middle - near) if middle > near else 1.0
    min_shape = _MIN_SHAPE if above < far else 0  # Beyond the points, assume no end to the tail.
    shape = min(max(math.log(growth, _RANK_RATIO), min_shape), _MAX_SHAPE)
    shape = shape if abs(shape) > 1e-6 else 1e-6
    # The replicates' highest points lie beyond the rank `replicates`, half of the middle rank.
    scale = (far - middle) * shape * 2**shape / (_RANK_RATIO**shape - 1)
    start = middle + scale * (1 - 2**-shape) / shape
    stretch = 1 + shape * max(above - start, 0) / scale
    if stretch <= 0 or (chance := stretch ** (-1 / shape)) < _MIN_CHANCE:
        return 0.0
    excess = scale * stretch / (1 - shape)
    variance = excess**2 * chance * (2 * (1 - shape) / (1 - 2 * shape) - chance)
    return math.sqrt(variance * replicates) / values.size


def error_of_tails(values: np.ndarray, replicates: int) -> float:
    """What each replicate's highest and lowest points add to the error of the mean of `values`."""
    return math.hypot(error_of_tail(values, replicates), error_of_tail(-values, replicates))


def error_of_mean(values: np.ndarray, replicates: int) -> float:
    """The standard error of the mean of values [point], where the replicates take turns."""
    means = np.array([(values[k::replicates] - values[0]).mean() for k in range(replicates)])
    return max(float(spread_error(means)), error_of_tails(values, replicates))


def error_of_losses(benefits: np.ndarray, chosen: int, replicates: int) -> float:
    """What the tails add to the error of a strategy's mean loss, of benefits [strategy, point]."""
    rivals = np.delete(benefits, chosen, axis=0) - benefits[chosen]
    return max((error_of_tail(lead, replicates, above=0) for lead in rivals), default=0.0)
