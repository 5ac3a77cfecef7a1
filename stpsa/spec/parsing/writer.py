"""Writing a model's plain data as YAML that the reader takes back unchanged."""

from __future__ import annotations

import io
import re
from collections.abc import Iterator, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML, events
from ruamel.yaml.tag import Tag

from stpsa import limits
from stpsa.errors import Place, data_error
from stpsa.io.files import atomic_path

_ONE_LINE = 70
_TAG = Tag(suffix="tag:yaml.org,2002:str")  # The emitter needs one, though none is written.
# Left bare, these mean something else to our reader or to those of YAML 1.1.
_SPECIAL = re.compile(r"|~|null|<<|yes|no|on|off|[“„”‘‚].*", re.IGNORECASE)
_NO_BREAK_SPACE = "\xa0"


def write_model(data: Mapping[str, Any], path: str | PathLike[str]) -> None:
    place, stream = Place(str(path)), io.StringIO()
    yaml = YAML(typ="safe", pure=True)
    yaml.width = limits.FILE_BYTES
    content = list(_events(data, place))
    opening = events.StreamStartEvent(), events.DocumentStartEvent(explicit=False)
    closing = events.DocumentEndEvent(explicit=False), events.StreamEndEvent()
    yaml.emit([*opening, *content, *closing], stream)
    # The reader takes a no-break space for a plain one, unless it is escaped.
    encoded = stream.getvalue().replace(_NO_BREAK_SPACE, r"\_").encode()
    if len(encoded) > limits.FILE_BYTES or len(content) > limits.ENTRIES:
        raise data_error(
            place,
            f"The model is too large for a model file, which holds {limits.FILE_BYTES:,} bytes.",
            "Save it without its draws, and keep those in a file of their own.",
        )
    with atomic_path(Path(path)) as temporary:
        temporary.write_bytes(encoded)


def _events(value: Any, place: Place) -> Iterator[events.Event]:
    if isinstance(value, Mapping):
        is_flat = not any(isinstance(item, dict | list | None) for item in value.values())
        is_inline = is_flat and len(str(value)) <= _ONE_LINE
        yield events.MappingStartEvent(None, None, True, flow_style=is_inline)
        for key, item in value.items():
            if not key or key != key.strip():
                cause = f"A model file cannot hold the name '{key}'."
                raise data_error(place, cause, "Give it one with no space at either end.")
            yield _text(key)
            yield from _events(item, place.inside(key))
        yield events.MappingEndEvent()
    elif isinstance(value, list):
        is_inline = not any(isinstance(item, dict | None) for item in value)
        yield events.SequenceStartEvent(None, None, True, flow_style=is_inline)
        for item in value:
            yield from _events(item, place)
        yield events.SequenceEndEvent()
    elif value is None:
        yield _scalar("", None)
    elif isinstance(value, bool) and not _is_flag(place.path):
        yield _text(str(int(value)))
    else:
        yield _text(repr(value).replace("inf", "1e999") if isinstance(value, float) else str(value))


def _is_flag(path: tuple[Any, ...]) -> bool:
    """Whether true or false belongs here. Anywhere else a truth is written as a number."""
    is_restart = path[-1:] == ("restart",) and path[-3:-2] in (("rates",), ("next",), ("chance",))
    return is_restart or path == ("cycle", "from_rates")


def _text(text: str) -> events.ScalarEvent:
    """The emitter adds the quotation marks that YAML's own syntax needs."""
    is_quoted = _SPECIAL.fullmatch(text) or not text.isprintable() or "'" in text
    style = '"' if is_quoted or text.count("(") > text.count(")") else None
    return _scalar(text, style)


def _scalar(text: str, style: str | None) -> events.ScalarEvent:
    return events.ScalarEvent(None, _TAG, (True, True, True), text, style=style)
