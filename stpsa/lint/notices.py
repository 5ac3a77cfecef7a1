"""Raising a model's warnings from the analyses that the user calls, each only once."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from typing import ParamSpec, TypeVar

from stpsa.errors import Fault, warn
from stpsa.lint import lint_model
from stpsa.model import Model, bound_model_of, warned_of

P = ParamSpec("P")
R = TypeVar("R")

_is_inside: ContextVar[bool] = ContextVar("inside an analysis", default=False)


def warn_once(model: Model, faults: Iterable[Fault]) -> None:
    """Warn of those faults that are new to this model and to the copies made from it."""
    warned = warned_of(model)
    for fault in faults:
        if fault.gist not in warned:
            warn(fault)
            warned.add(fault.gist)  # Afterwards, so that a warning made an error is one each time.


@contextmanager
def analysing(model: object) -> Iterator[None]:
    """Warn of a model. Analyses inside the block are steps of this one, on models that the user
    did not write, and are quiet."""
    if isinstance(model, Model) and not _is_inside.get():
        warn_once(model, lint_model(bound_model_of(model)))
    outside = _is_inside.set(True)
    try:
        yield
    finally:
        _is_inside.reset(outside)


def warns_of_model(analysis: Callable[P, R]) -> Callable[P, R]:
    """Mark a public analysis, whose first argument is the model."""
    first = analysis.__code__.co_varnames[0]

    @wraps(analysis)
    def warning_first(*args: P.args, **kwargs: P.kwargs) -> R:
        with analysing(args[0] if args else kwargs.get(first)):
            return analysis(*args, **kwargs)

    return warning_first
