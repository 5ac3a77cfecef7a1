"""One cycle of a Markov model: background death first, and then the survivors move."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from stpsa.arrays import Array
from stpsa.lowering.markov_process import MarkovDynamics
from stpsa.lowering.validity import Check
from stpsa.numerics.backend import Linear
from stpsa.numerics.expm import sojourns
from stpsa.numerics.generator import SparseGenerator
from stpsa.solvers.context import EvalContext
from stpsa.solvers.mortality import CoxianStages, loss_rates
from stpsa.solvers.truncation import ZeroWeightFlows
from stpsa.spec.definition import Coxian
from stpsa.spec.expr.elementary import exp
from stpsa.spec.expr.evaluator import STAGE_HAZARD, is_time_dependent
from stpsa.spec.expr.expressions import ONE, ZERO

Clock = dict[str, Array]


@dataclass(frozen=True)
class Moves:
    onward: Linear
    """From one row of the trace to the next."""
    exposed: Linear
    """From a row to what the expected tolls of its cycle are multiplied by."""
    haunting: Linear | None = None
    """From a row to the `ZeroWeightFlows` that it sends to each state, if derivatives need them."""


class CycleClock:
    """The clock of each cycle. With Coxian mortality that needs the stage of those still alive."""

    def __init__(self, context: EvalContext, dynamics: MarkovDynamics) -> None:
        self._b, timing = context.backend, dynamics.timing
        assert timing.cycles is not None
        self._cycles, self._moves = timing.cycles, None
        self._years = float(timing.cycles.length) * timing.years_per_unit
        self.first = self._b.xp.ones((1, 1))
        if isinstance(timing.mortality, Coxian):
            stages = CoxianStages(context, timing)
            self._moves = stages.transition(float(timing.cycles.length))
            self.first = self._b.widen(stages.first, self._moves)

    def __call__(self, cycle: Array, stages: Array) -> tuple[Clock, Array]:
        """This cycle's clock, and the stages at its end."""
        clock = self._cycles.clock(cycle)
        if self._moves is None:
            return clock, stages
        later = self._b.vecmat(stages, self._moves)
        survival = self._b.xp.maximum(later.sum(axis=0), 1e-300)
        return clock | {STAGE_HAZARD: -self._b.xp.log(survival) / self._years}, later / survival


class CycleStep:
    def __init__(
        self, context: EvalContext, dynamics: MarkovDynamics, checks: Sequence[Check]
    ) -> None:
        assert dynamics.timing.cycles is not None
        self._context, self._dynamics, self._cycles = context, dynamics, dynamics.timing.cycles
        self._checks = [check for check in checks if is_time_dependent(check.expr)]
        survival = [exp(-rate * float(self._cycles.length)) for rate in loss_rates(dynamics)]
        self._all_survive = all(share is ONE for share in survival)
        if self._cycles.from_rates:
            self._generator, moves = dynamics.generator, [dynamics.weights, dynamics.exits]
        else:
            loops = {(i, i): p for i, p in enumerate(dynamics.stays) if p is not ZERO}
            self._generator = SparseGenerator(len(survival), [*dynamics.edges, *loops])
            moves = [(*dynamics.weights, *loops.values())]
        self.ghosts = ZeroWeightFlows(context, moves[0])
        self._values = context.values.of_time([check.expr for check in self._checks], survival)
        self._moves: Callable[[Clock], Moves]
        if any(is_time_dependent(expr) for vector in moves for expr in vector):
            weights = context.values.of_time(*moves)
            self._moves = lambda clock: self._of_survivors(*weights(clock))
        else:
            steady = self._of_survivors(*map(context.values, moves))
            self._moves = lambda _: steady

    def _of_survivors(self, weights: Array, exits: Array = None) -> Moves:
        b = self._context.backend
        haunting = self._generator.mover(b, self.ghosts.weights(weights)) if self.ghosts else None
        if not self._cycles.from_rates:
            return Moves(self._generator.mover(b, weights), lambda x: x, haunting)
        times, matrix = sojourns(b, self._generator, weights, exits, float(self._cycles.length))
        return Moves(b.multiplier(matrix), b.multiplier(times), haunting)

    def __call__(self, clock: Clock, x: Array = None) -> tuple[Moves, Array]:
        """The cycle's moves, and for each draw whether its values are valid. A fault says how
        many of the row `x` are alive."""
        checked, survival = self._values(clock)
        alive = None if x is None else lambda: self._dynamics.alive(x)
        valid = self._context.passes(
            self._checks, checked, clock, self._dynamics.timing.age_now, alive
        )
        moves = self._moves(clock)
        if self._all_survive:
            return moves, valid
        return Moves(
            lambda x: moves.onward(x * survival),
            lambda x: moves.exposed(x * survival),
            moves.haunting,
        ), valid
