"""Plots against willingness to pay: acceptability, expected loss and the value of information."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from stpsa.analysis.cea.acceptability import Acceptability
from stpsa.analysis.cea.draws import Draws, evpi_error
from stpsa.analysis.cea.wtp import checked_wtp
from stpsa.arguments import takes_result_of
from stpsa.report import style
from stpsa.report.formatting import benefit_unit, ratio, ratio_unit
from stpsa.report.plots.validation import require_trade_off

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from numpy.typing import ArrayLike

_BAND = "#CCCCCC"
_MAX_WTP_MULTIPLE = 5  # Else a huge ICER would squash the plot.


@takes_result_of("psa")
def plot_ceac(draws: Draws, wtp: ArrayLike | None = None, *, ax: Axes | None = None) -> Axes:
    """Plot each strategy's cost-effectiveness acceptability curve (CEAC).

    A curve is the probability of having the best net benefit, by willingness to pay. A grey band
    follows the acceptability frontier (CEAF): the strategy with the best mean net benefit.

    Parameters
    ----------
    draws : Draws
        The result of `psa`, `load_draws` or `cea`.
    wtp : array_like, optional
        The willingness-to-pay values to plot at. By default `draws.wtp_grid()`, up to five times
        the draws' own willingness to pay.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default, a new pyplot figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    Raises
    ------
    UsageError
        If the draws lack a cost or an effect, or a value of `wtp` is negative or not finite.

    See Also
    --------
    Draws.ceac : The same numbers as a table.

    Examples
    --------
    >>> draws = stpsa.psa(stpsa.load("configs/chemotherapy.yaml"), draws=200)
    >>> ax = stpsa.plot_ceac(draws)
    >>> ax.get_ylabel()
    'Probability of being best'
    >>> ax.figure.savefig("ceac.png")
    """
    ax, summary = _start(draws, wtp, ax, "Probability of being best")
    entries = _strategy_curves(ax, draws, summary, summary.ceac)
    ax.set_ylim(-0.03, 1.03)
    return _finish(ax, draws, summary, entries)


@takes_result_of("psa")
def plot_expected_loss(
    draws: Draws, wtp: ArrayLike | None = None, *, ax: Axes | None = None
) -> Axes:
    """Plot expected loss curves: the mean net benefit forgone by choosing each strategy.

    The lowest curve at each willingness to pay is the best strategy's, and its height is the EVPI.

    Parameters
    ----------
    draws : Draws
        The result of `psa`, `load_draws` or `cea`.
    wtp : array_like, optional
        The willingness-to-pay values to plot at. By default `draws.wtp_grid()`, up to five times
        the draws' own willingness to pay.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default, a new pyplot figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    Raises
    ------
    UsageError
        If the draws lack a cost or an effect, or a value of `wtp` is negative or not finite.
    """
    ax, summary = _start(draws, wtp, ax, f"Expected loss per person ({benefit_unit(draws.units)})")
    entries = _strategy_curves(ax, draws, summary, summary.expected_loss)
    _from_zero(ax, summary.expected_loss)
    return _finish(ax, draws, summary, entries)


@takes_result_of("psa")
def plot_evpi(draws: Draws, wtp: ArrayLike | None = None, *, ax: Axes | None = None) -> Axes:
    """Plot the expected value of perfect information (EVPI) against willingness to pay.

    The value is per person, with a 95% band of Monte Carlo error.

    Parameters
    ----------
    draws : Draws
        The result of `psa`, `load_draws` or `cea`.
    wtp : array_like, optional
        The willingness-to-pay values to plot at. By default `draws.wtp_grid()`, up to five times
        the draws' own willingness to pay.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default, a new pyplot figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    Raises
    ------
    UsageError
        If the draws lack a cost or an effect, or a value of `wtp` is negative or not finite.
    """
    ax, summary = _start(draws, wtp, ax, f"EVPI per person ({benefit_unit(draws.units)})")
    evpi, margin = summary.evpi, 1.96 * evpi_error(draws, summary)
    band = ax.fill_between(summary.wtp, np.maximum(evpi - margin, 0), evpi + margin, color=_BAND)
    (line,) = ax.plot(summary.wtp, evpi, color=style.INK, marker="o" if evpi.size < 10 else "")
    _from_zero(ax, evpi + margin)
    return _finish(ax, draws, summary, [(line, "EVPI"), (band, "Monte Carlo error")])


def _start(
    draws: Draws, wtp: ArrayLike | None, ax: Axes | None, y_label: str
) -> tuple[Axes, Acceptability]:
    require_trade_off(draws)
    summary = draws.acceptability(wtp_axis(draws) if wtp is None else np.unique(checked_wtp(wtp)))
    x_label = f"Willingness to pay ({ratio_unit(draws.units)})"
    return style.labelled_axes(ax, x=x_label, y=y_label), summary


def wtp_axis(draws: Draws) -> np.ndarray:
    """The default willingness-to-pay values for a plot."""
    grid = draws.wtp_grid()
    return grid[grid <= _MAX_WTP_MULTIPLE * (draws.willingness_to_pay or np.inf)]


def _strategy_curves(
    ax: Axes, draws: Draws, summary: Acceptability, curves: np.ndarray
) -> style.LegendEntries:
    """Draw `curves` [strategy, wtp], and the frontier as a band behind them."""
    entries: style.LegendEntries = []
    for k, (name, curve) in enumerate(zip(draws.strategies, curves, strict=True)):
        # Staggered markers show curves that lie on top of each other.
        places = np.linspace(summary.wtp[0], summary.wtp[-1], 6 * len(curves) + 1)[k :: len(curves)]
        marked = np.unique(np.searchsorted(summary.wtp, places)).tolist()
        props = style.strategy_style(k)
        (line,) = ax.plot(summary.wtp, curve, **props, markersize=5, markevery=marked)
        entries.append((line, name))
    # The frontier jumps from one curve to another, so each stretch is a line of its own.
    stretches = np.where(summary.frontier == np.arange(len(curves))[:, None], curves, np.nan)
    bands = ax.plot(summary.wtp, stretches.T, color=_BAND, linewidth=8, zorder=1)
    return [*entries, (bands[0], "Frontier (best mean)")]


def _from_zero(ax: Axes, values: np.ndarray) -> None:
    top = float(values.max()) or 1.0
    ax.set_ylim(-0.03 * top, 1.05 * top)


def _finish(ax: Axes, draws: Draws, summary: Acceptability, entries: style.LegendEntries) -> Axes:
    stated = draws.willingness_to_pay
    if stated is not None and summary.wtp[0] <= stated <= summary.wtp[-1]:
        line = ax.axvline(stated, **style.REFERENCE_LINE)
        entries = [*entries, (line, ratio(stated, draws.units))]
    return style.legend(ax, entries)
