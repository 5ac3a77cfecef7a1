"""Warnings about rewards and probabilities, and the time over which they count."""

from __future__ import annotations

import re
from collections.abc import Iterator

from stpsa.errors import Fault
from stpsa.lint.texts import texts_of
from stpsa.runtime.bound_model import BoundModel
from stpsa.runtime.describe import base_value


def cycle_mismatches(bound: BoundModel) -> Iterator[Fault]:
    """A `prob(rate)` that ignores the cycle length, or a first cycle counted only in part."""
    cycle = bound.definition.cycle
    if cycle is None or cycle.from_rates:
        return
    length = base_value(bound, cycle.length)
    texts = texts_of(bound.definition) if length != 1 else []
    if plain := re.search(r"\bprob\(\s*[\w.]+\s*\)", " ".join(texts)):
        cause = f"{plain[0]} is for one time unit, but a cycle is {length:g}."
        yield Fault(bound.definition.place("cycle"), cause, "Give the length, as in prob(r, 1/12).")
    starts = {
        vertex.node.name: vertex.node.place
        for process in bound.compiled.markov_processes.values()
        for i in process.opening.arrivals
        if (vertex := process.graph.vertices[i]).stepped and cycle.count not in ("start", "weights")
    }
    for name, place in starts.items():
        cause = f"Those who start in '{name}' do not accrue all of its first cycle (state_time 0)."
        yield Fault(place, cause, "For a one-time amount at the start, use a toll.")


def tolls_under_risk(bound: BoundModel) -> Iterator[Fault]:
    """One-time rewards of an expected utility, which the risk attitude does not weigh."""
    for outcome in bound.definition.risks:
        for node in bound.definition.nodes.values():
            one_time = (node.toll, node.tail, *(branch.toll for branch in node.branches))
            if any(outcome in rewards for rewards in one_time):
                cause = f"A one-time amount of '{outcome}' is taken as utility, and not as time."
                remedy = "To weigh a lifetime by the risk attitude, use a state."
                yield Fault(node.place, cause, remedy)
                break
