"""The command cycles: the error of discrete time."""

from functools import partial
from typing import Annotated

import typer

import stpsa
from stpsa.cli.model_options import OpenedModel, model_command
from stpsa.cli.options import Folder, Json, numbers
from stpsa.cli.output import present
from stpsa.report.page import Section, numbered
from stpsa.report.tables import DisplayTable, records


@model_command()
def cycles(
    opened: OpenedModel,
    lengths: Annotated[
        str | None, typer.Option(metavar="L,...", help="Cycle lengths, such as 1,1/12.")
    ] = None,
    out: Folder = None,
    json: Json = False,
) -> None:
    """Show the error of a Markov model's cycles, against continuous time.

    Converts a stochastic tree to cycles of each length, and compares counting at the start or the
    end of a cycle, the half-cycle correction and Simpson's rule. A model file chooses its own with
    cycle: {count: ...}.
    """
    model = opened.model
    errors = stpsa.cycle_errors(model, lengths=numbers(lengths, "--lengths"))
    unit = model.units.time_unit
    caption, labels = f"Errors by cycle length ({unit}s)", {"outcome": model.units.label}
    table = DisplayTable("cycle_errors", caption, errors, formats=labels)
    plots = [
        (f"The error in {o} under '{s}'.", partial(stpsa.plot_cycle_errors, errors, s, o))
        for s in model.strategies
        for o in model.outcomes
    ]
    figures = numbered("cycle-errors", plots)
    section = Section("Cycles against continuous time", tables=[table], figures=figures)
    present("cycles", model.name, [section], {"errors": records(errors)}, json=json, out=out)
