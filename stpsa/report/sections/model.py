"""The report's sections on the model: its cohort trace, mortality, inputs and assumptions."""

from __future__ import annotations

import re
from contextlib import suppress
from functools import partial
from itertools import product
from typing import TYPE_CHECKING

from stpsa.analysis.cea.draws import Draws
from stpsa.errors import UsageError
from stpsa.report.page import Picture, Section
from stpsa.report.plots.model import plot_input, plot_occupancy
from stpsa.report.tables import DisplayTable

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

    from stpsa.analysis.base_case.solution import Solution
    from stpsa.model import Model


def cohort_section(solution: Solution) -> Section:
    model = solution.model
    time = f"Expected time in each state ({model.units.time_unit}s)"
    tables = [
        _by_node("time_in_states", time, "State", solution.time_in_states),
        _by_node("passes", "Expected passes through each node", "Node", solution.passes),
    ]
    with suppress(UsageError):  # Not every kind of model can give this table.
        caption = f"How people end, and their mean lifetime then ({model.units.time_unit}s)"
        tables.append(DisplayTable("endings", caption, solution.endings))
    figures = [
        Picture(
            _file_name("occupancy", k, f"{name} {factor or ''}".strip()),
            f"Where people are over time under '{name}'{f', by {factor}' if factor else ''}.",
            partial(plot_occupancy, solution, name, factor=factor),
        )
        for k, (factor, name) in enumerate(product(model.factors or [None], model.strategies))
        if solution.time_in_states.loc[name].any()
    ]
    filled = [table for table in tables if not table.data.empty]
    return Section("What happens to people in the base case", tables=filled, figures=figures)


def mortality_section(solution: Solution) -> Section:
    if "mortality_error" not in solution.to_dict():
        return Section("Fitted mortality")
    text = (
        "The bound is Hazen's: the largest error in survival, times the total with no background "
        "mortality. It is infinite where that total is, and absent with mortality ratios."
    )
    caption, labels = "Against the exact life table", {"outcome": solution.model.units.label}
    table = DisplayTable("mortality_error", caption, solution.mortality_error, formats=labels)
    return Section("Fitted mortality", [text], [table])


def _by_node(name: str, caption: str, heading: str, table: pd.DataFrame) -> DisplayTable:
    return DisplayTable(name, caption, table.T.rename_axis(heading), label=str)


def inputs_section(model: Model, draws: Draws) -> Section:
    parameters = model.parameters.rename_axis("name")
    if parameters.empty:
        return Section("Inputs")
    labels = parameters["label"]
    headings = {"name": "Name", "value": "Base case", "distribution": "Distribution"}
    headings |= {"formula": "Formula", "label": "Meaning"}
    figures = [
        Picture(
            _file_name("input", k, name),
            f"{name}: {labels[name]}" if labels.get(name) else name,
            partial(_thumbnail, draws, name),
            small=True,
        )
        for k, name in enumerate(draws.inputs)
    ]
    text = ["Each histogram shows a parameter's draws, with a dashed line at its base case."]
    table = DisplayTable("parameters", "Parameters", parameters, headings)
    return Section("Inputs", text if figures else [], [table], figures)


def _thumbnail(draws: Draws, parameter: str, *, ax: Axes) -> None:
    plot_input(draws, parameter, ax=ax).set_xlabel("")  # The caption has room for a long name.


def assumptions_section(model: Model, draws: Draws) -> Section:
    import pandas as pd

    units = model.units
    stated = dict(model.assumptions())
    if units.cost:
        stated.setdefault("Currency", units.unit(units.cost) or "The model names none.")
    if units.effect:
        better = "less" if units.is_harm else "more"
        stated.setdefault("Effect", f"{units.label(units.effect)}; {better} is taken to be better.")
    for strategy, options in draws.decisions.items():
        for node, option in options.items():
            stated[f"Decision '{node}' in '{strategy}'"] = f"'{option}', in every draw."
    table = pd.DataFrame({"Assumption": stated}).rename_axis("Topic")
    text = [model.description, model.source and f"Source: {model.source}"]
    tables = [DisplayTable("assumptions", "Assumptions", table)]
    return Section("The model", [paragraph for paragraph in text if paragraph], tables)


def _file_name(kind: str, index: int, name: str) -> str:
    """A figure's file name. The number keeps it unique if two names reduce to the same text."""
    return "-".join([kind, str(index + 1), *re.findall(r"[a-z0-9_]+", name.lower()[:40])])
