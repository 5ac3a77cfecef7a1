"""The commands example and reproduce."""

from pathlib import Path
from typing import Annotated

import typer

import stpsa
from stpsa.cli.exit_codes import MISMATCH
from stpsa.cli.options import Folder, Json
from stpsa.cli.terminal import (
    complain,
    paragraph,
    print_frame,
    print_json,
    print_table,
    print_written,
    tell_written,
)
from stpsa.report.tables import records


def example(
    name: Annotated[str | None, typer.Argument(help="The example to write.")] = None,
    out: Folder = None,
    json: Json = False,
) -> None:
    """List the example models, or write one into the current folder."""
    from stpsa.io.examples import examples, write_example

    if name is not None:
        print_written(write_example(name, out or Path()), json=json)
        return
    titles = {name: stpsa.load(path).name for name, path in examples().items()}
    if json:
        print_json({"examples": titles})
    else:
        print_table("Write one with: stpsa example NAME", ["Name", "Model"], titles.items())


def reproduce(out: Folder = None, json: Json = False) -> None:
    """Compute the published results again, and report each beside its printed value."""
    from stpsa.reproduce import report

    folder = out or Path("reports", "reproduction")
    found = report.reproduce(folder)
    tell_written(folder / "report.html")
    if json:
        tables = {"values": records(found.values), "table_4": records(found.table_4)}
        print_json({"failures": found.failures, **tables})
    else:
        paragraph(found.verdict)
        print_frame("Values by source", found.summary())
    for failure in found.failures:
        complain("mismatch", failure)
    if found.failures:
        raise typer.Exit(MISMATCH)
