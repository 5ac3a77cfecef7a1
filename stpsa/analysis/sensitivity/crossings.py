"""Where the best of several curves changes: a batched scan, then Newton steps inside brackets."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from stpsa.analysis.sensitivity.net_benefit import NetBenefitFunction, Point, VariedParameter

_POINTS, _ZOOM = 129, 16
_ROUNDS, _ROUNDS_AT_CHANGES = 7, 2
_TIE, _FORGIVEN = 1e-12, 1e-8
_NEWTON_STEPS = 120


@dataclass
class Scan:
    """Net benefits [policy, point] along one lever, NaN where the model is invalid."""

    varied: VariedParameter
    x: np.ndarray
    benefits: np.ndarray

    @property
    def is_valid(self) -> np.ndarray:
        return np.asarray(np.isfinite(self.benefits).all(axis=0))

    @property
    def span(self) -> list[float]:
        """The first and last valid values, less the rounding that validity forgives below 0."""
        low, high = self.x[self.is_valid][[0, -1]].tolist()
        return [0.0 if self.x[0] < low and -_FORGIVEN < low < 0 < high else low, high]


@dataclass(frozen=True)
class Crossing:
    varied: VariedParameter
    value: float
    below: int
    above: int
    """The best policy on each side."""
    is_jump: bool


def grid(low: float, high: float, base: float, count: int = _POINTS) -> np.ndarray:
    """Even steps, and more of them about the base case, where the range dwarfs it."""
    points = [np.linspace(low, high, count), np.array([base])]
    if base and high - low > 10 * abs(base):
        sizes = np.geomspace(abs(base) / 100, max(abs(low), abs(high)), count // 2)
        points += [sizes, -sizes]
    joined = np.unique(np.concatenate(points))
    return np.asarray(joined[(joined >= low) & (joined <= high)])


def are_best(benefits: np.ndarray) -> np.ndarray:
    """[row, point]: which are best, ties included."""
    return np.asarray(benefits >= benefits.max(axis=0) - _TIE * np.abs(benefits).max(axis=0))


def best_throughout(net_benefit: NetBenefitFunction, found: Scan) -> list[str]:
    """The strategies that are best wherever the model is valid."""
    flags = are_best(net_benefit.by_strategy(found.benefits))[:, found.is_valid].all(axis=1)
    return [net_benefit.model.strategies[k] for k in np.flatnonzero(flags)]


def _doubtful(scan: Scan, choices: np.ndarray, *, at_changes: bool) -> np.ndarray:
    """The intervals that may hide something: the edge of validity, or more crossings."""
    doubtful = np.diff(scan.is_valid)
    if len(choices) < 2 or len(scan.x) < 3:
        return np.flatnonzero(doubtful)
    best = are_best(choices)
    keeps = (best[:, 1:] & best[:, :-1]).any(axis=0)
    if at_changes:
        doubtful |= ~keeps & scan.is_valid[1:] & scan.is_valid[:-1]
    # A lead that dips to less than its own change nearby may vanish between two points.
    leads = choices.max(axis=0) - choices
    before, lead, after = leads[:, :-2], leads[:, 1:-1], leads[:, 2:]
    dips = (lead <= before) & (lead <= after) & (2 * lead < np.maximum(before, after))
    dips = (dips & ~best[:, 1:-1]).any(axis=0) & keeps[1:] & keeps[:-1]
    return np.flatnonzero(doubtful | np.append(dips, False) | np.append(False, dips))


def scan(
    net_benefit: NetBenefitFunction,
    grids: dict[VariedParameter, np.ndarray],
    rows: Sequence[int] | slice = slice(None),
) -> list[Scan]:
    """All levers at once, refined wherever the choice among the strategies `rows` is in doubt."""
    scans = [Scan(varied, np.zeros(0), np.zeros((len(net_benefit.owners), 0))) for varied in grids]
    fresh = list(zip(scans, grids.values(), strict=True))
    for round_ in range(_ROUNDS + 1):
        points = [net_benefit.point({found.varied: x}) for found, x in fresh]
        for (found, x), point, totals in zip(
            fresh, points, net_benefit.totals(points), strict=True
        ):
            benefits = np.hstack([found.benefits, net_benefit.benefits(totals, point)])
            found.x, order = np.unique(np.append(found.x, x), return_index=True)
            found.benefits = benefits[:, order]
        refined = []
        for found, _ in fresh:
            choices = net_benefit.by_strategy(found.benefits)[rows]
            i = _doubtful(found, choices, at_changes=round_ < _ROUNDS_AT_CHANGES)[:_POINTS]
            if i.size and net_benefit.is_smooth(found.varied):
                refined.append(
                    (found, np.linspace(found.x[i], found.x[i + 1], _ZOOM + 1)[1:-1].ravel())
                )
        fresh = refined
    return scans


def _brackets(
    net_benefit: NetBenefitFunction, found: Scan, rows: Sequence[int] | slice
) -> list[tuple[int, int, int]]:
    """Each interval in which the best strategy changes, with the best policy at either end."""
    strategies = np.arange(net_benefit.owners.max() + 1)[rows]
    best, brackets = are_best(net_benefit.by_strategy(found.benefits)[rows]), []

    def policy(flags: np.ndarray, i: int) -> int:
        own = np.flatnonzero(net_benefit.owners == strategies[np.argmax(flags)])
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
    lead: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]], low: np.ndarray, high: np.ndarray
) -> np.ndarray:
    """Roots of a function that is at least 0 at `low` and below 0 at `high`, given with its slope.

    A step that would leave its bracket, or that gains too little, gives way to bisection.
    """
    x, last_step = (low + high) / 2, np.abs(high - low)
    floor, is_done = 1e-16 * last_step, np.zeros(len(low), dtype=bool)
    for _ in range(_NEWTON_STEPS):
        value, derivative = lead(x)
        low, high = np.where(value >= 0, x, low), np.where(value >= 0, high, x)
        with np.errstate(all="ignore"):
            step = -value / derivative
        is_sound = ((x + step - low) * (x + step - high) <= 0) & (np.abs(step) < last_step / 2)
        step = np.where(is_sound, step, (low + high) / 2 - x)
        x, last_step = np.where(is_done, x, x + step), np.abs(step)
        is_done |= last_step <= np.where(is_sound, 1e-12, 2e-16) * np.abs(x) + floor
        if is_done.all():
            break
    return np.where(np.abs(x) <= 10 * floor, 0.0, x)


def leads(
    net_benefit: NetBenefitFunction,
    points: Sequence[Point],
    tangents: Sequence[Point],
    pairs: Sequence[tuple[int, int]],
) -> np.ndarray:
    """How far the first policy of each pair leads the second, and the slope, as [2, point]."""
    found = []
    for point, tangent, derivatives, (a, b) in zip(
        points, tangents, net_benefit.derivatives(points, tangents), pairs, strict=True
    ):
        both = np.stack(
            [
                net_benefit.benefits(derivatives[0], point),
                net_benefit.benefit_derivatives(derivatives, point, tangent),
            ]
        )
        found.append(both[:, a] - both[:, b])
    return np.hstack(found)


def crossings(
    net_benefit: NetBenefitFunction,
    scans: Sequence[Scan],
    rows: Sequence[int] | slice = slice(None),
) -> list[Crossing]:
    """Every change of the best among the strategies `rows`, in each scan's rising order."""
    brackets = [
        (found, *bracket)
        for found in scans
        if net_benefit.is_smooth(found.varied)
        for bracket in _brackets(net_benefit, found, rows)
    ]
    if not brackets:
        return []
    levers, pairs = [found.varied for found, *_ in brackets], [(a, b) for *_, a, b in brackets]

    def lead(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        moves = [(varied, {varied: x[[k]]}) for k, varied in enumerate(levers)]
        points = [net_benefit.point(move) for _, move in moves]
        value, derivative = leads(
            net_benefit, points, [net_benefit.tangent(*move) for move in moves], pairs
        )
        return value, derivative

    low, high = np.array([found.x[i : i + 2] for found, i, *_ in brackets]).T
    roots = newton(lead, low, high)
    left = np.abs(lead(roots)[0])
    results = []
    for (found, i, a, b), root, gap in zip(brackets, roots, left, strict=True):
        ends = found.benefits[[a, b], i : i + 2]
        is_jump = gap > 1e-3 * np.abs(ends[0] - ends[1]).sum() + 1e3 * _TIE * np.abs(ends).max()
        results.append(Crossing(found.varied, float(root), a, b, bool(is_jump)))
    return results
