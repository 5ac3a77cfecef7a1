"""Formulas read by many patients at once, each in their own draw and at their own times."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from threading import Lock

import numpy as np

from stpsa.arrays import NP
from stpsa.spec.expr.evaluator import RUNNING, Evaluator, InputValues
from stpsa.spec.expr.expressions import Expr, walk
from stpsa.spec.expr.operations import Domain, operate

FIRST_T, FIRST_STATE_TIME = "first t", "first state_time"
"""The clocks at the start of a stay."""
_CLOCKS = RUNNING | {FIRST_T, FIRST_STATE_TIME}


def _is_clock(expr: Expr) -> bool:
    """Whether an operation is on a bare clock, which is never negative and so needs no guard."""
    return expr.args[0].op == "name"


class Inputs:
    """The values, in some draws, of all that does not read a clock."""

    def __init__(self, tables: Sequence[InputValues]) -> None:
        self._evaluator, self._lock = Evaluator(NP, tables), Lock()
        self._known: dict[Expr, np.ndarray] = {}

    def all(self, expr: Expr) -> np.ndarray:
        """[draw], or [1] if it is the same in all."""
        if expr not in self._known:
            with self._lock:
                self._known[expr] = np.asarray(self._evaluator.one(expr))
        return self._known[expr]

    def __call__(self, expr: Expr, draws: np.ndarray) -> np.ndarray:
        """The value in each of these draws, or [1] if it is the same in all."""
        values = self.all(expr)
        return values if len(values) == 1 else values.take(draws)


class Formulas:
    """Some formulas, with what they share worked out once."""

    def __init__(self, exprs: Iterable[Expr]) -> None:
        self._exprs = list(exprs)
        self._steps = list(walk(self._exprs, lambda expr: _CLOCKS.isdisjoint(expr.names)))
        operands = [*self._exprs, *(arg for expr in self._steps for arg in expr.args)]
        self.constants = [e for e in dict.fromkeys(operands) if _CLOCKS.isdisjoint(e.names)]

    def __call__(
        self, inputs: Inputs, draws: np.ndarray, clocks: Mapping[str, np.ndarray]
    ) -> list[np.ndarray]:
        """Each one's values, which broadcast against `draws` [reader] and clocks [..., reader]."""
        known = {expr: inputs(expr, draws) for expr in self.constants}
        for expr in self._steps:
            args = [known[arg] for arg in expr.args]
            if expr.op == "name":
                known[expr] = clocks[expr.payload]
            elif expr.op == "checked" and expr.payload.domain is Domain.TIME and _is_clock(expr):
                known[expr] = args[1]
            elif expr.op == "log_time" and _is_clock(expr) and args[0].all():
                known[expr] = np.log(args[0])
            else:
                known[expr] = np.asarray(operate(NP, expr.op, expr.payload, args))
        return [known[expr] for expr in self._exprs]
