"""Checking the counts, seeds and results that users pass, and that results will fit in memory."""

from __future__ import annotations

import os
from collections.abc import Callable
from functools import wraps
from numbers import Integral
from typing import ParamSpec, TypeVar

from stpsa.errors import usage_error

P = ParamSpec("P")
R = TypeVar("R")


def whole(value: float, subject: str, least: int, most: int) -> int:
    """`value` as an int, or a UsageError about `subject` unless it is whole and in range."""
    is_whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if not is_whole or not least <= value <= most:
        remedy = f"Give a whole number from {least:,} to {most:,}."
        raise usage_error(f"{subject} is {value!r}.", remedy)
    return int(value)


def checked_seed(seed: int) -> int:
    return whole(seed, "The seed", 0, 2**63 - 1)


def takes_result_of(maker: str) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """Explain a first argument that lacks what a function reads. Any that has it is accepted."""

    def decorate(function: Callable[P, R]) -> Callable[P, R]:
        @wraps(function)
        def explained(*args: P.args, **kwargs: P.kwargs) -> R:
            try:
                return function(*args, **kwargs)
            except AttributeError as error:
                first = args[0] if args else kwargs[function.__code__.co_varnames[0]]
                if error.obj is not first:
                    raise
                cause = f"{function.__name__} cannot take a {type(first).__name__}."
                raise usage_error(cause, f"Give it what stpsa.{maker} returns.") from None

        return explained

    return decorate


def require_memory(numbers: int, remedy: str) -> None:
    """Refuse to hold this many floats if the system might kill the process for it."""
    if not hasattr(os, "sysconf"):  # Windows raises MemoryError in good time.
        return
    needed, installed = 8 * numbers, os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    if 2 * needed > installed:
        cause = f"The results would take {needed / 2**30:,.0f} GiB, over half of the memory."
        raise usage_error(cause, remedy)
