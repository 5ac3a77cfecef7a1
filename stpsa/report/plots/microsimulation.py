"""Plots of simulated patients, and of the error of working in cycles."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from stpsa.analysis.psa.microsimulation import Simulation, bin_edges
from stpsa.report import style
from stpsa.report.plots.outcomes import position
from stpsa.report.plots.validation import restored

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


def plot_histogram(
    simulation: Simulation, outcome: str | None = None, *, ax: Axes | None = None
) -> Axes:
    """How one outcome, by default the effect, varies between patients under each strategy."""
    model = simulation.model
    outcome = outcome or model.units.effect or model.units.numeraire
    values = simulation.values[:, position(outcome, model.outcomes, "outcome")]
    ax = style.prepare(ax, x=model.units.label(outcome), y="Share of patients")
    edges, entries = bin_edges(values), []
    for k, (strategy, row) in enumerate(zip(model.strategies, values, strict=True)):
        look, shares = style.strategy_style(k), np.histogram(row, edges)[0] / len(row)
        steps = ax.stairs(
            shares, edges, color=look["color"], linestyle=look["linestyle"], linewidth=1.8
        )
        entries.append((steps, strategy))
    style.legend(ax, entries)
    return ax


def plot_cycle_errors(
    errors: pd.DataFrame,
    strategy: str | None = None,
    outcome: str | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """The size of the error by cycle length, for each counting rule, from `cycle_errors`."""
    keys, numbers = ["strategy", "outcome", "length", "count"], ["error", "exact"]
    rows = restored(errors, "cycle_errors", keys, numbers)[numbers].reset_index()
    for column, wanted in (("strategy", strategy), ("outcome", outcome)):
        known = tuple(rows[column].unique())
        chosen = known[0] if wanted is None else known[position(wanted, known, column)]
        rows = rows[rows[column] == chosen]
    title = f"{rows['strategy'].iloc[0]}: {rows['outcome'].iloc[0]}"
    unit = f" ({errors.attrs['time_unit']}s)" if "time_unit" in errors.attrs else ""
    ax = style.prepare(ax, x=f"Cycle length{unit}", y="Size of the error", title=title)
    entries = []
    rows = rows.sort_values("length", kind="stable")
    for k, (count, group) in enumerate(rows.groupby("count", sort=False)):
        sizes = group["error"].abs().clip(lower=1e-16 * (1 + group["exact"].abs()))
        # `start` and `end` err by almost the same size, so neither may hide the other.
        look = style.strategy_style(k) | {"fillstyle": "none", "linestyle": "--" if k % 2 else "-"}
        entries.append((ax.loglog(group["length"], sizes, **look)[0], count))
    lengths = rows["length"].unique()
    ax.set_xticks(lengths, [f"{length:.3g}" for length in lengths])
    ax.set_xticks([], minor=True)
    style.legend(ax, entries)
    return ax
