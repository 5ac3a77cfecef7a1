"""What a model costs to solve, in time and memory, and the refusal of one that would take hours.

Work is counted in operations on one number, of roughly a nanosecond each. The estimate is meant
to be right within a factor of about five.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

from stpsa import limits
from stpsa.errors import Place, model_error
from stpsa.lowering.reward_process import MarkovRewardProcess
from stpsa.solvers.discrete.cohort import max_cycles
from stpsa.solvers.dispatch import has_separable_mortality, is_time_homogeneous
from stpsa.spec.definition import Coxian
from stpsa.spec.expr.evaluator import InputValues, is_time_dependent
from stpsa.spec.expr.expressions import walk
from stpsa.survival.life_table import LifeTable

POLICIES_COMPARED = 1024
_CALL, _ELEMENT = 3_000, 10
"""The work of one NumPy call, and of each number that passes through a step."""
_INTEGRATOR_STAGES = 10_000
_NUMBERS_AT_ONCE = 2**24


def in_parts(tables: Sequence[InputValues], numbers_per_draw: int) -> Iterator[list[InputValues]]:
    """The tables, a few draws at a time."""
    width = max(rows.shape[-1] for _, rows in tables)
    for part in slices(width, numbers_per_draw):
        yield [(names, rows[:, part] if rows.shape[-1] > 1 else rows) for names, rows in tables]


def slices(draws: int, numbers_per_draw: int) -> list[slice]:
    step = max(1, _NUMBERS_AT_ONCE // numbers_per_draw)
    return [slice(first, first + step) for first in range(0, draws, step)]


def _is_dense(process: MarkovRewardProcess) -> bool:
    """Whether it is solved by a matrix exponential."""
    timing = process.dynamics.timing
    if timing.cycles:
        return timing.cycles.from_rates
    is_timed = timing.horizon is not None or isinstance(timing.mortality, LifeTable)
    return is_timed and (
        is_time_homogeneous(process.dynamics, process.checks)
        or has_separable_mortality(process.dynamics, process.checks)
    )


def size_of(process: MarkovRewardProcess) -> int:
    """Roughly how many numbers one draw keeps in use."""
    states = len(process.states)
    is_solved = not (process.dynamics.timing.cycles and process.dynamics.timing.horizon)
    dense = states if _is_dense(process) else is_solved and process.dynamics.generator.largest_loop
    return states + len(process.dynamics.edges) + len(process.checks) // 4 + 2 * dense * dense + 1


def effort_of(process: MarkovRewardProcess) -> int:
    """Roughly how many operations one draw takes, once compiled."""
    dynamics, mortality = process.dynamics, process.dynamics.timing.mortality
    steady = is_time_homogeneous(dynamics, process.checks)
    if cycles := dynamics.timing.cycles:
        steps = cycles.number or (1 if steady else 1000)
    elif not (steady or has_separable_mortality(dynamics, process.checks)):
        steps = 10_000
    else:
        steps = len(mortality.rates) if isinstance(mortality, Coxian) else 1 if steady else 25
    return size_of(process) * (steps + _is_dense(process) * len(process.states))


def refuse_endless_work(processes: Iterable[MarkovRewardProcess], place: Place) -> None:
    # Strategies that move alike are solved together, but each makes its own decisions.
    distinct = {c if c.graph.decisions else c.dynamics: c for c in processes if c.states}
    if (work := sum(map(_work, distinct.values()))) > limits.WORK:
        raise model_error(
            place,
            f"Solving this model once would take about {work:.0e} operations, and the limit is "
            f"{limits.WORK:.0e}.",
            "Use fewer states, cycles, stages, strategies or open decisions, or cap the tunnels.",
        )


def _work(process: MarkovRewardProcess) -> float:
    dynamics, timing = process.dynamics, process.dynamics.timing
    cycles, mortality, states = timing.cycles, timing.mortality, len(process.states)
    steady = is_time_homogeneous(dynamics, process.checks)
    moving = list(
        walk((check.expr for check in process.checks), lambda expr: not is_time_dependent(expr))
    )
    steps = sum(n if n < 8 else 1 for n in Counter((e.height, e.op) for e in moving).values())
    stages = len(mortality.rates) if isinstance(mortality, Coxian) else 1
    # A dense method refuses a larger matrix itself, in better words.
    exponential = 2.0 * min(states, limits.DENSE_STATES) ** 3
    calls = _CALL * (20.0 + steps)
    each = _ELEMENT * (states + len(dynamics.edges) + len(moving))

    if cycles and (cycles.number or not steady or cycles.from_rates or cycles.count == "simpson"):
        repeats, dense = max_cycles(dynamics), 0.0
        each += stages**2 + cycles.from_rates * states**2
        if cycles.from_rates:
            is_moving = any(map(is_time_dependent, (*dynamics.weights, *dynamics.exits)))
            dense = 8 * exponential * (repeats if is_moving else 1)
    else:
        loop = min(dynamics.generator.largest_loop, limits.DENSE_STATES)
        calls += 5 * _CALL * (states / loop + loop + (0 if steady else stages))
        inverse = states * loop * (loop / 4 + 100 * min(loop, 32))
        if cycles or steady or has_separable_mortality(dynamics, process.checks):
            is_table = isinstance(mortality, LifeTable)
            repeats = len(mortality.hazards) if isinstance(mortality, LifeTable) else stages
            is_fixed = all(e is None or e.number is not None for e in (timing.age, timing.horizon))
            exponentials = (3 if is_fixed else repeats) if is_table else timing.horizon is not None
            dense = repeats * inverse + exponentials * exponential
        else:
            repeats, dense = _INTEGRATOR_STAGES, _INTEGRATOR_STAGES * inverse

    work = repeats * (calls + each) + dense
    if decisions := process.graph.decisions:
        # Every state is valued as a start, and then whole policies are compared.
        policies = math.prod(map(len, decisions.values()))
        work += 3 * (work + repeats * each * states)
        changes = sum(len(options) - 1 for options in decisions.values())
        tried = policies if policies <= POLICIES_COMPARED else 4 * changes
        work += tried * (repeats * each + dense)
    return work * len(set(process.graph.discount_rates.values())) ** (cycles is None)
