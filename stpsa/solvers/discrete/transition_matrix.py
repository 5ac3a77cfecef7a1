"""A Markov model in the forms that people read: a cycle's matrix, and value iteration. On NumPy."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from stpsa.errors import usage_error
from stpsa.lowering.reward_process import Chain, Column, Ledger
from stpsa.lowering.validity import Run
from stpsa.numerics.backend import NUMPY
from stpsa.solvers.discrete.counting import SHARES
from stpsa.solvers.discrete.cycle import Ageing, Clock, CycleStep
from stpsa.solvers.mortality import with_deaths_per_cycle
from stpsa.solvers.node_values import Valuer
from stpsa.spec.definition import BACKGROUND_DEATH, Kind
from stpsa.spec.expr.evaluator import Table
from stpsa.spec.expr.expressions import ZERO

Label = tuple[str, str]
"""A node, and the heading of one of its states."""


@dataclass(frozen=True)
class Matrix:
    rows: list[Label]
    columns: list[Label]
    values: np.ndarray


def _clocks(run: Run, chain: Chain, count: int) -> list[Clock]:
    cycles = chain.dynamics.setting.cycles
    if cycles and cycles.number and count > cycles.number:
        cause = f"That is past the horizon: the model has {cycles.number} cycles, counted from 0."
        raise usage_error(cause, "Ask for fewer.")
    ageing = Ageing(run, chain.dynamics)
    stages, clocks = ageing.first, []
    for cycle in range(count):
        clock, stages = ageing(float(cycle), stages)
        clocks.append(clock)
    return clocks


def _labels(chain: Chain) -> list[Label]:
    """A tunnel's steps are numbered by the cycles already spent in it."""
    titles = [chain.graph.vertices[i].node.name for i in chain.states]
    sizes, seen = Counter(titles), Counter[str]()
    labels = []
    for title in titles:
        labels.append((title, title if sizes[title] == 1 else f"{title} [{seen[title]}]"))
        seen[title] += 1
    return labels


def _by_state(
    run: Run, chain: Chain, columns: Sequence[Column], kinds: Sequence[str]
) -> Callable[[Clock], list[np.ndarray]]:
    """A function from the clock to each kind of amount, as [column, state]."""
    columns, each = with_deaths_per_cycle(chain.dynamics, columns), np.eye(len(chain.states))
    ledgers = [Ledger([getattr(column, kind) for column in columns]) for kind in kinds]
    amounts = run.values.clocked(*(ledger.exprs for ledger in ledgers))
    return lambda clock: [
        ledger.weigh(NUMPY, values, each)
        for ledger, values in zip(ledgers, amounts(clock), strict=True)
    ]


@np.errstate(all="ignore")
def cycle_matrix(chain: Chain, tables: Sequence[Table], cycle: int) -> Matrix:
    setting = chain.dynamics.setting
    if setting.cycles is None or not chain.states:
        raise usage_error("Only a Markov model has cycles.", "Make one with model.to_markov().")
    run = Run(NUMPY, tables, chain.graph.strategy)
    clock, each = _clocks(run, chain, cycle + 1)[-1], np.eye(len(chain.states))
    moves, _ = CycleStep(run, chain.dynamics, chain.checks)(clock)
    ends = chain.arrivals(Kind.TERMINAL)
    tolls, deaths = _by_state(run, chain, list(ends.values()), ("tolls", "deaths"))(clock)
    values = np.vstack([moves.onward(each), tolls @ moves.exposed(each) + deaths]).T
    rows = _labels(chain)
    columns = [*rows, *((title, title) for title in ends)]
    background = 1 - values.sum(axis=1, keepdims=True)
    if not chain.graph.definition.background_death and (
        background.max() > 1e-9 or setting.mortality
    ):
        values, columns = np.hstack([values, background]), [*columns, ("", BACKGROUND_DEATH)]
    return Matrix(rows, columns, values)


@np.errstate(all="ignore")
def iterate_cycles(valuer: Valuer, count: int) -> np.ndarray:
    """Values [cycles to go, vertex, outcome], backwards from the end of `count` cycles:
    V[n] = what the cycle adds + d P V[n - 1] (Hazen 1992, equation 1)."""
    run, chain = valuer.run, valuer.chain
    cycles, columns = chain.dynamics.setting.cycles, chain.outcomes
    if cycles is None or cycles.count not in ("start", "end", "half-cycle") or not chain.states:
        cause = "Value iteration needs states, counted at the start, the end or the half-cycle."
        raise usage_error(cause, "Change the cycle's `count`, or read the exact `values`.")
    if any(set(column.aversions or ()) - {ZERO} for column in columns):
        cause = "Value iteration over cycles needs one risk aversion for all states."
        raise usage_error(cause, "Read the exact `values`.")
    step, each = CycleStep(run, chain.dynamics, chain.checks), np.eye(len(chain.states))
    length, (first, last) = float(cycles.length), SHARES[cycles.count]
    discount = np.exp(-length * run.values(column.force for column in columns))
    by_state = _by_state(run, chain, columns, ("accrue", "tolls", "deaths", "tail"))
    clocks = _clocks(run, chain, count)
    values = by_state(clocks[-1])[-1] * (count == cycles.number)
    table = [valuer.from_states(values)]
    for clock in reversed(clocks):
        (moves, _), (accrue, tolls, deaths, _) = step(clock), by_state(clock)
        later = (values + last * length * accrue) @ moves.onward(each)
        paid = (first + last * discount) * (tolls @ moves.exposed(each) + deaths)
        values = first * length * accrue + paid + discount * later
        table.append(valuer.from_states(values))
    return np.stack(table)
