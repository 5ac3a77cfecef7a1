"""The command example: the bundled models."""

from pathlib import Path
from typing import Annotated

import typer

import stpsa
from stpsa.cli.options import Folder, Json
from stpsa.cli.terminal import print_json, print_table, print_written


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
    models = {name: stpsa.load(path).name for name, path in examples().items()}
    if json:
        print_json({"examples": models})
    else:
        print_table("Write one with: stpsa example NAME", ["Name", "Model"], models.items())
