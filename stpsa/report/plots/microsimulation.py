"""Plots of the patients in a microsimulation."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from stpsa.analysis.psa.microsimulation import Simulation, bin_edges
from stpsa.errors import usage_error
from stpsa.report import style
from stpsa.report.plots.validation import checked_index

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_histogram(
    simulation: Simulation, outcome: str | None = None, *, ax: Axes | None = None
) -> Axes:
    """Plot how an outcome varies between the patients of a microsimulation, by strategy.

    Parameters
    ----------
    simulation : Simulation
        The result of `simulate`.
    outcome : str, optional
        The outcome to show. By default the effect, or the cost if there is no effect.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default, a new pyplot figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    Raises
    ------
    UsageError
        If `simulation` is something else, or the model has no such outcome.
    """
    if not isinstance(simulation, Simulation):  # A PSA's draws would pass for patients.
        cause = f"plot_histogram cannot take a {type(simulation).__name__}."
        raise usage_error(cause, "Give it what stpsa.simulate returns, or use plot_outcome.")
    model = simulation.model
    outcome = outcome or model.units.effect or model.units.numeraire
    values = simulation.values[:, checked_index(outcome, model.outcomes, "outcome")]
    ax = style.labelled_axes(ax, x=model.units.label(outcome), y="Share of patients")
    edges, entries = bin_edges(values), []
    for k, (strategy, row) in enumerate(zip(model.strategies, values, strict=True)):
        props, shares = style.strategy_style(k), np.histogram(row, edges)[0] / len(row)
        steps = ax.stairs(shares, edges, color=props["color"], ls=props["linestyle"], lw=1.8)
        entries.append((steps, strategy))
    return style.legend(ax, entries)
