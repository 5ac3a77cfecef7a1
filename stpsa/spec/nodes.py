"""The nodes of a model's graph, and the branches between them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum

from stpsa.errors import Place
from stpsa.spec.expr.expressions import ONE, ZERO, Expr

Amounts = Mapping[str, Expr]
"""Outcome to amount."""


Triggers = Mapping[str, Mapping[str, str]]
"""For each other factor, where it goes from each of its nodes, or from ANYWHERE."""
ANYWHERE = ""


class NodeKind(Enum):
    STATE = "state"
    CHANCE = "chance"
    DECISION = "decision"
    TERMINAL = "terminal"


@dataclass(frozen=True)
class Branch:
    target: str
    weight: Expr | None
    """A rate or a probability; None for `rest` and for the option of a decision."""
    toll: Amounts
    place: Place
    triggers: Triggers = field(default_factory=dict)
    option: str = ""
    """In a product of factors, the target as its own factor names it."""
    text: str = ""
    """The weight as written; empty for a Python function."""


@dataclass(frozen=True)
class Duration:
    """A stay of nearly fixed length: Erlang stages, after which `then` is taken."""

    mean: Expr
    stages: Expr
    then: Branch


@dataclass(frozen=True)
class Node:
    name: str
    kind: NodeKind
    place: Place
    branches: tuple[Branch, ...] = ()
    accrue: Amounts = field(default_factory=dict)
    toll: Amounts = field(default_factory=dict)
    tail: Amounts = field(default_factory=dict)
    """What being in this state at the horizon is worth."""
    mortality_ratio: Expr = ONE
    excess_mortality: Expr = ZERO
    replacements: Mapping[str, Expr] = field(default_factory=dict)
    """Parameters' formulas for this state and the chance nodes after it."""
    redirections: Mapping[str, str] = field(default_factory=dict)
    """What targets mean for this state and the chance nodes after it."""
    tunnel: Expr | None = None
    """Where `state_time` stops growing."""
    duration: Duration | None = None
    risk_aversion: Expr | None = None
    triggers: Triggers = field(default_factory=dict)
    labels: tuple[str, ...] = ()
    """In a product of factors, the factors' nodes that this one counts as."""
    is_death: bool = False
    """Whether this is a state that holds the dead, as the last row of a matrix does."""

    @property
    def is_absorbing(self) -> bool:
        """Whether this is a state that only background death leaves."""
        targets = {branch.target for branch in self.branches if branch.weight is not ZERO}
        return self.kind is NodeKind.STATE and not self.duration and targets <= {self.name}

    @property
    def counts_as(self) -> tuple[str, ...]:
        return self.labels or (self.name,)
