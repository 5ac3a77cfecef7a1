"""A model's written nodes, open to rewriting. Formulas stay text, so parameters survive."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from stpsa.errors import model_error, suggest, usage_error
from stpsa.model import Model, bound_model_of, written_of
from stpsa.spec.definition import Definition
from stpsa.spec.expr.expressions import Expr
from stpsa.spec.expr.formulas import state_test
from stpsa.spec.nodes import Node, NodeKind

REST = "rest"
_WAYS_OUT = ("rates", "next", "chance")


@dataclass(frozen=True)
class Arrow:
    """A branch as it is written."""

    target: str
    weight: Any
    toll: Mapping[str, Any] = field(default_factory=dict)
    trigger: Mapping[str, Any] = field(default_factory=dict)

    def written(self, key: str) -> Any:
        extras = {"toll": self.toll, "trigger": self.trigger}
        given = {name: extra for name, extra in extras.items() if extra}
        return {key: self.weight, **given} if given else self.weight


def text_of(formula: Any) -> str:
    return str(int(formula) if isinstance(formula, bool) else formula).strip()


def bracketed(formula: Any, *, in_sum: bool = False) -> str:
    """A formula that can be a factor of a product, or a term of a sum."""
    text = inner = text_of(formula)
    while (shorter := re.sub(r"\([^()]*\)", "_", inner)) != inner:
        inner = shorter
    is_tight = re.fullmatch(r"[\w.*/+\- ]+" if in_sum else r"[\w.]+( ?\* ?[\w.]+)*", inner)
    return text if is_tight and not re.search(r"\b(and|or|not|if)\b", inner) else f"({text})"


def summed(formulas: Collection[Any]) -> Any:
    if len(formulas) == 1:
        return next(iter(formulas))
    return " + ".join(bracketed(formula, in_sum=True) for formula in formulas)


def folded(arrows: Iterable[Arrow]) -> list[Arrow]:
    """Arrows that differ only in weight become one (Hazen 1992, equation 5)."""
    groups: dict[tuple[Any, ...], list[Arrow]] = {}
    for k, arrow in enumerate(arrows):
        toll = frozenset((o, x if callable(x) else text_of(x)) for o, x in arrow.toll.items())
        apart = k if callable(arrow.weight) else None
        groups.setdefault((arrow.target, toll, repr(arrow.trigger), apart), []).append(arrow)
    weights = ([arrow.weight for arrow in group] for group in groups.values())
    return [
        replace(group[0], weight=REST if REST in each else summed(each))
        for group, each in zip(groups.values(), weights, strict=True)
    ]


class Tree:
    """The nodes of a model, or of one factor: `read` as they were, and `nodes` as they become."""

    def __init__(
        self,
        definition: Definition,
        factor: str | None,
        read: Mapping[str, Node],
        nodes: Mapping[str, Any],
        entrances: set[str],
    ) -> None:
        self.factor, self.read = factor, read
        self.nodes = {title: dict(node or {}) for title, node in nodes.items()}
        subjects = {
            s for target in definition.targets if target.measure != "total" for s in target.subjects
        }
        moves = [
            triggers.get(factor or "", {})
            for node in definition.nodes.values()
            for triggers in (node.triggers, *(branch.triggers for branch in node.branches))
        ]
        self.measured = {title for title in read if self.label(title) in subjects}
        self.words_used = {name for formula in _formulas(definition) for name in formula.names}
        self.distinct = self.measured.union(
            (title for title in read if state_test(factor or "", title) in self.words_used),
            *(node.redirections for node in read.values()),
            *moves,
        )
        """Nodes that something tells apart from all others by name, and placeholders."""
        death = definition.background_death
        self._roots = self.distinct.union(
            entrances,
            (title for title in read if death and death.target == self.label(title)),
            *(move.values() for move in moves),
            *(
                self._targets(title)
                for title, node in read.items()
                if node.kind is NodeKind.DECISION
            ),
        )
        self.named = self._roots.union(*(node.redirections.values() for node in read.values()))
        """Nodes that more than a weighted branch refers to, so that no other can stand in."""
        self._strays = read.keys() - self._reached(self.named)

    def label(self, name: str) -> str:
        return f"{self.factor}: {name}" if self.factor else name

    def _way(self, name: str) -> str:
        return next((way for way in _WAYS_OUT if way in self.nodes[name]), "")

    def arrows(self, name: str) -> list[Arrow]:
        found = []
        for target, branch in (self.nodes[name].get(self._way(name)) or {}).items():
            fields = branch if isinstance(branch, dict) else {"p": branch}
            extras = (fields.get(key) or {} for key in ("toll", "trigger"))
            found.append(Arrow(target, fields.get("rate", fields.get("p")), *extras))
        return found

    def set_arrows(self, name: str, arrows: Iterable[Arrow]) -> None:
        """A node has one branch to each target. A second, with another toll, goes through a node
        of its own: to average the tolls would change the variance between patients."""
        way, branches = self._way(name), {}
        for arrow in folded(arrows):
            if arrow.target in branches:
                relay = self.add_chance(f"{name} to {arrow.target}", [replace(arrow, weight=1)])
                arrow = Arrow(relay, arrow.weight)
            branches[arrow.target] = arrow.written("rate" if way == "rates" else "p")
        self.nodes[name][way] = branches

    def add_chance(self, name: str, arrows: Iterable[Arrow]) -> str:
        while name in self.nodes or name in self.read or name in self.named:
            name += "'"
        self.nodes[name] = {"chance": {}}
        self.set_arrows(name, arrows)
        return name

    def _targets(self, name: str) -> list[str]:
        node = self.nodes[name]
        others = [*node.get("decide", ()), *([d["then"]] if (d := node.get("duration")) else ())]
        return [*(arrow.target for arrow in self.arrows(name)), *(str(o).strip() for o in others)]

    def _reached(self, roots: Iterable[str]) -> set[str]:
        found, pending = set(), list(roots)
        while pending:
            if (name := pending.pop()) in self.nodes and name not in found:
                found.add(name)
                pending += self._targets(name)
        return found

    def finished(self) -> dict[str, Any]:
        """The nodes, without those that the changes have cut off, or bindings left unused."""
        led_to, roots = set().union(*map(self._targets, self.nodes)), self._roots | self._strays
        for node in self.nodes.values():
            if bound := node.get("bind"):
                node["bind"] = {name: title for name, title in bound.items() if name in led_to}
                roots |= {str(title).strip() for title in node["bind"].values()}
        reached = self._reached(roots)
        return {title: node or None for title, node in self.nodes.items() if title in reached}


def _formulas(definition: Definition) -> Iterator[Expr]:
    yield from (parameter.base for parameter in definition.parameters.values())
    for strategy in definition.strategies.values():
        yield from strategy.replacements.values()
    for node in definition.nodes.values():
        branches = (*node.branches, *([node.duration.then] if node.duration else ()))
        tolls = (branch.toll for branch in branches)
        for amounts in (node.accrue, node.toll, node.tail, node.replacements, *tolls):
            yield from amounts.values()
        own = (node.mortality_ratio, node.excess_mortality, node.risk_aversion, node.tunnel)
        stay = (node.duration.mean, node.duration.stages) if node.duration else ()
        yield from filter(None, (*own, *stay, *(branch.weight for branch in branches)))


class EditableModel:
    def __init__(self, model: Model) -> None:
        bound = bound_model_of(model)
        _ = bound.totals  # Rewriting must not hide a fault, such as probabilities that exceed 1.
        self.definition = definition = bound.definition
        self._written = written = written_of(model)
        strategies = definition.strategies.values()
        if not definition.product:
            starts = {s.start for s in strategies} | {str(written.get("start")).strip()}
            self.trees = [Tree(definition, None, definition.nodes, written["nodes"], starts)]
            return
        for strategy in strategies:
            if product_nodes := strategy.choices.keys() - definition.nodes.keys():
                cause = f"'{min(product_nodes)}' names a node of the product, which may change."
                remedy = "Transform the model first, and settle such decisions afterwards."
                raise model_error(strategy.place, cause, remedy)
        given = [(s or {}).get("start") or {} for s in (written.get("strategies") or {}).values()]
        self.trees = []
        for factor in definition.product.factors:
            starts = {str(start.get(factor.name, factor.start)).strip() for start in [{}, *given]}
            nodes = written["factors"][factor.name]["nodes"]
            self.trees.append(Tree(definition, factor.name, factor.nodes, nodes, starts))

    def find(self, label: str) -> tuple[Tree, str]:
        known = {tree.label(name): (tree, name) for tree in self.trees for name in tree.read}
        if label not in known:
            raise usage_error(f"The model has no node '{label}'.", suggest(str(label), known))
        return known[label]

    def model(self) -> Model:
        if not self.definition.product:
            return Model.from_dict(self._written | {"nodes": self.trees[0].finished()})
        old = self._written["factors"]
        factors = {
            tree.factor: old[tree.factor] | {"nodes": tree.finished()} for tree in self.trees
        }
        return Model.from_dict(self._written | {"factors": factors})
