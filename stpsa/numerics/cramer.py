"""Small systems (A + diag(q)) x = y by Cramer's rule, where only q and y differ between draws.

Each cofactor is a polynomial in q whose coefficients are minors of A. So an unknown is one
quotient, and compiles to one loop over the draws, where elimination takes three or four.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial, reduce
from operator import add

import numpy as np

from stpsa.arrays import Namespace
from stpsa.numerics.rows import Values, each

_SWAMPING = 1e19
"""Beyond this, a q leaves no trace of its unknown in the others, and products could overflow."""


def solve_shifted(
    xp: Namespace, matrix: np.ndarray, shifts: Sequence[Values], known: Sequence[Values]
) -> list[Values]:
    """The unknowns, last first in leading blocks of the `matrix`, which must not be singular."""
    capped = [each(partial(xp.minimum, _SWAMPING), q) for q in shifts]
    left, entries, solved = list(known), matrix.tolist(), []
    for k in reversed(range(len(matrix))):
        cofactors = [_cofactor(matrix, capped, j, list(range(k + 1)), 0) for j in range(k + 1)]
        column = [row[k] for row in entries[:k]]
        determinant = _dot([*column, shifts[k] + entries[k][k]], cofactors)
        solved.append(_dot(left, cofactors) / determinant)
        left = [y - solved[-1] * entry for y, entry in zip(left, column, strict=False)]
    return solved[::-1]


def _dot(first: Sequence[Values], second: Sequence[Values]) -> Values:
    return reduce(add, (a * b for a, b in zip(first, second, strict=True)))


def _cofactor(
    matrix: np.ndarray, shifts: Sequence[Values], row: int, kept: list[int], first: int
) -> Values:
    """That of a `row` in the last column of the block `kept`, shifted from `first` on."""
    if first == kept[-1]:
        block = matrix[np.ix_(kept, kept)]
        block[:, -1] = np.equal(kept, row)
        return float(np.linalg.det(block))
    unshifted = _cofactor(matrix, shifts, row, kept, first + 1)
    if first == row:
        return unshifted
    others = [i for i in kept if i != first]
    return shifts[first] * _cofactor(matrix, shifts, row, others, first + 1) + unshifted
