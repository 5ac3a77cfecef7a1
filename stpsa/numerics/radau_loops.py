"""The equations of one collocation step, for states in loops or in long rows.

With D the step's matrix of derivatives, each state's values at the nodes solve

    (D + diag(rate of leaving)) x = known + inflow.

States are eliminated one by one, as `SparseGenerator` does but with a block for each edge, so that
fast rates are never subtracted from each other. Where that would link most states to most others,
as in a product of many factors, all states are solved again and again from the last inflow instead.

`weights` are [edge, node, draw], and `exit_rate`, `known` and the result [state, node, draw].
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from stpsa.arrays import Array, add_up
from stpsa.numerics.backend import Backend
from stpsa.numerics.generator import SparseGenerator

_MAX_BLOCKS = 80_000
"""The products of blocks in one step, beyond which sweeps are used."""
_FEWEST_SWEEPS, _MAX_SWEEPS, _SETTLED = 12, 80, 1e-14
_Carry = tuple[Array, Array, Array]


class _Eliminations(NamedTuple):
    """One row for each state, in the order of their elimination. Blocks are numbered as the edges
    are, then as they fill in; the last but one stays 0, and the last takes what is not needed."""

    state: np.ndarray
    sources: np.ndarray
    """[step, source]: the states still left that lead to this one."""
    incoming: np.ndarray
    targets: np.ndarray
    """[step, target]"""
    outgoing: np.ndarray
    bypasses: np.ndarray
    """[step, target * source]: the blocks that lead from those sources to those targets."""


def _eliminations(
    generator: SparseGenerator, loops: list[list[int]]
) -> tuple[_Eliminations, int] | None:
    """The steps and the number of blocks, if few enough. The state that fills least goes first."""
    size, blocks = generator.size, {edge: i for i, edge in enumerate(generator.edges)}
    into: list[set[int]] = [set() for _ in range(size)]
    out_of: list[set[int]] = [set() for _ in range(size)]
    for source, target in generator.edges:
        into[target].add(source)
        out_of[source].add(target)
    steps, widths = [], (0, 0)
    for loop in map(set, loops):
        while loop:
            k = min(loop, key=lambda i: (len(into[i]) * len(out_of[i]), i))
            loop.remove(k)
            steps.append((k, sorted(into[k]), sorted(out_of[k])))
            widths = max(widths[0], len(into[k])), max(widths[1], len(out_of[k]))
            if size * (1 + widths[0]) * (1 + widths[1]) > max(_MAX_BLOCKS, 10 * size):
                return None
            for source in into[k]:
                out_of[source] = (out_of[source] | out_of[k]) - {source, k}
                for target in out_of[k] - {source}:
                    blocks.setdefault((source, target), len(blocks))
            for target in out_of[k]:
                into[target] = (into[target] | into[k]) - {target, k}
    zero, rows = len(blocks), []
    for k, *sides in steps:
        sources, targets = (s + [size] * (w - len(s)) for s, w in zip(sides, widths, strict=True))
        incoming = [blocks.get((source, k), zero) for source in sources]
        outgoing = [blocks.get((k, target), zero) for target in targets]
        bypasses = [blocks.get((s, t), zero + 1) for t in targets for s in sources]
        rows.append((k, sources, incoming, targets, outgoing, bypasses))
    columns = (np.array(column, dtype=int) for column in zip(*rows, strict=True))
    return _Eliminations(*columns), zero + 2


def _times(left: Array, right: Array) -> Array:
    """The products of blocks [..., row, column, draw]."""
    return add_up(left[..., k, None, :] * right[..., None, k, :, :] for k in range(left.shape[-2]))


class LinkedStates:
    """`loops` are the generator's strongly connected components, sources first."""

    def __init__(
        self, generator: SparseGenerator, loops: list[list[int]], derivatives: np.ndarray
    ) -> None:
        self._generator, self._derivatives = generator, derivatives[:, :, None]
        self._identity = np.eye(len(derivatives))[:, :, None]
        self._plan = _eliminations(generator, loops)

    @property
    def work(self) -> tuple[int, int]:
        """The parts of a step that must come one after another, and its numbers for each draw."""
        size, nodes = self._generator.size, len(self._identity)
        if self._plan is None:
            sweeps = 2 * _FEWEST_SWEEPS
            return sweeps, sweeps * nodes * (nodes * size + len(self._generator.edges)) // 3
        steps, _ = self._plan
        return size, nodes**2 * size * (1 + steps.sources.shape[1]) * (1 + steps.targets.shape[1])

    def solve(
        self, b: Backend, weights: Array, exit_rate: Array, known: Array
    ) -> tuple[Array, Array]:
        """The values, and for each [state, draw] what the last sweep still changed."""
        if self._plan is None:
            return self._by_sweeps(b, weights, exit_rate, known)
        x = self._by_elimination(b, *self._plan, weights, exit_rate, known)
        return x, b.xp.zeros_like(x[:, 0])

    def _by_sweeps(
        self, b: Backend, weights: Array, exit_rate: Array, known: Array
    ) -> tuple[Array, Array]:
        xp, generator, nodes = b.xp, self._generator, len(self._identity)
        leaving = xp.moveaxis(exit_rate + generator.outflow(b, weights), 1, 0).reshape(nodes, -1)
        matrix = self._derivatives + self._identity * leaving
        inverse = b.solve(matrix, xp.broadcast_to(self._identity, matrix.shape))
        inverse = xp.moveaxis(inverse.reshape(nodes, nodes, generator.size, -1), 2, 0)

        def sweep(carry: _Carry) -> _Carry:
            count, x, _ = carry
            flows = x[generator.sources] * weights
            entering = known + b.sum_groups(flows, generator.targets, generator.size)
            later = _times(inverse, entering[:, :, None])[:, :, 0]
            return count + 1, later, xp.abs(later - x).max(axis=1)

        def is_active(carry: _Carry) -> Array:
            count, x, change = carry
            moves = change.max(axis=0) > _SETTLED * xp.abs(x).max(axis=(0, 1))
            return (count < _FEWEST_SWEEPS) | (moves & (count < _MAX_SWEEPS))

        first = xp.asarray(0), xp.zeros_like(known), xp.zeros_like(known[:, 0])
        return b.while_loop(sweep, first, is_active, _MAX_SWEEPS)[1:]

    def _by_elimination(
        self,
        b: Backend,
        steps: _Eliminations,
        count: int,
        weights: Array,
        exit_rate: Array,
        known: Array,
    ) -> Array:
        xp, size = b.xp, self._generator.size

        def diagonals(rows: Array, count: int) -> Array:
            padded = xp.pad(rows, ((0, count - len(rows)), (0, 0), (0, 0)))
            return padded[:, :, None] * self._identity

        def eliminate(carry: _Carry, *step: Array) -> tuple[_Carry, Array]:
            blocks, losses, known = carry
            k, sources, incoming, targets, outgoing, bypasses = step
            onward, lost = blocks[outgoing], b.row(losses, k)
            columns = xp.concatenate([b.row(known, k), *blocks[incoming]], axis=1)
            solved = b.solve(add_up([lost, *onward]), columns)
            known = b.added_at(known, (targets,), _times(onward, solved[:, :1]))
            if len(sources):
                shares = xp.moveaxis(solved[:, 1:].reshape(len(lost), -1, *lost.shape[1:]), 1, 0)
                passing = _times(onward[:, None], shares).reshape(-1, *lost.shape)
                blocks = b.added_at(blocks, (bypasses,), passing)
                losses = b.added_at(losses, (sources,), _times(lost, shares))
            return (blocks, losses, known), solved

        def substitute(x: Array, k: Array, sources: Array, solved: Array) -> Array:
            later = x[sources].reshape(-1, x.shape[-1])
            terms = (solved[:, 1 + j] * row for j, row in enumerate(later))
            return b.with_row(x, k, add_up([solved[:, 0], *terms]))

        losses = diagonals(exit_rate, size + 1) + self._derivatives
        first = diagonals(weights, count), losses, b.pad(known[:, :, None])
        _, solved = b.scan(eliminate, first, steps)
        if not steps.sources.size:
            return solved[np.argsort(steps.state), :, 0]
        x = xp.zeros((size + 1, *known.shape[1:]))
        return b.fold(substitute, x, [steps.state[::-1], steps.sources[::-1], solved[::-1]])[:-1]
