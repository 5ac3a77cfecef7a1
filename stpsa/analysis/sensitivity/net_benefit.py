"""A model's outcomes and net benefits, with exact slopes, as parameters move from the base case.

Decisions inside a strategy are made afresh at each point, so the rows of results are policies, and
`owners` says whose each is. A few thousand points are run on NumPy, which compiles nothing.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from stpsa.errors import StpsaError, usage_error
from stpsa.model import Model, case_of
from stpsa.precision import float64
from stpsa.runtime.batches import Batches
from stpsa.runtime.bound_model import Case
from stpsa.runtime.describe import base_value
from stpsa.runtime.policy_search import all_policies
from stpsa.spec.expr.expressions import name, value_of
from stpsa.spec.expr.operations import Array

Point = Mapping[str, Array]
"""Values of some inputs, each [point]; the others keep their base case."""

WTP = "willingness to pay"
"""A point's entry for a willingness to pay that is a formula of what moves."""

_SLOPES_AT_ONCE = 32
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Lever:
    """One parameter, or a common multiplier of several."""

    name: str
    base: float
    factors: tuple[tuple[str, float], ...]
    """Each parameter is the lever's value times its factor."""
    is_multiplier: bool = False

    def scaled(self, around: Point | None) -> dict[str, Array]:
        """The factors; a multiplier's are the values that it multiplies, which may be draws."""
        drawn = around if around and self.is_multiplier else {}
        return {word: drawn.get(word, factor) for word, factor in self.factors}


class Surface:
    def __init__(self, model: Model) -> None:
        self.model, own = model, case_of(model)
        has_decisions = any(chain.graph.decisions for chain in own.program.chains.values())
        self.case = case_of(model.with_policies()) if has_decisions else own
        counts = [len(list(all_policies(chain.graph))) for chain in own.program.chains.values()]
        self.owners = np.repeat(np.arange(len(counts)), counts)
        """For each row of results, the index of its strategy."""
        _ = own.totals
        self._cases: dict[frozenset[str], Case] = {frozenset(): self.case}

    def lever(self, parameter: str) -> Lever:
        self.case.require_parameters([parameter])
        return Lever(parameter, base_value(self.case, name(parameter)), ((parameter, 1.0),))

    def multiplier(self, parameters: Sequence[str]) -> Lever:
        self.case.require_parameters(parameters)
        for word in parameters:
            if word not in self.case.values:
                cause = (
                    f"'{word}' is derived from other parameters, so it has no one value to scale."
                )
                raise usage_error(cause, "Multiply the parameters behind it.")
        factors = tuple((word, self.case.values[word]) for word in parameters)
        return Lever(f"multiplier of {', '.join(parameters)}", 1.0, factors, is_multiplier=True)

    def is_smooth(self, lever: Lever) -> bool:
        """False for one that sets a number of cycles or stages, which has no slope."""
        words = [word for word, _ in lever.factors]
        return self.case.compiler.overriding(words).shaping.isdisjoint(words)

    def _case_for(self, words: Any) -> Case:
        derived = frozenset(words) - {*self.case.values, WTP}
        if derived not in self._cases:
            held = {word: base_value(self.case, name(word)) for word in derived}
            self._cases[derived] = Case(
                self.case.compiler, self.case.fixed | held, self.case.chosen_wtp
            )
        return self._cases[derived]

    def point(
        self, moves: Mapping[Lever, Array], around: Point | None = None, xp: Any = np
    ) -> Point:
        """The inputs when levers take these values, all else being at `around` or the base case."""
        given = {w: x * f for lever, x in moves.items() for w, f in lever.scaled(around).items()}
        case = self._case_for(given)
        with np.errstate(all="ignore"):
            values = {**(around or {}), **case.following(given, xp, around)}
        price = case.definition.willingness_to_pay
        if price and case.chosen_wtp is None and case.inputs.scope(price).names & given.keys():
            values[WTP] = value_of(case.inputs.scope(price), case.values | values, xp)
        return dict(zip(values, xp.broadcast_arrays(*values.values()), strict=True))

    def tangent(
        self, lever: Lever, moves: Mapping[Lever, Array], around: Point | None = None
    ) -> Point:
        """How fast each input of `point(moves)` changes with one of its levers."""
        x = np.asarray(moves[lever], dtype=float)
        if len(self.point({lever: x})) == len(lever.factors):
            return {word: np.ones_like(x) * f for word, f in lever.scaled(around).items()}
        import jax

        def moved(x: Array) -> Point:
            return self.point({**moves, lever: x}, around, jax.numpy)

        with float64():
            return dict(jax.tree.map(np.asarray, jax.jvp(moved, (x,), (np.ones_like(x),))[1]))

    def _groups(self, points: Sequence[Point]) -> dict[tuple[str, ...], list[int]]:
        """Points by the inputs that their program must leave open. Most share one program."""
        compiler = self.case.compiler
        plain = [word for word in self.case.values if word not in compiler.built_in]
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
                [np.broadcast_to(point.get(word, rest.get(word, 0.0)), size) for word in names]
            )
            for point, size in zip(points, sizes, strict=True)
        ]
        return np.hstack(blocks).reshape(len(names), -1)

    def totals(self, points: Sequence[Point]) -> list[np.ndarray]:
        """For each, [policy, outcome, point]. A point where the model is invalid is NaN."""
        found: dict[int, np.ndarray] = {}
        for names, members in self._groups(points).items():
            case, chosen = self._case_for(names), [points[i] for i in members]
            values = self._matrix(names, case.values, chosen, sizes := _sizes(chosen))
            totals = _evaluate(case, names, values)
            # No chance node need use a Dirichlet, so the model may not notice a negative share.
            priors = (prior for prior in case.definition.priors if prior.family == "dirichlet")
            shares = values[np.isin(names, [word for prior in priors for word in prior.names])]
            is_valid = np.isfinite(totals).all(axis=(0, 1)) & (shares > -_ROUNDING).all(axis=0)
            totals[..., ~is_valid] = np.nan
            found.update(
                zip(members, np.split(totals, np.cumsum(sizes)[:-1], axis=-1), strict=True)
            )
        return [found[i] for i in range(len(points))]

    def slopes(self, points: Sequence[Point], tangents: Sequence[Point]) -> list[np.ndarray]:
        """For each, the totals and their derivatives along its tangent, stacked on a first axis."""
        from stpsa.runtime.jax_function import slope_kernel

        found: dict[int, np.ndarray] = {}
        for names, members in self._groups(points).items():
            case, sizes = self._case_for(names), _sizes([points[i] for i in members])
            both = np.stack([
                self._matrix(names, rest, [source[i] for i in members], sizes)
                for rest, source in ((case.values, points), ({}, tangents))
            ])  # fmt: skip
            run = slope_kernel(case.program_varying(names), names, [case.table(without=names)])
            padded = np.pad(both, ((0, 0), (0, 0), (0, -sum(sizes) % _SLOPES_AT_ONCE)), mode="edge")
            parts = np.split(padded, padded.shape[-1] // _SLOPES_AT_ONCE, axis=-1)
            results = np.concatenate([run(*part) for part in parts], axis=-1)
            found.update(zip(members, np.split(results, np.cumsum(sizes), axis=-1), strict=False))
        return [found[i] for i in range(len(points))]

    def benefits(self, totals: np.ndarray, point: Point) -> np.ndarray:
        """Net benefit [policy, point]; the effect alone in a model with no cost."""
        if WTP not in point:
            return np.asarray(self.case.worth(self.case.wtp) @ totals)
        at_zero, at_one = self.case.worth(0.0), self.case.worth(1.0)
        return np.asarray(at_zero @ totals + point[WTP] * ((at_one - at_zero) @ totals))

    def benefit_slopes(self, slopes: np.ndarray, point: Point, tangent: Point) -> np.ndarray:
        effects = (self.case.worth(1.0) - self.case.worth(0.0)) @ slopes[0]
        return np.asarray(self.benefits(slopes[1], point) + tangent.get(WTP, 0.0) * effects)

    def by_strategy(self, benefits: np.ndarray) -> np.ndarray:
        """Each strategy's best policy's net benefit."""
        return np.maximum.reduceat(benefits, np.unique(self.owners, return_index=True)[1])


def _sizes(points: Sequence[Point]) -> list[int]:
    return [max((np.size(x) for x in point.values()), default=1) for point in points]


def _evaluate(case: Case, names: tuple[str, ...], values: np.ndarray) -> np.ndarray:
    if shaping := sorted(case.compiler.shaping.intersection(names)):
        return np.stack(
            [_rebuilt(case, shaping, dict(zip(names, x, strict=True))) for x in values.T], axis=-1
        )
    return Batches(case, names, expected=values.shape[1]).unchecked(values)


def _rebuilt(case: Case, shaping: list[str], values: dict[str, float]) -> np.ndarray:
    """One point that changes the size of the computation."""
    try:
        moved = {w: x for w, x in values.items() if w in shaping or x != case.values[w]}
        return Case(case.compiler, case.fixed | moved, case.chosen_wtp).totals
    except StpsaError:
        return np.full_like(case.totals, np.nan)
