"""Merging identical subtrees (Hazen 1992, equation 5), by partition refinement.

Nodes are first grouped by their own contents. Groups are then split until the members of each have
the same branches into the same groups, which finds identical loops as well as identical trees.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Hashable, Mapping
from dataclasses import replace

from stpsa.errors import usage_error
from stpsa.model import Model
from stpsa.spec.nodes import Node, NodeKind
from stpsa.transforms.editable_model import EditableModel, EditableTree


def merge_subtrees(model: Model, node: str | None = None, *, keep: Collection[str] = ()) -> Model:
    """Keep one copy of each set of identical subtrees, and add up the branches that lead to it.

    Subtrees are identical if they have the same formulas, whatever their nodes' names. Decision
    nodes, and states whose sojourn time may matter, are never merged.

    Parameters
    ----------
    model : Model
        The model.
    node : str, optional
        Replace only the copies of this node's subtree, by that one. By default all copies are
        merged. In a factored model, write "factor: node".
    keep : collection of str, default ()
        Nodes to keep apart from all others, such as different causes of death.

    Returns
    -------
    Model
        A new model with the same parameters and the same expected outcomes.

    Raises
    ------
    UsageError
        If a node is unknown, `node` has no copy that can be merged, or a factor has a decision.
    ModelError
        If the model is invalid at its base case.

    See Also
    --------
    superpose, decompose
    """
    editable = EditableModel(model)
    kinds = {each.kind for each in editable.definition.nodes.values()}
    if editable.definition.product and NodeKind.DECISION in kinds:
        raise usage_error(
            "A decision in a factor can tell the other factors' nodes apart, identical or not.",
            "Merge the subtrees of a model that has no decisions inside its factors.",
        )
    for label in [keep] if isinstance(keep, str) else keep:
        tree, name = editable.find(label)
        tree.distinct.add(name)
    if node is None:
        for tree in editable.trees:
            for copies in _identical_groups(tree):
                _merge(tree, copies, next((t for t in copies if t in tree.pinned), copies[0]))
        return editable.model()
    tree, name = editable.find(node)
    copies = next((group for group in _identical_groups(tree) if name in group), [])
    if not set(copies) - tree.pinned - {name}:
        raise usage_error(
            f"No copy of '{node}' can be merged into it.",
            "A copy has the same formulas and subtrees, and only branches refer to it.",
        )
    _merge(tree, copies, name)
    return editable.model()


def _node_key(tree: EditableTree, node: Node) -> Hashable:
    """A node's contents apart from its branches, or its name if it must not be merged."""
    # A move to a copy restarts the sojourn time, but a return to the same state does not.
    has_memory = node.duration or (node.kind is NodeKind.STATE and "state_time" in tree.names_used)
    # Decisions that look alike may be met at different times, and have different best options.
    if has_memory or node.kind is NodeKind.DECISION or node.name in tree.distinct:
        return node.name
    mappings = (node.accrue, node.toll, node.tail, node.replacements, node.redirections)
    formulas = (node.mortality_ratio, node.excess_mortality, node.risk_aversion, node.tunnel)
    entries = (frozenset(mapping.items()) for mapping in mappings)
    return node.kind, node.is_death, *entries, *formulas, repr(node.triggers)


def _branch_key(node: Node, groups: Mapping[str, int]) -> Hashable:
    counts = Counter(
        (
            groups.get(b.target, b.target),
            b.weight,
            frozenset(b.toll.items()),
            repr(b.triggers),
            b.restarts,
        )
        for b in node.branches
    )
    return frozenset(counts.items())


def _numbered(keys: Mapping[str, Hashable]) -> dict[str, int]:
    numbers: dict[Hashable, int] = {}
    return {name: numbers.setdefault(key, len(numbers)) for name, key in keys.items()}


def _identical_groups(tree: EditableTree) -> list[list[str]]:
    groups: dict[str, int] = {}
    finer = _numbered({name: _node_key(tree, node) for name, node in tree.parsed.items()})
    while finer != groups:
        groups = finer
        finer = _numbered({t: (groups[t], _branch_key(n, groups)) for t, n in tree.parsed.items()})
    members: dict[int, list[str]] = {}
    for name, group in groups.items():
        members.setdefault(group, []).append(name)
    return [names for names in members.values() if len(names) > 1]


def _merge(tree: EditableTree, copies: list[str], survivor: str) -> None:
    gone = set(copies) - tree.pinned - {survivor}
    for name in gone:
        del tree.nodes[name]
    for name, node in list(tree.nodes.items()):
        branches = tree.branches(name)
        if any(branch.target in gone for branch in branches):
            moved = (replace(b, target=survivor) if b.target in gone else b for b in branches)
            tree.set_branches(name, moved)
        if "duration" in node and str(node["duration"]["then"]).strip() in gone:
            node["duration"] = node["duration"] | {"then": survivor}
