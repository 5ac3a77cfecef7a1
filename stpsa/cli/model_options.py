"""The argument and the options that every command on a model takes."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer

import stpsa
from stpsa.cli.options import Wtp, number, numbers
from stpsa.cli.terminal import complain
from stpsa.errors import usage_error, warn
from stpsa.report.export.files import checked_folder

Command = Callable[..., None]


@dataclass(frozen=True)
class OpenedModel:
    """A model as loaded from the command line, with the shared options applied."""

    path: Path
    model: "stpsa.Model"
    wtp: list[float] | None
    """The values of --wtp."""

    def folder(self, out: Path | None) -> Path:
        """The folder of --out, or by default reports/<model>/."""
        return out or checked_folder(Path("reports", self.path.stem))

    def at_one_wtp(self) -> "stpsa.Model":
        """The model, with a warning if --wtp gave several values where only one is used."""
        if len(self.wtp or ()) > 1:
            warn(f"This uses one willingness to pay, {self.model.willingness_to_pay:g}.")
        return self.model


def _assignments(settings: list[str]) -> dict[str, float]:
    values = {}
    for setting in settings:
        name, equals, text = setting.partition("=")
        if not equals:
            raise usage_error(f"--set {setting} has no value.", "Write --set NAME=VALUE.")
        if name.strip() in values:
            raise usage_error(f"--set gives '{name}' twice.", "Keep one.")
        values[name.strip()] = number(text, f"--set {name}")
    return values


def _open(
    path: Annotated[Path, typer.Argument(metavar="MODEL", help="A model file.")],
    wtp: Wtp = None,
    settings: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="NAME=VALUE", help="Fix a parameter. May be repeated."),
    ] = None,
    scenario: Annotated[
        str | None, typer.Option(metavar="NAME", help="Use this scenario or subgroup.")
    ] = None,
    given_draws: Annotated[
        Path | None,
        typer.Option("--with-draws", metavar="FILE", help="Take joint draws, such as a posterior."),
    ] = None,
    policies: Annotated[
        bool, typer.Option("--policies", help="Make each policy for inner decisions a strategy.")
    ] = False,
) -> OpenedModel:
    """Load the model. It keeps its willingness to pay if --wtp lists it, else takes the first."""
    model, wtp_values = stpsa.load(path), numbers(wtp, "--wtp")
    if scenario is not None:
        model = model.scenario(scenario)
    if given_draws:
        model = model.with_draws(given_draws)
    if settings:
        model = model.with_values(_assignments(settings))
    if wtp_values and model.willingness_to_pay not in wtp_values:
        model = model.with_willingness_to_pay(wtp_values[0])
    return OpenedModel(path, model.with_policies() if policies else model, wtp_values)


def with_parameters(command: Command, parameters: Sequence[inspect.Parameter]) -> Command:
    """Set a wrapper's signature, from which Typer makes the command's arguments and flags."""
    keywords = [p.replace(kind=p.KEYWORD_ONLY) for p in parameters]
    command.__signature__ = inspect.Signature(keywords)  # type: ignore[attr-defined]
    command.__annotations__ = {p.name: p.annotation for p in keywords}
    return command


def model_command(*, warns: bool = True) -> Callable[[Command], Command]:
    """Give a command the shared options in place of its first argument, an `OpenedModel`.

    With `warns`, the model's likely mistakes are reported before the command runs.
    """
    shared = inspect.signature(_open).parameters

    def decorate(command: Command) -> Command:
        @wraps(command)
        def with_model(**given: Any) -> None:
            from stpsa.model import analysing, bound_model_of
            from stpsa.runtime.describe import UNCALIBRATED

            opened = _open(**{key: given.pop(key) for key in shared})
            if warns and bound_model_of(opened.model).definition.is_uncalibrated:
                remedy = "Pass the draws of `stpsa calibrate` with --with-draws."
                complain("note", f"{UNCALIBRATED} {remedy}")
            with analysing(opened.model if warns else None):
                command(opened, **given)

        (path, *options), own = shared.values(), inspect.signature(command).parameters.values()
        return with_parameters(with_model, [path, *list(own)[1:], *options])

    return decorate
