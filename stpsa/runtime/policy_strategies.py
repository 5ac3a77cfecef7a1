"""Making each policy of a strategy a strategy of its own."""

from __future__ import annotations

from itertools import islice
from typing import Any

from stpsa.errors import model_error
from stpsa.runtime.bound_model import Case
from stpsa.runtime.policy_search import all_policies

_MOST_POLICIES = 64


def expanded_strategies(case: Case) -> dict[str, Any]:
    """The `strategies` of a model file, with every open decision settled."""
    written, expanded = case.definition.written.get("strategies") or {}, {}
    for title, strategy in case.definition.strategies.items():
        policies = list(islice(all_policies(case.program.chains[title].graph), _MOST_POLICIES + 1))
        if len(policies) > _MOST_POLICIES:
            cause = f"Strategy '{title}' has over {_MOST_POLICIES} policies."
            raise model_error(strategy.place, cause, "Settle some with the strategy's 'decide'.")
        for policy in policies:
            label = f"{title}: {', '.join(policy.values())}" if policy else title
            while label in expanded:
                label += "'"
            settled: dict[str, Any] = {"decide": {**strategy.choices, **policy}}
            settled |= {} if case.definition.product else {"start": strategy.start}
            expanded[label] = (written.get(title) or {}) | settled
    return expanded
