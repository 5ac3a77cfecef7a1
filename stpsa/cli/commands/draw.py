"""The command draw: diagrams of a model."""

from pathlib import Path
from typing import Annotated

import typer

import stpsa
from stpsa.cli.model_options import OpenedModel, model_command
from stpsa.cli.options import Json, count_option
from stpsa.cli.terminal import print_written


@model_command(warns=False)
def draw(
    opened: OpenedModel,
    out: Annotated[Path, typer.Option(metavar="FILE", help="A .svg, .png or .pdf file to write.")],
    view: Annotated[
        str | None,
        typer.Option(help="tree, factors or states. By default the factors, or else the tree."),
    ] = None,
    strategy: Annotated[str | None, typer.Option(metavar="NAME", help="Only this one.")] = None,
    formulas: Annotated[
        bool, typer.Option("--formulas", help="Show formulas as written, not numbers.")
    ] = False,
    limit: Annotated[int, count_option("The most branches to draw.")] = 500,
    json: Json = False,
) -> None:
    """Draw the model's tree, its factors or its state-transition diagram."""
    from stpsa.report.diagrams.diagram import format_of

    format_of(out)
    stpsa.draw(opened.model, view=view, strategy=strategy, formulas=formulas, limit=limit).save(out)
    print_written(out, json=json)
