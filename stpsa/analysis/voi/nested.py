"""EVPPI by nested quasi-Monte Carlo.

Outer Sobol points give the uniforms of the known parameters, and inner points those of the rest,
which conditions exactly inside joint distributions. All outer points share the same inner points,
so most of the inner error is a constant. It is removed by recentring the conditional means on the
precise overall means. What remains is an upward bias, which is measured by comparing the halves of
the inner points. The standard error counts that bias, and the tails of the outer points, of the
inner points and of the overall means.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from stpsa.analysis.cea.acceptability import Acceptability, acceptability
from stpsa.analysis.cea.draws import Draws, evpi_error
from stpsa.analysis.sampling.inverse_transform import InverseTransform, sobol_points
from stpsa.analysis.sampling.samplers import REPLICATES
from stpsa.analysis.sampling.standard_errors import error_of_tail, error_of_tails, spread_error
from stpsa.analysis.sampling.streams import stream
from stpsa.analysis.voi.common import Estimate, Sampling
from stpsa.model import Model, bound_model_of
from stpsa.runtime.batches import BatchEvaluator
from stpsa.runtime.execution.blocks import BlockRunner
from stpsa.runtime.execution.tasks import BlockResult

_FIRST_OUTER, _FIRST_INNER = 64, 64
MIN_EVALUATIONS = REPLICATES * _FIRST_OUTER * _FIRST_INNER
_TOLERANCE = 0.002  # The standard error to aim for, as a share of the EVPI.
_REVERSALS = 16  # The fewest outer points of a replicate at which the decision should change.
_IN_FULL = 16  # Outer points whose totals are kept at every inner point.
_TRADE_RATIO = 64  # Trade inner points for outer ones if their error is this many times smaller.
_CHUNK = 2**16


@dataclass(frozen=True)
class NestedSpec:
    sampling: Sampling
    known: tuple[str, ...]
    outer: int
    inner: int


def conditional_means(model: Model, spec: NestedSpec, replicate: int) -> BlockResult:
    """Totals [half of the inner points, strategy, outcome, column]. The columns are each outer
    point's mean, and then the first few outer points at each inner point in turn."""
    bound, rng = bound_model_of(model), stream(spec.sampling.seed, replicate, "nested")
    transform = InverseTransform(bound, spec.known, (spec.sampling.seed, replicate))
    batches = BatchEvaluator(bound, bound.uncertain, spec.sampling.policies)
    rest = [name for name in bound.uncertain if name not in spec.known]
    outer = sobol_points(len(spec.known), spec.outer, rng)[:, :, None]
    inner = dict(zip(rest, sobol_points(len(rest), spec.inner, rng)[:, None], strict=True))
    means: list[np.ndarray] = []
    in_full: list[np.ndarray] = []
    for part in np.split(outer, min(spec.outer, -(-spec.outer * spec.inner // _CHUNK)), axis=1):
        values = transform(inner | dict(zip(spec.known, part, strict=True))).values()
        rows = np.array([np.broadcast_to(row, (part.shape[1], spec.inner)) for row in values])
        totals = batches(rows.reshape(len(rows), -1))
        # [outer point, half, strategy, outcome, inner point]
        totals = totals.reshape(*totals.shape[:2], part.shape[1], 2, -1).transpose(2, 3, 0, 1, 4)
        means.append(np.moveaxis(totals.mean(axis=-1), 0, -1))
        in_full += list(totals[: _IN_FULL - len(in_full)])
    return (np.concatenate([*means, *in_full], axis=-1),)


class NestedEstimator:
    """Estimates the EVPPI of any group. `draws` give the overall means and the EVPI."""

    def __init__(
        self, runner: BlockRunner[Model], sampling: Sampling, draws: Draws, wtp: np.ndarray
    ) -> None:
        self._runner, self._sampling, self._draws, self._wtp = runner, sampling, draws, wtp
        self._overall, self._means = draws.acceptability(wtp), draws.values.mean(axis=-1)
        costs, effects = (
            x.reshape(len(x), -1, REPLICATES).mean(axis=1).T[..., None]
            for x in draws.benefit_terms()
        )
        self._mean_errors = wtp * effects - costs - self._overall.net_benefit
        benefits = map(draws.net_benefit_by_draw, wtp)
        self._mean_tails = np.transpose([
            [error_of_tails(row - rows[best], REPLICATES) for row in rows]
            for rows, best in zip(benefits, self._overall.frontier, strict=True)
        ])  # fmt: skip

    def __call__(self, known: tuple[str, ...], budget: int) -> Estimate:
        """Take four times the outer or the inner points, whichever leave more error, until the
        error is small or the next round would pass `budget` evaluations."""
        evpi = self._overall.evpi
        if len(known) == len(self._draws.inputs):
            return Estimate(evpi, evpi_error(self._draws, self._overall))
        scale = np.maximum(evpi, 0.1 * evpi.max()) if evpi.any() else np.inf
        spec = NestedSpec(self._sampling, known, self._first_outer(budget), _FIRST_INNER)
        while True:
            blocks = np.array([x for (x,) in self._runner(conditional_means, spec, REPLICATES)])
            means, in_full = np.split(blocks, [spec.outer], axis=-1)
            estimate, inner_error = self._estimate(means, in_full)
            worst = np.argmax(estimate.se / scale)
            is_precise = (estimate.se <= _TOLERANCE * scale).all()
            if is_precise or 4 * REPLICATES * spec.outer * spec.inner > budget:
                return estimate
            outer_error = self._outer_error(means)[worst]
            if inner_error[worst] > outer_error:
                spec = replace(spec, inner=4 * spec.inner)
            elif spec.inner == _FIRST_INNER and inner_error[worst] < outer_error / _TRADE_RATIO:
                spec = replace(spec, outer=16 * spec.outer, inner=spec.inner // 4)
            else:
                spec = replace(spec, outer=4 * spec.outer)

    def _first_outer(self, budget: int) -> int:
        """The outer points of the first round, leaving enough of the budget for a second.

        Where the decision is rarely wrong, too few points would all give a value of exactly 0.
        """
        sums, outer = self._overall, _FIRST_OUTER
        wrong = 1 - sums.on_frontier(sums.ceac)
        rarest = wrong[sums.evpi > 0.1 * sums.evpi.max()].min(initial=1)
        while outer * rarest < _REVERSALS and 8 * outer * _FIRST_INNER * REPLICATES <= budget:
            outer *= 2
        return outer

    def _recentred(self, means: np.ndarray) -> np.ndarray:
        return np.asarray(means - means.mean(axis=-1, keepdims=True) + self._means[..., None])

    def _terms(self, totals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return replace(self._draws, values=totals).benefit_terms()

    def _sums(self, means: np.ndarray) -> Acceptability:
        return acceptability(*self._terms(self._recentred(means)), self._wtp)

    def _estimate(self, means: np.ndarray, in_full: np.ndarray) -> tuple[Estimate, np.ndarray]:
        """The estimate, and roughly the part of its error [wtp] that is due to the inner points.

        `means` and `in_full` are [replicate, half, strategy, outcome, column].
        """
        sums = [self._sums(block.mean(axis=0)) for block in means]
        values = np.array([part.evpi for part in sums])
        halves = np.array([[self._sums(half).evpi for half in block] for block in means])
        bias = halves.mean(axis=(0, 1)) - values.mean(axis=0)
        # An error in a strategy's overall mean counts as often as information changes its choice.
        is_best = np.arange(len(self._means))[:, None] == self._overall.frontier
        derivatives = np.mean([part.ceac for part in sums], axis=0) - is_best
        spread = spread_error(values + (derivatives * self._mean_errors).sum(axis=1))
        outer, inner = self._tails(means, in_full)
        tails = np.linalg.norm([outer, inner, *(derivatives * self._mean_tails)], axis=0)
        se = np.hypot(np.maximum(spread, tails), bias)
        inner_error = np.maximum(_error_from_halves(halves), inner) + bias
        return Estimate(values.mean(axis=0), se), inner_error

    def _tails(self, means: np.ndarray, in_full: np.ndarray) -> np.ndarray:
        """The errors from the outermost of the outer points and of the inner ones, [2, wtp]."""
        costs, effects = self._terms(np.concatenate(self._recentred(means.mean(axis=1)), axis=-1))
        shape = len(costs), REPLICATES, 2, _IN_FULL, -1
        full = self._terms(np.moveaxis(in_full, (0, 1), (2, 3)))
        full_costs, full_effects = (x.reshape(shape) for x in full)
        errors = []
        for wtp, best in zip(self._wtp, self._overall.frontier, strict=True):
            benefits, each = wtp * effects - costs, wtp * full_effects - full_costs
            leads = benefits - benefits[best]
            chosen = benefits.argmax(axis=0) == np.arange(len(leads))[:, None]
            inner = _inner_tail(leads, chosen, each - each[best])
            errors.append((_outer_tail(leads, chosen), inner))
        return np.transpose(errors)

    def _outer_error(self, means: np.ndarray) -> np.ndarray:
        halves = (np.split(block.mean(axis=0), 2, axis=-1) for block in means)
        values = [[self._sums(half).evpi for half in pair] for pair in halves]
        return _error_from_halves(np.array(values))


def _outer_tail(leads: np.ndarray, chosen: np.ndarray) -> float:
    """The error from the outermost outer points.

    `leads` is each strategy's net benefit less that of the overall best, and `chosen` is where it
    is the best, both [strategy, point]. Recentring cancels part of any one point's lead, namely the
    share of points that choose that strategy.
    """
    return max(
        math.hypot(
            (1 - share) * error_of_tail(lead, REPLICATES, above=0),
            share * error_of_tail(-lead, REPLICATES),
        )
        for lead, share in zip(leads, chosen.mean(axis=1), strict=True)
    )


def _inner_tail(leads: np.ndarray, chosen: np.ndarray, in_full: np.ndarray) -> float:
    """The error from the outermost inner points, which stretch the leads over the outer points.

    `in_full` has the leads [strategy, replicate, half, outer point, inner point].
    """
    weights = (_standardised(leads) * chosen).mean(axis=1)
    pattern = _standardised(in_full.mean(axis=(2, 4)))
    gains = np.einsum("s,sro,srhoi->rhi", weights, pattern, in_full) / _IN_FULL
    gains -= np.median(gains, axis=(1, 2), keepdims=True)
    return error_of_tails(gains.ravel(), REPLICATES)


def _standardised(rows: np.ndarray) -> np.ndarray:
    """To mean 0 and sd 1 along the last axis; all 0 where it varies by rounding alone."""
    centred, sd = rows - rows.mean(axis=-1, keepdims=True), rows.std(axis=-1, keepdims=True)
    varies = sd > 1e-6 * np.abs(rows).max(axis=-1, keepdims=True)
    return np.asarray(centred / np.where(varies, sd, np.inf))


def _error_from_halves(halves: np.ndarray) -> np.ndarray:
    """The standard error [wtp], from the differences within values [replicate, half, wtp]."""
    return np.asarray(np.sqrt(halves.var(axis=1).mean(axis=0) / REPLICATES))
