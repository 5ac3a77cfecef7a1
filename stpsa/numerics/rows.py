"""Arrays [row, ...] kept as a list of their rows, and functions that take either form.

Stacking the rows of a small model costs more than working on them: each must be copied, and be
given every draw even if it has only one. A large model needs the stacked form, or the number of
operations would grow with it. Code that uses these functions is written once for both.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import reduce
from typing import Any, TypeAlias

import numpy as np

from stpsa.arrays import Array, ArrayLike
from stpsa.numerics.backend import Backend


def _add(a: Any, b: Any) -> Any:
    return b if type(a) is int else a if type(b) is int else a + b


class Rows:
    """Arithmetic acts on each row. The whole number 0 stands for a row that is known to be 0."""

    __array_ufunc__ = None  # NumPy then leaves `array * rows` to this class.

    def __init__(self, rows: Iterable[Any]) -> None:
        self._rows = list(rows)

    def __len__(self) -> int:
        return len(self._rows)

    def __iter__(self) -> Iterator[Any]:
        return iter(self._rows)

    def __getitem__(self, index: int) -> Any:
        return self._rows[index]

    def __add__(self, other: Values | float) -> Rows:
        return each(_add, self, other)

    def __sub__(self, other: Values | float) -> Rows:
        return each(operator.sub, self, other)

    def __rsub__(self, other: Values | float) -> Rows:
        return each(operator.sub, other, self)

    def __mul__(self, other: Values | float) -> Rows:
        return each(lambda a, b: 0 if int in (type(a), type(b)) else a * b, self, other)

    def __truediv__(self, other: Values | float) -> Rows:
        return each(operator.truediv, self, other)

    def __rtruediv__(self, other: Values | float) -> Rows:
        return each(operator.truediv, other, self)

    def __neg__(self) -> Rows:
        return each(operator.neg, self)

    def __abs__(self) -> Rows:
        return each(abs, self)

    __radd__, __rmul__ = __add__, __mul__


Values: TypeAlias = Any
"""An array [row, ...], or `Rows`."""


def each(function: Callable[..., Any], *arguments: Values) -> Values:
    """An elementwise function, of rows that all have one form and of anything they share."""
    counts = [len(argument) for argument in arguments if isinstance(argument, Rows)]
    if not counts:
        return function(*arguments)
    columns = (x if isinstance(x, Rows) else [x] * counts[0] for x in arguments)
    return Rows(map(function, *columns))


def take(b: Backend, rows: Values, index: np.ndarray) -> Values:
    return Rows(rows[i] for i in index) if isinstance(rows, Rows) else b.take(rows, index)


def sum_groups(b: Backend, rows: Values, groups: np.ndarray, count: int) -> Values:
    if not isinstance(rows, Rows):
        return b.sum_groups(rows, groups, count)
    sums: list[Any] = [0] * count
    for row, group in zip(rows, groups, strict=True):
        sums[group] = _add(sums[group], row)
    return Rows(sums)


def joined(b: Backend, parts: Sequence[Values]) -> Values:
    if isinstance(parts[0], Rows):
        return Rows(row for part in parts for row in part)
    return b.xp.concatenate(parts) if len(parts) > 1 else parts[0]


def total(b: Backend, rows: Values) -> Array:
    return reduce(_add, rows) if isinstance(rows, Rows) else b.sum_rows(rows)


def largest(b: Backend, rows: Values) -> ArrayLike:
    """Of rows that are not negative; 0 if there are none."""
    return reduce(b.xp.maximum, [0.0, *rows]) if isinstance(rows, Rows) else b.max_rows(rows)


def stacked(b: Backend, rows: Values, shape: tuple[int, ...]) -> Array:
    """As one array, whose rows all have this shape."""
    xp = b.xp
    if not isinstance(rows, Rows):
        return xp.broadcast_to(rows, (len(rows), *shape))
    return (
        xp.stack([xp.broadcast_to(x * 1.0, shape) for x in rows]) if rows else xp.zeros((0, *shape))
    )
