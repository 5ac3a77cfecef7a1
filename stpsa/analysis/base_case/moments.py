"""How patients differ, exactly: how they end, their lifetime then, and each outcome's variance."""

from __future__ import annotations

import copy
from typing import TYPE_CHECKING

import numpy as np

from stpsa.lowering.reward_process import Chain, Column, Dynamics
from stpsa.lowering.second_moments import CARRIED, FEED, doubled
from stpsa.lowering.validity import Run
from stpsa.lowering.vertices import Vertex
from stpsa.numerics.backend import NUMPY
from stpsa.runtime.bound_model import Case
from stpsa.runtime.compiled_model import count_columns
from stpsa.spec.definition import BACKGROUND_DEATH, Kind, Node
from stpsa.spec.expr.expressions import ONE, ZERO

if TYPE_CHECKING:
    import pandas as pd

_NEGLIGIBLE = 1e-10


def base_totals(
    case: Case, chain: Chain, columns: list[Column], dynamics: Dynamics | None = None
) -> np.ndarray:
    return np.asarray(count_columns(chain, columns, case.tables, dynamics)[:, 0])


def variances(case: Case) -> np.ndarray:
    """[strategy, outcome]. An expected utility has none to speak of, and gets NaN."""
    found = np.full_like(case.totals, np.nan)
    for s, chain in enumerate(case.program.chains.values()):
        for o, outcome in enumerate(case.definition.units.outcomes):
            if outcome not in case.definition.risks:
                twice = doubled(chain.graph, outcome)
                found[s, o] = max(
                    base_totals(case, twice, twice.outcomes)[0] - case.totals[s, o] ** 2, 0
                )
    return found


def _ending_at_death(chain: Chain) -> Chain:
    """The chain with a terminal node in place of each state that holds the dead."""
    if not chain.dynamics.dead:
        return chain
    graph, nodes = copy.copy(chain.graph), chain.graph.definition.nodes

    def ended(node: Node) -> Vertex:
        label = next(title for title in node.counts_as if nodes[title].is_death)
        return Vertex(Node(node.name, Kind.TERMINAL, node.place, labels=(label,)))

    graph.vertices = [ended(v.node) if v.node.is_death else v for v in graph.vertices]
    return Chain(graph)


def _endings(case: Case, chain: Chain) -> dict[str, tuple[float, float]]:
    """Each way to end: its probability, and E[lifetime; it]."""
    chain = _ending_at_death(chain)
    twice, setting = doubled(chain.graph, None), chain.dynamics.setting
    arrivals = twice.arrivals(Kind.TERMINAL)
    counted = dict(zip(arrivals, base_totals(case, twice, list(arrivals.values())), strict=True))
    found = {
        title: (counted[title], counted.get(CARRIED + title, 0.0) / FEED)
        for title in case.definition.nodes
        if title in counted
    }
    if not chain.states:
        return found

    def unused(title: str) -> str:
        return title + " (other)" * (title in case.definition.nodes)

    everyone = dict.fromkeys(range(len(chain.states)), ONE)
    if setting.horizon is not None:
        [alive] = base_totals(case, chain, [Column(tail=everyone)])
        horizon = Run(NUMPY, case.tables).values.one(setting.horizon)[0]
        found[unused("Alive at the horizon")] = alive, alive * horizon
    left = 1 - sum(p for p, _ in found.values())
    has_background = not case.definition.background_death and (
        setting.mortality or set(chain.dynamics.excess_mortality) != {ZERO}
    )
    [lifetime] = base_totals(case, chain, [Column(accrue=everyone)], _for_lifetimes(chain.dynamics))
    if np.isinf(lifetime):
        found[unused("Background death, or no end" if has_background else "No end")] = left, np.inf
    elif has_background:
        found[unused(BACKGROUND_DEATH)] = (
            max(left, 0),
            lifetime - sum(time for _, time in found.values()),
        )
    return found


def _for_lifetimes(dynamics: Dynamics) -> Dynamics:
    """Weights and Simpson's rule give no lifetime to one patient, so the half-cycle stands in."""
    cycles = dynamics.setting.cycles
    if cycles and cycles.count in ("weights", "simpson"):
        return dynamics.counted_by("half-cycle")
    return dynamics


def endings(case: Case) -> pd.DataFrame:
    import pandas as pd

    rows = [
        (strategy, ending, p, time / p if p > _NEGLIGIBLE else np.nan)
        for strategy, chain in case.program.chains.items()
        for ending, (p, time) in _endings(case, chain).items()
    ]
    table = pd.DataFrame(rows, columns=["strategy", "ending", "probability", "lifetime"])
    return table.set_index(["strategy", "ending"])
