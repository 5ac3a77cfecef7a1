"""State occupancy over time in the base case: the cohort trace."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from stpsa.errors import ModelError, suggest, usage_error
from stpsa.numerics.backend import NUMPY
from stpsa.runtime.bound_model import BoundModel
from stpsa.runtime.solving import solver_of
from stpsa.solvers.context import EvalContext

if TYPE_CHECKING:
    import pandas as pd

_POINTS = 200
_SETTLED = 0.995


def occupancy_table(
    bound: BoundModel, strategy: str, times: Sequence[float] | None, factor: str | None
) -> pd.DataFrame:
    import pandas as pd

    at = _default_times(bound, strategy) if times is None else np.array(times, float, ndmin=1)
    shares = _occupancy_by_node(bound, strategy, at, factor)
    ended = "Ended"
    while ended in shares:
        ended += " (all)"
    shares[ended] = np.maximum(1 - sum(shares.values(), np.zeros(len(at))), 0)
    return pd.DataFrame(shares, pd.Index(at, name="time"))


def _factor_labels(bound: BoundModel, factor: str | None) -> list[str]:
    """The names of one factor's nodes, by default the first's; with no factors, all nodes."""
    product = bound.definition.product
    factors = {f.name: f for f in product.factors} if product else {}
    if factor is not None and factor not in factors:
        raise usage_error(f"The model has no factor '{factor}'.", suggest(factor, factors))
    if not factors:
        return list(bound.definition.nodes)
    chosen = factors[factor or next(iter(factors))]
    return [chosen.label(name) for name in chosen.nodes]


def _occupancy_by_node(
    bound: BoundModel, strategy: str, times: np.ndarray, factor: str | None = None
) -> dict[str, np.ndarray]:
    """For each state, in the model's order, the share of the cohort in it, as [time]."""
    if times.ndim != 1 or not times.size or not (np.isfinite(times) & (times >= 0)).all():
        raise usage_error("The times are not a list of numbers from 0 up.", "Correct them.")
    process = bound.compiled.processes[strategy]
    if not process.states:
        return {}
    end = _time_span(bound, strategy) if process.dynamics.timing.horizon else np.inf
    if times.max() > end * (1 + 1e-12):
        raise usage_error(f"The time {times.max():g} is past the horizon.", f"Give up to {end:g}.")
    sorted_times, position = np.unique(times, return_inverse=True)
    with np.errstate(all="ignore"):
        solver = solver_of(EvalContext(NUMPY, bound.tables, strategy), process)
        shares = np.asarray(solver.occupancy(sorted_times.tolist()))[position, :, 0]
    members = process.time_spent()
    labels = _factor_labels(bound, factor)
    in_order = (name for name in labels if name in members)
    return {name: shares[:, list(members[name].accrue)].sum(axis=1) for name in in_order}


def _time_span(bound: BoundModel, strategy: str) -> float:
    """The horizon, or else a time by which nearly all transitions have happened."""
    process = bound.compiled.processes[strategy]
    if (horizon := process.dynamics.timing.horizon) is not None:
        return float(EvalContext(NUMPY, bound.tables).values.one(horizon)[0])
    cycles = process.dynamics.timing.cycles
    span = first = float(8 * cycles.length) if cycles else 1.0
    longest = float(2000 * cycles.length) if cycles else 1e9
    while process.states and span < longest:
        times = np.linspace(0, 4 * span, 33)
        try:
            shares = np.array(list(_occupancy_by_node(bound, strategy, times).values()))
        except ModelError:
            # Formulas need not be valid once everyone is gone, so stop where they still are.
            return _span_before_failure(bound, strategy, times)
        is_over = shares.sum(axis=0) < 1 - _SETTLED
        if is_over.any():
            return float(times[max(1, int(np.argmax(is_over)))])
        moved = np.abs(shares - shares[:, -1:]).sum(axis=0)
        is_still = moved[len(times) // 4] < (1 - _SETTLED) * moved[0]
        if is_still and process.dynamics.timing.mortality is None:
            return span
        span *= 4
    return first


def _span_before_failure(bound: BoundModel, strategy: str, times: np.ndarray) -> float:
    for time in times[:0:-1]:
        with suppress(ModelError):
            _occupancy_by_node(bound, strategy, np.array([time]))
            return float(time)
    return 0.0


def _default_times(bound: BoundModel, strategy: str) -> np.ndarray:
    """Times up to the horizon, or else over one span for all strategies, to be comparable."""
    timing = bound.compiled.processes[strategy].dynamics.timing
    strategies = [strategy] if timing.horizon else list(bound.compiled.processes)
    span = max(_time_span(bound, name) for name in strategies)
    if timing.cycles:
        return np.asarray(timing.cycles.time(np.arange(round(span / timing.cycles.length) + 1)))
    return np.linspace(0, span, _POINTS + 1)
