"""Functions of some inputs for a regression to combine, in tiers from the plainest to the richest.

Inputs enter both as they are, since outcomes are often linear in a skewed cost, and as normal
scores, on which local bumps suit any distribution.
"""

from __future__ import annotations

from itertools import combinations, combinations_with_replacement

import numpy as np
from scipy import special

_REACH = 3.0  # Of the bumps along one input, in normal scores.
_MAX_PAIRED = 24
_MAX_IN_TRIPLES = 6
_MAX_CENTRES = 150


def _normal_scores(row: np.ndarray) -> np.ndarray:
    """Equal values get equal scores."""
    _, places, counts = np.unique(row, return_inverse=True, return_counts=True)
    return np.asarray(special.ndtri((counts.cumsum() - counts / 2) / row.size)[places])


def _standardised(rows: np.ndarray) -> np.ndarray:
    return np.asarray((rows - rows.mean(axis=1, keepdims=True)) / rows.std(axis=1, keepdims=True))


def _spread_out(points: np.ndarray, count: int) -> tuple[np.ndarray, float]:
    """Some of the points [point, input], each the farthest from those before, and their spacing."""
    chosen: list[np.ndarray] = []
    place, spacing = (points**2).sum(axis=1).argmin(), 1.0
    gaps = np.full(len(points), np.inf)
    while len(chosen) < count and gaps[place] > 0:
        chosen.append(points[place])
        spacing = gaps[place] if len(chosen) > 1 else spacing
        gaps = np.minimum(gaps, ((points - points[place]) ** 2).sum(axis=1))
        place = gaps.argmax()
    return np.array(chosen), float(np.sqrt(spacing))


def _bumps(scores: np.ndarray, centres: np.ndarray, width: float) -> np.ndarray:
    squares = (centres**2).sum(axis=1)[:, None] - 2 * centres @ scores + (scores**2).sum(axis=0)
    return np.asarray(np.exp(-0.5 * squares / width**2))


def _products(rows: np.ndarray, terms: list[tuple[int, ...]]) -> list[np.ndarray]:
    return [rows[list(term)].prod(axis=0) for term in terms]


class Basis:
    """Of inputs [input, draw], none constant. `responses` only decide which get interactions
    where there are too many for all."""

    def __init__(self, inputs: np.ndarray, responses: np.ndarray) -> None:
        self._raw, count = _standardised(inputs), len(inputs)
        self.scores = np.array([_normal_scores(row) for row in inputs])
        some = np.random.default_rng(0).integers(inputs.shape[1], size=2048)
        sample = np.clip(self.scores[:, some].T, -_REACH, _REACH)
        self._along = [_spread_out(sample[:, [i]], max(5, 17 // count)) for i in range(count)]
        self._across = _spread_out(sample, min(_MAX_CENTRES, 25 * count)) if count > 1 else None
        paired = self._strongest(responses) if count > _MAX_PAIRED else range(count)
        self._pairs: list[tuple[int, ...]] = list(combinations_with_replacement(paired, 2))
        few = range(count if count <= _MAX_IN_TRIPLES else 0)
        self._triples: list[tuple[int, ...]] = list(combinations(few, 3))
        self.ends = np.cumsum([len(tier) for tier in self._tiers(slice(1))]).tolist()
        """The number of functions up to the end of each tier. The first is the constant."""

    def __call__(self, draws: np.ndarray | slice) -> np.ndarray:
        """[function, draw]."""
        return np.concatenate(self._tiers(draws))

    def _strongest(self, responses: np.ndarray) -> list[int]:
        """An input that acts only in a product still shows in the responses' size."""
        moving = _standardised(responses[responses.std(axis=1) > 0])
        signs = np.concatenate([moving, np.abs(moving)])
        shapes = (self.scores, np.abs(self.scores))
        strength = sum(
            ((_standardised(x + 1e-9 * self._raw) @ signs.T) ** 2).sum(1) for x in shapes
        )
        return sorted(np.argsort(strength)[-_MAX_PAIRED:].tolist())

    def _tiers(self, draws: np.ndarray | slice) -> list[np.ndarray]:
        raw, scores = self._raw[:, draws], self.scores[:, draws]
        along = [_bumps(scores[[i]], *bumps) for i, bumps in enumerate(self._along)]
        tiers = [
            np.ones_like(raw[:1]),
            raw,
            np.array(_products(raw, self._pairs)),
            np.vstack([scores, scores**2, *along]),
        ]
        if self._across:
            centres, spacing = self._across
            mixed = [pair for pair in self._pairs if pair[0] != pair[1]]
            products = _products(scores, mixed) + _products(raw, self._triples)
            tiers.append(np.vstack([*products, _bumps(scores, centres, spacing)]))
        return tiers
