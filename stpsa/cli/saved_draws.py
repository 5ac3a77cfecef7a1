"""Let a command on a model take a file of draws in place of the model."""

from collections.abc import Callable
from functools import wraps
from inspect import Parameter, signature
from pathlib import Path
from typing import Annotated, Any

import typer

from stpsa.cli.model_options import Command, with_parameters
from stpsa.errors import usage_error

Cost = Annotated[
    str | None, typer.Option(metavar="COLUMN", help="A file's column of costs, or none.")
]
Effect = Annotated[
    str | None, typer.Option(metavar="COLUMN", help="A file's column of effects, or none.")
]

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


def or_saved_draws(
    holds_draws: Callable[[Path], bool], instead: Callable[[dict[str, Any]], None]
) -> Callable[[Command], Command]:
    """Call `instead`, with the options by name, if `holds_draws` is true of the command's path.

    A flag that has no use with the kind of file given is refused.
    """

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

        first = Parameter("context", Parameter.KEYWORD_ONLY, annotation=typer.Context)
        return with_parameters(either, [first, *signature(command).parameters.values()])

    return decorate
