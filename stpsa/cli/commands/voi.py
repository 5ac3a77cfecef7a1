"""The commands evppi and evsi: the value of information."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import stpsa
from stpsa.cli.model_options import OpenedModel, model_command
from stpsa.cli.options import (
    DrawCount,
    Folder,
    Json,
    Scheduler,
    Seed,
    Sheet,
    count_option,
    names,
    number,
    numbers,
)
from stpsa.cli.output import present
from stpsa.cli.saved_draws import Cost, Effect, or_saved_draws
from stpsa.cli.terminal import long_run
from stpsa.errors import usage_error
from stpsa.report.tables import records

if TYPE_CHECKING:
    import pandas as pd


Population = Annotated[
    float | None,
    typer.Option(metavar="N", help="People whom the decision affects; with --years, each year."),
]
Years = Annotated[int | None, typer.Option(help="Years for which the decision stands.")]
Evaluations = Annotated[int, count_option("The most model evaluations in a nested round.")]
Discount = Annotated[float, typer.Option(help="Their yearly discount rate, such as 0.03.")]


def _results(table: "pd.DataFrame") -> dict[str, Any]:
    """The JSON document. If there is only one row, its values are also at the top level."""
    rows = records(table)
    return (rows[0] if len(rows) == 1 else {}) | {"people": table.attrs["people"], "table": rows}


def _groups(parameters: list[str] | None) -> dict[str, list[str]] | None:
    groups = [names(group) for group in parameters or ()]
    return {", ".join(group): group for group in groups} or None


def _is_results(path: Path) -> bool:
    return path.suffix.lower() in (".nc", ".csv", ".tsv", ".xlsx", ".xls")


def _evppi_of_results(given: dict[str, Any]) -> None:
    from stpsa.report.sections.voi import evppi_section

    path, wtp_values = given["path"], numbers(given["wtp"], "--wtp")
    options = {key: given[key] for key in ("population", "years", "discount", "method")}
    reading = {key: given[key] for key in ("sheet", "cost", "effect")}
    draws = stpsa.cea(path, wtp=wtp_values, **reading)
    table = stpsa.evppi(draws, _groups(given["parameters"]), wtp=wtp_values, **options)
    sections = [evppi_section(table)]
    present("evppi", path.name, sections, _results(table), json=given["json"], out=given["out"])


@or_saved_draws(_is_results, _evppi_of_results)
@model_command()
def evppi(
    opened: OpenedModel,
    parameters: Annotated[
        list[str] | None,
        typer.Option(metavar="A,B", help="A group to learn together. May be repeated."),
    ] = None,
    population: Population = None,
    years: Years = None,
    discount: Discount = 0.0,
    method: Annotated[str, typer.Option(help="auto, nested (Monte Carlo) or regression.")] = "auto",
    draws: DrawCount = 2**17,
    evaluations: Evaluations = 2**22,
    sheet: Sheet = None,
    cost: Cost = None,
    effect: Effect = None,
    out: Folder = None,
    seed: Seed = 0,
    scheduler: Scheduler = None,
    json: Json = False,
) -> None:
    """Estimate the expected value of partial perfect information (EVPPI).

    This is the value of learning some parameters exactly. Without --parameters, it ranks them all.
    MODEL may also be a file of draws.
    """
    from stpsa.report.sections.voi import evppi_section

    model, groups = opened.model, _groups(parameters)
    people = {"population": population, "years": years, "discount": discount}
    sampling = {"method": method, "draws": draws, "evaluations": evaluations, "seed": seed}
    with long_run("evppi", out, scheduler) as running:
        options: dict[str, Any] = running | people | sampling
        table = stpsa.evppi(model, groups, wtp=opened.wtp, **options)
        present("evppi", model.name, [evppi_section(table)], _results(table), json=json, out=out)


def _arm(text: str) -> "stpsa.Arm":
    kind, _, rest = text.partition(":")
    parameter, *options = (part.strip() for part in rest.split(","))
    pairs = [option.partition("=") for option in options]
    given = {key.strip(): value for key, _, value in pairs}
    if not parameter or len(given) < len(pairs) or set(given) - {"sd", "exposure", "ratio"}:
        raise usage_error(
            f"--arm {text} is not an arm.",
            "Write binomial:P, normal:P,sd=S or poisson:P,exposure=T; any may add ,ratio=R.",
        )
    values = {key: number(value, f"--arm {key}") for key, value in given.items()}
    return stpsa.Arm(kind.strip().lower(), parameter, **values)


@model_command()
def evsi(
    opened: OpenedModel,
    arms: Annotated[
        list[str],
        typer.Option(
            "--arm",
            metavar="KIND:P",
            help="binomial:P, normal:P,sd=S or poisson:P,exposure=T. May be repeated.",
        ),
    ],
    sizes: Annotated[
        str, typer.Option(metavar="N,...", help="Sample sizes: patients in each arm.")
    ] = "10,20,50,100,200,500,1000",
    population: Population = None,
    years: Years = None,
    discount: Discount = 0.0,
    fixed_cost: Annotated[float | None, typer.Option(help="The study's cost at any size.")] = None,
    cost_per_patient: Annotated[float | None, typer.Option(help="Its cost per patient.")] = None,
    draws: DrawCount = 2**17,
    out: Folder = None,
    seed: Seed = 0,
    scheduler: Scheduler = None,
    json: Json = False,
) -> None:
    """Estimate the expected value of sample information (EVSI) of a study.

    Given the population and the study's costs, also finds the sample size with the highest expected
    net benefit of sampling (ENBS).
    """
    from stpsa.report.sections.voi import evsi_section

    model, study = opened.model, [_arm(text) for text in arms]
    people = {"population": population, "years": years, "discount": discount}
    costs = {"fixed_cost": fixed_cost, "cost_per_patient": cost_per_patient}
    sampling = {"sizes": numbers(sizes, "--sizes") or (), "draws": draws, "seed": seed}
    with long_run("evsi", out, scheduler) as running:
        options: dict[str, Any] = running | people | costs | sampling
        table = stpsa.evsi(model, study, wtp=opened.wtp, **options)
        present("evsi", model.name, [evsi_section(table)], _results(table), json=json, out=out)
