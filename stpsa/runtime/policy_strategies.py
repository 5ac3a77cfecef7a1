"""Making each policy of a strategy a strategy of its own."""

from __future__ import annotations

from itertools import islice
from typing import Any

from stpsa.errors import model_error
from stpsa.runtime.bound_model import BoundModel

_MAX_POLICIES = 64


def expanded_strategies(bound: BoundModel) -> dict[str, Any]:
    """The `strategies` of a model file, with every open decision settled."""
    written, expanded = bound.definition.written.get("strategies") or {}, {}
    for name, strategy in bound.definition.strategies.items():
        policies = list(islice(bound.compiled.processes[name].policies(), _MAX_POLICIES + 1))
        if len(policies) > _MAX_POLICIES:
            cause = f"Strategy '{name}' has over {_MAX_POLICIES} policies."
            raise model_error(strategy.place, cause, "Settle some with the strategy's 'decide'.")
        for policy in policies:
            label = f"{name}: {', '.join(policy.values())}" if policy else name
            while label in expanded:
                label += "'"
            settled: dict[str, Any] = {"decide": {**strategy.choices, **policy}}
            settled |= {} if bound.definition.product else {"start": strategy.start}
            expanded[label] = (written.get(name) or {}) | settled
    return expanded
