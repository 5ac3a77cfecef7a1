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
    EditableModel,
    EditableTree,
    WrittenBranch,
    bracketed,
    combined,
    summed,
    text_of,
)

_MAX_BRANCHES = 1000
_ROUNDING = 1e-15


def superpose(model: Model, state: str | None = None) -> Model:
    """Replace a state's competing rates by their sum, followed by a chance node.

    The new node is named "After" and the state's name. Its probabilities are the rates' shares.

    Parameters
    ----------
    model : Model
        A stochastic tree.
    state : str, optional
        The state to change. By default, every state that allows it. In a factored model, write
        "factor: state".

    Returns
    -------
    Model
        A new model with the same parameters and the same expected outcomes.

    Raises
    ------
    UsageError
        If the model is a Markov model; or if `state` is not a state, has fewer than two rates, has
        a Python function as a rate, or would have too long a formula.
    ModelError
        If the model is invalid at its base case.

    See Also
    --------
    decompose : The reverse.
    """
    return _transformed(model, state, _superpose)


def decompose(model: Model, state: str | None = None) -> Model:
    """Replace the chance nodes that follow a state by competing rates.

    A chance node stays if it lies on a loop of chance nodes, if a calibration target counts it, or
    if reaching it sets off a trigger.

    Parameters
    ----------
    model : Model
        A stochastic tree.
    state : str, optional
        The state to change. By default, every state that allows it. In a factored model, write
        "factor: state".

    Returns
    -------
    Model
        A new model with the same parameters and the same expected outcomes.

    Raises
    ------
    UsageError
        If the model is a Markov model; or if `state` is not a state, leads to no chance node that
        can be decomposed, needs a Python function to be combined with another formula, or would
        have too many branches or too long a formula.
    ModelError
        If the model is invalid at its base case.

    See Also
    --------
    superpose : The reverse.
    """
    return _transformed(model, state, _decompose)


def _transformed(
    model: Model, label: str | None, change: Callable[[EditableTree, str], None]
) -> Model:
    editable = EditableModel(model)
    if not editable.definition.has_rates:
        cause = "This needs rates, and a Markov model has probabilities."
        raise usage_error(cause, "Start from a stochastic tree.")
    if label is not None:
        tree, name = editable.find(label)
        if (kind := tree.parsed[name].kind) is not NodeKind.STATE:
            cause = f"'{label}' is a {kind.value} node, and has no rates."
            raise usage_error(cause, "Name the state that leads to it.")
        change(tree, name)
        return editable.model()
    for tree in editable.trees:
        for name in (t for t, node in tree.parsed.items() if node.kind is NodeKind.STATE):
            with suppress(UsageError):
                change(tree, name)
    return editable.model()


def _refuse_functions(label: str, formulas: list[Any]) -> None:
    if any(map(callable, formulas)):
        cause = f"A rate, probability or toll after '{label}' is a Python function."
        raise usage_error(cause, "Make the function a parameter, and write its name there.")


def _refuse_too_large(label: str, branches: list[WrittenBranch]) -> None:
    longest = max(len(str(x)) for b in branches for x in (b.weight, *b.toll.values()))
    if len(branches) > _MAX_BRANCHES or longest > limits.FORMULA_CHARACTERS:
        cause = f"'{label}' would have too many branches, or too long a formula."
        raise usage_error(cause, "Leave it as it is.")


def _superpose(tree: EditableTree, name: str) -> None:
    branches, label = tree.branches(name), tree.label(name)
    if len(branches) < 2:
        raise usage_error(f"'{label}' has no competing rates.", "Name a state with two or more.")
    _refuse_functions(label, [b.weight for b in branches])
    total = summed([b.weight for b in branches])
    # If all the rates can be 0, a tiny one is added to keep the shares and derivatives finite.
    is_positive = any(b.weight and b.weight.number for b in tree.parsed[name].branches)
    total = total if is_positive else f"{total} + 1e-100"
    shares = [replace(b, weight=f"{bracketed(b.weight)} / ({total})") for b in branches[:-1]]
    _refuse_too_large(label, shares)
    event = tree.add_chance(f"After {name}", [*shares, replace(branches[-1], weight=REST)])
    tree.set_branches(name, [WrittenBranch(event, total)])


def _decompose(tree: EditableTree, name: str) -> None:
    bindings, label = tree.parsed[name].redirections, tree.label(name)
    branches = before = tree.branches(name)
    for chance in _chance_nodes_in_order(tree, name):
        # A trigger on the way in acts before the probabilities are read, and so must stay there.
        plain = (b for b in branches if not b.trigger)
        leading = [b for b in plain if bindings.get(b.target, b.target) == chance]
        if leading:
            parts = (_through(tree, b, chance, label) if b in leading else [b] for b in branches)
            branches = combined(b for part in parts for b in part)
            _refuse_too_large(label, branches)
    if branches is before:
        raise usage_error(
            f"'{label}' leads to no chance node that can be decomposed.",
            "One must stay if it lies on a loop of chance nodes, if a calibration target counts "
            "it, or if reaching it sets off a trigger.",
        )
    tree.set_branches(name, branches)


def _chance_nodes_in_order(tree: EditableTree, state: str) -> list[str]:
    """The chance nodes after a state that can be decomposed, in topological order."""
    bindings, names = tree.parsed[state].redirections, [state]
    chances = {name for name, node in tree.parsed.items() if node.kind is NodeKind.CHANCE}
    numbers, edges = {state: 0}, []
    for name in names:  # The list grows as new chance nodes are met.
        targets = (bindings.get(b.target, b.target) for b in tree.parsed[name].branches)
        for target in (t for t in targets if t in chances):
            if numbers.setdefault(target, len(names)) == len(names):
                names.append(target)
            edges.append((numbers[name], numbers[target]))
    groups = components(len(names), edges)
    found = (names[i] for i, *others in groups if i and not others and (i, i) not in edges)
    return [name for name in found if name not in tree.measured and not tree.parsed[name].triggers]


def _through(
    tree: EditableTree, incoming: WrittenBranch, chance: str, label: str
) -> list[WrittenBranch]:
    """A rate into a chance node, as one rate to each of its targets, with the tolls added up."""
    branches, found = tree.branches(chance), []
    _refuse_functions(label, [incoming.weight, *(branch.weight for branch in branches)])
    given = [branch.weight for branch in branches if branch.weight != REST]
    for branch in branches:
        share = _remainder(given) if branch.weight == REST else branch.weight
        factors = [bracketed(x) for x in (incoming.weight, share) if text_of(x) != "1"]
        tolls, toll = (incoming.toll, tree.nodes[chance].get("toll") or {}, branch.toll), {}
        for outcome in dict.fromkeys(outcome for each in tolls for outcome in each):
            amounts = [each[outcome] for each in tolls if outcome in each]
            _refuse_functions(label, amounts if len(amounts) > 1 else [])
            toll[outcome] = summed(amounts)
        restarts = incoming.restarts or branch.restarts
        found.append(replace(branch, weight=" * ".join(factors) or 1, toll=toll, restarts=restarts))
    return found


def _remainder(given: list[Any]) -> Any:
    """`rest` as a formula, in which rounding cannot make a negative rate."""
    with suppress(ValueError):
        exact = 1 - sum(Fraction(text_of(p)) for p in given)
        return f"{float(exact):.15g}" if exact > _ROUNDING else 0
    left = f"1 - {bracketed(summed(given))}"
    return left if len(given) == 1 else f"max({left}, min({left} + 1e-9, 0))"
