"""The types of arrays, for code that runs on both NumPy and JAX.

Such code takes the module `numpy` or `jax.numpy` as an argument called `xp`. To use another of
their functions through it, add the function's signature to `Namespace`.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Protocol, TypeAlias, cast

import numpy as np

if TYPE_CHECKING:
    import jax

    Array: TypeAlias = np.ndarray | jax.Array
else:
    Array = np.ndarray  # Only type checkers read the alias, and JAX is slow to import.

ArrayLike: TypeAlias = Array | float
"""An array or a scalar."""
Mask: TypeAlias = Array | np.bool | bool
"""A boolean array, or one truth value that holds for all its elements."""

_Shape: TypeAlias = int | tuple[int, ...]
_Padding: TypeAlias = tuple[int, int] | tuple[tuple[int, int], ...]


class _Unary(Protocol):
    def __call__(self, x: ArrayLike, /) -> Array: ...


class _Binary(Protocol):
    def __call__(self, x: ArrayLike, y: ArrayLike, /) -> Array: ...


class Namespace(Protocol):
    """The functions of `numpy` and `jax.numpy` that this package uses on either."""

    abs: _Unary
    ceil: _Unary
    exp: _Unary
    expm1: _Unary
    floor: _Unary
    isfinite: _Unary
    isnan: _Unary
    log: _Unary
    log1p: _Unary
    log2: _Unary
    ones_like: _Unary
    ravel: _Unary
    sqrt: _Unary
    zeros_like: _Unary

    append: _Binary
    divide: _Binary
    full_like: _Binary
    logaddexp: _Binary
    maximum: _Binary
    minimum: _Binary
    mod: _Binary

    def asarray(self, x: ArrayLike | Mask, /, dtype: type = ...) -> Array: ...
    def broadcast_arrays(self, *arrays: ArrayLike) -> Sequence[Array]: ...
    def broadcast_to(self, x: ArrayLike, shape: _Shape, /) -> Array: ...
    def clip(self, x: ArrayLike, low: ArrayLike, high: ArrayLike, /) -> Array: ...
    def concatenate(self, arrays: Sequence[Array], /, axis: int = ...) -> Array: ...
    def full(self, shape: _Shape, value: float, /) -> Array: ...
    def moveaxis(self, x: Array, source: int, destination: int, /) -> Array: ...
    def nan_to_num(self, x: Array, /, *, nan: float = ..., posinf: float = ...) -> Array: ...
    def ones(self, shape: _Shape, /) -> Array: ...
    def pad(self, x: Array, widths: _Padding, /, *, constant_values: float = ...) -> Array: ...
    def repeat(self, x: Array, count: int, /) -> Array: ...
    def reshape(self, x: ArrayLike, shape: _Shape, /) -> Array: ...
    def searchsorted(self, rising: Array, x: ArrayLike, /, *, side: str) -> Array: ...
    def sort(self, x: Array, /, *, axis: int) -> Array: ...
    def stack(self, arrays: Sequence[ArrayLike], /, axis: int = ...) -> Array: ...
    def tensordot(self, x: Array, y: Array, /, *, axes: int) -> Array: ...
    def where(self, condition: Mask, x: ArrayLike, y: ArrayLike, /) -> Array: ...
    def zeros(self, shape: _Shape, /) -> Array: ...


NP = cast(Namespace, np)
"""NumPy as a `Namespace`. Its own stubs have overloads that no one signature matches."""


def add_up(terms: Iterable[Array]) -> Array:
    """The sum of one or more arrays. The stub of `sum` also allows for the 0 of no terms."""
    return cast(Array, sum(terms))
