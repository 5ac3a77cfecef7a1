"""The commands gradients, oneway, tornado, twoway, sobol, scenarios and subgroups."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import stpsa
from stpsa.cli.model_options import Opened, model_command
from stpsa.cli.options import DrawCount, Folder, Json, Seed, names
from stpsa.cli.output import present
from stpsa.cli.range_options import Multiply, Span, span_of, varied_parameter_of
from stpsa.errors import usage_error
from stpsa.report.formatting import listing, number, percent, ratio_unit, span
from stpsa.report.page import Picture, Section
from stpsa.report.tables import DisplayTable, document, heading

if TYPE_CHECKING:
    import pandas as pd

Strategy = Annotated[str | None, typer.Option(help="The default is the best.")]
Comparator = Annotated[str | None, typer.Option(help="The default is the best of the rest.")]
Points = Annotated[int, typer.Option(metavar="N", help="How many values of a parameter.")]
Axis = Annotated[str, typer.Option(metavar="P", help="A parameter, or A,B,... to multiply.")]
AxisSpan = Annotated[tuple[str, str] | None, typer.Option(metavar="LOW HIGH", help="Its range.")]


def _show(
    name: str,
    caption: str,
    model: "stpsa.Model",
    table: "pd.DataFrame",
    plots: Sequence[Callable[..., object]],
    text: Sequence[str] = (),
    *,
    json: bool,
    out: Path | None,
) -> None:
    def label(key: str) -> str:
        if key == "icer":
            return f"ICER ({ratio_unit(units)})"
        if key == "net benefit":
            unit = units.unit(units.numeraire)
            return f"Net benefit ({unit})" if unit else "Net benefit"
        return units.label(key) if key in outcomes else heading(key)

    units, outcomes = model.units, model.outcomes if "outcome" not in table.index.names else ()
    shown = DisplayTable(name, caption, table, formats={"outcome": units.label}, label=label)
    figures = [Picture(f"{name}-{k}", f"{caption}.", plot) for k, plot in enumerate(plots, 1)]
    section = Section(caption, text, [shown], figures)
    present(name, model.name, [section], document(table, "table"), json=json, out=out)


@model_command()
def gradients(opened: Opened, out: Folder = None, json: Json = False) -> None:
    """Give the derivative and the elasticity of every outcome, for every parameter."""
    model = opened.at_one_price()
    table = stpsa.gradients(model)
    pairs = table.index.droplevel("parameter").unique()
    plots = [partial(stpsa.plot_gradients, table, *pair) for pair in pairs]
    _show("gradients", "Slopes at the base case", model, table, plots, json=json, out=out)


@model_command()
def oneway(
    opened: Opened,
    parameter: Annotated[str | None, typer.Option(metavar="P", help="The one to move.")] = None,
    multiply: Multiply = None,
    ends: Span = None,
    points: Points = 21,
    out: Folder = None,
    json: Json = False,
) -> None:
    """Give each strategy's results as one parameter moves."""
    model, varied = opened.at_one_price(), varied_parameter_of(parameter, multiply)
    if varied is None:
        raise usage_error("Nothing is named to move.", "Give --parameter or --multiply.")
    table = stpsa.one_way(model, varied, range=span_of(ends), points=points)
    plots = [partial(stpsa.plot_one_way, table, outcome) for outcome in table.columns]
    found = [number(value) for value in table.attrs["thresholds"]]
    text = [f"The best strategy changes at {listing(found)}."] if found else []
    caption = f"Results by {table.attrs['parameter']}"
    _show("oneway", caption, model, table, plots, text, json=json, out=out)


@model_command()
def tornado(
    opened: Opened,
    strategy: Strategy = None,
    comparator: Comparator = None,
    parameters: Annotated[str | None, typer.Option(metavar="A,B,...", help="Only these.")] = None,
    spread: Annotated[
        float | None, typer.Option(help="Move those with no range by this share, such as 0.2.")
    ] = None,
    out: Folder = None,
    json: Json = False,
) -> None:
    """Rank the parameters by how far each moves incremental net benefit."""
    from stpsa.report.sections.sensitivity import tornado_section

    model, chosen = opened.at_one_price(), None if parameters is None else names(parameters)
    table = stpsa.tornado(
        model, strategy=strategy, comparator=comparator, parameters=chosen, spread=spread
    )
    if table.empty:
        remedy = "Give parameters a 'range' or a distribution, or use --spread 0.2."
        raise usage_error("No parameter has a range to move over.", remedy)
    parts = [tornado_section(table)]
    present("tornado", model.name, parts, document(table, "bars"), json=json, out=out)


@model_command()
def twoway(
    opened: Opened,
    x: Axis,
    y: Axis,
    x_range: AxisSpan = None,
    y_range: AxisSpan = None,
    points: Points = 81,
    out: Folder = None,
    json: Json = False,
) -> None:
    """Map the best strategy as two parameters move."""
    model = opened.at_one_price()
    across, up = (names(axis) if "," in axis else axis for axis in (x, y))
    table = stpsa.two_way(
        model, across, up, x_range=span_of(x_range), y_range=span_of(y_range), points=points
    )
    sides = [table.index.unique(level) for level in (0, 1)]
    spans = [f"{side.name} from {span(side[0], side[-1])}" for side in sides]
    counts = table["best"].value_counts()
    shares = [f"'{name}' in {percent(count / len(table))}" for name, count in counts.items()]
    text = [f"Over {listing(spans)}, the best is {listing(shares)} of the map."]
    figure = Picture("twoway", "The best strategy.", partial(stpsa.plot_two_way, table))
    parts, files = [Section("Two-way map", text, figures=[figure])], {"tables/twoway.csv": table}
    present("twoway", model.name, parts, document(table, "table"), json=json, out=out, files=files)


@model_command()
def sobol(
    opened: Opened,
    strategy: Strategy = None,
    comparator: Comparator = None,
    count: DrawCount = 4096,
    out: Folder = None,
    seed: Seed = 0,
    json: Json = False,
) -> None:
    """Share out the variance of incremental net benefit among the parameters."""
    model = opened.at_one_price()
    table = stpsa.sobol_indices(
        model, strategy=strategy, comparator=comparator, draws=count, seed=seed
    )
    about = table.attrs
    text = [
        f"Incremental {about['measure']} of '{about['strategy']}' over '{about['comparator']}' "
        f"has a standard deviation of {number(about['sd'])}."
    ]
    plots = [partial(stpsa.plot_sobol_indices, table)]
    _show("sobol", "Sobol indices", model, table, plots, text, json=json, out=out)


def _by_scenario(table: "pd.DataFrame") -> list[Callable[..., object]]:
    return [partial(stpsa.plot_scenarios, table)] if table["best"].any() else []


@model_command()
def scenarios(opened: Opened, out: Folder = None, json: Json = False) -> None:
    """Solve the base case under each of the model's named scenarios."""
    model = opened.at_one_price()
    table = stpsa.scenarios(model)
    _show("scenarios", "Scenarios", model, table, _by_scenario(table), json=json, out=out)


@model_command()
def subgroups(opened: Opened, out: Folder = None, json: Json = False) -> None:
    """Solve each subgroup, pool them, and give the gain from deciding for each."""
    model = opened.at_one_price()
    table = stpsa.subgroups(model)
    gain, text = table.attrs["gain"], "Give a willingness to pay to see which strategy is best."
    if gain is not None:
        text = (
            "Choosing for each subgroup, rather than once for all, raises "
            f"{table.attrs['measure']} by {number(gain)} a person."
        )
    _show("subgroups", "Subgroups", model, table, _by_scenario(table), [text], json=json, out=out)
