"""Plots of risk attitude: the choice put to a person, and what their answer implies."""

from __future__ import annotations

from typing import TYPE_CHECKING

from stpsa.report import style
from stpsa.report.formatting import number, percent
from stpsa.report.plots.validation import by_strategy, checked_table

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


def plot_survival_choice(curves: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Plot the choice that measures risk attitude: survival if a risk is accepted or declined.

    Parameters
    ----------
    curves : pandas.DataFrame
        The result of `survival_choice`. It may have been filtered, sorted or read back from a file.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default, a new pyplot figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    Raises
    ------
    UsageError
        If the table lacks a column that the plot needs, or holds the same row twice.
    """
    curves = checked_table(curves, "survival_choice", ["year"], ["accept", "decline"]).sort_index()
    attrs, years = curves.attrs, curves.index.to_numpy()
    ax = style.labelled_axes(ax, x="Years from now", y="Share alive")
    labels = {"decline": "Decline", "accept": "Accept"}
    if "p" in attrs:
        labels["decline"] += f": mortality {number(attrs['high'])} a year"
        labels["accept"] += f": {percent(attrs['p'])} die now, then {number(attrs['low'])} a year"
    entries: style.LegendEntries = []
    for k, (name, label) in enumerate(labels.items()):
        colour = style.strategy_style(k)["color"]
        entries.append((ax.plot(years, curves[name], ("-", "--")[k], color=colour)[0], label))
    ax.set(xlim=(0, years[-1] or 1), ylim=(0, 1))
    return style.legend(ax, entries)


def plot_certainty_equivalents(result: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Plot each strategy's certainty-equivalent lifetime against the compensating risk p.

    Vertical lines mark risk neutrality and each toss-up, where the best strategy changes.

    Parameters
    ----------
    result : pandas.DataFrame
        The result of `certainty_equivalents`. It may have been filtered, sorted or read back from a
        file.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default, a new pyplot figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    Raises
    ------
    UsageError
        If the table lacks a column that the plot needs, or holds the same row twice.
    """
    column = "certainty_equivalent"
    result = checked_table(result, "certainty_equivalents", ["p", "strategy"], [column])
    attrs, curves = result.attrs, by_strategy(result[column]).sort_index()
    x, y = "Risk of death accepted to lower yearly mortality", "Certainty equivalent"
    if "high" in attrs:
        x += f" from {number(attrs['high'])} to {number(attrs['low'])}"
        y += f" ({attrs['time_unit']}s)"
    ax, risks = style.labelled_axes(ax, x=x, y=y), curves.index.to_numpy()
    entries: style.LegendEntries = []
    for k, name in enumerate(curves):
        props = style.curve_style(k, len(risks))
        entries.append((ax.plot(risks, curves[name].to_numpy(), **props)[0], name))
    if risks[0] <= attrs.get("risk_neutral", -1) <= risks[-1]:
        line = ax.axvline(attrs["risk_neutral"], color=style.GREY, linestyle="--", linewidth=0.9)
        entries.append((line, "Risk neutral"))
    for toss_up in attrs.get("toss_ups", ()):
        at, pair = toss_up["value"], {toss_up["below"], toss_up["above"]}
        if risks[0] <= at <= risks[-1] and pair <= set(curves):
            line = ax.axvline(at, color=style.INK, linestyle=":")
            entries.append((line, f"Toss-up: {number(at)}"))
    return style.legend(ax, entries)
