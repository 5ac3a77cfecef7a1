"""The base case under each named scenario, and for each subgroup and all of them pooled."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from stpsa.analysis.cea.icers import icer_table
from stpsa.analysis.sensitivity.comparison import NET_BENEFIT, has_net_benefit, measure
from stpsa.analysis.sensitivity.crossings import are_best
from stpsa.errors import model_error, usage_error
from stpsa.lint import lint_scenario
from stpsa.model import Model, bound_model_of, warn_once, warns_of_model
from stpsa.spec.definition import Scenario
from stpsa.spec.parsing.scenarios import BASE_CASE, POOLED, blamed

if TYPE_CHECKING:
    import pandas as pd


_OWN_COLUMNS = ("scenario", "subgroup", "strategy", "share", "status", "icer", NET_BENEFIT, "best")


def _solved(model: Model, totals: np.ndarray, benefits: np.ndarray) -> pd.DataFrame:
    import pandas as pd

    units = model.units
    if taken := [outcome for outcome in model.outcomes if outcome in _OWN_COLUMNS]:
        cause = f"An outcome is named '{taken[0]}', like a column that this table has of its own."
        raise model_error(
            bound_model_of(model).definition.place("outcomes"), cause, "Rename the outcome."
        )
    table = pd.DataFrame(totals, pd.Index(model.strategies, name="strategy"), list(model.outcomes))
    if units.cost and units.effect:
        icers = icer_table(model.strategies, *units.cost_and_effect(totals), harm=units.is_harm)
        table[["status", "icer"]] = icers[["status", "icer"]]
    table[NET_BENEFIT], table["best"] = benefits, are_best(benefits)
    return table


def _own(model: Model) -> pd.DataFrame:
    bound = bound_model_of(model)
    unknown = np.full(len(model.strategies), np.nan)
    return _solved(
        model,
        bound.totals,
        bound.totals @ bound.benefit_weights(bound.wtp) if has_net_benefit(bound) else unknown,
    )


def _roles(model: Model) -> list[str]:
    return [model.units.role(outcome) for outcome in model.outcomes]


def _each(model: Model, section: str) -> Iterator[tuple[Scenario, pd.DataFrame]]:
    listed = [
        s for s in bound_model_of(model).definition.scenarios.values() if s.section == section
    ]
    if not listed:
        raise usage_error(f"The model has no {section}.", f"Add them under '{section}'.")
    for scenario in listed:
        changed = model.scenario(scenario.name)
        if scenario.share is not None and _roles(changed) != _roles(model):
            cause = (
                "This subgroup's outcomes have other roles than the model's, and cannot be pooled."
            )
            raise model_error(scenario.place, cause, "Remove its roles, or make it a scenario.")
        warn_once(model, lint_scenario(bound_model_of(model), bound_model_of(changed), scenario))
        with blamed(scenario.place):
            table = _own(changed)
        yield scenario, table


@warns_of_model
def scenarios(model: Model) -> pd.DataFrame:
    """For the base case and each scenario, each strategy's outcomes, `status` and `icer`, its
    net benefit, and whether it is `best`. With no willingness to pay, none is."""
    import pandas as pd

    tables = {BASE_CASE: _own(model)} | {s.name: table for s, table in _each(model, "scenarios")}
    table = pd.concat(tables, names=["scenario"])
    table.attrs = {"measure": measure(bound_model_of(model))}
    return table


@warns_of_model
def subgroups(model: Model) -> pd.DataFrame:
    """As `scenarios`, for each subgroup with its `share`, and then for all of them pooled.

    `attrs["gain"]` is the net benefit a person of choosing for each subgroup, over one choice for
    all. Where strategies hold decisions, each policy is a row, so that one choice means one policy.
    """
    import pandas as pd

    if any(process.decisions for process in bound_model_of(model).compiled.processes.values()):
        model = model.with_policies()
    groups, tables = zip(*_each(model, "subgroups"), strict=True)
    shares = np.array([group.share for group in groups])
    totals = np.array([table[list(model.outcomes)] for table in tables])
    benefits = np.array([table[NET_BENEFIT] for table in tables])
    pooled = _solved(model, np.tensordot(shares, totals, axes=1), shares @ benefits)
    named = {g.name: t.assign(share=g.share) for g, t in zip(groups, tables, strict=True)}
    table = pd.concat(named | {POOLED: pooled.assign(share=1.0)}, names=["subgroup"])
    losses = shares @ (benefits.max(axis=1, keepdims=True) - benefits)
    gain = None if np.isnan(losses).any() else float(losses.min())
    table.attrs = {"measure": measure(bound_model_of(model)), "gain": gain}
    return table
