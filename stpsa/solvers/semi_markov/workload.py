"""What a semi-Markov tree costs to solve, by each method."""

from __future__ import annotations

from dataclasses import replace

from stpsa.lowering.markov_process import MarkovRewardProcess
from stpsa.solvers.semi_markov import rollback
from stpsa.solvers.semi_markov.kernels import has_kernels
from stpsa.solvers.semi_markov.stays import SemiMarkovProcess
from stpsa.solvers.workload import Workload, expected_steps, integration_workload


def renewal_workload(process: MarkovRewardProcess) -> Workload:
    semi, one = SemiMarkovProcess(process.dynamics), integration_workload(process)
    entries, steps = len(semi.entries), expected_steps(process)
    copies = sum(len(semi.within_stay([entry])) for entry in semi.entries)
    own = 50 * len(process.states) + 10 * len(process.dynamics.edges)
    stays = 1 + copies / len(process.states)
    if rollback.applies(semi, process.outcomes):
        size, per_draw = own * stays, one.per_draw * stays
    elif has_kernels(semi, process.checks, process.outcomes):
        size = 1.5 * own * stays + 20 * entries**2
        per_draw = 8 * one.per_draw * stays + 500 * entries**3
    else:
        panels = steps - 20
        size = 8 * own * stays + 25 * entries**2
        per_draw = 4 * panels * (one.per_draw * stays + 20 * entries**3)
    return replace(
        one,
        size=int(size),
        per_draw=per_draw,
        per_start=per_draw / 4,
        overhead=3 * one.overhead,
        compiling=2 * one.compiling,
        may_defer=True,
    )
