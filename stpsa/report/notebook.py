"""Render a model or a solution as HTML for a Jupyter notebook."""

from __future__ import annotations

from html import escape
from typing import TYPE_CHECKING

from stpsa.analysis.base_case.solution import Solution
from stpsa.errors import StpsaError
from stpsa.report.formatting import number
from stpsa.report.page import data_uri
from stpsa.report.sections.diagram import diagram_section

if TYPE_CHECKING:
    import pandas as pd

    from stpsa.model import Model


def html_of(subject: Model | Solution) -> str:
    parts = _solution(subject) if isinstance(subject, Solution) else _model(subject)
    # These classes keep Jupyter from reading "$5 and $6" as mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _tag(tag: str, text: str) -> str:
    return f"<{tag}>{escape(text)}</{tag}>" if text else ""


def _table(caption: str, data: pd.DataFrame) -> str:
    if data.empty:
        return ""
    shown = data.map(lambda x: number(x) if isinstance(x, float) and x == x else x).fillna("")
    return _tag("h4", caption) + str(shown.to_html(border=0, max_rows=200, max_cols=40))


def _model(model: Model) -> list[str]:
    summary = {
        "Strategies": ", ".join(model.strategies),
        "Outcomes": ", ".join(map(model.units.label, model.outcomes)),
        **model.assumptions(),
        **({"Source": model.source} if model.source else {}),
    }
    items = "".join(_tag("li", f"{topic}: {text}") for topic, text in summary.items())
    parts = [_tag("h3", model.name), _tag("p", model.description), f"<ul>{items}</ul>"]
    parts += [_table("Parameters", model.parameters), _tag("h4", "Diagram")]
    try:
        section = diagram_section(model)
    except StpsaError as error:  # A model that cannot be solved can still be looked at.
        return [*parts, _tag("pre", str(error))]
    parts += [
        f'<div style="overflow-x: auto"><img src="{data_uri(drawing.svg)}" '
        f'alt="{escape(drawing.caption)}" style="max-width: none"></div>'
        for drawing in section.drawings
    ]
    return parts + [_tag("p", note) for note in section.text]


def _solution(solution: Solution) -> list[str]:
    model, units = solution.model, solution.model.units
    parts = [_tag("h3", f"Base case of {model.name}" if model.name else "Base case")]
    parts.append(_table("Expected totals", solution.totals.rename(columns=units.label)))
    if units.cost and units.effect and len(model.strategies) > 1:
        parts.append(_table("Cost-effectiveness", solution.icers()))
    parts += [
        _tag("p", f"Within '{strategy}', choose '{option}' at '{node}'.")
        for strategy, options in solution.decisions.items()
        for node, option in options.items()
    ]
    time = f"Expected time in each state ({units.time_unit}s)"
    parts.append(_table(time, solution.time_in_states.T))
    return [*parts, _table("Expected passes through each node", solution.passes.T)]
