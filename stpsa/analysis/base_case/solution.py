"""The base case, and all that can be read from it. A table is worked out when asked for."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from stpsa import limits
from stpsa.analysis.base_case.certainty_equivalent import certainty_equivalent
from stpsa.analysis.base_case.moments import base_totals, endings, variances
from stpsa.analysis.base_case.mortality_error import mortality_error
from stpsa.analysis.base_case.occupancy import default_times, occupancy_by_node
from stpsa.analysis.cea.icers import icer_rows, icer_table
from stpsa.arguments import whole
from stpsa.errors import suggest, usage_error
from stpsa.lowering.markov_process import require_graph
from stpsa.lowering.reward_process import RewardProcess, RewardSpec
from stpsa.model import Model, bound_model_of, notebook_html, warns_of_model
from stpsa.runtime.solving import node_values_of
from stpsa.solvers.node_values import NodeValues, with_infinities
from stpsa.spec.definition import FittedTable
from stpsa.spec.nodes import NodeKind

if TYPE_CHECKING:
    import pandas as pd


class Solution:
    """A model solved at its base case."""

    def __init__(self, model: Model) -> None:
        self.model, self._bound = model, bound_model_of(model)
        self._totals = self._bound.totals

    def __repr__(self) -> str:
        return (
            f"Base case of {self.model.name}\n{self.totals.rename(columns=self.model.units.label)}"
        )

    def _repr_html_(self) -> str:
        return notebook_html(self)

    @property
    def totals(self) -> pd.DataFrame:
        """Each strategy's expected, discounted outcomes."""
        import pandas as pd

        strategies = pd.Index(self.model.strategies, name="strategy")
        return pd.DataFrame(self._totals, strategies, list(self.model.outcomes), copy=True)

    @property
    def decisions(self) -> dict[str, dict[str, str]]:
        """For each strategy that has decision nodes, the best option at each."""
        return {
            strategy: dict(policy) for strategy, policy in self._bound.policies.items() if policy
        }

    def _costs_and_effects(self) -> tuple[tuple[str, ...], np.ndarray, np.ndarray]:
        units = self.model.units
        if units.cost is None or units.effect is None:
            raise usage_error("ICERs need a cost and an effect.", "Read the totals instead.")
        return self.model.strategies, *units.cost_and_effect(self._totals)

    def icers(self) -> pd.DataFrame:
        """The ICER table, with dominance and extended dominance."""
        return icer_table(*self._costs_and_effects(), harm=self.model.units.is_harm)

    def _counted(
        self,
        columns_of: Callable[[RewardProcess[Any]], dict[str, RewardSpec]],
        *,
        are_events: bool = False,
    ) -> pd.DataFrame:
        import pandas as pd

        bound, rows = self._bound, []
        for process in bound.compiled.processes.values():
            columns = columns_of(process)
            dynamics = process.dynamics.for_events if are_events else process.dynamics
            counts = base_totals(bound, process, list(columns.values()), dynamics)
            rows.append(dict(zip(columns, counts, strict=True)))
        titles = [name for name in bound.definition.nodes if any(name in row for row in rows)]
        table = [[row.get(name, 0.0) for name in titles] for row in rows]
        return pd.DataFrame(table, pd.Index(self.model.strategies, name="strategy"), titles)

    @cached_property
    def time_in_states(self) -> pd.DataFrame:
        """The expected time in each state, undiscounted, in the model's time unit."""
        return self._counted(RewardProcess.time_spent)

    @cached_property
    def passes(self) -> pd.DataFrame:
        """The expected number of passes through each chance and decision node."""
        return self._counted(
            lambda process: process.arrivals(NodeKind.CHANCE, NodeKind.DECISION), are_events=True
        )

    @cached_property
    def endings(self) -> pd.DataFrame:
        """The probability of each terminal node and of background death, and the mean lifetime
        given each."""
        return endings(self._bound)

    @cached_property
    def variances(self) -> pd.DataFrame:
        """The exact variance of each outcome between patients."""
        return self.totals.assign(
            **dict(zip(self.model.outcomes, variances(self._bound).T, strict=True))
        )

    @property
    def certainty_equivalents(self) -> pd.DataFrame:
        """For each expected utility, the certain lifetime at quality 1 that is worth as much."""
        if not (risks := self._bound.definition.risks):
            raise usage_error("No outcome is an expected utility.", "Give one a 'risk_aversion'.")
        table = self.totals[list(risks)]
        return table.apply(
            lambda column: certainty_equivalent(self._bound, column.name, column, {})
        )

    def branches(self, strategy: str | None = None) -> pd.DataFrame:
        """Every branch that a strategy reaches, with its rate or probability at time 0. In a
        factored model this lists the product tree."""
        import pandas as pd

        node_values, nodes = self._valuer(self._bound.require_strategy(strategy))
        vertices = node_values.process.graph.vertices
        rows = [
            (name, vertices[i].node.kind.value, vertices[target].node.name, weight)
            for name, i in nodes.items()
            for target, weight in zip(node_values.targets[i], node_values.weights[i], strict=True)
            if not vertices[target].stage
        ]
        return pd.DataFrame(rows, columns=["node", "kind", "target", "weight"]).set_index("node")

    @cached_property
    def mortality_error(self) -> pd.DataFrame:
        """Where the model fits its life table: the error against the table, and Hazen's bound."""
        return mortality_error(self._bound)

    def _valuer(self, strategy: str) -> tuple[NodeValues, dict[str, int]]:
        """A strategy's valuer, and the vertex that stands for each node."""
        process = require_graph(self._bound.compiled.processes[strategy], "The value of a node")
        return node_values_of(process, self._bound.tables), {
            name: i for (name, stage), i in process.graph.firsts.items() if not stage
        }

    @cached_property
    def values(self) -> pd.DataFrame:
        """The value of starting at each node at time 0, in each stage of mortality (from 1)."""
        import pandas as pd

        keys, rows = [], []
        for strategy in self.model.strategies:
            node_values, _ = self._valuer(strategy)
            stages = node_values.process.dynamics.timing.stages
            by_stage = [with_infinities(node_values.values(stage)) for stage in range(stages)]
            for (name, first), vertex in node_values.process.graph.firsts.items():
                keys += [(strategy, name, first + stage + 1) for stage in range(stages)]
                rows += [values[vertex] for values in by_stage]
        index = pd.MultiIndex.from_tuples(keys, names=["strategy", "node", "stage"])
        return pd.DataFrame(rows, index, list(self.model.outcomes))

    def value_iteration(
        self, strategy: str | None = None, *, iterations: int = 6, outcome: str | None = None
    ) -> pd.DataFrame:
        """Each node's value after 0, 1, ... rounds of rollback, as in Hazen's tables.

        In a Markov model, column n holds the last n cycles of a run of `iterations` cycles.
        """
        import pandas as pd

        outcomes = self.model.outcomes
        outcome = outcome or self.model.units.effect or self.model.units.numeraire
        if outcome not in outcomes:
            raise usage_error(f"The model has no outcome '{outcome}'.", suggest(outcome, outcomes))
        node_values, nodes = self._valuer(self._bound.require_strategy(strategy))
        count = whole(iterations, "The number of iterations", 1, limits.CYCLES)
        table = self._bound.compiled.kind.value_iteration(node_values, count)
        values = with_infinities(table[:, list(nodes.values()), outcomes.index(outcome)].T)
        columns = pd.RangeIndex(len(table), name="iteration")
        return pd.DataFrame(values, pd.Index(list(nodes), name="node"), columns)

    def transition_matrix(self, strategy: str | None = None, *, cycle: int = 0) -> pd.DataFrame:
        """One cycle's probabilities, with chance nodes collapsed and background death included."""
        import pandas as pd

        bound = self._bound
        process = bound.compiled.processes[bound.require_strategy(strategy)]
        process = require_graph(process, "A transition matrix")
        cycle = whole(cycle, "The cycle", 0, limits.CYCLES)
        matrix = bound.compiled.kind.transition_matrix(process, bound.tables, cycle)
        order = {name: k for k, (name, _) in enumerate(process.graph.firsts)}
        rows = sorted(matrix.rows, key=lambda row: order[row[0]])
        columns = [*rows, *(column for column in matrix.columns if column not in rows)]
        values = matrix.values[
            np.ix_([*map(matrix.rows.index, rows)], [*map(matrix.columns.index, columns)])
        ]
        return pd.DataFrame(
            values,
            pd.Index([label for _, label in rows], name="from"),
            [label for _, label in columns],
        )

    def occupancy(
        self,
        strategy: str | None = None,
        times: Sequence[float] | None = None,
        *,
        factor: str | None = None,
    ) -> pd.DataFrame:
        """The share in each state over time, which in a Markov model is the cohort trace.

        The last column is those whose process has ended. In a factored model the states are
        those of one `factor`, by default the first.
        """
        import pandas as pd

        bound, strategy = self._bound, self._bound.require_strategy(strategy)
        moments = (
            default_times(bound, strategy)
            if times is None
            else np.atleast_1d(np.asarray(times, float))
        )
        shares = occupancy_by_node(bound, strategy, moments, factor)
        ended = "Ended"
        while ended in shares:
            ended += " (all)"
        shares[ended] = np.maximum(1 - sum(shares.values(), np.zeros(len(moments))), 0)
        return pd.DataFrame(shares, pd.Index(moments, name="time"))

    def to_dict(self) -> dict[str, Any]:
        """What `stpsa solve --json` prints."""
        model, units = self.model, self.model.units
        found: dict[str, Any] = {
            "strategies": {
                strategy: dict(zip(model.outcomes, row, strict=True))
                for strategy, row in zip(model.strategies, self._totals.tolist(), strict=True)
            },
            "units": {outcome: units.unit(outcome) for outcome in model.outcomes},
            "time_unit": units.time_unit,
            "decisions": self.decisions,
        }
        if units.cost and units.effect:
            found["table"] = icer_rows(*self._costs_and_effects(), harm=units.is_harm)
        if isinstance(self._bound.definition.mortality, FittedTable):
            table = self.mortality_error.replace(np.inf, np.nan).reset_index().astype(object)
            found["mortality_error"] = table.where(table.notna(), None).to_dict("records")
        if self._bound.definition.risks:
            table = self.certainty_equivalents.replace(np.inf, np.nan).astype(object)
            found["certainty_equivalents"] = table.where(table.notna(), None).to_dict("index")
        return found


@warns_of_model
def solve(model: Model) -> Solution:
    """Solve the base case."""
    return Solution(model)
