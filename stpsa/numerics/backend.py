"""The little that differs between running an engine on NumPy and tracing it with JAX.

Each engine is written once. JAX runs it over many draws and differentiates it. NumPy runs it for
a single case with nothing to compile, and can stop at the exact place where a value is invalid.
Arrays hold draws on their last axis, whose length is 1 where nothing varies.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np

from stpsa.arrays import Array

Linear = Callable[[Array], Array]

_UNROLLED_TERMS = 32


class Backend:
    """NumPy."""

    xp: Any = np
    differentiable = False

    def scan(self, step: Callable[..., Any], carry: Any, rows: Sequence[Array]) -> tuple[Any, Any]:
        """Call `step(carry, *row)` for each row. It returns the carry, and an array or None."""
        kept = []
        for row in zip(*rows, strict=True):
            carry, output = step(carry, *row)
            kept.append(output)
        return carry, np.stack(kept) if kept and kept[0] is not None else None

    def while_loop(
        self, step: Callable[[Any], Any], carry: Any, going: Callable[[Any], Array], limit: int
    ) -> Any:
        """Call `step` while any draw is `going`, which must end within `limit` calls."""
        while np.any(going(carry)):
            carry = step(carry)
        return carry

    def writable(self, array: Array) -> Array:
        return np.array(array)

    def row(self, array: Array, index: Array) -> Array:
        return array[index]

    def with_row(self, array: Array, index: Array, value: Array) -> Array:
        """Write a row of a `writable` array."""
        array[index] = value
        return array

    def linear_solve(self, product: Linear, rhs: Array, solve: Linear, transposed: Linear) -> Array:
        """`solve(rhs)`, with derivatives taken from the equation product(y) = rhs."""
        return solve(rhs)

    def segment_sum(self, rows: Array, groups: np.ndarray, count: int) -> Array:
        """Add each row into the one of `count` rows that `groups` names."""
        sums = np.zeros((count, *rows.shape[1:]))
        if len(groups):
            order = np.argsort(groups, kind="stable")
            present, starts = np.unique(groups[order], return_index=True)
            sums[present] = np.add.reduceat(rows[order], starts)
        return sums

    def sum_groups(self, rows: Array, groups: np.ndarray, count: int) -> Array:
        """The same as `scatter`, by whatever is quickest to run."""
        return self.segment_sum(rows, groups, count)

    def multiplier(self, matrix: Array) -> Linear:
        """The function from a row vector [i, draw] to it times a matrix [i, j, draw]."""
        if matrix.shape[-1] == 1 and len(matrix) > _UNROLLED_TERMS:
            return lambda vector: matrix[..., 0].T @ vector
        if self.xp is np:
            return lambda vector: np.einsum("i...,ij...->j...", vector, matrix)
        if len(matrix) > _UNROLLED_TERMS:
            return lambda vector: (vector[:, None] * matrix).sum(axis=0)
        # XLA vectorises a chain of additions far better than a reduction over the first axis. The
        # rows are taken apart here so that a gradient does not put them together in every step.
        rows = list(matrix)
        return lambda vector: reduce(operator.add, map(operator.mul, vector, rows))

    def vecmat(self, vector: Array, matrix: Array) -> Array:
        return self.multiplier(matrix)(vector)

    def all_rows(self, flags: Array) -> Array:
        if self.xp is np or not 0 < len(flags) <= 4 * _UNROLLED_TERMS:
            return flags.all(axis=0)
        return reduce(operator.and_, flags)

    def widen(self, array: Array, *others: Array) -> Array:
        """`array` with as many draws as the widest of the others."""
        width = max(a.shape[-1] for a in (array, *others))
        return self.xp.broadcast_to(array, (*array.shape[:-1], width))

    def pad(self, rows: Array, value: float = 0.0) -> Array:
        """`rows` and one more, for an index that stands for "none" to point at."""
        return self.xp.concatenate([rows, self.xp.full((1, *rows.shape[1:]), value)])


NUMPY = Backend()
