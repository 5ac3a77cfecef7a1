"""Plots of the model itself: its cohort trace, its inputs, and the error of using cycles."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from stpsa.analysis.cea.draws import Draws
from stpsa.arguments import takes_result_of
from stpsa.errors import usage_error
from stpsa.report import style
from stpsa.report.plots.validation import checked_index, checked_table

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

    from stpsa.analysis.base_case.solution import Solution

_STATES_SHOWN = 9


@takes_result_of("solve")
def plot_occupancy(
    solution: Solution,
    strategy: str | None = None,
    *,
    factor: str | None = None,
    ax: Axes | None = None,
    times: Sequence[float] | None = None,
) -> Axes:
    """Plot the cohort trace: the share of people in each state over time, as stacked areas.

    States beyond the nine most occupied are drawn as one.

    Parameters
    ----------
    solution : Solution
        The result of `solve`.
    strategy : str, optional
        The strategy to show. By default the first.
    factor : str, optional
        In a factored model, the factor whose states are shown. By default the first.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default, a new pyplot figure.
    times : sequence of float, optional
        The times to plot at, in the model's time unit. By default those of `Solution.occupancy`.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    Raises
    ------
    UsageError
        If the strategy or the factor is unknown, or the model has no states.

    See Also
    --------
    Solution.occupancy : The same numbers as a table.
    """
    model = solution.model
    strategy = model.strategies[0] if strategy is None else strategy
    checked_index(strategy, model.strategies, "strategy")
    if solution.time_in_states.columns.empty:
        raise usage_error("No time passes in this model, as it has no states.", "See `passes`.")
    table = solution.occupancy(strategy, times, factor=factor)
    shares, grid = table.to_numpy(float).T, table.index.to_numpy(float)
    states, ended = shares[:-1], shares[-1]
    visited = [k for k in np.argsort(-states.sum(axis=1), kind="stable") if states[k].any()]
    shown, others = sorted(visited[:_STATES_SHOWN]), visited[_STATES_SHOWN:]
    # Rank the states over all strategies, so that each keeps its own colour in every plot.
    ranked = list(solution.time_in_states.max().sort_values(ascending=False, kind="stable").index)
    names = table.columns
    layers = [(states[k], names[k], style.state_style(ranked.index(names[k]))) for k in shown]
    if others:
        name = names[others[0]] if len(others) == 1 else f"{len(others)} other states"
        layers.append((states[others].sum(axis=0), name, {"facecolor": style.GREY}))
    layers.append((ended, names[-1], {"facecolor": style.PALE}))

    time = f"Time ({model.units.time_unit}s)"
    ax = style.labelled_axes(ax, x=time, y="Share of people", title=strategy)
    entries, floor = [], np.zeros_like(grid)
    for height, name, props in layers:
        area = ax.fill_between(grid, floor, floor + height, edgecolor="white", lw=0.3, **props)
        entries.append((area, name))
        floor = floor + height
    ax.margins(x=0)
    ax.set_ylim(0, 1)
    return style.legend(ax, entries[::-1])


@takes_result_of("psa")
def plot_input(draws: Draws, parameter: str, *, ax: Axes | None = None) -> Axes:
    """Plot a histogram of a parameter's draws, from their 0.1% to their 99.9% quantile.

    A dashed line marks the base case, if the draws have their model.

    Parameters
    ----------
    draws : Draws
        The result of `psa`, `load_draws` or `cea`.
    parameter : str
        The name of an uncertain parameter.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default, a new pyplot figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    Raises
    ------
    UsageError
        If the draws have no such parameter.
    """
    from matplotlib.ticker import MaxNLocator

    checked_index(parameter, draws.inputs, "uncertain parameter")
    values = draws.inputs[parameter]
    low, high = np.quantile(values, [0.001, 0.999])  # A long tail would squash the rest.
    if high - low <= 1e-9 * abs(high):
        low, high = low - (0.05 * abs(low) or 1), high + (0.05 * abs(high) or 1)
    bins = int(np.clip(np.sqrt(len(values)) / 2, 5, 41)) | 1
    counts, edges = np.histogram(values, bins, (low, high))

    ax = style.labelled_axes(ax, x=parameter, y="")
    ax.stairs(counts, edges, fill=True, color="#A9B8C6")
    if draws.model is not None and parameter in draws.model.base_case:
        base = draws.model.base_case[parameter]
        ax.axvline(base, color=style.INK, linestyle="--", linewidth=1.2, label="Base case")
    ax.set_yticks([])
    ax.spines["left"].set_visible(False)
    ax.xaxis.set_major_locator(MaxNLocator(3, steps=[1, 2, 2.5, 5, 10]))
    return ax


def plot_cycle_errors(
    errors: pd.DataFrame,
    strategy: str | None = None,
    outcome: str | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """Plot the absolute error of a Markov model against its cycle length, on log scales.

    There is a line for each within-cycle correction: counting at the start or the end of a cycle,
    the half-cycle correction and Simpson's rule.

    Parameters
    ----------
    errors : pandas.DataFrame
        The result of `cycle_errors`. It may have been filtered, sorted or read back from a file.
    strategy, outcome : str, optional
        The strategy and the outcome to show. By default the first of each in the table.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default, a new pyplot figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    Raises
    ------
    UsageError
        If the table lacks a column that the plot needs, or holds the same row twice, or has no such
        strategy or outcome.
    """
    keys, numbers = ["strategy", "outcome", "length", "count"], ["error", "exact"]
    rows = checked_table(errors, "cycle_errors", keys, numbers)[numbers].reset_index()
    for column, wanted in (("strategy", strategy), ("outcome", outcome)):
        known = list(rows[column].unique())
        index = 0 if wanted is None else checked_index(wanted, known, column)
        rows = rows[rows[column] == known[index]]
    title = f"{rows['strategy'].iloc[0]}: {rows['outcome'].iloc[0]}"
    unit = f" ({errors.attrs['time_unit']}s)" if "time_unit" in errors.attrs else ""
    ax = style.labelled_axes(ax, x=f"Cycle length{unit}", y="Size of the error", title=title)
    entries = []
    rows = rows.sort_values("length", kind="stable")
    for k, (count, group) in enumerate(rows.groupby("count", sort=False)):
        sizes = group["error"].abs().clip(lower=1e-16 * (1 + group["exact"].abs()))
        # The errors of `start` and `end` nearly coincide: hollow markers keep both visible.
        props = style.strategy_style(k) | {"fillstyle": "none", "linestyle": "--" if k % 2 else "-"}
        entries.append((ax.loglog(group["length"], sizes, **props)[0], count))
    lengths = rows["length"].unique()
    ax.set_xticks(lengths, [f"{length:.3g}" for length in lengths])
    ax.set_xticks([], minor=True)
    return style.legend(ax, entries)
