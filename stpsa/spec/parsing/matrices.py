"""Building a Markov model's nodes, as plain data, from a transition matrix."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from stpsa.errors import usage_error


def nodes_from_matrix(
    matrix: Any, states: Sequence[str] | None, accrue: Mapping[str, Any]
) -> dict[str, Any]:
    if hasattr(matrix, "columns"):
        states = list(matrix.index) if states is None else states
        if not {*matrix.index} <= {*matrix.columns} >= {*states}:
            raise usage_error("The matrix's rows and columns name different states.", "Match them.")
        # A state with a column but no row is absorbing.
        states = list(dict.fromkeys([*states, *matrix.columns]))
        rows = matrix.to_dict("index")
        matrix = [[rows.get(i, {i: 1}).get(j, 0) for j in states] for i in states]
    if not isinstance(accrue, Mapping) or np.ndim(np.array(matrix, dtype=object)) != 2:
        remedy = "Give rows of equal length, and accrue={outcome: [an amount for each state]}."
        raise usage_error("The matrix or the accruals have the wrong shape.", remedy)
    rows = [list(row) for row in (matrix.tolist() if hasattr(matrix, "tolist") else matrix)]
    names = [str(state) for state in (() if states is None else states)]
    if not names or {len(rows), len(set(names)), *map(len, rows)} != {len(names)}:
        cause = "The matrix must be square, with one distinct name in `states` for each row."
        raise usage_error(cause, "Give `states`, or a DataFrame with labels.")
    amounts = {outcome: _by_state(outcome, given, names) for outcome, given in accrue.items()}
    nodes = {}
    for name, row in zip(names, rows, strict=True):
        moves = {target: p for target, p in zip(names, row, strict=True) if p != 0}
        rewards = {o: given[name] for o, given in amounts.items() if given.get(name, 0) != 0}
        is_terminal = not rewards and moves in ({name: 1}, {name: "rest"})
        nodes[name] = {} if is_terminal else {"accrue": rewards, "next": moves}
    return nodes


def _by_state(outcome: str, given: Any, names: list[str]) -> dict[str, Any]:
    if hasattr(given, "items"):
        named = {str(state): amount for state, amount in given.items()}
        if set(named) <= set(names):
            return named
    elif np.shape(given) == (len(names),):
        return dict(zip(names, given, strict=True))
    cause = f"The accruals of '{outcome}' do not match the states."
    raise usage_error(cause, f"Give them by name, or in the order {', '.join(names)}.")
