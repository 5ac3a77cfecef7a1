"""Plots of a calibration: how it fits, what it learnt, and whether its chains agree."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from stpsa.analysis.sampling.samplers import sample_block
from stpsa.model import bound_model_of
from stpsa.report import style
from stpsa.report.formatting import number
from stpsa.report.plots.outcomes import position

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from stpsa.analysis.calibration.posterior import Calibration

_FURTHEST = 8


def plot_targets(calibration: Calibration, *, ax: Axes | None = None) -> Axes:
    """Each target's prediction, in standard errors from what was seen, for one shared axis."""
    fit = calibration.fit()
    gaps = (
        fit[["base_case", "mean", "lower", "upper"]]
        .sub(fit["observed"], axis=0)
        .div(fit["se"], axis=0)
    )
    ax, rows = style.prepare(ax, x="Standard errors from what was seen", y=""), np.arange(len(fit))
    style.make_room(ax, len(fit))
    band = ax.axvspan(-1.96, 1.96, color=style.PALE)
    ax.axvline(0, color=style.GREY, linewidth=1)
    ax.hlines(rows, gaps["lower"], gaps["upper"], color=style.BLUE, linewidth=2)
    [after] = ax.plot(gaps["mean"], rows, "o", color=style.BLUE)
    reach = max(_FURTHEST, 1.2 * gaps[["lower", "upper"]].abs().max(axis=None))
    [before] = ax.plot(gaps["base_case"].clip(-reach, reach), rows, "x", color=style.INK)
    labels = [
        f"{style.wrap(name, 24, lines=1)} ({number(x)})" for name, x in fit["observed"].items()
    ]
    ax.set_yticks(rows, labels, **style.AS_TEXT)
    ax.set_ylim(len(fit) - 0.5, -0.5)
    was = "Before" + " (cut off at the edge)" * bool((gaps["base_case"].abs() > reach).any())
    style.legend(ax, [(after, "Calibrated, 95%"), (before, was), (band, "Seen, 95%")])
    return ax


def _draws(calibration: Calibration, parameter: str) -> np.ndarray:
    position(parameter, tuple(calibration.posterior.values), "calibrated parameter")
    return calibration.posterior.values[parameter]


def plot_posterior(calibration: Calibration, parameter: str, *, ax: Axes | None = None) -> Axes:
    """A parameter's posterior over its prior."""
    posterior, bound = (
        _draws(calibration, parameter).ravel(),
        bound_model_of(calibration.prior_model),
    )
    prior = sample_block(bound, 0, 0, 16_000)[bound.uncertain.index(parameter)]
    ax = style.prepare(ax, x=parameter, y="Density")
    entries = []
    for label, values, colour in (
        ("Prior", prior, style.GREY),
        ("Posterior", posterior, style.BLUE),
    ):
        counts, edges = np.histogram(values, 40, tuple(np.quantile(values, [0.002, 0.99])))
        density = counts / len(values) / np.diff(edges)
        entries.append((ax.stairs(density, edges, fill=True, color=colour, alpha=0.6), label))
    style.legend(ax, entries)
    return ax


def plot_chains(calibration: Calibration, parameter: str, *, ax: Axes | None = None) -> Axes:
    """Each chain's draws in turn. They should overlap, with no trend."""
    ax = style.prepare(ax, x="Draw", y=parameter)
    for k, chain in enumerate(_draws(calibration, parameter)):
        ax.plot(
            chain, color=style.strategy_style(k)["color"], linewidth=0.5, alpha=0.7, rasterized=True
        )
    return ax
