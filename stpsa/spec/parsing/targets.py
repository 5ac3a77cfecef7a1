"""Reading the observations that a model is calibrated to."""

from __future__ import annotations

from collections.abc import Collection, Mapping

from stpsa.errors import model_error, require_known, suggest
from stpsa.spec.definition import Target
from stpsa.spec.nodes import NodeKind, Nodes
from stpsa.spec.parsing.document import Entry
from stpsa.spec.parsing.parameters import plain_number

# For each measure: the keys that it needs, and its likelihood where a count is given.
_MEASURES = {
    "survival": (("at",), "binomial"),
    "prevalence": (("at", "states"), "binomial"),
    "occupancy": (("at", "states"), "binomial"),
    "total": (("outcome",), "poisson"),
    "events": (("node",), "poisson"),
}
_COMMON = ("measure", "strategy", "at", "likelihood", "value", "sd", "count", "of")


def _known(entry: Entry, names: Collection[str], what: str) -> str:
    return require_known(entry.text(), names, what, entry.place)


def measured_states(targets: Mapping[str, Entry]) -> set[str]:
    """The states that targets name, found before the targets are parsed."""
    lists = (target.members.get("states") for target in targets.values())
    items = (e.value if isinstance(e.value, list) else [e] for e in lists if e)
    return {str(item.value).strip() for each in items for item in each}


def read_target(
    name: str, entry: Entry, nodes: Nodes, strategies: Collection[str], outcomes: Collection[str]
) -> Target:
    fields = entry.fields([*_COMMON, "states", "outcome", "node"], ["measure"])
    measure = fields["measure"].choice(_MEASURES)
    needs, usual = _MEASURES[measure]
    fields = entry.fields([*_COMMON, *needs], needs)
    if "strategy" not in fields and len(strategies) > 1:
        cause = "The target does not say under which strategy it was seen."
        raise model_error(entry.place, cause, f"Add 'strategy'. {suggest('', strategies)}")
    named = fields.get("strategy")
    strategy = _known(named, strategies, "strategy") if named else next(iter(strategies), "")
    subjects: tuple[str, ...] = ()
    if listed := fields.get("states"):
        states = [n for n, node in nodes.items() if node.kind is NodeKind.STATE]
        items = listed.items() if isinstance(listed.value, list) else [listed]
        subjects = tuple(_known(item, states, "state") for item in items)
    elif "outcome" in fields:
        subjects = (_known(fields["outcome"], outcomes, "outcome"),)
    elif "node" in fields:
        subjects = (_known(fields["node"], nodes, "node"),)
    at = plain_number(fields["at"]) if "at" in fields else None
    if at is not None and (at < 0 or (at == 0 and usual == "poisson")):
        raise model_error(fields["at"].place, f"The time is {at:g}.", "Give one after the start.")
    likelihood, seen, size = _observation(entry, usual)
    if usual == "binomial" and likelihood == "normal" and not 0 <= seen <= 1:
        cause = f"A share cannot be {seen:g}."
        raise model_error(fields["value"].place, cause, "Write 70% as 0.7.")
    return Target(name, entry.place, measure, strategy, subjects, at, likelihood, seen, size)


def _observation(entry: Entry, usual: str) -> tuple[str, float, float]:
    """The likelihood, what was seen, and its sd or the number of people."""
    fields = entry.mapping()
    given = [key for key in ("value", "sd", "count", "of") if key in fields]
    if given not in (["value", "sd"], ["count", "of"]):
        remedy = "Give 'value' with its standard error 'sd', or a 'count' among 'of' people."
        raise model_error(entry.place, "The target does not say what was seen.", remedy)
    seen, size = (plain_number(fields[key]) for key in given)
    allowed = ["normal"] if "sd" in given else list(dict.fromkeys([usual, "binomial", "poisson"]))
    likelihood = fields["likelihood"].choice(allowed) if "likelihood" in fields else allowed[0]
    if size <= 0:
        cause = f"'{given[1]}' is {size:g}."
        raise model_error(fields[given[1]].place, cause, "It must be above 0.")
    if likelihood != "normal" and (
        seen < 0 or seen % 1 or (likelihood == "binomial" and (seen > size or size % 1))
    ):
        remedy = "Give a whole number of 0 or more; for a binomial, no more than a whole 'of'."
        raise model_error(fields["count"].place, f"The count is {seen:g} of {size:g}.", remedy)
    return likelihood, seen, size
