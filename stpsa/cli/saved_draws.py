"""Letting a file of draws stand in for a command's model."""

import inspect
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any

import typer

from stpsa.errors import usage_error

_MODEL_FLAGS = (
    "--draws",
    "--evaluations",
    "--policies",
    "--sampling",
    "--scenario",
    "--scheduler",
    "--seed",
    "--set",
    "--with-draws",
)
_FILE_FLAGS = ("--cost", "--effect", "--sheet")
Command = Callable[..., None]


def or_saved(
    holds_draws: Callable[[Path], bool], instead: Callable[[dict[str, Any]], None]
) -> Callable[[Command], Command]:
    """Where the path holds draws, `instead` gets the options of this model command, by name."""

    def decorate(command: Command) -> Command:
        @wraps(command)
        def either(context: typer.Context, **given: Any) -> None:
            is_saved = holds_draws(given["path"])
            for option in context.command.params:
                source = getattr(context.get_parameter_source(str(option.name)), "name", "")
                flag = option.opts[0] if source == "COMMANDLINE" else ""
                if is_saved and flag in _MODEL_FLAGS:
                    cause = f"{flag} has no use with draws that are already made."
                    raise usage_error(cause, "Leave it out, or give the model.")
                if not is_saved and flag in _FILE_FLAGS:
                    cause = f"{flag} has no use with a model."
                    raise usage_error(cause, "Leave it out, or give a file of draws.")
            if is_saved:
                instead(given)
            else:
                command(**given)

        signature, kind = inspect.signature(command), inspect.Parameter.KEYWORD_ONLY
        first = inspect.Parameter("context", kind, annotation=typer.Context)
        every = [first, *signature.parameters.values()]
        either.__signature__ = signature.replace(parameters=every)  # type: ignore[attr-defined]
        either.__annotations__ = {p.name: p.annotation for p in every}
        return either

    return decorate
