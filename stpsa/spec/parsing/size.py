"""Refusing a model that is too large to read, before any of it is read."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path

from stpsa import limits
from stpsa.errors import model_error
from stpsa.spec.parsing.document import Entry
from stpsa.spec.parsing.named_files import bytes_named
from stpsa.spec.parsing.scenarios import REPLACEABLE, SECTIONS

_CHARACTERS_READ = 2 * limits.FILE_BYTES


def _characters(entries: Iterable[Entry]) -> int:
    count = 0
    for entry in entries:
        count += len(entry.value) if isinstance(entry.value, str) else 1
        inner = entry.value if isinstance(entry.value, list) else entry.members.values()
        count += _characters(inner)
    return count


def refuse_oversize(document: Entry, folder: Path) -> None:
    top = document.mapping()
    for key, most in limits.MEMBERS.items():
        if key in top and (count := len(top[key].members)) > most:
            cause = f"There are {count:,} {key}, and the limit is {most:,}."
            raise model_error(top[key].place, cause, "Give fewer, or split the model.")
    # The whole model is read again for each scenario that replaces a part of it.
    scenarios = [entry for key in SECTIONS if key in top for entry in top[key].members.values()]
    again = sum(not entry.members.keys().isdisjoint(REPLACEABLE) for entry in scenarios)
    common = {key: entry for key, entry in top.items() if key not in SECTIONS}
    if again and again * _characters(common.values()) > _CHARACTERS_READ:
        cause = f"The model is too large for {again:,} scenarios that each replace a part of it."
        raise model_error(document.place, cause, "Make that part a parameter, and use 'set'.")
    size = bytes_named(document, folder)
    size += again * bytes_named(Entry(common, document.place), folder)
    if size > limits.DATA_BYTES:
        cause = f"The files that the model reads come to over {limits.DATA_BYTES:,} bytes."
        remedy = "Shorten them. A file counts again for each table and scenario that reads it."
        raise model_error(document.place, cause, remedy)
