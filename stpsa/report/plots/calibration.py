"""Plots of a calibration: its fit to the targets, its posterior and its chains."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from stpsa.analysis.sampling.samplers import sample_block
from stpsa.arguments import takes_result_of
from stpsa.model import bound_model_of
from stpsa.report import style
from stpsa.report.formatting import number
from stpsa.report.plots.validation import checked_index

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from stpsa.analysis.calibration.posterior import Calibration

_MAX_DISTANCE = 8  # Standard errors. A base case further off is drawn at the edge.


@takes_result_of("calibrate")
def plot_targets(calibration: Calibration, *, ax: Axes | None = None) -> Axes:
    """Plot a calibration's fit to each target, before and after calibrating.

    So that all targets share one axis, predictions are in standard errors from the observed value.
    The calibrated ones have 95% credible intervals.

    Parameters
    ----------
    calibration : Calibration
        The result of `calibrate`.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default, a new pyplot figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.
    """
    fit = calibration.fit()
    predictions = fit[["base_case", "mean", "lower", "upper"]]
    gaps = predictions.sub(fit["observed"], axis=0).div(fit["se"], axis=0)
    ax = style.labelled_axes(ax, x="Standard errors from what was seen", y="")
    rows = np.arange(len(fit))
    style.fit_height(ax, len(fit))
    band = ax.axvspan(-1.96, 1.96, color=style.PALE)
    ax.axvline(0, color=style.GREY, linewidth=1)
    ax.hlines(rows, gaps["lower"], gaps["upper"], color=style.BLUE, linewidth=2)
    [after] = ax.plot(gaps["mean"], rows, "o", color=style.BLUE)
    reach = max(_MAX_DISTANCE, 1.2 * gaps[["lower", "upper"]].abs().max(axis=None))
    [before] = ax.plot(gaps["base_case"].clip(-reach, reach), rows, "x", color=style.INK)
    labels = [
        f"{style.wrap(name, 24, lines=1)} ({number(x)})" for name, x in fit["observed"].items()
    ]
    ax.set_yticks(rows, labels, **style.AS_TEXT)
    ax.set_ylim(len(fit) - 0.5, -0.5)
    was = "Before" + " (cut off at the edge)" * bool((gaps["base_case"].abs() > reach).any())
    return style.legend(ax, [(after, "Calibrated, 95%"), (before, was), (band, "Seen, 95%")])


def _draws(calibration: Calibration, parameter: str) -> np.ndarray:
    checked_index(parameter, calibration.posterior.values, "calibrated parameter")
    return calibration.posterior.values[parameter]


@takes_result_of("calibrate")
def plot_posterior(calibration: Calibration, parameter: str, *, ax: Axes | None = None) -> Axes:
    """Plot histograms of a calibrated parameter's prior and posterior.

    Parameters
    ----------
    calibration : Calibration
        The result of `calibrate`.
    parameter : str
        The name of a calibrated parameter.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default, a new pyplot figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    Raises
    ------
    UsageError
        If the parameter was not calibrated.
    """
    posterior = _draws(calibration, parameter).ravel()
    bound = bound_model_of(calibration.prior_model)
    prior = sample_block(bound, 0, 0, 16_000)[bound.uncertain.index(parameter)]
    ax = style.labelled_axes(ax, x=parameter, y="Density")
    entries = []
    samples = ("Prior", prior, style.GREY), ("Posterior", posterior, style.BLUE)
    for label, values, colour in samples:
        counts, edges = np.histogram(values, 40, tuple(np.quantile(values, [0.002, 0.99])))
        density = counts / len(values) / np.diff(edges)
        entries.append((ax.stairs(density, edges, fill=True, color=colour, alpha=0.6), label))
    return style.legend(ax, entries)


@takes_result_of("calibrate")
def plot_chains(calibration: Calibration, parameter: str, *, ax: Axes | None = None) -> Axes:
    """Draw a calibrated parameter's trace plot. The chains should overlap, with no trend.

    Parameters
    ----------
    calibration : Calibration
        The result of `calibrate`.
    parameter : str
        The name of a calibrated parameter.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default, a new pyplot figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    Raises
    ------
    UsageError
        If the parameter was not calibrated.
    """
    ax = style.labelled_axes(ax, x="Draw", y=parameter)
    for k, chain in enumerate(_draws(calibration, parameter)):
        colour = style.strategy_style(k)["color"]
        ax.plot(chain, color=colour, linewidth=0.5, alpha=0.7, rasterized=True)
    return ax
