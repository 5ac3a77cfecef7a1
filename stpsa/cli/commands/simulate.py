"""The command simulate: microsimulation."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

import stpsa
from stpsa.cli.model_options import OpenedModel, model_command
from stpsa.cli.options import Folder, Json, Scheduler, Seed, count_option
from stpsa.cli.output import present
from stpsa.cli.terminal import long_run
from stpsa.report.page import Section, numbered
from stpsa.report.tables import DisplayTable, records


@model_command()
def simulate(
    opened: OpenedModel,
    patients: Annotated[int, count_option("How many patients.")] = 10_000,
    histories: Annotated[int, typer.Option(help="Show this many patients' histories.")] = 0,
    out: Folder = None,
    seed: Seed = 0,
    scheduler: Scheduler = None,
    json: Json = False,
) -> None:
    """Run a microsimulation (first-order Monte Carlo) of individual patients.

    Uses the base case, with common random numbers across strategies. To vary the parameters too,
    use psa --patients.
    """
    with long_run("simulate", out, scheduler) as running:
        simulation = stpsa.simulate(opened.model, patients=patients, seed=seed, **running)
        _present_simulation(simulation, histories, json=json, out=out)


def _present_simulation(
    simulation: "stpsa.Simulation", histories: int, *, json: bool, out: Path | None
) -> None:
    import pandas as pd

    model, patients = simulation.model, len(simulation)
    results = simulation.to_dict()
    labels = {"outcome": model.units.label}
    caption = f"Outcomes of {patients:,} patients"
    tables = [DisplayTable("patients", caption, simulation.summary(), formats=labels)]
    if differences := results["differences"]:
        frames = {strategy: pd.DataFrame(rows).T for strategy, rows in differences.items()}
        paired = pd.concat(frames, names=["strategy", "outcome"])
        caption = f"Each patient's difference from '{model.strategies[0]}'"
        tables.append(DisplayTable("differences", caption, paired, formats=labels))
    paths = []
    if histories:
        events = simulation.histories(histories)
        results["histories"] = records(events)
        caption = f"Histories (time in {model.units.time_unit}s)"
        paths.append(DisplayTable("histories", caption, events))
    plot = partial(stpsa.plot_histogram, simulation)
    plots = [(f"Patients by {outcome}.", partial(plot, outcome)) for outcome in model.outcomes]
    figures = numbered("histogram", plots)
    sections = [Section("Simulated patients", [], tables, figures), Section("Histories", [], paths)]
    present("simulation", model.name, sections, results, json=json, out=out)
