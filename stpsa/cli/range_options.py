"""The options of deterministic sensitivity analysis: which parameter to vary, and how far."""

from typing import Annotated

import typer

from stpsa.cli.options import names, number
from stpsa.errors import usage_error

Range = Annotated[
    tuple[str, str] | None, typer.Option("--range", metavar="LOW HIGH", help="The range to cover.")
]
Multiply = Annotated[
    str | None, typer.Option(metavar="A,B,...", help="Vary these by a common multiplier.")
]


def parse_range(given: tuple[str, str] | None) -> list[float] | None:
    return [number(end, "The range") for end in given] if given else None


def varied_parameter_of(parameter: str | None, multiply: str | None) -> str | list[str] | None:
    if parameter is not None and (multiply is not None or "," in parameter):
        remedy = "Give --parameter with one name, or --multiply with several."
        raise usage_error("Only one thing can move at a time.", remedy)
    return parameter if multiply is None else names(multiply)
