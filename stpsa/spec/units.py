"""What a model's numbers are measured in, and which of them decide."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

ROLES = COST, EFFECT, HARM, OTHER = "cost", "effect", "harm", "other"
YEARS_PER = {"year": 1.0, "month": 1 / 12, "week": 7 / 365.25, "day": 1 / 365.25}
_TIME_LOST = re.compile(r"(?<![a-z])(daly|yll|yld)s?(?![a-z])")


@dataclass(frozen=True)
class Units:
    """A model's outcomes, in order, with their roles and the words for their units."""

    outcomes: tuple[str, ...]
    time_unit: str = "year"
    currency: str = ""
    named: Mapping[str, str] = field(default_factory=dict)
    """Outcome to unit, where the model states one."""
    roles: Mapping[str, str] = field(default_factory=dict)
    """Outcome to role, where the model states one."""

    def _stated(self, *roles: str) -> str | None:
        return next((name for name, role in self.roles.items() if role in roles), None)

    def _named_cost(self) -> list[str]:
        free = (name for name in self.outcomes if name not in self.roles)
        return [name for name in free if name.casefold() in ("cost", "costs")]

    @property
    def cost(self) -> str | None:
        """The outcome with that role, or else one named `cost` or `costs` in any letter case."""
        named = self._named_cost()
        return self._stated(COST) or (COST if COST in named else next(iter(named), None))

    @property
    def effect(self) -> str | None:
        """The outcome that is an effect or a harm, or else the first that has no role."""
        taken = {*self.roles, *(self._named_cost() if self._stated(COST) else [self.cost])}
        first = next((name for name in self.outcomes if name not in taken), None)
        return self._stated(EFFECT, HARM) or first

    @property
    def is_harm(self) -> bool:
        """Whether less of the effect is better."""
        return HARM in self.roles.values()

    @property
    def numeraire(self) -> str:
        """The outcome that net benefit is measured in: the cost, or else the effect."""
        return self.cost or self.effect or self.outcomes[0]

    def role(self, outcome: str) -> str:
        """An outcome's role, whether it is stated or follows from the names."""
        if outcome == self.effect:
            return HARM if self.is_harm else EFFECT
        return COST if outcome == self.cost else OTHER

    def cost_and_effect(self, totals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The two as they are written, from totals [strategy, outcome, ...]; 0 where absent."""
        cost, effect = (
            np.zeros_like(totals[:, 0]) if name is None else totals[:, self.outcomes.index(name)]
            for name in (self.cost, self.effect)
        )
        return cost, effect

    def gain(self, effect: np.ndarray) -> np.ndarray:
        """Amounts of the effect, turned so that more is better."""
        return 0.0 - effect if self.is_harm else effect

    def unit(self, outcome: str) -> str:
        """An outcome's unit, or "" where its name says all that is known."""
        if outcome in self.named:
            return self.named[outcome]
        if outcome == self.cost:
            return self.currency
        # A quality of 1 a month adds up to months, whatever the outcome is called. Most harms
        # are counts of events.
        is_time = not self.is_harm or _TIME_LOST.search(outcome.casefold())
        if outcome == self.effect and is_time and self.time_unit != "year":
            return f"{self.time_unit}s"
        return ""

    @property
    def cost_unit(self) -> str:
        return self.unit(self.cost) if self.cost else self.currency

    def label(self, outcome: str) -> str:
        """A heading such as "cost (USD)" or "qaly (months)"."""
        return f"{outcome} ({unit})" if (unit := self.unit(outcome)) else outcome

    @property
    def gain_label(self) -> str:
        """A heading for `gain`, such as "qaly" or "daly averted"."""
        return self.label(self.effect or EFFECT) + " averted" * self.is_harm
