"""Incremental cost-effectiveness ratios (ICERs), with dominance and extended dominance.

A strategy is dominated if another costs no more and is no less effective, and is better in one of
the two. It is extendedly dominated if a mixture of two others dominates it. The rest form the
frontier, the lower convex hull of the points (effect, cost), and each has the ICER
Δcost / Δeffect against the next less effective point of that hull.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from stpsa.errors import usage_error

if TYPE_CHECKING:
    import pandas as pd
    from numpy.typing import ArrayLike

ROUNDING = 1e-12
"""Two totals are equal if they differ by less than this share of their size."""

FRONTIER, DOMINATED, EXTENDEDLY_DOMINATED = "frontier", "dominated", "extendedly dominated"
_INCREMENTS = ("incremental_cost", "incremental_effect", "icer")


class _Point(NamedTuple):
    name: str
    cost: float
    effect: float


def icer_rows(
    names: Sequence[str], costs: ArrayLike, effects: ArrayLike, *, harm: bool = False
) -> list[dict[str, Any]]:
    """A JSON-ready row for each strategy, in the order given.

    `comparator`, the increments and `icer` are None off the frontier and at its cheapest point.
    Strategies that tie have the same comparator, and so the same ICER.
    With `harm`, less of `effects` is better, and `incremental_effect` is what is averted.
    """
    written = _points(names, costs, effects)
    points = [point._replace(effect=-point.effect) for point in written] if harm else written
    hull = _hull(points)
    rows = []
    for point, (name, cost, effect) in zip(points, written, strict=True):
        place = next((k for k, corner in enumerate(hull) if _same(point, corner)), None)
        row: dict[str, Any] = {"strategy": name, "cost": cost, "effect": effect}
        row |= dict.fromkeys(("status", "comparator", *_INCREMENTS))
        if place is None:
            row["status"] = DOMINATED if _is_dominated(point, points) else EXTENDEDLY_DOMINATED
        else:
            row["status"] = FRONTIER
        if place:
            previous = hull[place - 1]
            row["comparator"] = previous.name
            row["incremental_cost"] = point.cost - previous.cost
            row["incremental_effect"] = point.effect - previous.effect
            row["icer"] = _icer(previous, hull[place])
        rows.append(row)
    return rows


def icer_table(
    names: Sequence[str], costs: ArrayLike, effects: ArrayLike, *, harm: bool = False
) -> pd.DataFrame:
    """`icer_rows` as a table indexed by strategy, with NaN where there is no number."""
    import pandas as pd

    table = pd.DataFrame(icer_rows(names, costs, effects, harm=harm)).set_index("strategy")
    return table.astype(dict.fromkeys(_INCREMENTS, float))


def switch_points(names: Sequence[str], costs: ArrayLike, effects: ArrayLike) -> list[float]:
    """The willingness-to-pay values at which the best strategy changes, in rising order."""
    hull = _hull(_points(names, costs, effects))
    # A collinear point is best at one value only, where its neighbours switch anyway.
    bends = [b for a, b, c in zip(hull, hull[1:], hull[2:], strict=False) if _side(a, b, c) < 0]
    corners = [hull[0], *bends, hull[-1]] if len(hull) > 1 else hull
    return [_icer(a, b) for a, b in pairwise(corners)]


def _points(names: Sequence[str], costs: ArrayLike, effects: ArrayLike) -> list[_Point]:
    cost, effect = np.asarray(costs, float), np.asarray(effects, float)
    if len(names) == 0 or not cost.shape == effect.shape == (len(names),):
        cause = f"There are {len(names)} strategies, {cost.size} costs and {effect.size} effects."
        raise usage_error(cause, "Give one cost and one effect for each of one or more strategies.")
    points = list(map(_Point, names, cost.tolist(), effect.tolist()))
    for point in points:
        if not np.isfinite([point.cost, point.effect]).all():
            cause = f"'{point.name}' has the cost {point.cost} and the effect {point.effect}."
            raise usage_error(cause, "Both must be finite numbers.")
    return points


def _compare(a: float, b: float) -> int:
    """The sign of a − b, or 0 if rounding could explain the difference."""
    if abs(a - b) <= ROUNDING * (abs(a) + abs(b)):
        return 0
    return 1 if a > b else -1


def _same(a: _Point, b: _Point) -> bool:
    return _compare(a.cost, b.cost) == 0 and _compare(a.effect, b.effect) == 0


def _is_dominated(point: _Point, rivals: Sequence[_Point]) -> bool:
    return any(
        _compare(rival.cost, point.cost) <= 0 <= _compare(rival.effect, point.effect)
        and not _same(rival, point)
        for rival in rivals
    )


def _icer(a: _Point, b: _Point) -> float:
    return (b.cost - a.cost) / (b.effect - a.effect)


def _side(left: _Point, point: _Point, right: _Point) -> int:
    """1 if the point lies above the line through the others, −1 if below, 0 if on it."""
    icer = _icer(left, right)
    height = point.cost - left.cost - icer * (point.effect - left.effect)
    size = sum(abs(p.cost) + icer * abs(p.effect) for p in (left, point, right))
    return 0 if abs(height) <= ROUNDING * size else int(np.sign(height))


def _hull(points: Sequence[_Point]) -> list[_Point]:
    """The frontier by rising effect. Of strategies that tie, the first stands for all."""
    candidates: list[_Point] = []
    for point in points:
        if not _is_dominated(point, points) and not any(_same(point, c) for c in candidates):
            candidates.append(point)
    hull: list[_Point] = []
    for point in sorted(candidates, key=lambda p: p.effect):
        while len(hull) > 1 and _side(hull[-2], hull[-1], point) > 0:
            hull.pop()
        hull.append(point)
    return hull
