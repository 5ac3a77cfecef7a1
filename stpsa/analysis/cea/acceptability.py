"""Acceptability curves, their frontier, expected loss and the value of perfect information.

At a willingness to pay w, strategy s has the net benefit B_s = w·effect_s − cost_s in a draw, and
the loss L_s = max B − B_s. Over the draws,

    CEAC_s = P(B_s = max B), with ties split evenly,
    frontier = the strategy with the greatest E[B_s],
    EVPI = E[max B] − max E[B_s] = the frontier strategy's E[L_s].

A draw's winner changes at only a few values of w, and between them L_s = w·Δeffect − Δcost is a
line. So each draw adds its coefficients where an interval of the grid starts, subtracts them where
it stops, and one cumulative sum gives the curves. The work grows as draws + grid, not draws × grid.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from stpsa.analysis.cea.icers import ROUNDING
from stpsa.analysis.cea.wtp import checked_wtp
from stpsa.errors import usage_error

_BLOCK = 4096  # Draws at a time: few enough for the working arrays to stay in the cache.
_MANY = 100  # Reversals, beyond which no small-count correction is needed.


@dataclass(frozen=True, eq=False)
class Acceptability:
    """Sums over draws, each [strategy, wtp]. Those of separate blocks of draws add with `+`."""

    wtp: np.ndarray
    draws: int
    wins: np.ndarray
    benefit_sum: np.ndarray
    size_sum: np.ndarray
    """The sum of w·|effect| + |cost|, the scale on which net benefits tie."""
    loss_sum: np.ndarray
    squared_loss_sum: np.ndarray

    def __add__(self, other: Acceptability) -> Acceptability:
        if not np.array_equal(self.wtp, other.wtp) or self.wins.shape != other.wins.shape:
            cause = "The two sets of draws differ in their strategies or willingness-to-pay values."
            raise usage_error(cause, "Use the same for both.")
        sums = {name: value + vars(other)[name] for name, value in vars(self).items()}
        sums["wtp"] = self.wtp
        return Acceptability(**sums)

    @property
    def ceac(self) -> np.ndarray:
        """The probability of being best, [strategy, wtp]."""
        return self.wins / self.draws

    @property
    def net_benefit(self) -> np.ndarray:
        """The mean net benefit, [strategy, wtp]."""
        return self.benefit_sum / self.draws

    @property
    def expected_loss(self) -> np.ndarray:
        """The mean loss against each draw's best strategy, [strategy, wtp]."""
        return self.loss_sum / self.draws

    @property
    def tied_for_best(self) -> np.ndarray:
        """Whether a strategy has the best mean net benefit, [strategy, wtp]."""
        leader = self.benefit_sum.argmax(axis=0), np.arange(self.wtp.size)
        gap = self.benefit_sum[leader] - self.benefit_sum
        return gap <= ROUNDING * (self.size_sum[leader] + self.size_sum)

    @property
    def frontier(self) -> np.ndarray:
        """The index of the strategy with the best mean, [wtp]; of several, the first."""
        return self.tied_for_best.argmax(axis=0)

    @property
    def evpi(self) -> np.ndarray:
        """The EVPI per person, [wtp]."""
        return self.on_frontier(self.expected_loss)

    @property
    def evpi_se(self) -> np.ndarray:
        """The standard error of the EVPI for independent draws, [wtp]."""
        variance = self.on_frontier(self.squared_loss_sum) / self.draws - self.evpi**2
        return np.sqrt(np.maximum(variance, 0) / max(self.draws - 1, 1)) * (self.draws > 1)

    def on_frontier(self, values: np.ndarray) -> np.ndarray:
        """From values [strategy, wtp], those of the best strategy at each willingness to pay."""
        return values[self.frontier, np.arange(self.wtp.size)]


def small_count_factor(sums: Acceptability) -> np.ndarray:
    """The factor [wtp] on the EVPI's sd / √n, where few independent draws reverse the decision.

    The sum of their losses is skewed. For a Poisson count k of exponential amounts, the Edgeworth
    expansion of |t| moves its 95% point out by 4.75 / k of itself.
    """
    reversals = sums.draws - sums.on_frontier(sums.wins)
    return np.asarray(1 + 4.75 * (1 / np.clip(reversals, 1, _MANY) - 1 / _MANY))


class _Spans(NamedTuple):
    """For some draws, an interval [start, stop) of the grid over which the winners are fixed."""

    start: np.ndarray
    stop: np.ndarray
    winners: np.ndarray
    extra_cost: np.ndarray
    """The winner's cost less each strategy's, [strategy, draw]; 0 for those that tie."""
    extra_effect: np.ndarray


def acceptability(costs: ArrayLike, effects: ArrayLike, wtp: ArrayLike) -> Acceptability:
    """Sum up costs and effects [strategy, draw] at each willingness to pay, in the order given."""
    cost, effect = _checked_draws(costs, effects)
    values = checked_wtp(wtp)
    grid, order = np.unique(values, return_inverse=True)
    strategies, draws = cost.shape
    # Wins are counted by the size of the tie: whole numbers add and cancel without rounding.
    wins = np.zeros((strategies, strategies, grid.size + 1))
    moments = np.zeros((5, strategies, grid.size + 1))
    for first in range(0, draws, _BLOCK):
        block = slice(first, first + _BLOCK)
        for spans in _sweep(cost[:, block].copy(), effect[:, block].copy(), grid):
            _mark(spans, wins, moments)
    wins = wins.cumsum(axis=-1)[..., order]
    e, c, ee, ec, cc = moments.cumsum(axis=-1)[..., order]
    ever_loses = wins.sum(axis=1) < draws
    return Acceptability(
        wtp=values,
        draws=draws,
        wins=(wins / np.arange(1, strategies + 1)[:, None]).sum(axis=1),
        benefit_sum=values * effect.sum(axis=1)[:, None] - cost.sum(axis=1)[:, None],
        size_sum=values * np.abs(effect).sum(axis=1)[:, None] + np.abs(cost).sum(axis=1)[:, None],
        loss_sum=np.maximum(values * e - c, 0) * ever_loses,
        squared_loss_sum=np.maximum(values**2 * ee - 2 * values * ec + cc, 0) * ever_loses,
    )


def _checked_draws(costs: ArrayLike, effects: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    cost, effect = np.asarray(costs, float), np.asarray(effects, float)
    if cost.ndim != 2 or cost.shape != effect.shape or cost.size == 0:
        cause = f"The costs have the shape {cost.shape} and the effects {effect.shape}."
        raise usage_error(cause, "Give both as [strategy, draw], with at least one draw.")
    if not (np.isfinite(cost).all() and np.isfinite(effect).all()):
        raise usage_error("Some costs or effects are NaN or infinite.", "Give finite numbers.")
    return cost, effect


def _sweep(cost: np.ndarray, effect: np.ndarray, grid: np.ndarray) -> Iterator[_Spans]:
    """Walk every draw up the sorted grid, from one change of its winners to the next."""
    start = np.zeros(cost.shape[1], np.intp)
    while start.size:
        w = grid[start]
        leader = (w * effect - cost).argmax(axis=0) * start.size + np.arange(start.size)
        leading_cost, leading_effect = cost.take(leader), effect.take(leader)
        extra_cost, extra_effect = leading_cost - cost, leading_effect - effect
        cost_noise = ROUNDING * (np.abs(cost) + np.abs(leading_cost))
        effect_noise = ROUNDING * (np.abs(effect) + np.abs(leading_effect))
        # The leader is ahead of a rival, by more than rounding, while w·gain > offset.
        gain, offset = extra_effect - effect_noise, extra_cost + cost_noise
        behind = w * gain > offset
        with np.errstate(all="ignore"):
            caught_at = np.where(behind & (gain < 0), offset / gain, np.inf).min(axis=0)
        # Lines that merely cross here tie at this value alone.
        crossing = (~behind & (np.abs(extra_effect) > effect_noise)).any(axis=0)
        stop = np.maximum(np.searchsorted(grid, caught_at) * ~crossing, start + 1)
        yield _Spans(start, stop, ~behind, extra_cost * behind, extra_effect * behind)
        going = np.flatnonzero(stop < grid.size)
        start, cost, effect = stop[going], cost.take(going, axis=1), effect.take(going, axis=1)


def _mark(spans: _Spans, wins: np.ndarray, moments: np.ndarray) -> None:
    """Add each interval's terms where it starts, and subtract them where it stops."""
    e, c = spans.extra_effect, spans.extra_cost
    for totals, terms in zip(moments, (e, c, e * e, e * c, c * c), strict=True):
        _add_at(totals, spans.start, spans.stop, terms)
    tie = (spans.winners.sum(axis=0) - 1) * wins.shape[-1]
    _add_at(wins.reshape(len(wins), -1), tie + spans.start, tie + spans.stop, spans.winners * 1.0)


def _add_at(totals: np.ndarray, start: np.ndarray, stop: np.ndarray, terms: np.ndarray) -> None:
    for sign, places in ((1, start), (-1, stop)):
        if (places == places[0]).all():  # The usual case at the grid's ends, and far quicker.
            totals[:, places[0]] += sign * terms.sum(axis=1)
        else:
            for total, term in zip(totals, terms, strict=True):
                total += sign * np.bincount(places, term, total.size)
