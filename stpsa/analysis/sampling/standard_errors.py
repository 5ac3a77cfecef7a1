"""Standard errors from independent sets of points, such that two of them cover the truth 95 times
in 100.

The plain spread between the sets falls short of that for two reasons. It is itself an estimate,
for which Student's t allows. And Sobol points are so even that most of a set's error comes from its
one outermost point. That error is skewed: where no set happens to reach far into the tail, the
estimate and the spread are both low. So the variance of the outermost point is also worked out from
a generalised Pareto tail, fitted to quantiles further in, and no standard error is less than that.
"""

from __future__ import annotations

import math

import numpy as np

_STEP = 4  # Between the ranks that a tail is fitted to.
_LIGHTEST = -0.1  # About the shape of a normal tail at these depths.
_HEAVIEST = 0.3  # Beyond this shape, a tail's variance comes from points that no run would meet.
_UNREACHED = 1e-6


def error_of_sets(estimates: np.ndarray) -> np.ndarray:
    """Of the mean of independent estimates [set, ...]."""
    count = len(estimates)
    return np.asarray(
        student(count) * np.std(estimates - estimates[0], axis=0, ddof=1) / count**0.5
    )


def student(sets: int) -> float:
    """How much further than a normal variate t must reach to cover what ±2 does."""
    from scipy import special

    return float(special.stdtrit(sets - 1, special.ndtr(2)) / 2)


def error_of_tail(values: np.ndarray, sets: int, above: float = -math.inf) -> float:
    """What each set's highest point adds to the error of the mean of max(values, above)."""
    ranks = sets // 2 * _STEP ** np.arange(3)
    if not 0 < ranks[-1] <= values.size:
        return 0.0
    highest = np.partition(values, -ranks[-1])[-ranks[-1] :]
    far, middle, near = np.sort(highest)[-ranks].tolist()
    if far == middle:
        return 0.0
    # Pickands's estimate of the shape.
    growth = (far - middle) / (middle - near) if middle > near else 1.0
    lightest = _LIGHTEST if above < far else 0  # Beyond the points, assume no end to the tail.
    shape = min(max(math.log(growth, _STEP), lightest), _HEAVIEST)
    shape = shape if abs(shape) > 1e-6 else 1e-6
    # The highest points of the sets lie beyond the rank `sets`, which is half of the middle one.
    scale = (far - middle) * shape * 2**shape / (_STEP**shape - 1)
    start = middle + scale * (1 - 2**-shape) / shape
    stretch = 1 + shape * max(above - start, 0) / scale
    if stretch <= 0 or (chance := stretch ** (-1 / shape)) < _UNREACHED:
        return 0.0
    excess = scale * stretch / (1 - shape)
    variance = excess**2 * chance * (2 * (1 - shape) / (1 - 2 * shape) - chance)
    return math.sqrt(variance * sets) / values.size


def error_of_tails(values: np.ndarray, sets: int) -> float:
    """What each set's highest and lowest points add to the error of the mean of `values`."""
    return math.hypot(error_of_tail(values, sets), error_of_tail(-values, sets))


def error_of_mean(values: np.ndarray, sets: int) -> float:
    """Of values [point], where point i is from set i % sets."""
    means = np.array([(values[k::sets] - values[0]).mean() for k in range(sets)])
    return max(float(error_of_sets(means)), error_of_tails(values, sets))


def error_of_losses(benefits: np.ndarray, chosen: int, sets: int) -> float:
    """What the tails add to the error of a strategy's mean loss, of benefits [strategy, point]."""
    rivals = np.delete(benefits, chosen, axis=0) - benefits[chosen]
    return max((error_of_tail(lead, sets, above=0) for lead in rivals), default=0.0)
