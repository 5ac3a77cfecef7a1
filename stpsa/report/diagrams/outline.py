"""What a diagram says, before anything has a position: nodes, and the links between them."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import Enum, auto

from stpsa.report.diagrams.text import ASIDE, BEST, NAME, PLAIN, Phrase
from stpsa.spec.nodes import NodeKind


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
class Spot:
    name: str
    shape: Shape
    group: str = ""
    """The strategy or the factor."""
    details: list[Phrase] = field(default_factory=list)
    links: list[Link] = field(default_factory=list, repr=False)

    @property
    def phrases(self) -> list[Phrase]:
        return [(self.name, NAME), *self.details]


@dataclass(eq=False)
class Link:
    target: Spot
    above: list[Phrase] = field(default_factory=list)
    below: list[Phrase] = field(default_factory=list)
    is_wavy: bool = False
    is_best: bool = False

    def mark_best(self, words: str = "best") -> None:
        self.is_best = True
        self.below.insert(0, (words, BEST))


def accruals(amounts: Iterable[tuple[str, str]]) -> list[Phrase]:
    return [(f"{outcome} {amount}", PLAIN) for outcome, amount in amounts]


def asides(word: str, amounts: Iterable[tuple[str, str]]) -> list[Phrase]:
    return [(f"{word}: {outcome} {amount}", ASIDE) for outcome, amount in amounts]


def reached(roots: Iterable[Spot]) -> list[Spot]:
    """The roots and all that they lead to, nearest first."""
    found = list(dict.fromkeys(roots))
    seen = set(found)
    for spot in found:
        for link in spot.links:
            if link.target not in seen:
                seen.add(link.target)
                found.append(link.target)
    return found


def as_cycle_tree(start: Spot, others: Iterable[Spot] = ()) -> list[Spot]:
    """Rearrange in place, so that each state begins a tree of one cycle. Returns the roots."""
    spots = reached([start, *others])
    states = [spot for spot in spots if spot.shape is Shape.STATE]
    if not states:
        return [start]
    for link in (link for spot in spots for link in spot.links):
        if link.target.shape is Shape.STATE:
            link.target = Spot(link.target.name, Shape.REFERENCE, start.group)
    markov = Spot("", Shape.MARKOV, start.group, links=[Link(state) for state in states])
    if start.shape is not Shape.STATE:
        return [start, markov]
    markov.links[0].above.append(("start", PLAIN))
    return [markov]
