"""The content of a diagram before it is laid out: nodes, and the links between them."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import Enum, auto

from stpsa.report.diagrams.text import BEST, MUTED, NAME, PLAIN, Phrase
from stpsa.spec.nodes import NodeKind

RESTART: Phrase = ("restart", MUTED)


class Shape(Enum):
    STATE = auto()
    CHANCE = auto()
    DECISION = auto()
    TERMINAL = auto()
    MARKOV = auto()
    REFERENCE = auto()
    """A name in parentheses, which stands for a node that is drawn elsewhere."""

    @classmethod
    def of(cls, kind: NodeKind) -> Shape:
        return cls[kind.name]


@dataclass(eq=False)
class DiagramNode:
    name: str
    shape: Shape
    group: str = ""
    """The strategy or the factor, under whose heading it is drawn."""
    details: list[Phrase] = field(default_factory=list)
    links: list[Link] = field(default_factory=list, repr=False)

    @property
    def phrases(self) -> list[Phrase]:
        return [(self.name, NAME), *self.details]


@dataclass(eq=False)
class Link:
    """An arrow with its labels. It is wavy if it stands for time passing, as a rate does."""

    target: DiagramNode
    above: list[Phrase] = field(default_factory=list)
    below: list[Phrase] = field(default_factory=list)
    is_wavy: bool = False
    is_best: bool = False

    def mark_best(self, label: str = "best") -> None:
        self.is_best = True
        self.below.insert(0, (label, BEST))


def reward_phrases(amounts: Iterable[tuple[str, str]]) -> list[Phrase]:
    return [(f"{outcome} {amount}", PLAIN) for outcome, amount in amounts]


def amount_phrases(name: str, amounts: Iterable[tuple[str, str]]) -> list[Phrase]:
    return [(f"{name}: {outcome} {amount}", MUTED) for outcome, amount in amounts]


def reachable(roots: Iterable[DiagramNode]) -> list[DiagramNode]:
    """The roots and all that they lead to, nearest first."""
    found = list(dict.fromkeys(roots))
    seen = set(found)
    for node in found:
        for link in node.links:
            if link.target not in seen:
                seen.add(link.target)
                found.append(link.target)
    return found


def as_cycle_tree(start: DiagramNode, others: Iterable[DiagramNode] = ()) -> list[DiagramNode]:
    """Rearrange in place, so that each state begins a tree of one cycle. Returns the roots."""
    nodes = reachable([start, *others])
    states = [node for node in nodes if node.shape is Shape.STATE]
    if not states:
        return [start]
    for link in (link for node in nodes for link in node.links):
        if link.target.shape is Shape.STATE:
            link.target = DiagramNode(link.target.name, Shape.REFERENCE, start.group)
    markov = DiagramNode("", Shape.MARKOV, start.group, links=[Link(state) for state in states])
    if start.shape is not Shape.STATE:
        return [start, markov]
    markov.links[0].above.append(("start", PLAIN))
    return [markov]
