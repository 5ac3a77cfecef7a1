"""Plots of the strategies' outcomes over the draws."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from stpsa.analysis.cea.draws import Draws
from stpsa.analysis.cea.icers import FRONTIER, icer_rows
from stpsa.analysis.cea.statistics import means, summarise
from stpsa.arguments import takes_result_of
from stpsa.report import style
from stpsa.report.formatting import ratio
from stpsa.report.plots.validation import checked_index, require_trade_off

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@takes_result_of("psa")
def plot_plane(
    draws: Draws, *, ax: Axes | None = None, comparator: str | None = None, points: int = 4000
) -> Axes:
    """Plot the cost-effectiveness plane: the draws, their means and the efficiency frontier.

    A dashed line has the slope of the willingness to pay, if there is one. A harm is shown as the
    amount averted, so that better is to the right. A lone strategy is shown as its totals, not as
    increments.

    Parameters
    ----------
    draws : Draws
        The result of `psa`, `load_draws` or `cea`.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default, a new pyplot figure.
    comparator : str, optional
        The strategy at the origin. Each draw is measured from the same draw of it. By default the
        least effective strategy.
    points : int, default 4000
        The most draws to show as dots, shared among the other strategies.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    Raises
    ------
    UsageError
        If the draws lack a cost or an effect, or the comparator is unknown.
    """
    require_trade_off(draws)
    units, names = draws.units, draws.strategies
    costs, effects = means(draws.costs), means(draws.effects)
    rows = icer_rows(names, costs, effects)
    comparator = names[effects.argmin()] if comparator is None else comparator
    base = checked_index(comparator, names, "strategy")
    # Draws are independent, so the first few are a fair sample.
    shown = max(points, 0) // max(len(names) - 1, 1)
    x, y = draws.effects[:, :shown], draws.costs[:, :shown]
    x_label, y_label = units.gain_label, units.label(str(units.cost))
    entries: style.LegendEntries = []
    if len(names) == 1:
        x, effects = units.gain(x), units.gain(effects)  # Show a harm with its own sign.
        ax = style.labelled_axes(ax, x=units.label(str(units.effect)), y=y_label)
    else:
        x, y, effects, costs = (values - values[base] for values in (x, y, effects, costs))
        x_label, y_label = f"Incremental {x_label}", f"Incremental {y_label}"
        ax = style.labelled_axes(ax, x=x_label, y=y_label, title=f"Compared with {comparator}")
        ax.axhline(0, color=style.GREY, linewidth=0.6)
        ax.axvline(0, color=style.GREY, linewidth=0.6)
    for k, name in enumerate(names):
        props = style.marker_style(k)
        ax.plot(x[k], y[k], **props, markersize=3, markeredgewidth=0, alpha=0.3, rasterized=True)
        (mean,) = ax.plot(
            effects[k], costs[k], **props, markersize=8, markeredgecolor=style.INK, zorder=4
        )
        entries.append((mean, name))
    frontier = [k for k in effects.argsort() if rows[k]["status"] == FRONTIER]
    if len(frontier) > 1:
        (line,) = ax.plot(effects[frontier], costs[frontier], color=style.INK, linewidth=1.2)
        entries.append((line, "Frontier"))
    if (wtp := draws.willingness_to_pay) is not None and len(names) > 1:
        line = ax.axline((0, 0), slope=wtp, **style.REFERENCE_LINE)
        entries.append((line, ratio(wtp, units)))
    if len(names) > 1:  # Show part of each quadrant, so that the willingness-to-pay line is seen.
        ax.update_datalim(-0.2 * ax.dataLim.get_points())
        ax.autoscale_view()
    return style.legend(ax, entries)


@takes_result_of("psa")
def plot_outcome(draws: Draws, outcome: str, *, ax: Axes | None = None) -> Axes:
    """Plot each strategy's mean of one outcome, with the 95% interval of its draws.

    Parameters
    ----------
    draws : Draws
        The result of `psa`, `load_draws` or `cea`.
    outcome : str
        The outcome's name, such as "cost".
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default, a new pyplot figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    Raises
    ------
    UsageError
        If the draws have no such outcome.
    """
    index = checked_index(outcome, draws.units.outcomes, "outcome")
    ax = style.labelled_axes(ax, x=draws.units.label(outcome), y="")
    for k, (mean, _, _, lower, upper) in enumerate(summarise(draws.values[:, index])):
        props = style.strategy_style(k)
        ax.plot([lower, upper], [k, k], color=props["color"], linewidth=2)
        ax.plot(mean, k, **props, markersize=8, markeredgecolor=style.INK)
    labels = [style.wrap(name, 24, lines=2) for name in draws.strategies]
    ax.set_yticks(np.arange(len(labels)), labels, **style.AS_TEXT)
    ax.set_ylim(len(labels) - 0.5, -0.5)
    return ax
