"""An acyclic tree's expected outcomes as formulas. SymPy is optional, and loads on first use."""

from __future__ import annotations

from importlib.util import find_spec
from typing import TYPE_CHECKING

from stpsa.errors import usage_error
from stpsa.model import Model, warns_of_model

if TYPE_CHECKING:
    import sympy


@warns_of_model
def formula_steps(
    model: Model, strategy: str | None = None, outcome: str | None = None
) -> dict[sympy.Symbol, sympy.Expr]:
    """Each node's value in terms of the parameters and the values before it. The last is the total.

    The first strategy and the effect are the defaults.
    """
    if find_spec("sympy") is None:
        remedy = "Install stpsa with its extra 'symbolic', or run: pip install sympy"
        raise usage_error("A formula needs SymPy, which is not installed.", remedy)
    from stpsa.transforms.sympy_rollback import SymbolicRollback

    return SymbolicRollback(model, strategy, outcome).steps()


@warns_of_model
def formula(model: Model, strategy: str | None = None, outcome: str | None = None) -> sympy.Expr:
    """A strategy's expected outcome as a SymPy expression in the model's parameters.

    The first strategy and the effect are the defaults.
    """
    steps = formula_steps(model, strategy, outcome)
    from sympy import preorder_traversal

    from stpsa.transforms.sympy_terms import MAX_PARTS

    values: dict[sympy.Symbol, sympy.Expr] = {}
    parts: dict[sympy.Symbol, int] = {}
    for symbol, step in steps.items():
        parts[symbol] = sum(parts.get(part, 1) for part in preorder_traversal(step))
        if parts[symbol] > MAX_PARTS:
            raise usage_error(
                f"Written in one piece, the formula has over {MAX_PARTS:,} parts.",
                "Take it node by node, with --steps or stpsa.formula_steps.",
            )
        values[symbol] = step.xreplace(values)
    return values[symbol]
