"""One cycle's moves in a Markov model that is made from rates and has tunnels.

Within a cycle, the states of one step of one tunnel lead only to each other and to the core: the
first steps, and the other states that can be entered. So the exponential of the whole generator is
that of many small ones, each a step with the core, which are worked out side by side as draws are.
"""

from __future__ import annotations

import numpy as np

from stpsa.arrays import Array
from stpsa.lowering.markov_process import MarkovDynamics
from stpsa.numerics.backend import Backend, Linear
from stpsa.numerics.expm import sojourns
from stpsa.numerics.generator import SparseGenerator


class TunnelBlocks:
    """`members` [place, block] are the states of each small generator, the core's first. The
    number of states stands for none."""

    def __init__(self, dynamics: MarkovDynamics) -> None:
        assert dynamics.tunnels is not None
        self._count = count = len(dynamics.start)
        steps, pairs = dynamics.tunnels.steps, list(enumerate(dynamics.edges))
        entered = {steps[j] for _, (i, j) in pairs if steps[i] != steps[j]}
        core = [i for i in range(count) if steps[i] in entered]
        blocks: dict[int, list[int]] = {}
        for i in (i for i in range(count) if steps[i] not in entered):
            blocks.setdefault(steps[i], list(core)).append(i)
        lists = list(blocks.values()) or [core]
        self.members = np.full((max(map(len, lists)), len(lists)), count)
        place, block = dict[int, int](), dict[int, int]()
        for b, states in enumerate(lists):
            self.members[: len(states), b] = states
            place |= {i: k for k, i in enumerate(states)}
            block |= dict.fromkeys(states[len(core) :], b)
        edges: dict[tuple[int, int], np.ndarray] = {}
        for e, (i, j) in pairs:
            row = edges.setdefault((place[i], place[j]), np.full(len(lists), len(pairs)))
            row[block.get(i, slice(None))] = e
        self._generator = SparseGenerator(len(self.members), list(edges))
        self._edges = np.array(list(edges.values()), dtype=int).reshape(-1, len(lists))
        # Those who begin a cycle in the core are followed in the first block alone.
        self._sources = self.members.copy()
        self._sources[: len(core), 1:] = count
        self._later = np.array([*dynamics.tunnels.later, count])[self.members]

    def moves(self, b: Backend, weights: Array, exits: Array, length: float) -> list[Linear]:
        """The maps from a row of the trace to the next, and to the time spent in each state."""
        size, blocks = self.members.shape
        width = max(weights.shape[-1], exits.shape[-1])

        def side_by_side(rows: Array, index: np.ndarray) -> Array:
            picked = b.xp.broadcast_to(b.pad(rows)[index], (*index.shape, width))
            return picked.reshape(len(index), blocks * width)

        rates, leaving = side_by_side(weights, self._edges), side_by_side(exits, self.members)
        times, matrix = sojourns(b, self._generator, rates, leaving, length)

        def mover(each: Array, targets: np.ndarray) -> Linear:
            each = each.reshape(size, size, blocks, width)

            def move(x: Array) -> Array:
                moved = (b.pad(x)[self._sources][:, None] * each).sum(axis=0)
                rows = moved.reshape(size * blocks, -1)
                return b.sum_groups(rows, targets.ravel(), self._count + 1)[:-1]

            return move

        return [mover(matrix, self._later), mover(times, self.members)]
