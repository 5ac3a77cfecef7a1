"""One cycle of a Markov model: background death first, and then the survivors move."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from stpsa.lowering.reward_process import Dynamics
from stpsa.lowering.validity import Check, Run
from stpsa.numerics.backend import Linear
from stpsa.numerics.expm import stays
from stpsa.numerics.generator import Network
from stpsa.solvers.mortality import Stages, loss_rates
from stpsa.solvers.truncation import Ghosts
from stpsa.spec.definition import Coxian
from stpsa.spec.expr.evaluator import STAGE_HAZARD, is_clocked
from stpsa.spec.expr.expressions import ONE, ZERO
from stpsa.spec.expr.functions import exp
from stpsa.spec.expr.operations import Array

Clock = dict[str, Array]


@dataclass(frozen=True)
class Moves:
    onward: Linear
    """From one row of the trace to the next."""
    exposed: Linear
    """From a row to what the expected tolls of its cycle are multiplied by."""
    haunting: Linear | None = None
    """From a row to the `Ghosts` that it sends to each state, if derivatives need them."""


class Ageing:
    """The clock of each cycle. With Coxian mortality that needs the stage of those still alive."""

    def __init__(self, run: Run, dynamics: Dynamics) -> None:
        self._b, setting = run.backend, dynamics.setting
        assert setting.cycles is not None
        self._cycles, self._moves = setting.cycles, None
        self._years = float(setting.cycles.length) * setting.years_per_unit
        self.first = self._b.xp.ones((1, 1))
        if isinstance(setting.mortality, Coxian):
            stages = Stages(run, setting)
            self._moves = stages.transition(float(setting.cycles.length))
            self.first = self._b.widen(stages.first, self._moves)

    def __call__(self, cycle: Array, stages: Array) -> tuple[Clock, Array]:
        """This cycle's clock, and the stages at its end."""
        clock = self._cycles.clock(cycle)
        if self._moves is None:
            return clock, stages
        later = self._b.times(stages, self._moves)
        survival = self._b.xp.maximum(later.sum(axis=0), 1e-300)
        return clock | {STAGE_HAZARD: -self._b.xp.log(survival) / self._years}, later / survival


class CycleStep:
    def __init__(self, run: Run, dynamics: Dynamics, checks: Sequence[Check]) -> None:
        assert dynamics.setting.cycles is not None
        self._run, self._dynamics, self._cycles = run, dynamics, dynamics.setting.cycles
        self._checks = [check for check in checks if is_clocked(check.expr)]
        survival = [exp(-rate * float(self._cycles.length)) for rate in loss_rates(dynamics)]
        self._all_survive = all(share is ONE for share in survival)
        if self._cycles.from_rates:
            self._network, moves = dynamics.network, [dynamics.weights, dynamics.exits]
        else:
            loops = {(i, i): p for i, p in enumerate(dynamics.stays) if p is not ZERO}
            self._network = Network(len(survival), [*dynamics.edges, *loops])
            moves = [(*dynamics.weights, *loops.values())]
        self.ghosts = Ghosts(run, moves[0])
        self._values = run.values.clocked([check.expr for check in self._checks], survival)
        self._moves: Callable[[Clock], Moves]
        if any(is_clocked(expr) for vector in moves for expr in vector):
            weights = run.values.clocked(*moves)
            self._moves = lambda clock: self._of_survivors(*weights(clock))
        else:
            steady = self._of_survivors(*map(run.values, moves))
            self._moves = lambda _: steady

    def _of_survivors(self, weights: Array, exits: Array = None) -> Moves:
        b = self._run.backend
        haunting = self._network.mover(b, self.ghosts.weights(weights)) if self.ghosts else None
        if not self._cycles.from_rates:
            return Moves(self._network.mover(b, weights), lambda x: x, haunting)
        times, matrix = stays(b, self._network, weights, exits, float(self._cycles.length))
        return Moves(b.multiplier(matrix), b.multiplier(times), haunting)

    def __call__(self, clock: Clock, x: Array = None) -> tuple[Moves, Array]:
        """The cycle's moves, and for each draw whether its values are valid. A fault says how
        many of the row `x` are alive."""
        checked, survival = self._values(clock)
        alive = None if x is None else lambda: self._dynamics.alive(x)
        valid = self._run.passes(
            self._checks, checked, clock, self._dynamics.setting.age_now, alive
        )
        moves = self._moves(clock)
        if self._all_survive:
            return moves, valid
        return Moves(
            lambda x: moves.onward(x * survival),
            lambda x: moves.exposed(x * survival),
            moves.haunting,
        ), valid
