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
    return z.view(np.float64) - (1 - 2.0**-53)


def first_counters(seeds: np.ndarray, patients: range) -> np.ndarray:
    """Where these patients start to count, as [draw, patient], given each draw's seed."""
    numbers = np.arange(patients.start, patients.stop, dtype=np.uint64)
    return np.asarray(_bits(seeds.astype(np.uint64)[:, None] + numbers) & ~_WITHIN_STEP)


def next_step(counters: Array) -> Array:
    """Each stay or cycle starts at a round number. A patient's random numbers then stay common to
    strategies in which they pass different numbers of chance nodes."""
    return (counters | _WITHIN_STEP) + 1
