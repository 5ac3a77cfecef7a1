"""The exceptions that bad input raises. Each carries faults: a place, a cause and a remedy."""

from __future__ import annotations

import difflib
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

_FAULTS_SHOWN = 20
_FAULTS_SOUGHT = 100
_NOT_CALLERS = ("stpsa", "contextlib", "functools")


@dataclass(frozen=True)
class Place:
    """Where something was written: a file, a line from 1, and the keys that lead to it."""

    file: str | None = None
    line: int | None = None
    path: tuple[str, ...] = ()

    def inside(self, key: str, line: int | None = None) -> Place:
        return replace(self, line=line or self.line, path=(*self.path, key))

    def __str__(self) -> str:
        parts = [self.file, self.line and f"line {self.line}", " > ".join(self.path)]
        return ", ".join(str(part) for part in parts if part)


NOWHERE = Place()


@dataclass(frozen=True)
class Fault:
    """One thing that is wrong. The cause and the remedy are whole sentences."""

    place: Place
    cause: str
    remedy: str = ""

    @property
    def gist(self) -> tuple[tuple[str, ...], str]:
        """What stays the same in a copy of a model, which has no file or lines."""
        return self.place.path, self.cause

    def __str__(self) -> str:
        text = f"{self.cause} {self.remedy}".strip()
        return f"{self.place}: {text}" if str(self.place) else text


class StpsaError(ValueError):
    """Bad input of any kind. `faults` lists everything that was found."""

    def __init__(self, *faults: Fault) -> None:
        super().__init__(*faults)
        self.faults = tuple(dict.fromkeys(faults))

    def __str__(self) -> str:
        lines = [str(fault) for fault in self.faults[:_FAULTS_SHOWN]]
        if len(self.faults) > _FAULTS_SHOWN:
            lines.append(f"... and at least {len(self.faults) - _FAULTS_SHOWN} more.")
        return "\n".join(lines)


class ModelError(StpsaError):
    """A model is written wrongly, or takes an impossible value in the base case or a draw."""


class DataError(StpsaError):
    """A file cannot be read, written or understood."""


class UsageError(StpsaError):
    """An argument of a function or a command is wrong."""


class StpsaWarning(UserWarning):
    """The result stands, but something about it needs a look."""


def model_error(place: Place, cause: str, remedy: str = "") -> ModelError:
    return ModelError(Fault(place, cause, remedy))


def data_error(place: Place, cause: str, remedy: str = "") -> DataError:
    return DataError(Fault(place, cause, remedy))


def usage_error(cause: str, remedy: str = "") -> UsageError:
    return UsageError(Fault(NOWHERE, cause, remedy))


def warn(message: str | Fault) -> None:
    """Raise a StpsaWarning at the line that called into this package."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in _NOT_CALLERS:
        frame, level = frame.f_back, level + 1
    warnings.warn(str(message), StpsaWarning, stacklevel=level)


def suggest(name: str, known: Iterable[str]) -> str:
    """A remedy for an unknown name: the nearest known one, or else the choices."""
    choices = list(known)
    if (before := name.partition(":")[0]) != name and before in choices:
        return "Put a space after the colon."
    by_case = {choice.casefold(): choice for choice in choices}
    if nearest := difflib.get_close_matches(name.casefold()[:200], by_case, n=1):
        return f"Did you mean '{by_case[nearest[0]]}'?"
    if not choices:
        return "None is defined."
    shown = ", ".join(choice[:200] for choice in choices[:12])
    return f"The choices are: {shown}{', ...' if len(choices) > 12 else '.'}"


class Faults:
    """Gathers faults, so that a user learns of all of them in one go."""

    def __init__(self) -> None:
        self.found: list[Fault] = []

    def add(self, place: Place, cause: str, remedy: str = "") -> None:
        self.found.append(Fault(place, cause, remedy))

    @contextmanager
    def gathering(self) -> Iterator[None]:
        """Note the faults of a block and go on, until there are too many to be of use."""
        try:
            yield
        except StpsaError as error:
            self.found.extend(error.faults)
            if len(self.found) > _FAULTS_SOUGHT:
                raise type(error)(*self.found) from None

    def raise_any(self, kind: type[StpsaError] = ModelError) -> None:
        if self.found:
            raise kind(*self.found)
