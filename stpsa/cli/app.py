"""The entry point of `stpsa`: run a command, and turn errors into messages and exit codes."""

import io
import os
import sys
import warnings
from collections.abc import Sequence
from functools import partial
from typing import Annotated, Any

import typer

from stpsa._version import __version__
from stpsa.cli.command_list import GroupedHelp, add_commands
from stpsa.cli.exit_codes import BAD_INPUT
from stpsa.cli.terminal import complain, say
from stpsa.errors import StpsaError, StpsaWarning

app = typer.Typer(
    cls=GroupedHelp,
    epilog="Begin with 'stpsa example'. 'stpsa COMMAND --help' lists a command's options.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
add_commands(app)


def _show_version(asked: bool) -> None:
    if asked:
        say(f"stpsa {__version__}")
        raise typer.Exit


@app.callback()
def _introduction(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Decision trees, stochastic trees and Markov models for health economics.

    For the cost-effectiveness acceptability curve (CEAC), see psa, run and cea. Each command on a
    model takes a willingness to pay with --wtp.
    """


def _show_warning(shown: set[str], message: Warning | str, *_: Any, **__: Any) -> None:
    # Python's own record of shown warnings is reset whenever an import changes the filters.
    if str(message) not in shown:
        shown.add(str(message))
        complain("warning", message)


def _run(args: Sequence[str] | None) -> None:
    try:
        # The process ends with the command, so these need not be restored.
        warnings.simplefilter("default", StpsaWarning)
        warnings.showwarning = partial(_show_warning, set())
        app(args, prog_name="stpsa")
    except SystemExit as ending:
        if isinstance(ending.__context__, BrokenPipeError):  # Typer would exit 1, our MISMATCH.
            raise ending.__context__ from None
        raise
    finally:
        print(end="", flush=True)  # A closed pipe or a full disk must show here, not at exit.


def main(args: Sequence[str] | None = None) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A console that lacks a letter in a name must still show the results.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        _run(args)
    except StpsaError as error:
        complain("error", error)
    except MemoryError:
        complain("error", "This needs more memory than there is. Ask for fewer draws or states.")
    except OSError as error:
        if not isinstance(error, BrokenPipeError):  # As after `| head`, which needs no message.
            complain("error", f"{error.filename or 'Output'}: {error.strerror or error}.")
        _drop_unwritten_output()
    else:
        return
    sys.exit(BAD_INPUT)


def _drop_unwritten_output() -> None:
    """Discard output that cannot be written, or Python retries at exit and prints the failure."""
    for stream in filter(None, (sys.stdout, sys.stderr)):
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
