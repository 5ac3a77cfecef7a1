"""Finding where the best strategy changes: an adaptive grid, then safeguarded Newton steps."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from stpsa.analysis.sensitivity.net_benefit import NetBenefitFunction, Point, VariedParameter

_MAX_INTERVALS, _SUBDIVISIONS = 129, 16
_ROUNDS, _ROUNDS_AT_CHANGES = 7, 2
_TIE, _VALIDITY_TOLERANCE = 1e-12, 1e-8
_NEWTON_STEPS, _USUAL_STEPS = 120, 10
_DIFFERENCE = 1e-5


@dataclass
class Scan:
    """Net benefits [policy, point] at values `x` of one parameter, NaN where it is invalid."""

    parameter: VariedParameter
    x: np.ndarray
    benefits: np.ndarray

    @property
    def is_valid(self) -> np.ndarray:
        return np.asarray(np.isfinite(self.benefits).all(axis=0))

    @property
    def span(self) -> list[float]:
        """The first and last valid values. A first that is below 0 only by rounding becomes 0."""
        low, high = self.x[self.is_valid][[0, -1]].tolist()
        is_rounding = self.x[0] < low and -_VALIDITY_TOLERANCE < low < 0 < high
        return [0.0 if is_rounding else low, high]


@dataclass(frozen=True)
class Crossing:
    """A threshold, with the best policy `below` and `above` it. At a jump, they never tie."""

    parameter: VariedParameter
    value: float
    below: int
    above: int
    is_jump: bool


def described(benefit_fn: NetBenefitFunction, crossing: Crossing) -> dict[str, Any]:
    """A crossing as the results give it: by the names of its parameter and strategies."""
    name, value = crossing.parameter.name, crossing.value
    below, above = map(benefit_fn.strategy_name, (crossing.below, crossing.above))
    return {"parameter": name, "value": value, "below": below, "above": above}


def grid(low: float, high: float, base: float, count: int = 129) -> np.ndarray:
    """Even steps, with geometric steps added if the range is far wider than the base case."""
    points = [np.linspace(low, high, count), np.array([base])]
    if base and high - low > 10 * abs(base):
        sizes = np.geomspace(abs(base) / 100, max(abs(low), abs(high)), count // 2)
        points += [sizes, -sizes]
    joined = np.unique(np.concatenate(points))
    return np.asarray(joined[(joined >= low) & (joined <= high)])


def are_best(benefits: np.ndarray) -> np.ndarray:
    """Which rows of [row, point] are best at each point, ties included."""
    return np.asarray(benefits >= benefits.max(axis=0) - _TIE * np.abs(benefits).max(axis=0))


def best_throughout(benefit_fn: NetBenefitFunction, found: Scan) -> list[str]:
    """The strategies that are best wherever the model is valid."""
    flags = are_best(benefit_fn.by_strategy(found.benefits))[:, found.is_valid].all(axis=1)
    return [benefit_fn.model.strategies[k] for k in np.flatnonzero(flags)]


def _intervals_to_refine(scan: Scan, choices: np.ndarray, *, at_changes: bool) -> np.ndarray:
    """The intervals that may hide the edge of the valid range, or more crossings."""
    refine = np.diff(scan.is_valid)
    if len(choices) < 2 or len(scan.x) < 3:
        return np.flatnonzero(refine)
    best = are_best(choices)
    keeps = (best[:, 1:] & best[:, :-1]).any(axis=0)
    if at_changes:
        refine |= ~keeps & scan.is_valid[1:] & scan.is_valid[:-1]
    # Where a shortfall from the best has a sharp local minimum, it may reach 0 between two points.
    shortfalls = choices.max(axis=0) - choices
    before, here, after = shortfalls[:, :-2], shortfalls[:, 1:-1], shortfalls[:, 2:]
    dips = (here <= before) & (here <= after) & (2 * here < np.maximum(before, after))
    dips = (dips & ~best[:, 1:-1]).any(axis=0) & keeps[1:] & keeps[:-1]
    return np.flatnonzero(refine | np.append(dips, False) | np.append(False, dips))


def scan(benefit_fn: NetBenefitFunction, grids: dict[VariedParameter, np.ndarray]) -> list[Scan]:
    """Vary each parameter alone over its grid, adding points where a crossing may be hidden."""
    policies = len(benefit_fn.strategy_of)
    scans = [Scan(param, np.zeros(0), np.zeros((policies, 0))) for param in grids]
    pending = list(zip(scans, grids.values(), strict=True))
    # The edge of the valid range is where a solver that takes steps needs the most of them.
    for round_ in range(
        1 + (_ROUNDS_AT_CHANGES if benefit_fn.bound.compiled.integrates else _ROUNDS)
    ):
        points = [benefit_fn.point({found.parameter: x}) for found, x in pending]
        results = map(benefit_fn.benefits, benefit_fn.totals(points), points)
        refined, at_changes = [], round_ < _ROUNDS_AT_CHANGES
        for (found, x), benefits in zip(pending, results, strict=True):
            found.x, order = np.unique(np.append(found.x, x), return_index=True)
            found.benefits = np.hstack([found.benefits, benefits])[:, order]
            choices = benefit_fn.by_strategy(found.benefits)
            i = _intervals_to_refine(found, choices, at_changes=at_changes)[:_MAX_INTERVALS]
            if i.size and benefit_fn.is_continuous(found.parameter):
                inner = np.linspace(found.x[i], found.x[i + 1], _SUBDIVISIONS + 1)[1:-1]
                refined.append((found, inner.ravel()))
        pending = refined
    return scans


def _brackets(benefit_fn: NetBenefitFunction, found: Scan) -> list[tuple[int, int, int]]:
    """Each interval in which the best strategy changes, with the best policy at either end."""
    best, brackets = are_best(benefit_fn.by_strategy(found.benefits)), []

    def policy(flags: np.ndarray, i: int) -> int:
        own = np.flatnonzero(benefit_fn.strategy_of == np.argmax(flags))
        return int(own[np.argmax(found.benefits[own, i])])

    # A tie is no change: the choice changes once no strategy has been best all along.
    leaders = best[:, 0]
    for i in range(1, len(found.x)):
        if (leaders & best[:, i]).any():
            leaders = leaders & best[:, i]
            continue
        if leaders.any() and best[:, i].any():
            brackets.append((i - 1, policy(leaders, i - 1), policy(best[:, i], i)))
        leaders = best[:, i]
    return brackets


def newton(
    lead: Callable[[np.ndarray], np.ndarray], low: np.ndarray, high: np.ndarray
) -> np.ndarray:
    """Roots of a function that is at least 0 at `low` and below 0 at `high`, each [root].

    `lead` returns its values and derivatives. A Newton step that would leave the bracket, or that
    converges too slowly, is replaced by bisection.
    """
    x, last_step = (low + high) / 2, np.abs(high - low)
    floor, is_done = 1e-16 * last_step, np.zeros(len(low), dtype=bool)
    for _ in range(_NEWTON_STEPS):
        value, derivative = lead(x)
        low, high = np.where(value >= 0, x, low), np.where(value >= 0, high, x)
        with np.errstate(all="ignore"):
            step = -value / derivative
        is_safe = ((x + step - low) * (x + step - high) <= 0) & (np.abs(step) < last_step / 2)
        step = np.where(is_safe, step, (low + high) / 2 - x)
        x, last_step = np.where(is_done, x, x + step), np.abs(step)
        is_done |= last_step <= np.where(is_safe, 1e-12, 2e-16) * np.abs(x) + floor
        if is_done.all():
            break
    return np.where(np.abs(x) <= 10 * floor, 0.0, x)


def leads(
    benefit_fn: NetBenefitFunction,
    points: Sequence[Point],
    tangents: Sequence[Point],
    pairs: Sequence[tuple[int, int]],
) -> np.ndarray:
    """The first policy's net benefit less the second's, and its derivative, as [2, point]."""
    jvps = map(benefit_fn.benefit_jvp, benefit_fn.derivatives(points, tangents), points, tangents)
    return np.hstack([jvp[:, a] - jvp[:, b] for jvp, (a, b) in zip(jvps, pairs, strict=True)])


def crossings(benefit_fn: NetBenefitFunction, scans: Sequence[Scan]) -> list[Crossing]:
    """Every change of the best strategy, in rising order within each scan."""
    brackets = [
        (found, *bracket)
        for found in scans
        if benefit_fn.is_continuous(found.parameter)
        for bracket in _brackets(benefit_fn, found)
    ]
    if not brackets:
        return []
    params, pairs = [found.parameter for found, *_ in brackets], [(a, b) for *_, a, b in brackets]

    low, high = np.array([found.x[i : i + 2] for found, i, *_ in brackets]).T

    def by_differences(x: np.ndarray) -> np.ndarray:
        """A root is as exact with a rough derivative, and then nothing need be compiled."""
        step = _DIFFERENCE * np.where(2 * x < low + high, high - low, low - high)
        points = [benefit_fn.point({p: x[k] + [0, step[k]]}) for k, p in enumerate(params)]
        both = map(benefit_fn.benefits, benefit_fn.totals(points), points)
        here, beside = np.array([v[a] - v[b] for v, (a, b) in zip(both, pairs, strict=True)]).T
        return np.array([here, (beside - here) / step])

    def lead(x: np.ndarray) -> np.ndarray:
        if benefit_fn.bound.compiled.calls_to_repay_compiling > _USUAL_STEPS:
            return by_differences(x)
        moves = [{param: x[[k]]} for k, param in enumerate(params)]
        points = list(map(benefit_fn.point, moves))
        return leads(benefit_fn, points, list(map(benefit_fn.tangent, params, moves)), pairs)

    roots = newton(lead, low, high)
    residuals = np.abs(lead(roots)[0])
    results = []
    for (found, i, a, b), root, gap in zip(brackets, roots, residuals, strict=True):
        ends = found.benefits[[a, b], i : i + 2]
        is_jump = gap > 1e-3 * np.abs(ends[0] - ends[1]).sum() + 1e3 * _TIE * np.abs(ends).max()
        results.append(Crossing(found.parameter, float(root), a, b, bool(is_jump)))
    return results
