"""Warnings about two names that are probably one, written in two ways."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterator, Mapping

from stpsa.errors import Fault, Place
from stpsa.runtime.bound_model import BoundModel
from stpsa.spec.nodes import NodeKind

# Between digits a space or _ tells names apart, as in S1_12 and S11_2. So does the - of HER2-.
_SPACING = re.compile(r"(?<![\d\s_])[\s_]+|[\s_]+(?![\d\s_])|(?<=[^\W\d])-(?=[^\W\d])")


def _plain(name: str) -> str:
    letters = unicodedata.normalize("NFKC", name).casefold()
    seen = "".join(c for c in letters if unicodedata.category(c) != "Cf")
    return _SPACING.sub("", seen)


def near_duplicate_names(bound: BoundModel) -> Iterator[Fault]:
    definition, product = bound.definition, bound.definition.product
    for nodes in [f.nodes for f in product.factors] if product else [definition.nodes]:
        # Letter case is all that tells genotypes apart, as in AA, Aa and aa.
        places = {
            name: node.place
            for name, node in nodes.items()
            if len(name) != 2 or node.kind is NodeKind.TERMINAL or len(set(name.lower())) > 1
        }
        yield from _lookalikes("nodes", places)
    if "strategies" in definition.written:
        yield from _lookalikes("strategies", {n: s.place for n, s in definition.strategies.items()})
    outcomes = dict.fromkeys(definition.units.outcomes, definition.place("outcomes"))
    yield from _lookalikes("outcomes", outcomes)


def _lookalikes(what: str, places: Mapping[str, Place]) -> Iterator[Fault]:
    firsts: dict[str, str] = {}
    for name, place in places.items():
        if (first := firsts.setdefault(_plain(name), name)) != name:
            cause = f"'{first}' and '{name}' are two {what}, though their names read alike."
            yield Fault(place, cause, "If they are one, spell it one way; if not, rename one.")
