"""Plots of risk attitude: the choice put to a person, and what their answer implies."""

from __future__ import annotations

from typing import TYPE_CHECKING

from stpsa.report import style
from stpsa.report.formatting import number, percent
from stpsa.report.plots.validation import by_strategy, restored

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes


def plot_survival_choice(curves: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """The two curves of `survival_choice`."""
    curves = restored(curves, "survival_choice", ["year"], ["accept", "decline"]).sort_index()
    about, years = curves.attrs, curves.index.to_numpy()
    ax = style.prepare(ax, x="Years from now", y="Share alive")
    labels = {"decline": "Decline", "accept": "Accept"}
    if "p" in about:
        labels["decline"] += f": mortality {number(about['high'])} a year"
        labels["accept"] += f": {percent(about['p'])} die now, then {number(about['low'])} a year"
    entries: list[tuple[Artist, str]] = []
    for k, (name, label) in enumerate(labels.items()):
        colour = style.strategy_style(k)["color"]
        entries.append((ax.plot(years, curves[name], ("-", "--")[k], color=colour)[0], label))
    ax.set(xlim=(0, years[-1] or 1), ylim=(0, 1))
    style.legend(ax, entries)
    return ax


def plot_certainty_equivalents(result: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Each strategy's certainty equivalent against p, with the toss-ups marked."""
    column = "certainty_equivalent"
    result = restored(result, "certainty_equivalents", ["p", "strategy"], [column])
    about, curves = result.attrs, by_strategy(result[column]).sort_index()
    x, y = "Risk of death accepted to lower yearly mortality", "Certainty equivalent"
    if "high" in about:
        x += f" from {number(about['high'])} to {number(about['low'])}"
        y += f" ({about['time_unit']}s)"
    ax, risks = style.prepare(ax, x=x, y=y), curves.index.to_numpy()
    entries: list[tuple[Artist, str]] = []
    for k, name in enumerate(curves):
        look = style.curve_style(k, len(risks))
        entries.append((ax.plot(risks, curves[name].to_numpy(), **look)[0], name))
    if risks[0] <= about.get("risk_neutral", -1) <= risks[-1]:
        line = ax.axvline(about["risk_neutral"], color=style.GREY, linestyle="--", linewidth=0.9)
        entries.append((line, "Risk neutral"))
    for toss_up in about.get("toss_ups", ()):
        at, pair = toss_up["value"], {toss_up["below"], toss_up["above"]}
        if risks[0] <= at <= risks[-1] and pair <= set(curves):
            line = ax.axvline(at, color=style.INK, linestyle=":")
            entries.append((line, f"Toss-up: {number(at)}"))
    style.legend(ax, entries)
    return ax
