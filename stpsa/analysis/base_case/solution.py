"""`solve`, and the `Solution` through which all results of the base case are read."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from stpsa.analysis.base_case import node_tables
from stpsa.analysis.base_case.certainty_equivalent import certainty_equivalent
from stpsa.analysis.base_case.moments import endings, variances
from stpsa.analysis.base_case.mortality_error import mortality_error
from stpsa.analysis.base_case.occupancy import occupancy_table
from stpsa.analysis.cea.icers import icer_rows, icer_table
from stpsa.errors import usage_error
from stpsa.lowering.reward_process import RewardProcess
from stpsa.model import Model, bound_model_of, notebook_html, warns_of_model
from stpsa.spec.definition import FittedTable
from stpsa.spec.nodes import NodeKind

if TYPE_CHECKING:
    import pandas as pd


class Solution:
    """A model solved at its base case, as `solve` returns it.

    The totals are found at once, and every other table when it is asked for.

    Attributes
    ----------
    model : Model
        The model that was solved.
    """

    def __init__(self, model: Model) -> None:
        self.model, self._bound = model, bound_model_of(model)
        self._totals = self._bound.totals

    def __repr__(self) -> str:
        totals = self.totals.rename(columns=self.model.units.label)
        return f"Base case of {self.model.name}\n{totals}"

    def _repr_html_(self) -> str:
        return notebook_html(self)

    @property
    def totals(self) -> pd.DataFrame:
        """The expected, discounted outcomes: indexed by `strategy`, with a column for each."""
        import pandas as pd

        strategies = pd.Index(self.model.strategies, name="strategy")
        return pd.DataFrame(self._totals, strategies, list(self.model.outcomes), copy=True)

    @property
    def decisions(self) -> dict[str, dict[str, str]]:
        """The best options, as {strategy: {decision node: option}}, for strategies with any."""
        return {name: dict(policy) for name, policy in self._bound.policies.items() if policy}

    def _costs_and_effects(self) -> tuple[tuple[str, ...], np.ndarray, np.ndarray]:
        units = self.model.units
        if units.cost is None or units.effect is None:
            raise usage_error("ICERs need a cost and an effect.", "Read the totals instead.")
        return self.model.strategies, *units.cost_and_effect(self._totals)

    def icers(self) -> pd.DataFrame:
        """Tabulate the incremental cost-effectiveness ratios (ICERs), with dominance.

        Returns
        -------
        pandas.DataFrame
            Indexed by `strategy`, in the model's order, with its `cost`, its `effect` and its
            `status`: "frontier", "dominated" or "extendedly dominated". `comparator` is the
            previous strategy on the frontier, and `incremental_cost`, `incremental_effect` and
            `icer` are against that one. These four are missing off the frontier and at its cheapest
            point. For a harm, `incremental_effect` is the amount averted.

        Raises
        ------
        UsageError
            If the model lacks a cost or an effect.
        """
        return icer_table(*self._costs_and_effects(), harm=self.model.units.is_harm)

    @cached_property
    def time_in_states(self) -> pd.DataFrame:
        """The expected time in each state, undiscounted, in the model's time unit.

        This is the sojourn time summed over all visits. The table is indexed by `strategy`, with a
        column for each state.
        """
        return node_tables.count_table(self._bound, RewardProcess.time_spent)

    @cached_property
    def passes(self) -> pd.DataFrame:
        """The expected number of passes through each chance and decision node, undiscounted.

        The table is indexed by `strategy`, with a column for each node.
        """
        kinds = NodeKind.CHANCE, NodeKind.DECISION
        return node_tables.count_table(self._bound, lambda p: p.arrivals(*kinds), are_events=True)

    @cached_property
    def endings(self) -> pd.DataFrame:
        """How patients end, such as their causes of death.

        The table is indexed by `strategy` and `ending`, with the `probability` of each and the mean
        undiscounted `lifetime` of those who end so. An ending is a terminal node (an absorbing
        state), "Background death", "Alive at the horizon", or "No end" for those who stay for ever.

        Raises
        ------
        UsageError
            If the model is a Markov model made from rates, as by `Model.to_markov`.
        """
        return endings(self._bound)

    @cached_property
    def variances(self) -> pd.DataFrame:
        """The exact variance of each outcome between patients (first-order uncertainty).

        The table has the shape of `totals`. An expected utility has NaN.

        Raises
        ------
        UsageError
            If the model is a Markov model made from rates, or is counted by Simpson's rule.
        """
        columns = zip(self.model.outcomes, variances(self._bound).T, strict=True)
        return self.totals.assign(**dict(columns))

    @property
    def certainty_equivalents(self) -> pd.DataFrame:
        """For each expected utility, the certain lifetime in full health that is worth as much.

        The table is indexed by `strategy`, with a column for each outcome that has a
        `risk_aversion`. Lifetimes are in the model's time unit, and infinite if none is enough.

        Raises
        ------
        UsageError
            If no outcome is an expected utility.
        """
        if not (risks := self._bound.definition.risks):
            raise usage_error("No outcome is an expected utility.", "Give one a 'risk_aversion'.")
        table = self.totals[list(risks)]
        return table.apply(lambda u: certainty_equivalent(self._bound, u.name, u, {}))

    def branches(self, strategy: str | None = None) -> pd.DataFrame:
        """List every branch that a strategy reaches. For a factored model, the product tree's.

        Parameters
        ----------
        strategy : str, optional
            The strategy. By default the first.

        Returns
        -------
        pandas.DataFrame
            A row for each branch, indexed by the `node` that it leaves, with that node's `kind`,
            the branch's `target`, and its `weight`: the rate or probability at time 0.

        Raises
        ------
        UsageError
            If the strategy is unknown.
        """
        return node_tables.branch_table(self._bound, strategy)

    @cached_property
    def mortality_error(self) -> pd.DataFrame:
        """The error of fitting Coxian stages to the model's life table.

        The table is indexed by `strategy` and `outcome`. It has the totals under the `fitted`
        mortality and under the `exact` life table, their difference as `error`, Hazen's (1992)
        `bound` on its size, and `survival_error`, the largest gap between the two survival curves.
        The bound may be infinite. It is NaN if a state has a mortality ratio, or if the outcome has
        a toll on background death.

        Raises
        ------
        UsageError
            If the model does not fit its life table.
        """
        return mortality_error(self._bound)

    @cached_property
    def values(self) -> pd.DataFrame:
        """The expected outcomes of starting at each node at time 0: the values of a rollback.

        The table is indexed by `strategy`, `node` and `stage`, with a column for each outcome. The
        stage is that of Erlang or Coxian mortality, from 1; other mortality has one stage.
        """
        return node_tables.value_table(self._bound)

    def value_iteration(
        self, strategy: str | None = None, *, iterations: int = 6, outcome: str | None = None
    ) -> pd.DataFrame:
        """Tabulate successive approximations to each node's value, as in Hazen (1992).

        Parameters
        ----------
        strategy : str, optional
            The strategy. By default the first.
        iterations : int, default 6
            The number of rounds, 1 or more.
        outcome : str, optional
            The outcome. By default the effect, or else the cost.

        Returns
        -------
        pandas.DataFrame
            Indexed by `node`, with a column for each `iteration` from 0. In a stochastic tree,
            column n holds the values after n rounds of rollback. In a Markov model, it holds the
            value of the last n cycles of a run of `iterations` cycles.

        Raises
        ------
        UsageError
            If an argument is invalid; if a stochastic tree has a horizon, a life table or rates
            that change; or if a Markov model is counted by weights or Simpson's rule.
        """
        return node_tables.value_iteration_table(self._bound, strategy, iterations, outcome)

    def transition_matrix(self, strategy: str | None = None, *, cycle: int = 0) -> pd.DataFrame:
        """Give a Markov model's transition probabilities for one cycle.

        Parameters
        ----------
        strategy : str, optional
            The strategy. By default the first.
        cycle : int, default 0
            The cycle, counted from 0.

        Returns
        -------
        pandas.DataFrame
            A row for each state, indexed by `from`, with chance nodes folded in. The columns are
            the states, then the terminal nodes and any "Background death". A tunnel state has a
            row for each number of cycles already spent in it, as in "Sick [0]".

        Raises
        ------
        UsageError
            If an argument is invalid, or the model is not a Markov model.
        """
        return node_tables.transition_table(self._bound, strategy, cycle)

    def occupancy(
        self,
        strategy: str | None = None,
        times: Sequence[float] | None = None,
        *,
        factor: str | None = None,
    ) -> pd.DataFrame:
        """Give the share of the cohort in each state over time: the cohort trace.

        Parameters
        ----------
        strategy : str, optional
            The strategy. By default the first.
        times : sequence of float, optional
            Times from 0, in the model's time unit. By default every cycle, or 201 even steps, up
            to the horizon or else until nearly all transitions have happened.
        factor : str, optional
            In a factored model, the factor whose states are shown. By default the first.

        Returns
        -------
        pandas.DataFrame
            Indexed by `time`, with a column for each state. The last column, `Ended`, is those who
            have reached a terminal node (an absorbing state) or died of background mortality.

        Raises
        ------
        UsageError
            If the strategy or factor is unknown, or a time is negative or past the horizon.
        """
        return occupancy_table(self._bound, self._bound.require_strategy(strategy), times, factor)

    def to_dict(self) -> dict[str, Any]:
        """Give the results that `stpsa solve --json` prints.

        Returns
        -------
        dict
            `strategies` (the totals), `units`, `time_unit` and `decisions`. Where they apply, also
            `table` (the ICERs), `mortality_error` and `certainty_equivalents`.
        """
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
    """Solve a model at its base case.

    Each parameter takes its base-case value, and each decision node its best option.

    Parameters
    ----------
    model : Model
        The model.

    Returns
    -------
    Solution
        The expected outcomes, with ICERs, the cohort trace and other tables on request.

    Raises
    ------
    ModelError
        If the model is invalid at its base case, or the best option at a decision node depends on a
        willingness to pay and there is none.

    Warns
    -----
    StpsaWarning
        If the model has a likely mistake. Each is reported once, by the model's first analysis.

    See Also
    --------
    psa, simulate, check

    Examples
    --------
    >>> solution = stpsa.solve(stpsa.load("configs/stroke.yaml"))
    >>> solution.totals.round(2)
              qaly
    strategy
    Medical   9.33
    >>> solution.occupancy("Medical", times=[0, 5, 10])["Well"].round(2).tolist()
    [1.0, 0.53, 0.28]
    """
    return Solution(model)
