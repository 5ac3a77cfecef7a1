"""Random numbers that depend only on the seed, a block's number and what they are for."""

from __future__ import annotations

import hashlib

import numpy as np

BLOCK = 2**14
"""Draws in a block. Changing it changes every seed's draws."""


def stream(seed: int, block: int, label: str) -> np.random.Generator:
    """A generator that is independent of those of any other seed, block or label."""
    digest = int.from_bytes(hashlib.blake2b(label.encode(), digest_size=8).digest())
    return np.random.Generator(np.random.SFC64([seed, block, digest]))
