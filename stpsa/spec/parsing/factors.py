"""Reading a model that is several factors running in parallel."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from stpsa.errors import model_error
from stpsa.spec.factors import Factor
from stpsa.spec.nodes import Node
from stpsa.spec.parsing.document import Entry
from stpsa.spec.parsing.nodes import NodeReader, placeholders
from stpsa.spec.parsing.parameters import check_name
from stpsa.spec.units import EFFECT, OTHER, Units


def factor_nodes(factors: Mapping[str, Entry]) -> dict[str, dict[str, Entry]]:
    """The entries of each factor's nodes, not yet parsed."""
    found = {}
    for name, entry in factors.items():
        check_name(name, entry.place)
        found[name] = entry.fields(("start", "nodes"), ["nodes"])["nodes"].mapping()
        if not found[name]:
            raise model_error(entry.place, f"The factor '{name}' has no nodes.", "Add some.")
    return found


def read_factors(factors: Mapping[str, Entry], reader: NodeReader) -> list[Factor]:
    found = []
    for factor, entries in factor_nodes(factors).items():
        entry, nodes = factors[factor], {}
        own = replace(reader, nodes=entries, placeholders=placeholders(entries), factor=factor)
        if reader.is_markov:
            remedy = "Write 'rates', and remove 'cycle' or set its 'from_rates'."
            raise model_error(entry.place, "Factors run in continuous time.", remedy)
        if factor in reader.parameters:
            raise model_error(entry.place, f"'{factor}' is a parameter too.", "Rename one.")
        for name, item in entries.items():
            with reader.faults.gathering():
                nodes[name] = own.node(name, item)
                if nodes[name].duration:
                    cause = "A state in a factor cannot have a 'duration'."
                    raise model_error(item.place, cause, "Write its stages as states.")
        start = entry.mapping().get("start")
        first = start.choice(entries) if start else next(iter(entries))
        found.append(Factor(factor, first, nodes, entry.place))
    return found


def combination_rules(
    factors: list[Factor], stated: Mapping[str, str], units: Units
) -> dict[str, str]:
    """How each outcome combines. By default the effect multiplies, and costs and harms add.

    Any other outcome that several factors accrue must state its rule.
    """
    rules = dict(stated)
    for outcome in (o for o in units.outcomes if o not in stated):
        rules[outcome] = "multiply" if units.role(outcome) == EFFECT else "add"
        givers = [f for f in factors if any(outcome in node.accrue for node in f.nodes.values())]
        if len(givers) > 1 and units.role(outcome) == OTHER:
            raise model_error(
                givers[1].place,
                f"'{outcome}' accrues in several factors, but does not say how they combine.",
                "Give the outcome 'combine: add', 'multiply' or 'min'.",
            )
    return rules


def labelled_nodes(factors: list[Factor]) -> dict[str, Node]:
    """Every factor's nodes, under labels such as "stroke: Well"."""
    return {
        factor.label(name): replace(
            node,
            name=factor.label(name),
            branches=tuple(replace(b, target=factor.label(b.target)) for b in node.branches),
            redirections={factor.label(a): factor.label(b) for a, b in node.redirections.items()},
        )
        for factor in factors
        for name, node in factor.nodes.items()
    }
