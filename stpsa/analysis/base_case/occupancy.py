"""Who is in which state over time, in the base case."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from stpsa.errors import ModelError, suggest, usage_error
from stpsa.lowering.validity import Run
from stpsa.numerics.backend import NUMPY
from stpsa.runtime.bound_model import Case
from stpsa.solvers.dispatch import engine_for

_POINTS = 200
_SETTLED = 0.995


def factor_labels(case: Case, factor: str | None) -> list[str]:
    """The nodes among which everyone is shared out: one factor's, by default the first's."""
    product = case.definition.product
    factors = {f.name: f for f in product.factors} if product else {}
    if factor is not None and factor not in factors:
        raise usage_error(f"The model has no factor '{factor}'.", suggest(factor, factors))
    if not factors:
        return list(case.definition.nodes)
    chosen = factors[factor or next(iter(factors))]
    return [chosen.label(title) for title in chosen.nodes]


def occupancy_by_node(
    case: Case, strategy: str, times: np.ndarray, factor: str | None = None
) -> dict[str, np.ndarray]:
    """For each state node, in the model's order, its share at each time."""
    if times.ndim != 1 or not times.size or not (np.isfinite(times) & (times >= 0)).all():
        raise usage_error("The times are not a list of numbers from 0 up.", "Correct them.")
    chain = case.program.chains[strategy]
    if not chain.states:
        return {}
    if chain.dynamics.setting.horizon and times.max() > (end := _span(case, strategy)) * (
        1 + 1e-12
    ):
        raise usage_error(f"The time {times.max():g} is past the horizon.", f"Give up to {end:g}.")
    rising, position = np.unique(times, return_inverse=True)
    with np.errstate(all="ignore"):
        engine = engine_for(Run(NUMPY, case.tables, strategy), chain.dynamics, chain.checks)
        shares = engine.occupancy(rising.tolist())[position, :, 0]
    members = chain.time_spent()
    titles = factor_labels(case, factor)
    in_order = (title for title in titles if title in members)
    return {title: shares[:, list(members[title].accrue)].sum(axis=1) for title in in_order}


def _span(case: Case, strategy: str) -> float:
    """The horizon, or else a time by which nearly all movement is over."""
    chain = case.program.chains[strategy]
    if (horizon := chain.dynamics.setting.horizon) is not None:
        return float(Run(NUMPY, case.tables).values.one(horizon)[0])
    cycles = chain.dynamics.setting.cycles
    first, longest = (
        (float(8 * cycles.length), float(2000 * cycles.length)) if cycles else (1.0, 1e9)
    )
    span = first
    while chain.states and span < longest:
        times = np.linspace(0, 4 * span, 33)
        try:
            shares = np.array(list(occupancy_by_node(case, strategy, times).values()))
        except ModelError:
            # Formulas need not be valid once everyone is gone, so stop where they still are.
            return _span_before_failure(case, strategy, times)
        is_over = shares.sum(axis=0) < 1 - _SETTLED
        if is_over.any():
            return float(times[max(1, int(np.argmax(is_over)))])
        moved = np.abs(shares - shares[:, -1:]).sum(axis=0)
        is_still = moved[len(times) // 4] < (1 - _SETTLED) * moved[0]
        if is_still and chain.dynamics.setting.mortality is None:
            return span
        span *= 4
    return first


def _span_before_failure(case: Case, strategy: str, times: np.ndarray) -> float:
    for time in times[:0:-1]:
        with suppress(ModelError):
            occupancy_by_node(case, strategy, np.array([time]))
            return float(time)
    return 0.0


def default_times(case: Case, strategy: str) -> np.ndarray:
    """Up to the horizon; or else the same for all strategies, so that plots can be compared."""
    setting = case.program.chains[strategy].dynamics.setting
    span = (
        _span(case, strategy)
        if setting.horizon
        else max(_span(case, s) for s in case.program.chains)
    )
    if setting.cycles:
        return np.asarray(setting.cycles.time(np.arange(round(span / setting.cycles.length) + 1)))
    return np.linspace(0, span, _POINTS + 1)
