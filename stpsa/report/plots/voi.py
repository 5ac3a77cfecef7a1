"""Plots of the value of information: EVPPI, EVSI and the expected net benefit of sampling."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from stpsa.errors import usage_error
from stpsa.report import style
from stpsa.report.formatting import benefit_unit, number, ratio, ratio_unit
from stpsa.report.plots.bars import named_rows
from stpsa.report.plots.validation import checked_table, column_names
from stpsa.spec.units import Units

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

_MAX_BARS, _MAX_CURVES = 15, 6


def plot_evppi(result: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Plot the expected value of partial perfect information (EVPPI) per person.

    At one willingness to pay, the first 15 groups of parameters are drawn as bars. At several, the
    first 6 are drawn as curves. Both have 95% intervals of Monte Carlo error, and a dashed line for
    the EVPI.

    Parameters
    ----------
    result : pandas.DataFrame
        The result of `evppi`. It may have been filtered, sorted or read back from a file.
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
    result = _read(result, "evppi", "parameters", ["evppi", "se", "evpi"])
    label = _with_unit("EVPPI per person", result)
    if "wtp" not in result or result["wtp"].nunique() == 1:
        return _bars(result.iloc[:_MAX_BARS], label, ax)
    ax = style.labelled_axes(ax, x=_with_unit("Willingness to pay", result, ratio_unit), y=label)
    entries = []
    for k, name in enumerate(result.index.unique()[:_MAX_CURVES]):
        rows = result.loc[[name]].sort_values("wtp")
        entries.append((_curve(ax, k, rows["wtp"], rows["evppi"], rows["se"]), str(name)))
    # Rows from different runs have no common EVPI.
    if (evpi := result.groupby("wtp")["evpi"]).nunique().max() == 1:
        (line,) = ax.plot(evpi.first(), **style.REFERENCE_LINE)
        entries.append((line, "All parameters (EVPI)"))
    return style.legend(ax, entries)


def plot_evsi(result: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Plot the expected value of sample information (EVSI) per person, by sample size.

    There is a curve for each of up to six willingness-to-pay values, with a 95% band of Monte Carlo
    error.

    Parameters
    ----------
    result : pandas.DataFrame
        The result of `evsi`. It may have been filtered, sorted or read back from a file.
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
    result = _read(result, "evsi", "size", ["evsi", "se"])
    ax = style.labelled_axes(ax, x="Size of the study", y=_with_unit("EVSI per person", result))
    style.legend(ax, _by_size(ax, result, "evsi", "se"))
    ax.set_ylim(bottom=0)
    return ax


def plot_enbs(result: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Plot the expected net benefit of sampling (ENBS) by sample size, and ring the best size.

    Parameters
    ----------
    result : pandas.DataFrame
        The result of `evsi`, given the study's costs. It may have been filtered, sorted or read
        back from a file.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default, a new pyplot figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    Raises
    ------
    UsageError
        If the table lacks a column that the plot needs, or holds the same row twice, or has no
        study costs.
    """
    if "enbs" not in _read(result, "evsi", "size", ["evsi"]):
        raise usage_error("This result has no study costs.", "Give them to stpsa.evsi.")
    result = _read(result, "evsi", "size", ["enbs", "population_se", "best"])
    label = _with_unit("Net benefit of sampling", result)
    ax = style.labelled_axes(ax, x="Size of the study", y=label)
    ax.axhline(0, color=style.GREY, linewidth=0.8)
    entries = _by_size(ax, result, "enbs", "population_se")
    # Concatenated results each mark a best size. Ring only the best of those.
    enbs = result["enbs"].to_numpy()
    tops = [rows & (enbs == enbs[rows].max()) for _, rows in _shown(result)]
    best = result[(result["best"] == 1) & np.any(tops, axis=0)]
    if len(best):
        (rings,) = ax.plot(best.index, best["enbs"], "o", color=style.INK, ms=12, mfc="none")
        entries.append((rings, "Best size"))
    return style.legend(ax, entries)


def _read(result: pd.DataFrame, source: str, key: str, numbers: list[str]) -> pd.DataFrame:
    wtp = ["wtp"] if "wtp" in column_names(result, source) else []
    return checked_table(result, source, [key], [*numbers, *wtp], wtp, apart_by=wtp)


def _with_unit(
    label: str, result: pd.DataFrame, unit: Callable[[Units], str] = benefit_unit
) -> str:
    units = result.attrs.get("units")
    return f"{label} ({unit(units)})" if isinstance(units, Units) else label


def _bars(rows: pd.DataFrame, label: str, ax: Axes | None) -> Axes:
    ax, errors = named_rows(ax, list(rows.index), x=label), 1.96 * rows["se"]
    ax.barh(range(len(rows)), rows["evppi"], 0.6, xerr=errors, color=style.BLUE, ecolor=style.INK)
    if rows["evpi"].nunique() == 1:
        line = ax.axvline(rows["evpi"].iloc[0], **style.REFERENCE_LINE)
        style.legend(ax, [(line, "All parameters (EVPI)")])
    ax.set_xlim(0, 1.05 * max(rows["evpi"].max(), rows["evppi"].max()) or 1)
    return ax


def _curve(ax: Axes, k: int, x: Any, y: pd.Series, se: pd.Series) -> Artist:
    props = style.strategy_style(k)
    ax.fill_between(x, y - 1.96 * se, y + 1.96 * se, color=props["color"], alpha=0.2, linewidth=0)
    return ax.plot(x, y, **props, markersize=4, markevery=max(1, len(y) // 10))[0]


def _shown(result: pd.DataFrame) -> list[tuple[str, np.ndarray]]:
    """Up to six evenly spread willingness-to-pay values, each as a label and a mask of its rows."""
    if "wtp" not in result:
        return [("Estimate", np.ones(len(result), bool))]
    values, units = np.unique(result["wtp"]), result.attrs.get("units")
    places = np.unique(np.linspace(0, values.size - 1, _MAX_CURVES).round().astype(int))
    return [
        (
            ratio(wtp, units) if isinstance(units, Units) else f"Willingness to pay {number(wtp)}",
            result["wtp"].to_numpy() == wtp,
        )
        for wtp in values[places]
    ]


def _by_size(ax: Axes, result: pd.DataFrame, value: str, se: str) -> style.LegendEntries:
    entries = []
    for k, (label, chosen) in enumerate(_shown(result)):
        rows = result[chosen].sort_index()
        entries.append((_curve(ax, k, rows.index, rows[value], rows[se]), label))
    return entries
