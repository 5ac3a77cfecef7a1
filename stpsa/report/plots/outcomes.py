"""Plots of the strategies' outcomes over the draws."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from stpsa.analysis.cea.draws import Draws
from stpsa.analysis.cea.icers import FRONTIER, icer_rows
from stpsa.analysis.cea.summaries import means, summarise
from stpsa.errors import suggest, usage_error
from stpsa.report import style
from stpsa.report.formatting import ratio

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes


def position(name: str, known: tuple[str, ...], kind: str) -> int:
    if name not in known:
        raise usage_error(f"There is no {kind} '{name}'.", suggest(str(name), known))
    return known.index(name)


def require_trade_off(draws: Draws) -> None:
    if not draws.has_trade_off:
        raise usage_error(
            "This plot needs both a cost and an effect, and the model has only one of them.",
            "Use plot_outcome, or the tables ceac(), expected_loss() and evpi().",
        )


def plot_plane(
    draws: Draws, *, ax: Axes | None = None, comparator: str | None = None, points: int = 4000
) -> Axes:
    """The cost-effectiveness plane, with the means, the frontier and the willingness to pay.

    Each draw is measured from the same draw of `comparator`, by default the least effective
    strategy; a lone strategy is shown as it is. At most `points` dots are drawn in all.
    A harm is shown as what is averted, so that better is to the right.
    """
    require_trade_off(draws)
    units, names = draws.units, draws.strategies
    costs, effects = means(draws.costs), means(draws.effects)
    rows = icer_rows(names, costs, effects)
    base = int(effects.argmin()) if comparator is None else position(comparator, names, "strategy")
    # Draws are independent, so the first few are a fair sample.
    shown = max(points, 0) // max(len(names) - 1, 1)
    x, y = draws.effects[:, :shown], draws.costs[:, :shown]
    x_label, y_label = units.gain_label, units.label(str(units.cost))
    entries: list[tuple[Artist, str]] = []
    if len(names) == 1:
        x, effects = units.gain(x), units.gain(effects)  # A harm, as it is written.
        ax = style.prepare(ax, x=units.label(str(units.effect)), y=y_label)
    else:
        x, y, effects, costs = (values - values[base] for values in (x, y, effects, costs))
        title = f"Compared with {names[base]}"
        ax = style.prepare(ax, x=f"Incremental {x_label}", y=f"Incremental {y_label}", title=title)
        ax.axhline(0, color=style.GREY, linewidth=0.6)
        ax.axvline(0, color=style.GREY, linewidth=0.6)
    for k, name in enumerate(names):
        look = style.strategy_style(k)
        look["linestyle"] = "none"
        ax.plot(x[k], y[k], **look, markersize=3, markeredgewidth=0, alpha=0.3, rasterized=True)
        (mean,) = ax.plot(
            effects[k], costs[k], **look, markersize=8, markeredgecolor=style.INK, zorder=4
        )
        entries.append((mean, name))
    frontier = [k for k in effects.argsort() if rows[k]["status"] == FRONTIER]
    if len(frontier) > 1:
        (line,) = ax.plot(effects[frontier], costs[frontier], color=style.INK, linewidth=1.2)
        entries.append((line, "Frontier"))
    if (wtp := draws.willingness_to_pay) is not None and len(names) > 1:
        price = ax.axline((0, 0), slope=wtp, **style.REFERENCE_LINE)
        entries.append((price, ratio(wtp, units)))
    if len(names) > 1:  # Show some of every quadrant, so that the line through the origin is seen.
        ax.update_datalim(-0.2 * ax.dataLim.get_points())
        ax.autoscale_view()
    style.legend(ax, entries)
    return ax


def plot_outcome(draws: Draws, outcome: str, *, ax: Axes | None = None) -> Axes:
    """Each strategy's mean of one outcome, with its 95% interval."""
    index = position(outcome, draws.units.outcomes, "outcome")
    ax = style.prepare(ax, x=draws.units.label(outcome), y="")
    for k, (mean, _, _, lower, upper) in enumerate(summarise(draws.values[:, index])):
        look = style.strategy_style(k)
        ax.plot([lower, upper], [k, k], color=look["color"], linewidth=2)
        ax.plot(mean, k, **look, markersize=8, markeredgecolor=style.INK)
    labels = [style.wrap(name, 24, lines=2) for name in draws.strategies]
    ax.set_yticks(np.arange(len(labels)), labels, **style.AS_TEXT)
    ax.set_ylim(len(labels) - 0.5, -0.5)
    return ax
