"""Explaining a total that is infinite, though every value in the model is valid."""

from __future__ import annotations

from typing import Any

import numpy as np

from stpsa.errors import ModelError, model_error
from stpsa.lowering.markov_process import MarkovDynamics
from stpsa.lowering.reward_process import RewardProcess
from stpsa.runtime.solving import InputTables, checked_rewards
from stpsa.solvers.mortality import is_time_homogeneous


def explain_divergence(
    process: RewardProcess[Any], totals: np.ndarray, tables: InputTables
) -> ModelError:
    """The error for the first of `totals` [outcome, draw] that is not finite."""
    outcome, draw = np.argwhere(~np.isfinite(totals))[0]
    reward, spent = process.outcomes[outcome], process.time_spent()
    times = checked_rewards(process, list(spent.values()), tables)[:, draw]
    culprits = [
        name
        for (name, states), time in zip(spent.items(), times, strict=True)
        if not np.isfinite(time) and states.accrue.keys() & reward.rewarded_states
    ]
    dynamics, checks = process.dynamics, process.checks
    is_homogeneous = isinstance(dynamics, MarkovDynamics) and is_time_homogeneous(dynamics, checks)
    has_tail = not (dynamics.timing.horizon or is_homogeneous)
    definition = process.definition
    subject = f"the total {definition.units.outcomes[outcome]}"
    if reward.aversions is not None and not culprits:
        return model_error(
            definition.place("outcomes"),
            f"In strategy '{process.strategy}', risk seeking is so strong that {subject} is "
            "infinite: somewhere utility grows faster than people leave.",
            "Raise the risk aversion until it plus each state's rate of leaving is above 0.",
        )
    if not culprits:
        cause = f"In strategy '{process.strategy}', {subject} is too large, or is not a number."
        remedy = "Check its amounts and their units."
        remedy += " If they grow as fast as people leave, add a 'horizon'." * has_tail
        return model_error(definition.place("nodes"), cause, remedy)
    names = ", ".join(f"'{name}'" for name in culprits[:8])
    or_heavy = ", or its tail is too heavy to add up" * has_tail
    return model_error(
        definition.nodes[culprits[0]].place,
        f"In strategy '{process.strategy}', {subject} is infinite{or_heavy}: people stay in "
        f"{names} for {'thousands of years' if has_tail else 'ever'}.",
        "Add a way out, background 'mortality', a 'horizon' or a discount.",
    )
