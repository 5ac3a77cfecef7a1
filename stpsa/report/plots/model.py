"""Plots of the model itself: where people are over time, and what its inputs may be."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from stpsa.analysis.cea.draws import Draws
from stpsa.errors import usage_error
from stpsa.report import style
from stpsa.report.plots.outcomes import position

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from stpsa.analysis.base_case.solution import Solution

_STATES_SHOWN = 9


def plot_occupancy(
    solution: Solution,
    strategy: str | None = None,
    *,
    factor: str | None = None,
    ax: Axes | None = None,
    times: Sequence[float] | None = None,
) -> Axes:
    """The share of people in each state over time under one strategy, by default the first.

    Beyond the nine most occupied states, the rest are drawn as one. A factored model shows one
    `factor`, by default the first.
    """
    model = solution.model
    strategy = model.strategies[0] if strategy is None else strategy
    position(strategy, model.strategies, "strategy")
    if solution.time_in_states.columns.empty:
        raise usage_error("No time passes in this model, as it has no states.", "See `passes`.")
    table = solution.occupancy(strategy, times, factor=factor)
    shares, clock = table.to_numpy(float).T, table.index.to_numpy(float)
    states, ended = shares[:-1], shares[-1]
    visited = [k for k in np.argsort(-states.sum(axis=1), kind="stable") if states[k].any()]
    shown, others = sorted(visited[:_STATES_SHOWN]), visited[_STATES_SHOWN:]
    # Ranked over all strategies, so that a state looks the same in each and like no other.
    ranked = list(solution.time_in_states.max().sort_values(ascending=False, kind="stable").index)
    names = table.columns
    layers = [(states[k], names[k], style.state_style(ranked.index(names[k]))) for k in shown]
    if others:
        name = names[others[0]] if len(others) == 1 else f"{len(others)} other states"
        layers.append((states[others].sum(axis=0), name, {"facecolor": style.GREY}))
    layers.append((ended, names[-1], {"facecolor": style.PALE}))

    time = f"Time ({model.units.time_unit}s)"
    ax = style.prepare(ax, x=time, y="Share of people", title=strategy)
    entries, floor = [], np.zeros_like(clock)
    for height, name, look in layers:
        area = ax.fill_between(clock, floor, floor + height, edgecolor="white", lw=0.3, **look)
        entries.append((area, name))
        floor = floor + height
    ax.margins(x=0)
    ax.set_ylim(0, 1)
    style.legend(ax, entries[::-1])
    return ax


def plot_input(draws: Draws, parameter: str, *, ax: Axes | None = None) -> Axes:
    """A histogram of a parameter's draws, with a dashed line at its base case."""
    from matplotlib.ticker import MaxNLocator

    position(parameter, tuple(draws.inputs), "uncertain parameter")
    values = draws.inputs[parameter]
    low, high = np.quantile(values, [0.001, 0.999])  # A long tail would squash the rest.
    if high - low <= 1e-9 * abs(high):
        low, high = low - (0.05 * abs(low) or 1), high + (0.05 * abs(high) or 1)
    bins = int(np.clip(np.sqrt(len(values)) / 2, 5, 41)) | 1
    counts, edges = np.histogram(values, bins, (low, high))

    ax = style.prepare(ax, x=parameter, y="")
    ax.stairs(counts, edges, fill=True, color="#A9B8C6")
    if draws.model is not None and parameter in draws.model.base_case:
        base = draws.model.base_case[parameter]
        ax.axvline(base, color=style.INK, linestyle="--", linewidth=1.2, label="Base case")
    ax.set_yticks([])
    ax.spines["left"].set_visible(False)
    ax.xaxis.set_major_locator(MaxNLocator(3, steps=[1, 2, 2.5, 5, 10]))
    return ax
