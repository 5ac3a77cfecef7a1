"""Plots of a fitted lifetime against its life table or hazard data."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from stpsa.arguments import takes_result_of
from stpsa.errors import suggest, usage_error
from stpsa.report import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from stpsa.fitting.mortality.fit import MortalityFit

_AXES = {"survival": "Share alive", "hazard": "Hazard per year", "error": "Fit less table"}
_FEW_ALIVE = 1e-3


@takes_result_of("fit_mortality")
def plot_mortality(fit: MortalityFit, curve: str = "survival", *, ax: Axes | None = None) -> Axes:
    """Plot fitted mortality by age, against the life table or data that it was fitted to.

    Ages past the fit's `until_age` are shaded.

    Parameters
    ----------
    fit : MortalityFit
        The result of `fit_mortality`.
    curve : {"survival", "hazard", "error"}, default "survival"
        The survival curve, the yearly hazard on a log scale, or the fitted survival less the
        table's.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default, a new pyplot figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    Raises
    ------
    UsageError
        If `curve` is unknown.
    """
    if curve not in _AXES:
        raise usage_error(f"The curve '{curve}' is unknown.", suggest(curve, _AXES))
    target = fit.target
    name = fit.family.title() + (f"({fit.stages})" if fit.stages else "")
    ax = style.labelled_axes(ax, x="Age", y=_AXES[curve], title=f"{name} fit to {target.name}")
    alive = np.maximum(fit.survival(target.all_times), target.survival(target.all_times))
    end = target.all_times[: 1 + np.count_nonzero(alive > _FEW_ALIVE)][-1]
    times = np.linspace(0, end, 400)
    ages = target.age + times
    entries: style.LegendEntries = []
    if curve == "survival":
        entries.append((ax.plot(ages, target.survival(times), "--", color=style.INK)[0], "Table"))
        fitted = fit.survival(times)
    elif curve == "hazard":
        edges = target.age + np.append(target.edges, max(end, target.edges[-1]))
        hazards, fitted = np.append(target.hazards, target.tail), fit.hazard(times)
        shown = np.where(hazards > 0, hazards, np.nan)
        entries.append((ax.stairs(shown, edges, baseline=None, color=style.INK), "Table"))
        ax.set_yscale("log")
        # An Erlang hazard starts at 0, and would squeeze the table into a corner.
        ax.set_ylim(np.nanmin(shown) / 5, np.nanmax(shown) * 3)
        ax.yaxis.set_major_formatter("{x:g}")
    else:
        ax.axhline(0, color=style.GREY, linewidth=0.8)
        fitted = fit.survival(times) - target.survival(times)
    entries.append((ax.plot(ages, fitted, color=style.BLUE, linewidth=1.8, zorder=1.5)[0], "Fit"))
    if target.until_age is not None and target.until_age < ages[-1]:
        span = ax.axvspan(target.until_age, ages[-1], color=style.PALE, zorder=0)
        entries.append((span, "Not fitted"))
    ax.set_xlim(ages[0], ages[-1])
    if len(entries) > 1:
        style.legend(ax, entries)
    return ax
