"""Read the published values and their tolerances from printed_values.yaml."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class PrintedValue:
    source: str
    group: str
    name: str
    text: str
    """As printed, since its last digit sets the precision."""
    digits: float
    """How many units of the last digit ours may differ by, beyond rounding."""
    relative: float
    """A relative tolerance, which replaces `digits` if it is not 0."""
    must_match: bool
    reason: str

    @property
    def last_digit(self) -> float:
        return 10.0 ** -len(self.text.partition(".")[2])


@dataclass(frozen=True)
class Printed:
    results: dict[str, list[PrintedValue]]
    about: dict[str, list[str]]
    """Each source's credit, and then any notes."""
    table_4: dict[str, float]


def _values(source: str, group: str, entry: dict[str, Any]) -> list[PrintedValue]:
    names = [f"{entry['name']}: {at}" for at in entry["at"]] if "at" in entry else [entry["name"]]
    texts = entry["printed"] if "at" in entry else [entry["printed"]]
    limits = float(entry.get("digits", 0)), float(entry.get("relative", 0))
    reason = entry.get("differs") or entry.get("reason", "")
    return [
        PrintedValue(source, group, name, text, *limits, "differs" not in entry, reason)
        for name, text in zip(names, texts, strict=True)
    ]


def read_printed() -> Printed:
    from ruamel.yaml import YAML

    text = Path(__file__).with_name("printed_values.yaml").read_text(encoding="utf-8")
    document = YAML(typ="base", pure=True).load(text)  # Numbers stay text, and keep their zeros.
    sources = document["sources"]
    return Printed(
        {
            key: _values(source["title"], group, entry)
            for source in sources
            for group, entries in source["groups"].items()
            for key, entry in entries.items()
        },
        {source["title"]: [source["credit"], *source.get("notes", ())] for source in sources},
        {key: float(x) for key, x in document["table 4"].items()},
    )
