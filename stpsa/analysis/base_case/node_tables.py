"""Base-case tables with an entry for each node: counts, values, branches and transitions."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from stpsa import limits
from stpsa.analysis.base_case.moments import base_totals
from stpsa.arguments import whole
from stpsa.errors import suggest, usage_error
from stpsa.lowering.markov_process import require_graph
from stpsa.lowering.reward_process import RewardProcess, RewardSpec
from stpsa.runtime.bound_model import BoundModel
from stpsa.runtime.solving import node_values_of
from stpsa.solvers.node_values import NodeValues, with_infinities

if TYPE_CHECKING:
    import pandas as pd


def count_table(
    bound: BoundModel,
    rewards_of: Callable[[RewardProcess[Any]], dict[str, RewardSpec]],
    *,
    are_events: bool = False,
) -> pd.DataFrame:
    """Strategies by nodes: the expected total of the reward that `rewards_of` gives each node."""
    import pandas as pd

    rows = []
    for process in bound.compiled.processes.values():
        rewards = rewards_of(process)
        dynamics = process.dynamics.for_events if are_events else process.dynamics
        counts = base_totals(bound, process, list(rewards.values()), dynamics)
        rows.append(dict(zip(rewards, counts, strict=True)))
    names = [name for name in bound.definition.nodes if any(name in row for row in rows)]
    table = [[row.get(name, 0.0) for name in names] for row in rows]
    return pd.DataFrame(table, pd.Index(list(bound.compiled.processes), name="strategy"), names)


def _node_values(bound: BoundModel, strategy: str | None) -> tuple[NodeValues, dict[str, int]]:
    """A strategy's node values, and the vertex at which each node is entered in the first stage."""
    process = bound.compiled.processes[bound.require_strategy(strategy)]
    process = require_graph(process, "The value of a node")
    vertices = {name: i for (name, stage), i in process.graph.firsts.items() if not stage}
    return node_values_of(process, bound.tables), vertices


def branch_table(bound: BoundModel, strategy: str | None) -> pd.DataFrame:
    import pandas as pd

    node_values, nodes = _node_values(bound, strategy)
    vertices = node_values.process.graph.vertices
    rows = [
        (name, vertices[i].node.kind.value, vertices[target].node.name, weight)
        for name, i in nodes.items()
        for target, weight in zip(node_values.targets[i], node_values.weights[i], strict=True)
        if not vertices[target].stage
    ]
    return pd.DataFrame(rows, columns=["node", "kind", "target", "weight"]).set_index("node")


def value_table(bound: BoundModel) -> pd.DataFrame:
    import pandas as pd

    keys, rows = [], []
    for strategy in bound.compiled.processes:
        node_values, _ = _node_values(bound, strategy)
        stages = node_values.process.dynamics.timing.stages
        by_stage = [with_infinities(node_values.values(stage)) for stage in range(stages)]
        for (name, first), vertex in node_values.process.graph.firsts.items():
            keys += [(strategy, name, first + stage + 1) for stage in range(stages)]
            rows += [values[vertex] for values in by_stage]
    index = pd.MultiIndex.from_tuples(keys, names=["strategy", "node", "stage"])
    return pd.DataFrame(rows, index, list(bound.definition.units.outcomes))


def value_iteration_table(
    bound: BoundModel, strategy: str | None, iterations: int, outcome: str | None
) -> pd.DataFrame:
    import pandas as pd

    units = bound.definition.units
    outcome, outcomes = outcome or units.effect or units.numeraire, units.outcomes
    if outcome not in outcomes:
        raise usage_error(f"The model has no outcome '{outcome}'.", suggest(outcome, outcomes))
    node_values, nodes = _node_values(bound, strategy)
    count = whole(iterations, "The number of iterations", 1, limits.CYCLES)
    table = bound.compiled.kind.value_iteration(node_values, count)
    values = with_infinities(table[:, list(nodes.values()), outcomes.index(outcome)].T)
    columns = pd.RangeIndex(len(table), name="iteration")
    return pd.DataFrame(values, pd.Index(list(nodes), name="node"), columns)


def transition_table(bound: BoundModel, strategy: str | None, cycle: int) -> pd.DataFrame:
    import pandas as pd

    process = bound.compiled.processes[bound.require_strategy(strategy)]
    process = require_graph(process, "A transition matrix")
    cycle = whole(cycle, "The cycle", 0, limits.CYCLES)
    matrix = bound.compiled.kind.transition_matrix(process, bound.tables, cycle)
    order = {name: k for k, (name, _) in enumerate(process.graph.firsts)}
    rows = sorted(matrix.rows, key=lambda row: order[row[0]])
    columns = [*rows, *(column for column in matrix.columns if column not in rows)]
    cells = np.ix_([*map(matrix.rows.index, rows)], [*map(matrix.columns.index, columns)])
    index = pd.Index([label for _, label in rows], name="from")
    return pd.DataFrame(matrix.values[cells], index, [label for _, label in columns])
