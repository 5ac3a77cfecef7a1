"""Superposition and its reverse, decomposition (Hazen 1992, equation 4).

To wait for the first of several events with rates r[i] is to wait for one event at the rate
sum(r), which then proves to be of kind i with probability r[i] / sum(r).
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from typing import Any

from stpsa import limits
from stpsa.errors import UsageError, usage_error
from stpsa.model import Model
from stpsa.numerics.graphs import components
from stpsa.spec.nodes import NodeKind
from stpsa.transforms.editable_model import (
    REST,
    Arrow,
    EditableModel,
    Tree,
    bracketed,
    folded,
    summed,
    text_of,
)

_MAX_BRANCHES = 1000
_ROUNDING = 1e-15


def superpose(model: Model, state: str | None = None) -> Model:
    """The model with a state's competing rates as one rate, followed by a chance node.

    With no `state`, every state that allows it is changed.
    """
    return _transformed(model, state, _superpose)


def decompose(model: Model, state: str | None = None) -> Model:
    """The model with the chance nodes after a state turned into competing rates.

    With no `state`, every state that allows it is changed.
    """
    return _transformed(model, state, _decompose)


def _transformed(model: Model, label: str | None, change: Callable[[Tree, str], None]) -> Model:
    editable = EditableModel(model)
    if not editable.definition.has_rates:
        cause = "This needs rates, and a Markov model has probabilities."
        raise usage_error(cause, "Start from a stochastic tree.")
    if label is not None:
        tree, name = editable.find(label)
        if (kind := tree.read[name].kind) is not NodeKind.STATE:
            cause = f"'{label}' is a {kind.value} node, and has no rates."
            raise usage_error(cause, "Name the state that leads to it.")
        change(tree, name)
        return editable.model()
    for tree in editable.trees:
        for name in (t for t, node in tree.read.items() if node.kind is NodeKind.STATE):
            with suppress(UsageError):
                change(tree, name)
    return editable.model()


def _refuse_functions(label: str, formulas: list[Any]) -> None:
    if any(map(callable, formulas)):
        cause = f"A rate, probability or toll after '{label}' is a Python function."
        raise usage_error(cause, "Make the function a parameter, and write its name there.")


def _refuse_bulk(label: str, arrows: list[Arrow]) -> None:
    longest = max(len(str(x)) for arrow in arrows for x in (arrow.weight, *arrow.toll.values()))
    if len(arrows) > _MAX_BRANCHES or longest > limits.FORMULA_CHARACTERS:
        cause = f"'{label}' would have too many branches, or too long a formula."
        raise usage_error(cause, "Leave it as it is.")


def _superpose(tree: Tree, name: str) -> None:
    arrows, label = tree.arrows(name), tree.label(name)
    if len(arrows) < 2:
        raise usage_error(f"'{label}' has no competing rates.", "Name a state with two or more.")
    _refuse_functions(label, [arrow.weight for arrow in arrows])
    total = summed([arrow.weight for arrow in arrows])
    # Where all rates are 0, a trace of one keeps the shares finite and their derivatives right.
    is_positive = any(branch.weight and branch.weight.number for branch in tree.read[name].branches)
    total = total if is_positive else f"{total} + 1e-100"
    shares = [replace(a, weight=f"{bracketed(a.weight)} / ({total})") for a in arrows[:-1]]
    _refuse_bulk(label, shares)
    event = tree.add_chance(f"After {name}", [*shares, replace(arrows[-1], weight=REST)])
    tree.set_arrows(name, [Arrow(event, total)])


def _decompose(tree: Tree, name: str) -> None:
    bound, label = tree.read[name].redirections, tree.label(name)
    arrows = before = tree.arrows(name)
    for chance in _chance_nodes_in_order(tree, name):
        # A trigger on the way in acts before the probabilities are read, and so must stay there.
        leading = [a for a in arrows if bound.get(a.target, a.target) == chance and not a.trigger]
        if leading:
            parts = (_through(tree, a, chance, label) if a in leading else [a] for a in arrows)
            arrows = folded(arrow for part in parts for arrow in part)
            _refuse_bulk(label, arrows)
    if arrows is before:
        raise usage_error(
            f"'{label}' leads to no chance node that can be decomposed.",
            "One must stay if it lies on a loop of chance nodes, if a calibration target counts "
            "it, or if reaching it sets off a trigger.",
        )
    tree.set_arrows(name, arrows)


def _chance_nodes_in_order(tree: Tree, state: str) -> list[str]:
    """Those after a state that can be taken apart, each before any that it leads to."""
    bound, titles = tree.read[state].redirections, [state]
    numbers, edges = {state: 0}, []
    for name in titles:  # The list grows as new chance nodes are met.
        targets = (bound.get(branch.target, branch.target) for branch in tree.read[name].branches)
        chances = [t for t in targets if t in tree.read and tree.read[t].kind is NodeKind.CHANCE]
        for target in chances:
            if numbers.setdefault(target, len(titles)) == len(titles):
                titles.append(target)
            edges.append((numbers[name], numbers[target]))
    groups = components(len(titles), edges)
    found = (titles[i] for i, *others in groups if i and not others and (i, i) not in edges)
    return [name for name in found if name not in tree.measured and not tree.read[name].triggers]


def _through(tree: Tree, arrow: Arrow, chance: str, label: str) -> list[Arrow]:
    branches, found = tree.arrows(chance), []
    _refuse_functions(label, [arrow.weight, *(branch.weight for branch in branches)])
    given = [branch.weight for branch in branches if branch.weight != REST]
    for branch in branches:
        share = _remainder(given) if branch.weight == REST else branch.weight
        factors = [bracketed(x) for x in (arrow.weight, share) if text_of(x) != "1"]
        tolls, toll = (arrow.toll, tree.nodes[chance].get("toll") or {}, branch.toll), {}
        for outcome in dict.fromkeys(outcome for each in tolls for outcome in each):
            amounts = [each[outcome] for each in tolls if outcome in each]
            _refuse_functions(label, amounts if len(amounts) > 1 else [])
            toll[outcome] = summed(amounts)
        found.append(replace(branch, weight=" * ".join(factors) or 1, toll=toll))
    return found


def _remainder(given: list[Any]) -> Any:
    """`rest` as a formula, in which rounding cannot make a negative rate."""
    with suppress(ValueError):
        exact = 1 - sum(Fraction(text_of(p)) for p in given)
        return f"{float(exact):.15g}" if exact > _ROUNDING else 0
    left = f"1 - {bracketed(summed(given))}"
    return left if len(given) == 1 else f"max({left}, min({left} + 1e-9, 0))"
