"""Plots against willingness to pay: acceptability, expected loss and the value of information."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from stpsa.analysis.cea.acceptability import Acceptability
from stpsa.analysis.cea.draws import Draws
from stpsa.analysis.cea.wtp import checked_wtp
from stpsa.report import style
from stpsa.report.formatting import benefit_unit, ratio, ratio_unit
from stpsa.report.plots.outcomes import require_trade_off

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from numpy.typing import ArrayLike

_REACH = 5  # Times the model's willingness to pay. Beyond it, a huge ICER would squash the plot.


def plot_ceac(draws: Draws, wtp: ArrayLike | None = None, *, ax: Axes | None = None) -> Axes:
    """Each strategy's probability of being best, with the frontier: the one with the best mean."""
    ax, sums = _start(draws, wtp, ax, "Probability of being best")
    entries = _strategy_curves(ax, draws, sums, sums.ceac)
    ax.set_ylim(-0.03, 1.03)
    return _finish(ax, draws, sums, entries)


def plot_expected_loss(
    draws: Draws, wtp: ArrayLike | None = None, *, ax: Axes | None = None
) -> Axes:
    """What choosing each strategy forgoes on average. The lowest curve is the frontier."""
    ax, sums = _start(draws, wtp, ax, f"Expected loss per person ({benefit_unit(draws.units)})")
    entries = _strategy_curves(ax, draws, sums, sums.expected_loss)
    _from_zero(ax, sums.expected_loss)
    return _finish(ax, draws, sums, entries)


def plot_evpi(draws: Draws, wtp: ArrayLike | None = None, *, ax: Axes | None = None) -> Axes:
    """The expected value of perfect information, with a 95% band of Monte Carlo error."""
    ax, sums = _start(draws, wtp, ax, f"EVPI per person ({benefit_unit(draws.units)})")
    evpi, margin = sums.evpi, 1.96 * draws.evpi_error(sums)
    band = ax.fill_between(sums.wtp, np.maximum(evpi - margin, 0), evpi + margin, color="#CCCCCC")
    (line,) = ax.plot(sums.wtp, evpi, color=style.INK, marker="o" if evpi.size < 10 else "")
    _from_zero(ax, evpi + margin)
    return _finish(ax, draws, sums, [(line, "EVPI"), (band, "Monte Carlo error")])


def _start(
    draws: Draws, wtp: ArrayLike | None, ax: Axes | None, y_label: str
) -> tuple[Axes, Acceptability]:
    require_trade_off(draws)
    sums = draws.acceptability(plot_grid(draws) if wtp is None else np.unique(checked_wtp(wtp)))
    return style.prepare(ax, x=f"Willingness to pay ({ratio_unit(draws.units)})", y=y_label), sums


def plot_grid(draws: Draws) -> np.ndarray:
    grid = draws.wtp_grid()
    return grid[grid <= _REACH * (draws.willingness_to_pay or np.inf)]


def _strategy_curves(
    ax: Axes, draws: Draws, sums: Acceptability, curves: np.ndarray
) -> list[tuple[Artist, str]]:
    entries: list[tuple[Artist, str]] = []
    for k, (name, curve) in enumerate(zip(draws.strategies, curves, strict=True)):
        # Staggered markers show curves that lie on top of each other.
        places = np.linspace(sums.wtp[0], sums.wtp[-1], 6 * len(curves) + 1)[k :: len(curves)]
        marked = np.unique(np.searchsorted(sums.wtp, places)).tolist()
        look = style.strategy_style(k)
        (line,) = ax.plot(sums.wtp, curve, **look, markersize=5, markevery=marked)
        entries.append((line, name))
    # The frontier jumps from one curve to another, so each stretch is a line of its own.
    stretches = np.where(sums.frontier == np.arange(len(curves))[:, None], curves, np.nan)
    bands = ax.plot(sums.wtp, stretches.T, color="#CCCCCC", linewidth=8, zorder=1)
    return [*entries, (bands[0], "Frontier (best mean)")]


def _from_zero(ax: Axes, values: np.ndarray) -> None:
    top = float(values.max()) or 1.0
    ax.set_ylim(-0.03 * top, 1.05 * top)


def _finish(ax: Axes, draws: Draws, sums: Acceptability, entries: list[tuple[Artist, str]]) -> Axes:
    stated = draws.willingness_to_pay
    if stated is not None and sums.wtp[0] <= stated <= sums.wtp[-1]:
        line = ax.axvline(stated, **style.REFERENCE_LINE)
        entries = [*entries, (line, ratio(stated, draws.units))]
    style.legend(ax, entries)
    return ax
