"""Merging identical subtrees (Hazen 1992, equation 5).

Nodes are first grouped by what they themselves say. Groups are then split until the members of
each have the same branches into the same groups, which finds identical loops as well as trees.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Hashable, Mapping
from dataclasses import replace

from stpsa.errors import usage_error
from stpsa.model import Model
from stpsa.spec.nodes import Node, NodeKind
from stpsa.transforms.editable_model import EditableModel, Tree


def merge_subtrees(model: Model, node: str | None = None, *, keep: Collection[str] = ()) -> Model:
    """The model with one copy of each set of identical subtrees, and branches to it added up.

    With a `node`, only the copies of its subtree are replaced, by that one. The nodes in `keep`
    stay apart from all others, as causes of death might.
    """
    editable = EditableModel(model)
    if editable.definition.product and any(
        each.kind is NodeKind.DECISION for each in editable.definition.nodes.values()
    ):
        raise usage_error(
            "A decision in a factor can tell the other factors' nodes apart, identical or not.",
            "Merge the subtrees of a model that has no decisions inside its factors.",
        )
    for label in [keep] if isinstance(keep, str) else keep:
        tree, name = editable.find(label)
        tree.distinct.add(name)
    if node is None:
        for tree in editable.trees:
            for copies in _identical(tree):
                _merge(tree, copies, next((t for t in copies if t in tree.named), copies[0]))
        return editable.model()
    tree, name = editable.find(node)
    copies = next((group for group in _identical(tree) if name in group), [])
    if not set(copies) - tree.named - {name}:
        raise usage_error(
            f"No copy of '{node}' can be merged into it.",
            "A copy has the same formulas and subtrees, and only branches refer to it.",
        )
    _merge(tree, copies, name)
    return editable.model()


def _own(tree: Tree, node: Node) -> Hashable:
    """What a node says apart from its branches, or its name if it can have no copy."""
    # A move to a copy would restart the time in the state, and a return to itself does not.
    has_memory = node.duration or (node.kind is NodeKind.STATE and "state_time" in tree.words_used)
    # Decisions that look alike may be met at different times, and have different best options.
    if has_memory or node.kind is NodeKind.DECISION or node.name in tree.distinct:
        return node.name
    mappings = (node.accrue, node.toll, node.tail, node.replacements, node.redirections)
    formulas = (node.mortality_ratio, node.excess_mortality, node.risk_aversion, node.tunnel)
    return (
        node.kind,
        node.is_death,
        *(frozenset(m.items()) for m in mappings),
        *formulas,
        repr(node.triggers),
    )


def _branches(node: Node, groups: Mapping[str, int]) -> Hashable:
    counts = Counter(
        (groups.get(b.target, b.target), b.weight, frozenset(b.toll.items()), repr(b.triggers))
        for b in node.branches
    )
    return frozenset(counts.items())


def _numbered(keys: Mapping[str, Hashable]) -> dict[str, int]:
    numbers: dict[Hashable, int] = {}
    return {name: numbers.setdefault(key, len(numbers)) for name, key in keys.items()}


def _identical(tree: Tree) -> list[list[str]]:
    groups: dict[str, int] = {}
    finer = _numbered({name: _own(tree, node) for name, node in tree.read.items()})
    while finer != groups:
        groups = finer
        finer = _numbered({t: (groups[t], _branches(n, groups)) for t, n in tree.read.items()})
    members: dict[int, list[str]] = {}
    for name, group in groups.items():
        members.setdefault(group, []).append(name)
    return [titles for titles in members.values() if len(titles) > 1]


def _merge(tree: Tree, copies: list[str], survivor: str) -> None:
    gone = set(copies) - tree.named - {survivor}
    for name in gone:
        del tree.nodes[name]
    for name, node in list(tree.nodes.items()):
        arrows = tree.arrows(name)
        if any(arrow.target in gone for arrow in arrows):
            moved = (replace(a, target=survivor) if a.target in gone else a for a in arrows)
            tree.set_arrows(name, moved)
        if "duration" in node and str(node["duration"]["then"]).strip() in gone:
            node["duration"] = node["duration"] | {"then": survivor}
