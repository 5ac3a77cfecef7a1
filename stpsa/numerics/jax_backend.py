"""The engines' loops and solves as JAX primitives."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from stpsa.arrays import Array
from stpsa.numerics.backend import Backend, Linear

_GATHERED_TERMS = 8


@jax.custom_batching.custom_vmap
def _any(flags: Array) -> Array:
    return jnp.any(flags)


@_any.def_vmap
def _any_across_batch(size: int, batched: Sequence[bool], flags: Array) -> tuple[Array, bool]:
    # With one answer for the whole batch, `cond` still skips work under a caller's vmap.
    return _any(flags), False


class JaxBackend(Backend):
    xp = jnp

    def __init__(self, *, differentiable: bool, forward_only: bool = False) -> None:
        """Each derivative that is not needed makes compiling quicker."""
        self.differentiable, self._is_reversible = (
            differentiable,
            differentiable and not forward_only,
        )

    def scan(self, step: Callable[..., Any], carry: Any, rows: Sequence[Array]) -> tuple[Any, Any]:
        return lax.scan(lambda carry, row: step(carry, *row), carry, tuple(rows))

    def while_loop(
        self, step: Callable[[Any], Any], carry: Any, going: Callable[[Any], Array], limit: int
    ) -> Any:
        if not self._is_reversible:
            return lax.while_loop(lambda carry: jnp.any(going(carry)), step, carry)

        # A while loop has no reverse derivative. Nested scans do, and checkpoints keep their
        # memory to a root of the limit.
        def if_going(step: Callable[[Any], Any]) -> Callable[[Any], Any]:
            return lambda carry: lax.cond(_any(going(carry)), step, lambda same: same, carry)

        def many(step: Callable[[Any], Any], count: int) -> Callable[[Any], Any]:
            return lambda carry: lax.scan(lambda c, _: (step(c), None), carry, length=count)[0]

        levels = 2 if limit <= 400 else 3
        for _ in range(levels):
            step = jax.checkpoint(many(if_going(step), math.ceil(limit ** (1 / levels))))
        return if_going(step)(carry)

    def writable(self, array: Array) -> Array:
        return array

    def row(self, array: Array, index: Array) -> Array:
        return lax.dynamic_index_in_dim(array, index, 0, False, allow_negative_indices=False)

    def with_row(self, array: Array, index: Array, value: Array) -> Array:
        return lax.dynamic_update_index_in_dim(array, value, index, 0, allow_negative_indices=False)

    def linear_solve(self, product: Linear, rhs: Array, solve: Linear, transposed: Linear) -> Array:
        if not self.differentiable:
            return solve(rhs)
        return lax.custom_linear_solve(
            product, rhs, lambda _, b: solve(b), lambda _, b: transposed(b)
        )

    def segment_sum(self, rows: Array, groups: np.ndarray, count: int) -> Array:
        return jax.ops.segment_sum(jnp.asarray(rows), groups, count)

    def sum_groups(self, rows: Array, groups: np.ndarray, count: int) -> Array:
        sizes = np.bincount(groups, minlength=count)
        if not len(groups) or sizes.max() > _GATHERED_TERMS:
            return self.segment_sum(rows, groups, count)
        # A few gathers fuse into one loop, which a scatter does not.
        order, starts = np.argsort(groups, kind="stable"), np.cumsum(sizes) - sizes
        sums: Array = 0.0
        for term in range(sizes.max()):
            picked = jnp.asarray(rows)[order[np.minimum(starts + term, len(groups) - 1)]]
            sums += jnp.where((term < sizes)[:, None], picked, 0.0)
        return sums
