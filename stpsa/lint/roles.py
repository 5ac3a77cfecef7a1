"""Warnings that the cost or the effect, guessed from the outcomes' names and order, is wrong."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from stpsa.errors import Fault
from stpsa.io.results.outcome_names import OutcomeKind, guess_kind, is_daly, names_money
from stpsa.runtime.bound_model import BoundModel
from stpsa.spec.nodes import NodeKind
from stpsa.spec.units import COST, Units

_Warning = tuple[str, str]
"""A cause and a remedy."""


def guessed_roles(bound: BoundModel) -> Iterator[Fault]:
    definition, units = bound.definition, bound.definition.units
    if not _roles_matter(bound):
        return
    replacing = [s for s in definition.scenarios.values() if "outcomes" in s.replaced]
    in_scenario = any(s.replaced["outcomes"] == definition.written["outcomes"] for s in replacing)
    for warning in (*_of_cost(bound, units), *_of_effect(bound, units, is_reordered=in_scenario)):
        yield Fault(definition.place("outcomes"), *warning)
    for scenario in replacing:
        given = scenario.replaced["outcomes"]
        roles = {name: keys["role"] for name, keys in given.items() if "role" in (keys or ())}
        own = replace(units, outcomes=tuple(given), roles=roles)
        if own.effect != units.effect:
            for warning in _of_effect(bound, own, is_reordered=True):
                yield Fault(scenario.place, *warning)


def _roles_matter(bound: BoundModel) -> bool:
    """Whether roles affect results: there is a choice to make, or factors' effects multiply."""
    definition, effect = bound.definition, bound.definition.units.effect or ""
    if len(definition.strategies) > 1:
        return True
    if any(node.kind is NodeKind.DECISION for node in definition.nodes.values()):
        return True
    if not definition.product or "combine" in (definition.written["outcomes"].get(effect) or ()):
        return False
    factors = definition.product.factors
    return sum(any(effect in node.accrue for node in f.nodes.values()) for f in factors) > 1


def _kind(units: Units, outcome: str) -> OutcomeKind:
    return guess_kind(outcome, units.named.get(outcome, ""), units.currency)


def _left_out(units: Units) -> list[str]:
    """The outcomes that play no part, though the model does not say so."""
    return [o for o in units.outcomes if o not in (units.cost, units.effect, *units.roles)]


def _totals(bound: BoundModel, outcome: str) -> np.ndarray:
    return bound.totals[:, bound.definition.units.outcomes.index(outcome)]


def _of_cost(bound: BoundModel, units: Units) -> Iterator[_Warning]:
    costs = [o for o in _left_out(units) if names_money(o) or _kind(units, o) is OutcomeKind.COST]
    if units.cost in units.roles:  # Then warn only of a name that would have made it the cost.
        costs = [outcome for outcome in costs if outcome.casefold() in ("cost", "costs")]
    for outcome in costs:
        yield (
            f"'{outcome}' looks like a cost, but plays no part in the decision, "
            + (f"whose cost is '{units.cost}' alone." if units.cost else "which has no cost."),
            f"{_to_count_as_cost(units)} If it is only to be totalled, give it 'role: other'.",
        )
    if units.cost and units.cost not in (COST, *units.roles):
        totals = _totals(bound, units.cost)
        if totals.max() <= 0 and totals.any():
            yield (
                f"'{units.cost}' is the cost, so less is better, but its totals are negative.",
                "Write what is spent as positive. If these are savings, state 'role: cost'.",
            )
    implies_cost = bound.wtp is not None or units.currency
    if implies_cost and not units.cost and not costs and _left_out(units):
        free = {o: _kind(units, o) for o in units.outcomes if o not in units.roles}
        unknown = [outcome for outcome, kind in free.items() if kind is OutcomeKind.UNKNOWN]
        if unknown and OutcomeKind.COST not in free.values():
            yield (
                f"The model has a {'currency' if bound.wtp is None else 'willingness to pay'} but "
                f"no cost, so '{units.effect}' alone decides.",
                f"If '{unknown[0]}' is the cost, give it 'role: cost'; if not, state its role.",
            )


def _to_count_as_cost(units: Units) -> str:
    if units.cost:
        return f"To count it, add its amounts to '{units.cost}' too."
    return "If it is the cost, give it 'role: cost'."


def _of_effect(bound: BoundModel, units: Units, *, is_reordered: bool) -> Iterator[_Warning]:
    """`is_reordered` says that a scenario lists the outcomes, perhaps to try another effect."""
    if (effect := units.effect) is None:
        return
    if effect in units.roles:
        if units.is_harm and (_totals(bound, effect) < 0).all():
            yield (
                f"'{effect}' is a harm, so less is better, but its totals are negative.",
                "Write a harm in positive amounts, or keep these and give it 'role: effect'.",
            )
        return
    kind, claims = _kind(units, effect), {o: _claim(units, o) for o in _left_out(units)}
    likeliest = max(claims, key=claims.__getitem__, default=effect)
    is_passed_over = claims.get(likeliest, 0) > max(_claim(units, effect), OutcomeKind.HARM)
    role = "harm" if _kind(units, likeliest) is OutcomeKind.HARM else "effect"
    instead = f" If '{likeliest}' should decide, give it 'role: {role}'." * is_passed_over
    # It is right to maximise a cost or a harm that is written in negative amounts.
    if kind in (OutcomeKind.COST, OutcomeKind.HARM) and _totals(bound, effect).sum() > 0:
        remedy = "If less is better, give it 'role: harm'; if more is, 'role: effect'."
        if kind is OutcomeKind.COST:
            remedy = f"{_to_count_as_cost(units)} To set it aside, give it 'role: other'."
        yield (
            f"'{effect}' looks like a {kind.name.lower()}, but is taken as the effect, of which "
            "more is better.",
            remedy + instead,
        )
    elif is_passed_over and not (is_reordered and kind >= OutcomeKind.HARM):
        yield (
            f"'{effect}' is taken as the effect because it is listed before '{likeliest}', which "
            "plays no part in the decision.",
            f"{instead.strip()} If '{effect}' should, give that one 'role: effect'.",
        )


def _claim(units: Units, outcome: str) -> OutcomeKind:
    """How likely an outcome is to be the intended effect. DALYs rank with QALYs."""
    return OutcomeKind.MAIN_BENEFIT if is_daly(outcome) else _kind(units, outcome)
