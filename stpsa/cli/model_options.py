"""The argument and the options that every command on a model takes."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import stpsa
from stpsa.cli.options import Wtp, number, numbers
from stpsa.cli.terminal import complain
from stpsa.errors import usage_error, warn
from stpsa.report.export.files import checked_folder

if TYPE_CHECKING:
    from stpsa.model import Model


@dataclass(frozen=True)
class Opened:
    path: Path
    model: "Model"
    prices: list[float] | None
    """The values of --wtp."""

    def folder(self, out: Path | None) -> Path:
        return out or checked_folder(Path("reports", self.path.stem))

    def at_one_price(self) -> "Model":
        if len(self.prices or ()) > 1:
            warn(f"This uses one willingness to pay, {self.model.willingness_to_pay:g}.")
        return self.model


def _assignments(settings: list[str] | None) -> dict[str, float]:
    values = {}
    for timing in settings or ():
        word, equals, text = timing.partition("=")
        if not equals:
            raise usage_error(f"--set {timing} has no value.", "Write --set NAME=VALUE.")
        if word.strip() in values:
            raise usage_error(f"--set gives '{word}' twice.", "Keep one.")
        values[word.strip()] = number(text, f"--set {word}")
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
        typer.Option("--with-draws", metavar="FILE", help="Joint draws of some parameters."),
    ] = None,
    policies: Annotated[
        bool, typer.Option("--policies", help="Compare every option of the inner decisions.")
    ] = False,
) -> Opened:
    """The model's own willingness to pay stays if --wtp includes it; else the first is taken."""
    model, prices = stpsa.load(path), numbers(wtp, "--wtp")
    if scenario is not None:
        model = model.scenario(scenario)
    if given_draws:
        model = model.with_draws(given_draws)
    if settings:
        model = model.with_values(_assignments(settings))
    if prices and model.willingness_to_pay not in prices:
        model = model.with_willingness_to_pay(prices[0])
    return Opened(path, model.with_policies() if policies else model, prices)


def model_command(*, warns: bool = True) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a command these options in place of its first argument, which receives an `Opened`."""
    shared = inspect.signature(_open).parameters

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @wraps(command)
        def with_model(**given: Any) -> None:
            from stpsa.lint.notices import analysing
            from stpsa.model import bound_model_of
            from stpsa.runtime.describe import UNCALIBRATED

            opened = _open(**{key: given.pop(key) for key in shared})
            if warns and bound_model_of(opened.model).definition.is_uncalibrated:
                remedy = "Pass the draws of `stpsa calibrate` with --with-draws."
                complain("note", f"{UNCALIBRATED} {remedy}")
            with analysing(opened.model if warns else None):
                command(opened, **given)

        (path, *options), own = shared.values(), inspect.signature(command).parameters.values()
        every = [p.replace(kind=p.KEYWORD_ONLY) for p in (path, *list(own)[1:], *options)]
        with_model.__signature__ = inspect.Signature(every)  # type: ignore[attr-defined]
        with_model.__annotations__ = {p.name: p.annotation for p in every}
        return with_model

    return decorate
