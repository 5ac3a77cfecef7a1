"""A model's outcomes and net benefits, with exact slopes, as parameters move from the base case.

Decisions inside a strategy are made afresh at each point, so the rows of results are policies, and
`owners` says whose each is. A few thousand points are run on NumPy, which compiles nothing.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from stpsa.arrays import Array
from stpsa.errors import StpsaError, usage_error
from stpsa.model import Model, bound_model_of
from stpsa.precision import float64
from stpsa.runtime.batches import BatchEvaluator
from stpsa.runtime.bound_model import BoundModel
from stpsa.runtime.describe import base_value
from stpsa.spec.expr.expressions import symbol, value_of

Point = Mapping[str, Array]
"""Values of some inputs, each [point]; the others keep their base case."""

WTP = "willingness to pay"
"""A point's entry for a willingness to pay that is a formula of what moves."""

_SLOPES_AT_ONCE = 32
_ROUNDING = 1e-9


@dataclass(frozen=True)
class VariedParameter:
    """One parameter, or a common multiplier of several."""

    name: str
    base: float
    factors: tuple[tuple[str, float], ...]
    """Each parameter is the lever's value times its factor."""
    is_multiplier: bool = False

    def scaled(self, around: Point | None) -> dict[str, Array]:
        """The factors; a multiplier's are the values that it multiplies, which may be draws."""
        drawn = around if around and self.is_multiplier else {}
        return {name: drawn.get(name, factor) for name, factor in self.factors}


class NetBenefitFunction:
    def __init__(self, model: Model) -> None:
        self.model, own = model, bound_model_of(model)
        has_decisions = any(process.decisions for process in own.compiled.processes.values())
        self.bound = bound_model_of(model.with_policies()) if has_decisions else own
        counts = [len(list(process.policies())) for process in own.compiled.processes.values()]
        self.owners = np.repeat(np.arange(len(counts)), counts)
        """For each row of results, the index of its strategy."""
        _ = own.totals
        self._bound_models: dict[frozenset[str], BoundModel] = {frozenset(): self.bound}

    def varied(self, parameter: str) -> VariedParameter:
        self.bound.require_parameters([parameter])
        return VariedParameter(
            parameter, base_value(self.bound, symbol(parameter)), ((parameter, 1.0),)
        )

    def multiplier(self, parameters: Sequence[str]) -> VariedParameter:
        self.bound.require_parameters(parameters)
        for name in parameters:
            if name not in self.bound.values:
                cause = (
                    f"'{name}' is derived from other parameters, so it has no one value to scale."
                )
                raise usage_error(cause, "Multiply the parameters behind it.")
        factors = tuple((name, self.bound.values[name]) for name in parameters)
        return VariedParameter(
            f"multiplier of {', '.join(parameters)}", 1.0, factors, is_multiplier=True
        )

    def is_smooth(self, varied: VariedParameter) -> bool:
        """False for one that sets a number of cycles or stages, which has no slope."""
        words = [name for name, _ in varied.factors]
        return self.bound.compiler.overriding(words).shaping.isdisjoint(words)

    def _bound_for(self, words: Any) -> BoundModel:
        derived = frozenset(words) - {*self.bound.values, WTP}
        if derived not in self._bound_models:
            held = {name: base_value(self.bound, symbol(name)) for name in derived}
            self._bound_models[derived] = BoundModel(
                self.bound.compiler, self.bound.fixed | held, self.bound.chosen_wtp
            )
        return self._bound_models[derived]

    def point(
        self, moves: Mapping[VariedParameter, Array], around: Point | None = None, xp: Any = np
    ) -> Point:
        """The inputs when levers take these values, all else being at `around` or the base case."""
        given = {w: x * f for varied, x in moves.items() for w, f in varied.scaled(around).items()}
        bound = self._bound_for(given)
        with np.errstate(all="ignore"):
            values = {**(around or {}), **bound.following(given, xp, around)}
        wtp = bound.definition.willingness_to_pay
        if wtp and bound.chosen_wtp is None and bound.inputs.scope(wtp).names & given.keys():
            values[WTP] = value_of(bound.inputs.scope(wtp), bound.values | values, xp)
        return dict(zip(values, xp.broadcast_arrays(*values.values()), strict=True))

    def tangent(
        self,
        varied: VariedParameter,
        moves: Mapping[VariedParameter, Array],
        around: Point | None = None,
    ) -> Point:
        """How fast each input of `point(moves)` changes with one of its levers."""
        x = np.asarray(moves[varied], dtype=float)
        if len(self.point({varied: x})) == len(varied.factors):
            return {name: np.ones_like(x) * f for name, f in varied.scaled(around).items()}
        import jax

        def moved(x: Array) -> Point:
            return self.point({**moves, varied: x}, around, jax.numpy)

        with float64():
            return dict(jax.tree.map(np.asarray, jax.jvp(moved, (x,), (np.ones_like(x),))[1]))

    def _groups(self, points: Sequence[Point]) -> dict[tuple[str, ...], list[int]]:
        """Points by the inputs that their program must leave open. Most share one program."""
        compiler = self.bound.compiler
        plain = [name for name in self.bound.values if name not in compiler.built_in]
        groups: dict[tuple[str, ...], list[int]] = {}
        for i, point in enumerate(points):
            groups.setdefault((*plain, *sorted(point.keys() - {*plain, WTP})), []).append(i)
        return groups

    @staticmethod
    def _matrix(
        names: Sequence[str],
        rest: Mapping[str, float],
        points: Sequence[Point],
        sizes: Sequence[int],
    ) -> np.ndarray:
        blocks = [
            np.array(
                [np.broadcast_to(point.get(name, rest.get(name, 0.0)), size) for name in names]
            )
            for point, size in zip(points, sizes, strict=True)
        ]
        return np.hstack(blocks).reshape(len(names), -1)

    def totals(self, points: Sequence[Point]) -> list[np.ndarray]:
        """For each, [policy, outcome, point]. A point where the model is invalid is NaN."""
        found: dict[int, np.ndarray] = {}
        for names, members in self._groups(points).items():
            bound, chosen = self._bound_for(names), [points[i] for i in members]
            values = self._matrix(names, bound.values, chosen, sizes := _sizes(chosen))
            totals = _evaluate(bound, names, values)
            # No chance node need use a Dirichlet, so the model may not notice a negative share.
            distributions = (
                distribution
                for distribution in bound.definition.distributions
                if distribution.family.sums_to_one
            )
            shares = values[
                np.isin(
                    names, [name for distribution in distributions for name in distribution.names]
                )
            ]
            is_valid = np.isfinite(totals).all(axis=(0, 1)) & (shares > -_ROUNDING).all(axis=0)
            totals[..., ~is_valid] = np.nan
            found.update(
                zip(members, np.split(totals, np.cumsum(sizes)[:-1], axis=-1), strict=True)
            )
        return [found[i] for i in range(len(points))]

    def derivatives(self, points: Sequence[Point], tangents: Sequence[Point]) -> list[np.ndarray]:
        """For each, the totals and their derivatives along its tangent, stacked on a first axis."""
        from stpsa.runtime.jax_function import jvp_kernel

        found: dict[int, np.ndarray] = {}
        for names, members in self._groups(points).items():
            bound, sizes = self._bound_for(names), _sizes([points[i] for i in members])
            both = np.stack([
                self._matrix(names, rest, [source[i] for i in members], sizes)
                for rest, source in ((bound.values, points), ({}, tangents))
            ])  # fmt: skip
            run = jvp_kernel(bound.compiled_varying(names), names, [bound.table(without=names)])
            padded = np.pad(both, ((0, 0), (0, 0), (0, -sum(sizes) % _SLOPES_AT_ONCE)), mode="edge")
            parts = np.split(padded, padded.shape[-1] // _SLOPES_AT_ONCE, axis=-1)
            results = np.concatenate([run(*part) for part in parts], axis=-1)
            found.update(zip(members, np.split(results, np.cumsum(sizes), axis=-1), strict=False))
        return [found[i] for i in range(len(points))]

    def benefits(self, totals: np.ndarray, point: Point) -> np.ndarray:
        """Net benefit [policy, point]; the effect alone in a model with no cost."""
        if WTP not in point:
            return np.asarray(self.bound.benefit_weights(self.bound.wtp) @ totals)
        at_zero, at_one = self.bound.benefit_weights(0.0), self.bound.benefit_weights(1.0)
        return np.asarray(at_zero @ totals + point[WTP] * ((at_one - at_zero) @ totals))

    def benefit_derivatives(
        self, derivatives: np.ndarray, point: Point, tangent: Point
    ) -> np.ndarray:
        effects = (self.bound.benefit_weights(1.0) - self.bound.benefit_weights(0.0)) @ derivatives[
            0
        ]
        return np.asarray(self.benefits(derivatives[1], point) + tangent.get(WTP, 0.0) * effects)

    def by_strategy(self, benefits: np.ndarray) -> np.ndarray:
        """Each strategy's best policy's net benefit."""
        return np.maximum.reduceat(benefits, np.unique(self.owners, return_index=True)[1])


def _sizes(points: Sequence[Point]) -> list[int]:
    return [max((np.size(x) for x in point.values()), default=1) for point in points]


def _evaluate(bound: BoundModel, names: tuple[str, ...], values: np.ndarray) -> np.ndarray:
    if shaping := sorted(bound.compiler.shaping.intersection(names)):
        return np.stack(
            [_rebuilt(bound, shaping, dict(zip(names, x, strict=True))) for x in values.T], axis=-1
        )
    return BatchEvaluator(bound, names, expected=values.shape[1]).unchecked(values)


def _rebuilt(bound: BoundModel, shaping: list[str], values: dict[str, float]) -> np.ndarray:
    """One point that changes the size of the computation."""
    try:
        moved = {w: x for w, x in values.items() if w in shaping or x != bound.values[w]}
        return BoundModel(bound.compiler, bound.fixed | moved, bound.chosen_wtp).totals
    except StpsaError:
        return np.full_like(bound.totals, np.nan)
