"""The command reproduce: the published results."""

from pathlib import Path

import typer

from stpsa.cli.exit_codes import MISMATCH
from stpsa.cli.options import Folder, Json
from stpsa.cli.terminal import complain, paragraph, print_frame, print_json, tell_written
from stpsa.report.tables import records


def reproduce(out: Folder = None, json: Json = False) -> None:
    """Compute the published results again, beside their printed values.

    The default folder is reports/reproduction/. Exits with 1 if a value that should match does not.
    """
    from stpsa.reproduce import report

    folder = out or Path("reports", "reproduction")
    found = report.reproduce(folder)
    tell_written(folder / "reproduction.html")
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
