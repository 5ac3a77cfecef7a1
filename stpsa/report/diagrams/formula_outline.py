"""Outlines of nodes as the model writes them: in formulas, or in numbers where one will do."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import reduce
from operator import getitem
from typing import Any

from stpsa.errors import NOWHERE
from stpsa.report.diagrams.outline import Link, Shape, Spot, accruals, asides
from stpsa.report.diagrams.text import ASIDE, PLAIN, TRIGGER, Phrase
from stpsa.report.formatting import listing, number
from stpsa.runtime.bound_model import BoundModel
from stpsa.spec.definition import Strategy
from stpsa.spec.expr.expressions import Expr, symbol, total, value_of
from stpsa.spec.nodes import ANYWHERE, Amounts, Branch, Node, NodeKind, Triggers


class Written:
    def __init__(self, bound: BoundModel, strategies: Sequence[str], *, formulas: bool) -> None:
        self._bound, self._strategies, self._formulas = bound, strategies, formulas
        definition, scope = bound.definition, bound.inputs.scope
        setters: list[Node | Strategy] = [definition.strategies[s] for s in strategies]
        if len(setters) == 1:
            scope = scope.replacing(setters.pop().replacements, NOWHERE)
        # What a state or a strategy sets has no single value, and nor has what follows from it.
        words = {w for each in (*setters, *definition.nodes.values()) for w in each.replacements}
        if product := definition.product:
            words |= set(product.tests_at([None] * len(product.factors)))
        self._scope = scope.replacing(dict.fromkeys(words, symbol("t")), NOWHERE)

    def _source(self, path: Sequence[Any]) -> Any:
        found = reduce(getitem, path, self._bound.definition.written)
        return {} if found is None else found

    def _text(self, formula: Expr, source: Any) -> str:
        if not self._formulas and (expr := self._scope(formula)).names <= self._bound.values.keys():
            return number(float(value_of(expr, self._bound.values)))
        return _as_written(source)

    def _texts(self, amounts: Amounts, source: Any, key: str) -> list[tuple[str, str]]:
        return [(word, self._text(expr, source[key][word])) for word, expr in amounts.items()]

    def settings(self, setter: Node | Strategy) -> list[Phrase]:
        if not setter.replacements:
            return []
        source = self._source(setter.place.path)["set"]
        # In `r: r * 2` the second r is the original, which our scope no longer knows.
        texts = {
            word: _as_written(source[word]) if word in f.names else self._text(f, source[word])
            for word, f in setter.replacements.items()
        }
        return [(f"{word} = {text}", ASIDE) for word, text in texts.items()]

    def _details(self, node: Node) -> list[Phrase]:
        source = self._source(node.place.path)
        details = accruals(self._texts(node.accrue, source, "accrue"))
        details += asides("toll", self._texts(node.toll, source, "toll"))
        details += asides("tail", self._texts(node.tail, source, "tail"))
        for key, words, formula in (
            ("ratio", "mortality ratio", node.mortality_ratio),
            ("excess", "excess mortality", node.excess_mortality),
        ):
            if key in (given := source.get("mortality") or {}):
                details.append((f"{words} {self._text(formula, given[key])}", ASIDE))
        if node.risk_aversion:
            text = self._text(node.risk_aversion, source["risk_aversion"])
            details.append((f"risk aversion {text}", ASIDE))
        details += [(f"{word} means {to}", ASIDE) for word, to in node.redirections.items()]
        return details + self.settings(node) + _triggers(node.triggers)

    def _link(self, node: Node, branch: Branch, target: Spot, labels: Sequence[str]) -> Link:
        link = Link(
            target, is_wavy=node.kind is NodeKind.STATE and self._bound.definition.has_rates
        )
        if node.kind is NodeKind.DECISION:
            if takers := [s for s in self._strategies if self._takes(s, labels, branch)]:
                is_always = len(takers) == len(self._strategies)
                link.mark_best("best" if is_always else f"best in {listing(takers)}")
            return link
        source = self._source(branch.place.path)
        given = source.get("rate", source.get("p")) if isinstance(source, dict) else source
        weight = branch.weight or 1 - total(b.weight for b in node.branches if b.weight)
        link.above.append((self._text(weight, given), PLAIN))
        link.below += asides("toll", self._texts(branch.toll, source, "toll"))
        link.below += _triggers(branch.triggers)
        return link

    def _takes(self, strategy: str, labels: Sequence[str], branch: Branch) -> bool:
        """Whether this option is the best wherever the strategy meets the decision."""
        policy, product = self._bound.policies[strategy], self._bound.definition.product
        if not product or labels[0] in policy:
            return policy.get(labels[0]) == branch.target
        met = [node for node in map(product.node, policy) if node.labels == tuple(labels)]
        taken = {b.option for node in met for b in node.branches if b.target == policy[node.name]}
        return taken == {branch.target}

    def spots(self, nodes: Mapping[str, Node], group: str = "") -> dict[str, Spot]:
        """A factor's nodes if `group` names one; otherwise the model's, or its product's."""
        spots = {title: Spot(title, Shape.of(node.kind), group) for title, node in nodes.items()}
        for title, node in nodes.items():
            spot = spots[title]
            for member in [self._bound.definition.nodes[word] for word in node.labels] or [node]:
                spot.details += self._details(member)

            def target(branch: Branch) -> Spot:
                return spots.get(branch.target) or Spot(branch.target, Shape.REFERENCE, group)

            labels = [f"{group}: {title}" if group else title]
            spot.links = [self._link(node, b, target(b), labels) for b in node.branches]
            if stay := node.duration:
                source = self._source(node.place.path)["duration"]
                above = [(f"after a mean of {self._text(stay.mean, source['mean'])}", PLAIN)]
                tolls = asides("toll", self._texts(stay.then.toll, source, "toll"))
                spot.links.append(Link(target(stay.then), above, tolls, is_wavy=True))
        return spots


def nodes_met(bound: BoundModel, strategies: Sequence[str]) -> Mapping[str, Node]:
    """The model's nodes; or those of its product, with the branches that can be taken."""
    if not bound.definition.product:
        return bound.definition.nodes
    nodes: dict[str, Node] = {}
    moves: set[tuple[str, str]] = set()
    for vertices in (
        bound.compiled.markov_processes[strategy].graph.vertices for strategy in strategies
    ):
        nodes |= {v.node.name: v.node for v in vertices}
        moves |= {(v.node.name, vertices[e.target].node.name) for v in vertices for e in v.edges}
    return {
        title: replace(node, branches=tuple(b for b in node.branches if (title, b.target) in moves))
        for title, node in nodes.items()
    }


def _as_written(source: Any) -> str:
    return f"{getattr(source, '__name__', 'function')}(…)" if callable(source) else str(source)


def _triggers(triggers: Triggers) -> list[Phrase]:
    return [
        (f"⇒ {factor}: {'' if source == ANYWHERE else f'{source} → '}{target}", TRIGGER)
        for factor, moves in triggers.items()
        for source, target in moves.items()
    ]
