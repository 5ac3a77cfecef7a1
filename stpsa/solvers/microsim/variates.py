"""Counter-based random numbers, on NumPy or JAX, by SplitMix64 (Steele, Lea and Flood 2014).

A variate is a function of a 64-bit counter alone. Each patient counts from a random start, so their
path does not depend on who else is simulated, or in what order.
"""

from __future__ import annotations

import numpy as np

from stpsa.arrays import Array

_GAMMA, _FIRST, _SECOND = np.array(
    [0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB], np.uint64
)
_WITHIN_STEP, _ONE = np.uint64(2**16 - 1), np.float64(1).view(np.uint64)
_CACHED = 2**15


def _bits(counters: Array) -> Array:
    z = counters * _GAMMA
    z ^= z >> 30
    z *= _FIRST
    z ^= z >> 27
    z *= _SECOND
    return z


def uniform(counters: Array) -> Array:
    """Variates that lie strictly between 0 and 1."""
    # SplitMix64's last step is left out, since it does not change the leading bits.
    z = _bits(counters)
    z >>= 12
    z |= _ONE
    variates = z.view(np.float64)
    variates -= 1 - 2.0**-53
    return variates


def exponential(counters: np.ndarray) -> np.ndarray:
    variates = np.asarray(uniform(counters))
    return np.negative(np.log(variates, out=variates), out=variates)


def first_counters(seeds: np.ndarray, patients: range) -> np.ndarray:
    """Where these patients start to count, as [draw, patient], given each draw's seed."""
    numbers = np.arange(patients.start, patients.stop, dtype=np.uint64)
    counters = np.empty((len(seeds), len(numbers)), np.uint64)
    step = max(_CACHED // max(len(numbers), 1), 1)
    for some in (slice(first, first + step) for first in range(0, len(seeds), step)):
        bits = _bits(seeds[some, None].astype(np.uint64) + numbers)
        np.bitwise_and(bits, ~_WITHIN_STEP, out=counters[some])
    return counters


def next_step(counters: Array) -> Array:
    """Each stay or cycle starts at a round number. A patient's random numbers then stay common to
    strategies in which they pass different numbers of chance nodes."""
    counters = counters | _WITHIN_STEP
    counters += 1
    return counters
