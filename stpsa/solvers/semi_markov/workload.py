"""What a semi-Markov tree costs to solve, by each method."""

from __future__ import annotations

from dataclasses import replace

from stpsa.lowering.markov_process import MarkovRewardProcess
from stpsa.solvers.semi_markov import rollback
from stpsa.solvers.semi_markov.kernels import has_kernels
from stpsa.solvers.semi_markov.stays import SemiMarkovProcess
from stpsa.solvers.workload import (
    Workload,
    expected_steps,
    integration_workload,
    special_functions,
)

_STATE_STEP = 250
"""The work of one step of one state."""
_ENTRIES_COMPILED = 25
"""With more, NumPy's linear algebra is the quicker."""


def renewal_workload(process: MarkovRewardProcess) -> Workload:
    semi, one = SemiMarkovProcess(process.dynamics), integration_workload(process)
    entries, steps = len(semi.entries), expected_steps(process)
    copies = 1 + sum(len(semi.within_stay([entry])) for entry in semi.entries)
    size = 60 + 100 * copies + 10 * len(process.dynamics.edges)
    per_draw = steps * _STATE_STEP * (copies + 4 * special_functions(process))
    if rollback.applies(semi, process.outcomes):
        per_draw *= 4
    elif has_kernels(semi, process.checks, process.outcomes):
        size, per_draw = size + 20 * entries**2, 15 * per_draw + 200 * entries**3
    else:
        panels = steps - 20
        size, per_draw = 6 * size + 25 * entries**2, panels * (5 * per_draw + 40 * entries**3)
    return replace(
        one,
        size=size,
        per_draw=per_draw,
        per_start=per_draw / 4,
        overhead=3 * one.overhead,
        compiling=one.compiling * (1.5 if entries <= _ENTRIES_COMPILED else 1e6),
        may_defer=True,
    )
