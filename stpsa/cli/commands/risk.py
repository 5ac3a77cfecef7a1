"""The commands risk convert, risk ask and risk equivalents."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

import stpsa
from stpsa.cli.model_options import OpenedModel, model_command
from stpsa.cli.options import Folder, Json, Range, parse_range
from stpsa.cli.output import present
from stpsa.cli.risk_interview import interview
from stpsa.errors import usage_error
from stpsa.report.formatting import number, percent
from stpsa.report.page import Picture, Section
from stpsa.report.tables import DisplayTable, records

Low = Annotated[
    float | None, typer.Option(help="Yearly mortality after the risk is taken. Default: 0.04386.")
]
High = Annotated[
    float | None, typer.Option(help="Yearly mortality if it is not. Default: twice --low.")
]


def _rates(low: float | None, high: float | None) -> dict[str, Any]:
    from stpsa.analysis.risk.attitude import LOW, mortalities

    low, high = mortalities(LOW if low is None else low, high)
    return {"low": low, "high": high}


def _show_attitude(results: dict[str, Any], *, json: bool, out: Path | None) -> None:
    p, a, low, high = (results[key] for key in ("p", "a", "low", "high"))
    neutral = 1 - low / high
    attitude = "neutral" if abs(p - neutral) < 1e-12 else "averse" if a > 0 else "seeking"
    text = [
        f"A risk of {percent(p)} of dying now (p = {number(p)}) just makes up for lowering yearly "
        f"mortality from {number(high)} to {number(low)}. That is risk {attitude}: one who cares "
        f"only for life expectancy would accept {percent(neutral)}.",
        f"The coefficient of risk aversion is a = {number(round(a, 12))} a year.",
    ]
    curves = stpsa.survival_choice(p, low=low, high=high)
    plot = partial(stpsa.plot_survival_choice, curves)
    figure = Picture("survival-choice", "Two prospects that are equally good.", plot)
    sections = [Section("Risk attitude", text, [], [figure])]
    files = {"tables/survival.csv": curves}
    results = results | {"risk_neutral": neutral, "attitude": attitude}
    present("risk", "Risk attitude", sections, results, json=json, out=out, files=files)


def convert(
    p: Annotated[float | None, typer.Option("--p", help="The compensating risk of death.")] = None,
    a: Annotated[float | None, typer.Option("--a", help="The yearly risk aversion.")] = None,
    low: Low = None,
    high: High = None,
    out: Folder = None,
    json: Json = False,
) -> None:
    """Convert between a compensating risk of death and risk aversion."""
    rates = _rates(low, high)
    if p is not None and a is None:
        a = stpsa.risk_aversion(p, **rates)
    elif a is not None and p is None:
        p = stpsa.compensating_risk(a, **rates)
    else:
        raise usage_error("There must be one value to convert.", "Give either --p or --a.")
    _show_attitude({"p": p, "a": a, **rates}, json=json, out=out)


def ask(low: Low = None, high: High = None, out: Folder = None, json: Json = False) -> None:
    """Find a person's risk attitude with a few questions."""
    rates = _rates(low, high)
    least, most = interview(**rates)
    p = (least + most) / 200
    results = {"p": p, "a": stpsa.risk_aversion(p, **rates), "p_range": [least / 100, most / 100]}
    _show_attitude(results | rates, json=json, out=out)


@model_command()
def equivalents(
    opened: OpenedModel,
    outcome: Annotated[str | None, typer.Option(help="The outcome to judge by.")] = None,
    low: Low = None,
    high: High = None,
    ends: Range = None,
    points: Annotated[int, typer.Option(help="How many values of p.")] = 19,
    out: Folder = None,
    json: Json = False,
) -> None:
    """Show certainty-equivalent lifetimes by risk attitude.

    They are given against the compensating risk p, by default from 0.05 to 0.95, with any toss-up
    at which the best strategy changes.
    """

    model, rates = opened.model, _rates(low, high)
    result = stpsa.certainty_equivalents(
        model, outcome, range=parse_range(ends) or (0.05, 0.95), points=points, **rates
    )
    attrs, lifetimes = result.attrs, result["certainty_equivalent"]
    text = [
        f"p is the risk of dying now that a person would just accept to lower yearly mortality "
        f"from {number(attrs['high'])} to {number(attrs['low'])}. Below "
        f"{number(attrs['risk_neutral'])} they are risk averse. Only {attrs['outcome']} counts."
    ]
    text += [
        f"There is a toss-up at p = {number(row['value'])}: '{row['below']}' is best below it, "
        f"and '{row['above']}' above."
        for row in attrs["toss_ups"]
    ] or ["The best strategy does not change with p in this range."]
    if lifetimes.isna().any():
        text.append("A row is blank where risk seeking makes utility infinite.")
    wide = lifetimes.unstack("strategy")[list(model.strategies)]
    caption = f"Certainty-equivalent lifetimes ({attrs['time_unit']}s)"
    plot = partial(stpsa.plot_certainty_equivalents, result)
    section = Section(
        "Risk attitude and the decision",
        text,
        [DisplayTable("certainty_equivalents", caption, wide, label=str)],
        [Picture("certainty-equivalents", f"{caption} by risk attitude.", plot)],
    )
    results = attrs | {"table": records(result)}
    present("equivalents", model.name, [section], results, json=json, out=out)
