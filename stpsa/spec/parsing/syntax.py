"""Parsing a model file's text into YAML nodes, within the limits on size."""

from __future__ import annotations

import re

from ruamel.yaml import YAML
from ruamel.yaml.error import MarkedYAMLError, YAMLError
from ruamel.yaml.nodes import MappingNode, Node, ScalarNode

from stpsa import limits
from stpsa.errors import Fault, ModelError, Place, model_error

QUOTE_IT = 'Inside { } or [ ], put a formula with commas in straight quotes, as in "beta(2, 8)".'
# YAML allows a tab anywhere but in indentation, though the parser does not.
_INNER_TABS = re.compile(r"(?<=\S) *\t[ \t]*|^ *\t[ \t]*(?=#|$)", re.MULTILINE)


def too_large(place: Place) -> ModelError:
    return model_error(
        place,
        f"The model is nested over {limits.NESTING} deep, or has over {limits.ENTRIES:,} entries "
        f"or {limits.FILE_BYTES:,} characters once its aliases are written out.",
        "Look for an alias that holds itself, and keep long tables in files of their own.",
    )


def line_of(node: Node) -> int:
    return int(node.start_mark.line) + 1


def compose(text: str, file: str) -> Node | None:
    # Parsing is slow, so the marks that begin entries are counted first.
    commas, colons, dashes, questions = map(text.count, (",", ":", "- ", "? "))
    dashes += text.count("-\n")
    if max(commas, colons, dashes, questions, text.count("[")) >= limits.ENTRIES:
        raise too_large(Place(file))
    yaml = YAML(typ="safe", pure=True)
    yaml.composer.warn_double_anchors = False
    try:
        # Text pasted from a page or a word processor brings no-break spaces with it.
        root: Node | None = yaml.compose(_INNER_TABS.sub(" ", text.replace("\xa0", " ")))
    except RecursionError:
        raise too_large(Place(file)) from None
    except (YAMLError, AssertionError, ValueError, OverflowError) as error:
        raise ModelError(_syntax_fault(error, text, file)) from None
    if root is not None:
        _measure(root, file, {}, 0)
    return root


def _measure(
    node: Node, file: str, known: dict[int, tuple[int, int]], depth: int
) -> tuple[int, int]:
    """A node's entries and characters with its aliases written out, without writing them out."""
    if isinstance(node, ScalarNode):
        return 1, len(node.value)
    if id(node) not in known:
        entries, characters = 1, 0
        for item in node.value:
            key, value = item if isinstance(node, MappingNode) else (None, item)
            if depth >= limits.NESTING:
                raise too_large(Place(file, line_of(node)))
            more, longer = _measure(value, file, known, depth + 1)
            entries += more
            characters += longer + (len(key.value) if key else 0)
        if entries > limits.ENTRIES or characters > limits.FILE_BYTES:
            raise too_large(Place(file, line_of(node)))
        known[id(node)] = entries, characters
    return known[id(node)]


def _syntax_fault(error: Exception, text: str, file: str) -> Fault:
    if not isinstance(error, MarkedYAMLError) or error.problem_mark is None:
        position = getattr(error, "position", None)
        line = None if position is None else text.count("\n", 0, position) + 1
        cause = f"This is not valid YAML: {str(error).partition(chr(10))[0]}."
        return Fault(Place(file, line), cause, "Save the file as plain text.")
    mark = error.problem_mark
    place = Place(file, mark.line + 1)
    if "another document" in str(error.problem):
        cause = "A second YAML document begins here, but a file holds one model."
        return Fault(place, cause, "Remove the line '---', or give each model a file of its own.")
    written = "".join(text.split("\n")[mark.line : mark.line + 1])
    if re.match(r" *\t", written):
        remedy = "Indent with spaces, not tabs."
    elif re.search("[“”„‘’]", written):
        remedy = 'Write straight quotation marks, as in "text".'
    elif "alias" in str(error.problem):
        remedy = "A value that starts with * is a YAML alias: put it in quotes."
    elif "(" in written and "{" in written:
        remedy = QUOTE_IT
    else:
        remedy = "Check the indentation and the brackets, and quote text that holds ': '."
    begun = error.context_mark
    began_earlier = begun and begun.line < mark.line
    since = f" (in what begins on line {begun.line + 1})" if began_earlier else ""
    return Fault(place, f"This is not valid YAML: {error.problem}{since}.", remedy)
