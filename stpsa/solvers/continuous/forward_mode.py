"""Reverse-mode derivatives of a solver whose loops run for as long as its error requires.

JAX differentiates such a loop only forwards. So the Jacobian in the parameters that the solver
reads is found forwards, for all draws at once, and any derivative is then a product with it.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np

from stpsa.arrays import Array
from stpsa.lowering.markov_process import MarkovDynamics
from stpsa.lowering.reward_process import RewardSpec
from stpsa.lowering.validity import Check
from stpsa.numerics.jax_backend import JaxBackend
from stpsa.solvers.base import Solver, SolverFactory
from stpsa.solvers.context import EvalContext

_Results = tuple[Array, Array]
"""What the solver gives, and 1 for each draw that is valid."""


class ForwardModeSolver:
    """Stands in for the solver that `factory` makes, from the dynamics' own start."""

    def __init__(
        self,
        factory: SolverFactory[MarkovDynamics],
        context: EvalContext,
        dynamics: MarkovDynamics,
        checks: Sequence[Check],
    ) -> None:
        self._factory, self._context = factory, context
        self._dynamics, self._checks = dynamics, checks
        self.valid: Array = np.ones(1, dtype=bool)

    def totals(self, rewards: Sequence[RewardSpec]) -> Array:
        return self._solved(lambda solver: solver.totals(rewards))

    def occupancy(self, times: Sequence[float]) -> Array:
        return self._solved(lambda solver: solver.occupancy(times))

    def _solved(self, ask: Callable[[Solver], Array]) -> Array:
        names, arrays = zip(*self._context.tables, strict=True)
        backend = JaxBackend(differentiable=True, forward_only=True)

        def solve(varying: Array, *constant: Array) -> _Results:
            tables = list(zip(names, (varying, *constant), strict=True))
            context = EvalContext(backend, tables, tolerance=self._context.tolerance)
            start = context.values(self._dynamics.start)
            solver = self._factory(context, self._dynamics, self._checks, start)
            return backend.widen(ask(solver), varying), jnp.asarray(solver.valid, dtype=float)

        def with_jacobian(
            inputs: tuple[Array, ...], tangents: tuple[Array, ...]
        ) -> tuple[_Results, _Results]:
            varying, *constant = inputs

            def along(unit: Array) -> tuple[Array, Array, Array]:
                direction = jnp.broadcast_to(unit[:, None], varying.shape)
                return jax.jvp(lambda x: solve(x, *constant), [varying], [direction], has_aux=True)

            found, jacobian, valid = jax.vmap(along, out_axes=(None, -2, None))(
                np.eye(len(varying))
            )
            return (found, valid), ((jacobian * tangents[0]).sum(axis=-2), jnp.zeros_like(valid))

        differentiable = jax.custom_jvp(solve)
        differentiable.defjvp(with_jacobian)
        found, valid = differentiable(*map(jnp.asarray, arrays))
        self.valid = valid > 0
        return found
