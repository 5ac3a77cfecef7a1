"""How far each parameter, alone, moves the net benefit of one strategy over another.

An ICER would not do: it is the same for increments (c, e) and (-c, -e), whose decisions differ.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from stpsa.analysis.sensitivity.comparison import chosen_pair, pair_attrs
from stpsa.analysis.sensitivity.crossings import Scan, best_throughout, crossings, scan
from stpsa.analysis.sensitivity.net_benefit import NetBenefitFunction, VariedParameter
from stpsa.analysis.sensitivity.one_and_two_way import around, steps
from stpsa.analysis.sensitivity.ranges import Range, Ranges
from stpsa.errors import usage_error
from stpsa.model import Model, bound_model_of, warns_of_model

if TYPE_CHECKING:
    import pandas as pd

_POINTS, _ZOOM, _ROUNDS = 65, 9, 6
_NUMBERS = ["base", "low", "high", "at_low", "at_high", "least", "most", "swing", "threshold"]


@warns_of_model
def tornado(
    model: Model,
    *,
    strategy: str | None = None,
    comparator: str | None = None,
    parameters: Sequence[str] | None = None,
    spread: float | None = None,
) -> pd.DataFrame:
    """The incremental net benefit of `strategy` over `comparator` (by default the best over the
    next best) as each parameter moves from `low` to `high`, the largest `swing` first.

    A range is the parameter's own, or its distribution's 95% interval, or else its base case less
    and plus the share `spread`; with none, it is in `attrs["left_out"]`. `least` and `most` are the
    extremes, which may lie between `at_low` and `at_high`. `cut` says that the model is invalid in
    part of the range. `reverses` says that the base case's best strategy, of all, is not best
    throughout; `threshold` is the nearest value where the best changes, and `attrs` lists them all.
    """
    import pandas as pd

    net_benefit, bound = NetBenefitFunction(model), bound_model_of(model)
    pair = chosen_pair(bound, strategy, comparator)
    spans, left_out = _spans(net_benefit, parameters, spread)
    scans = scan(
        net_benefit, {varied: steps(net_benefit, varied, s, _POINTS) for varied, s in spans.items()}
    )
    found = crossings(net_benefit, scans)
    changes = [(crossing.varied, np.array([crossing.value])) for crossing in found]
    marks: list[dict[str, Any]] = [
        {
            "parameter": c.varied.name,
            "value": c.value,
            "below": model.strategies[net_benefit.owners[c.below]],
            "above": model.strategies[net_benefit.owners[c.above]],
            "increment": float(increment[0]),
        }
        for c, increment in zip(found, _increments(net_benefit, pair, changes), strict=True)
    ]
    benefits = bound.totals @ bound.benefit_weights(bound.wtp)
    best, rows = model.strategies[benefits.argmax()], {}
    extremes = [_extremes(net_benefit, pair, scans, sign) for sign in (-1, 1)]
    for one, least, most in zip(scans, *extremes, strict=True):
        varied, ends = one.varied, [np.nan] * 4
        if one.is_valid.any():
            ends = [*one.span, *_lead(net_benefit, pair, one.benefits)[one.is_valid][[0, -1]]]
        own = [crossing.value for crossing in found if crossing.varied == varied]
        nearest = own[np.abs(np.subtract(own, varied.base)).argmin()] if own else np.nan
        flags = best not in best_throughout(net_benefit, one), not one.is_valid.all()
        rows[varied.name] = (varied.base, *ends, least, most, most - least, nearest, *flags)
    types = dict.fromkeys(_NUMBERS, float) | dict.fromkeys(("reverses", "cut"), bool)
    table = pd.DataFrame(rows.values(), pd.Index(rows, name="parameter"), list(types)).astype(types)
    table = table.sort_values("swing", ascending=False, kind="stable")
    table.attrs = {
        **pair_attrs(bound, pair),
        "increment": float(benefits[pair[0]] - benefits[pair[1]]),
        "thresholds": marks,
        "left_out": left_out,
    }
    return table


def _spans(
    net_benefit: NetBenefitFunction, parameters: Sequence[str] | None, spread: float | None
) -> tuple[dict[VariedParameter, Range], list[str]]:
    if spread is not None and not 0 < spread <= 1:
        raise usage_error(f"The spread is {spread:g}.", "Give a share up to 1: 20% is 0.2.")
    bound, ranges, spans, left_out = net_benefit.bound, Ranges(net_benefit.bound), {}, []
    names = [parameters] if isinstance(parameters, str) else parameters
    if names is None:
        every = bound.definition.parameters.items()
        names = [w for w, p in every if w not in bound.fixed and (w in bound.values or p.range)]
    for varied in map(net_benefit.varied, names):
        low, high = ranges.plausible(varied) or around(varied, spread or 0.0)
        if low < high:
            spans[varied] = low, high
        else:
            left_out.append(varied.name)
    return spans, left_out


def _lead(
    net_benefit: NetBenefitFunction, pair: tuple[int, int], benefits: np.ndarray
) -> np.ndarray:
    first, second = net_benefit.by_strategy(benefits)[list(pair)]
    return np.asarray(first - second)


def _increments(
    net_benefit: NetBenefitFunction,
    pair: tuple[int, int],
    moves: Sequence[tuple[VariedParameter, np.ndarray]],
) -> list[np.ndarray]:
    points = [net_benefit.point({varied: x}) for varied, x in moves]
    benefits = map(net_benefit.benefits, net_benefit.totals(points), points)
    return [_lead(net_benefit, pair, found) for found in benefits]


def _extremes(
    net_benefit: NetBenefitFunction, pair: tuple[int, int], scans: Sequence[Scan], sign: int
) -> np.ndarray:
    """Each scan's highest increment, or with `sign` -1 its lowest, by zooming in on every peak."""
    tops = np.full(len(scans), np.nan)
    curves = [(k, s.x, _lead(net_benefit, pair, s.benefits)) for k, s in enumerate(scans)]
    for round_ in range(_ROUNDS + 1):
        windows = []
        for k, x, increments in curves:
            heights = sign * increments
            tops[k] = np.fmax.reduce(heights, initial=tops[k])
            if round_ < _ROUNDS and net_benefit.is_smooth(scans[k].varied):
                peaks = _peaks(heights)[: 1 if round_ else _ZOOM]
                windows += [(k, np.linspace(x[i - 1], x[i + 1], _ZOOM)) for i in peaks]
        found = _increments(net_benefit, pair, [(scans[k].varied, x) for k, x in windows])
        curves = [(*window, increments) for window, increments in zip(windows, found, strict=True)]
    return sign * tops


def _peaks(heights: np.ndarray) -> np.ndarray:
    """The inner points that stand above a neighbour and below neither, the highest first."""
    before, here, after = heights[:-2], heights[1:-1], heights[2:]
    rises = here - np.minimum(before, after) > 1e-10 * np.abs(here)
    peaks = 1 + np.flatnonzero((here >= before) & (here >= after) & rises)
    return peaks[np.argsort(-heights[peaks])]
