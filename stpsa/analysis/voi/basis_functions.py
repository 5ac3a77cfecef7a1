"""Basis functions for a regression on some inputs, in tiers from the simplest to the richest.

The tiers are the constant; linear terms; quadratic terms; radial basis functions (RBFs) of each
input; and interactions, with RBFs of all inputs together. Polynomials use the inputs as they are,
since outcomes are often linear in a skewed cost. RBFs use normal scores, to suit any spread.
"""

from __future__ import annotations

from itertools import combinations, combinations_with_replacement

import numpy as np
from scipy import special

_MAX_SCORE = 3.0  # No centre of an RBF lies further out than this normal score.
_MAX_PAIRED = 24
_MAX_IN_TRIPLES = 6
_MAX_CENTRES = 150


def _normal_scores(row: np.ndarray) -> np.ndarray:
    """The normal quantiles of the ranks. Equal values get equal scores."""
    _, places, counts = np.unique(row, return_inverse=True, return_counts=True)
    return np.asarray(special.ndtri((counts.cumsum() - counts / 2) / row.size)[places])


def _standardised(rows: np.ndarray) -> np.ndarray:
    return np.asarray((rows - rows.mean(axis=1, keepdims=True)) / rows.std(axis=1, keepdims=True))


def _centres(points: np.ndarray, count: int) -> tuple[np.ndarray, float]:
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


def _radial_basis(scores: np.ndarray, centres: np.ndarray, width: float) -> np.ndarray:
    """Gaussian RBFs [centre, draw], of scores [input, draw] and centres [centre, input]."""
    squares = (centres**2).sum(axis=1)[:, None] - 2 * centres @ scores + (scores**2).sum(axis=0)
    return np.asarray(np.exp(-0.5 * squares / width**2))


def _products(rows: np.ndarray, terms: list[tuple[int, ...]]) -> list[np.ndarray]:
    return [rows[list(term)].prod(axis=0) for term in terms]


class Basis:
    """The basis functions of inputs [input, draw], of which none is constant.

    Where there are too many inputs to pair them all, `responses` [response, draw] choose which.
    """

    def __init__(self, inputs: np.ndarray, responses: np.ndarray) -> None:
        self._raw, count = _standardised(inputs), len(inputs)
        self.scores = np.array([_normal_scores(row) for row in inputs])
        some = np.random.default_rng(0).integers(inputs.shape[1], size=2048)
        sample = np.clip(self.scores[:, some].T, -_MAX_SCORE, _MAX_SCORE)
        self._rbfs = [_centres(sample[:, [i]], max(5, 17 // count)) for i in range(count)]
        self._joint_rbfs = _centres(sample, min(_MAX_CENTRES, 25 * count)) if count > 1 else None
        paired = self._strongest(responses) if count > _MAX_PAIRED else range(count)
        self._pairs: list[tuple[int, ...]] = list(combinations_with_replacement(paired, 2))
        few = range(count if count <= _MAX_IN_TRIPLES else 0)
        self._triples: list[tuple[int, ...]] = list(combinations(few, 3))
        self.ends = np.cumsum([len(tier) for tier in self._tiers(slice(1))]).tolist()
        """The number of functions up to the end of each tier. The first is the constant."""

    def __call__(self, draws: np.ndarray | slice) -> np.ndarray:
        """The values [function, draw] at some of the draws."""
        return np.concatenate(self._tiers(draws))

    def _strongest(self, responses: np.ndarray) -> list[int]:
        """The inputs most correlated with the responses, or with their absolute values, which is
        where an input that acts only in an interaction shows."""
        varying = _standardised(responses[responses.std(axis=1) > 0])
        targets = np.concatenate([varying, np.abs(varying)])
        shapes = (self.scores, np.abs(self.scores))
        products = (_standardised(x + 1e-9 * self._raw) @ targets.T for x in shapes)
        strength = sum((product**2).sum(1) for product in products)
        return sorted(np.argsort(strength)[-_MAX_PAIRED:].tolist())

    def _tiers(self, draws: np.ndarray | slice) -> list[np.ndarray]:
        raw, scores = self._raw[:, draws], self.scores[:, draws]
        marginal = [_radial_basis(scores[[i]], *rbf) for i, rbf in enumerate(self._rbfs)]
        tiers = [
            np.ones_like(raw[:1]),
            raw,
            np.array(_products(raw, self._pairs)),
            np.vstack([scores, scores**2, *marginal]),
        ]
        if self._joint_rbfs:
            centres, spacing = self._joint_rbfs
            mixed = [pair for pair in self._pairs if pair[0] != pair[1]]
            products = _products(scores, mixed) + _products(raw, self._triples)
            tiers.append(np.vstack([*products, _radial_basis(scores, centres, spacing)]))
        return tiers
