"""Keeping an integrator's steps from passing over a brief but smooth peak.

A step sees a formula at a few times only, and a narrow peak leaves no trace at any of them. But
what goes into the peak is broad: exp(-z**2) is invisible far from z = 0, and z**2 is not. So the
step watches the argument of each operation that can turn a broad curve into a narrow one, and must
be short enough that this argument cannot have reached its critical value unseen. Steps then close
in on a peak geometrically, and their number grows with the logarithm of its brevity.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from stpsa.arrays import Array, Namespace
from stpsa.spec.expr.discontinuities import PiecewiseDerivatives
from stpsa.spec.expr.elementary import log
from stpsa.spec.expr.expressions import Expr, apply, walk

_EXPONENTIALS = ("exp", "expm1", "expit", "log_normal_cdf")
_EXPONENT_CHANGE = 3.0
_PLAIN_POWER = 8
_ROUNDING = 1e-12


def calls_function_of_time(roots: Iterable[Expr]) -> bool:
    """Whether a Python function reads the clock. What happens inside one cannot be watched."""
    return any(expr.op == "call" for expr in walk(roots, lambda e: "t" not in e.names))


def _rounding_scales(roots: list[Expr]) -> list[Expr]:
    """What each one's rounding error is proportional to. A difference has that of its terms."""
    scales: dict[Expr, Expr] = {}
    for expr in walk(roots, lambda e: "t" not in e.names):
        sizes = [apply("abs", arg) for arg in expr.args]
        own = [scales.get(arg, size) for arg, size in zip(expr.args, sizes, strict=True)]
        if expr.op in ("add", "sub", "min", "max"):
            scales[expr] = own[0] + own[1]
        elif expr.op == "mul":
            scales[expr] = own[0] * sizes[1] + sizes[0] * own[1]
        elif expr.op == "div":
            scales[expr] = own[0] / sizes[1]
        else:
            scales[expr] = own[-1] if expr.op in ("neg", "abs", "gate") else apply("abs", expr)
    return [scales[root] for root in roots]


class PeakWatch:
    """Judges whether a step may have missed a peak in any of the formulas `roots`.

    `exprs` are to be read at each of a step's `offsets`, which run from 0 to 1.
    """

    def __init__(self, roots: Iterable[Expr], offsets: np.ndarray) -> None:
        exponents: list[Expr] = []
        distances: list[Expr] = []
        for expr in walk(roots, lambda e: "t" not in e.names):
            op, args = expr.op, expr.args
            if op in _EXPONENTIALS:
                exponents.append(args[0])
            elif op == "pow" and not 1 <= (args[1].number or 0) <= _PLAIN_POWER:
                exponents.append(args[1] * log(apply("abs", args[0])))
                distances += [args[0], 1 + args[0] * args[0]]
            elif op in ("div", "log", "sqrt", "abs"):
                distances.append(args[-1])
            elif op == "log1p":
                distances.append(1 + args[0])
            elif op in ("min", "max"):
                distances.append(args[0] - args[1])
        derivative_of = PiecewiseDerivatives("t")
        self._exponents = [e for e in dict.fromkeys(exponents) if "t" in e.names]
        """These matter where they are near 0, on a scale of a few units."""
        curved = [e for e in dict.fromkeys(distances) if derivative_of(e) is None]
        self.exprs = [*self._exponents, *curved, *_rounding_scales(curved)]
        """The curved ones matter where they turn back close to 0, on any scale above rounding."""
        powers = np.vander(offsets, increasing=True)
        derivatives = np.pad(powers[:, :-1] * np.arange(1, len(offsets)), ((0, 0), (1, 0)))
        self._differentiation = derivatives @ np.linalg.inv(powers)
        """From values at the offsets to the derivatives there of the polynomial through them."""

    def overreach(self, xp: Namespace, values: Array) -> Array:
        """For each draw, about how many times too long a step was, from [expr, offset, ...]."""
        values = xp.moveaxis(values, 1, 0)
        count, judged = len(self._exponents), (len(self.exprs) + len(self._exponents)) // 2
        values, noise = values[:, :judged], _ROUNDING * values[:, judged:].min(axis=0) + 1e-300
        change, distance = values.max(axis=0) - values.min(axis=0), xp.abs(values).min(axis=0)
        derivatives = xp.tensordot(self._differentiation, values[:, count:], axes=1)
        turns = (derivatives.min(axis=0) < 0) & (derivatives.max(axis=0) > 0)
        of_exponents = change[:count] / (_EXPONENT_CHANGE + distance[:count])
        of_curves = xp.where(turns, change[count:] / (distance[count:] + noise), 0.0)
        ratios = xp.concatenate([of_exponents, of_curves])
        # What is not finite lies in a branch that is not taken, or fails a check of its own.
        is_finite = xp.isfinite(change) & ~xp.isnan(ratios)
        return xp.where(is_finite, xp.minimum(ratios, 1e3), 0.0).max(axis=0)
