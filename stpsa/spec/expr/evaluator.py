"""Evaluating many expressions at once, as arrays of shape [expression, draw].

Like operations at the same depth are done together, so a model with thousands of similar
formulas traces as quickly as one with ten. What does not depend on the clock is done once.
"""

from __future__ import annotations

from collections import ChainMap, defaultdict
from collections.abc import Callable, Iterable, Mapping, MutableMapping, Sequence
from typing import Any

import numpy as np

from stpsa.arrays import Array
from stpsa.spec.expr.expressions import Expr, input_, symbol, walk
from stpsa.spec.expr.operations import operate

InputValues = tuple[Sequence[str], Array]
"""Inputs' names, and their values with a row for each."""

_Fetch = Callable[[list[Array]], Array]
_Where = MutableMapping[Expr, tuple[int, int]]

STAGE_HAZARD = "stage hazard"
"""The yearly hazard of Coxian mortality, now or on average over the cycle."""
RUNNING = frozenset({"t", "cycle", STAGE_HAZARD})
"""The variables that an engine sets as it runs."""

WORTH_GROUPING = 8


def is_time_dependent(expr: Expr) -> bool:
    return not RUNNING.isdisjoint(expr.names)


class Evaluator:
    def __init__(self, xp: Any, tables: Iterable[InputValues]) -> None:
        self.xp = xp
        self._arrays: list[Array] = []
        self._where: _Where = {}
        for names, values in tables:
            self._where |= {input_(n): (len(self._arrays), row) for row, n in enumerate(names)}
            self._arrays.append(values)
        self.width: int = max((array.shape[-1] for array in self._arrays), default=1)

    def __call__(self, exprs: Iterable[Expr]) -> Array:
        """The values of expressions that do not depend on the clock."""
        exprs = list(exprs)
        self._compute(exprs)
        return self._fetch(exprs, self._where)(self._arrays)

    def one(self, expr: Expr) -> Array:
        return self([expr])[0]

    def of_time(self, *vectors: Sequence[Expr]) -> Callable[[Mapping[str, Array]], list[Array]]:
        """A function from the clock to each vector's values, for use inside a loop."""
        roots = [expr for vector in vectors for expr in vector]
        moving = list(walk(roots, lambda expr: not is_time_dependent(expr)))
        operands = (arg for expr in moving for arg in expr.args)
        self._compute([expr for expr in (*roots, *operands) if not is_time_dependent(expr)])
        words = [expr.payload for expr in moving if expr.op == "name"]
        first = len(self._arrays)
        where = ChainMap({symbol(w): (first + i, 0) for i, w in enumerate(words)}, self._where)
        steps = self._plan(roots, where, first + len(words))
        fetches = [self._fetch(list(vector), where) for vector in vectors]
        arrays = list(self._arrays)

        def at(clock: Mapping[str, Array]) -> list[Array]:
            known = arrays + [self.xp.reshape(clock[name] * 1.0, (1, -1)) for name in words]
            for step in steps:
                known.append(step(known))
            return [fetch(known) for fetch in fetches]

        return at

    def _compute(self, exprs: list[Expr]) -> None:
        for step in self._plan(exprs, self._where, len(self._arrays)):
            self._arrays.append(step(self._arrays))

    def _plan(self, roots: list[Expr], where: _Where, first: int) -> list[_Fetch]:
        """Steps that each make one more array, numbered from `first`, and noted in `where`."""
        alike: dict[tuple[int, str, int], list[Expr]] = defaultdict(list)
        for expr in walk(roots, lambda expr: expr in where or expr.op == "number"):
            alike[expr.height, expr.op, id(expr.payload)].append(expr)
        steps: list[_Fetch] = []
        for exprs in sorted(alike.values(), key=lambda exprs: exprs[0].height):
            for group in [exprs] if len(exprs) >= WORTH_GROUPING else [[e] for e in exprs]:
                step = self._step(group, where)
                where.update({expr: (first + len(steps), row) for row, expr in enumerate(group)})
                steps.append(step)
        return steps

    def _step(self, group: list[Expr], where: _Where) -> _Fetch:
        columns = zip(*(expr.args for expr in group), strict=True)
        fetches = [self._fetch(list(c[:1] if len(set(c)) == 1 else c), where) for c in columns]
        op, payload = group[0].op, group[0].payload
        return lambda known: operate(self.xp, op, payload, [fetch(known) for fetch in fetches])

    def _fetch(self, exprs: list[Expr], where: _Where) -> _Fetch:
        """A function that gathers the rows of expressions already planned."""
        xp = self.xp
        sources: dict[int, dict[Expr, int]] = defaultdict(dict)
        numbers = {expr: expr.payload for expr in exprs if expr.op == "number"}
        if all(expr in numbers for expr in exprs):
            constants = np.array([expr.payload for expr in exprs]).reshape(-1, 1)
            return lambda _: xp.asarray(constants)
        for expr in exprs:
            if expr not in numbers:
                source, row = where[expr]
                sources[source][expr] = row
        picks = [(source, _index(list(rows.values()))) for source, rows in sources.items()]
        position = {e: i for i, e in enumerate(e for s in (*sources.values(), numbers) for e in s)}
        order = _index([position[expr] for expr in exprs])
        extra = [np.array(list(numbers.values()))[:, None]] if numbers else []

        def fetch(known: list[Array]) -> Array:
            pieces = [known[source][rows] for source, rows in picks] + extra
            if len(pieces) == 1:
                return pieces[0][order]
            width = max(piece.shape[1] for piece in pieces)
            return xp.concatenate([xp.broadcast_to(p, (len(p), width)) for p in pieces])[order]

        if max(sources) < len(self._arrays) and where is not self._where:
            steady = fetch(self._arrays)
            return lambda _: steady
        return fetch


def _index(rows: list[int]) -> slice | np.ndarray:
    if rows == list(range(rows[0], rows[0] + len(rows))):
        return slice(rows[0], rows[0] + len(rows))
    return np.array(rows)
