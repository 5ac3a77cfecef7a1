"""The command formula."""

from typing import Annotated, Any

import typer

import stpsa
from stpsa.cli.model_options import OpenedModel, model_command
from stpsa.cli.options import Json
from stpsa.cli.terminal import print_json, say


@model_command()
def formula(
    opened: OpenedModel,
    strategy: Annotated[str | None, typer.Option(metavar="NAME", help="Only this one.")] = None,
    outcome: Annotated[str | None, typer.Option(metavar="NAME", help="Only this one.")] = None,
    steps: Annotated[bool, typer.Option("--steps", help="Give a formula for each node.")] = False,
    json: Json = False,
) -> None:
    """Roll back an acyclic tree as a formula in its parameters."""
    model = opened.model

    def as_text(strategy: str, outcome: str) -> Any:
        if not steps:
            return str(stpsa.formula(model, strategy, outcome))
        return {str(k): str(v) for k, v in stpsa.formula_steps(model, strategy, outcome).items()}

    found = {
        name: {o: as_text(name, o) for o in ([outcome] if outcome else model.outcomes)}
        for name in ([strategy] if strategy else model.strategies)
    }
    if json:
        print_json({"strategies": found, "parameters": model.base_case})
        return
    for name, outcomes in found.items():
        for key, text in outcomes.items():
            say(f"{name}: {model.units.label(key)}")
            for line in [f"{k} = {v}" for k, v in text.items()] if steps else [text]:
                say(f"  {line}")
            say()
