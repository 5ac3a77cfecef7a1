"""Plots of a mixture of risk groups, and of its fit to data."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from stpsa.arguments import takes_result_of
from stpsa.fitting.incidence.fit import IncidenceFit
from stpsa.fitting.incidence.loss import predict
from stpsa.report import style
from stpsa.survival.mixture import Mixture

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DRAWS_IN_BAND = 1000
_LABELS = {
    "survival": "Survival",
    "hazard": "Hazard",
    "conditional": "Conditional probability",
    "unconditional": "Unconditional probability",
    "counts": "Events per person at risk",
}


@takes_result_of("fit_incidence")
def plot_incidence(fit: IncidenceFit | Mixture, *, ax: Axes | None = None) -> Axes:
    """Plot a fit of declining incidence beside its data, or the hazard of a mixture.

    Parameters
    ----------
    fit : IncidenceFit or Mixture
        A result of `fit_incidence` is drawn in the form of its data, such as survival or hazard,
        with a 95% credible band if it has a posterior. A `Mixture` is drawn as its hazard and the
        hazard's limit.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default, a new pyplot figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.
    """
    if isinstance(fit, Mixture):
        return plot_hazard(fit, ax=ax)
    data = fit.data
    is_periods = data.form not in ("survival", "hazard")
    # A longer period holds more events, which would look like a rise.
    lengths = data.times - data.starts
    is_uneven = is_periods and not np.allclose(lengths, lengths[0], atol=0)
    scale = lengths if is_uneven else 1
    label = _LABELS[data.form] + (", per unit of time" if is_uneven else "")
    ax = style.labelled_axes(ax, x="End of the period" if is_periods else "Time", y=label)
    size = 4 if len(data) < 100 else 2
    (dots,) = ax.plot(
        data.times, data.values / scale, "o", color=style.INK, markersize=size, zorder=3
    )
    if is_periods:
        times, values = data.times, fit.points()["fitted"].to_numpy() / scale
    else:
        times = _times(data.times[-1])
        values = (fit.mixture.hazard if data.form == "hazard" else fit.mixture.survival)(times)
    (line,) = ax.plot(times, values, color=style.BLUE, linewidth=1.8)
    entries: style.LegendEntries = [(dots, "Data"), (line, _name(fit.mixture))]
    if fit.posterior is not None:
        draws = fit.posterior.draws.to_numpy()
        rows = draws[:: max(1, len(draws) // _DRAWS_IN_BAND)]
        curves = [predict(data, *np.split(row, 2))[0] / scale for row in rows]
        low, high = np.quantile(curves, [0.025, 0.975], axis=0)
        band = ax.fill_between(times, low, high, color=style.BLUE, alpha=0.25, linewidth=0)
        entries.append((band, "95% credible"))
    ax.set_ylim(bottom=min(0, data.values.min()))
    return style.legend(ax, entries)


def plot_hazard(mixture: Mixture, *, until: float | None = None, ax: Axes | None = None) -> Axes:
    """Plot a mixture's hazard and its limit, by default until the two have nearly met."""
    limit = mixture.alphas.limit
    if until is None:
        slowest = min((rate - limit for rate in mixture.rates if rate > limit), default=limit or 1)
        lowest = sum(w for w, r in zip(mixture.weights, mixture.rates, strict=True) if r == limit)
        until = (5 - np.log(lowest)) / slowest
    times = _times(until)
    ax = style.labelled_axes(ax, x="Time", y="Hazard")
    (line,) = ax.plot(times, mixture.hazard(times), color=style.BLUE, linewidth=1.8)
    floor = ax.axhline(limit, color=style.GREY, linestyle="--", linewidth=1)
    ax.set_ylim(bottom=0)
    return style.legend(ax, [(line, _name(mixture)), (floor, f"Limit, {limit:.3g}")])


def _times(end: float) -> np.ndarray:
    """Times from 0 to `end`, closer together at first, where the curve bends most."""
    return end * np.linspace(0, 1, 300) ** 3


def _name(mixture: Mixture) -> str:
    return "1 group" if len(mixture.rates) == 1 else f"{len(mixture.rates)} groups"
