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
    """Roll a tree back in SymPy, giving a formula for each node's value.

    Parameters
    ----------
    model : Model
        A decision tree, or a stochastic tree with no loops and no horizon. Its rates and rewards
        must not change with time, and any background mortality must be constant, Erlang or Coxian.
    strategy : str, optional
        The strategy. By default the first.
    outcome : str, optional
        The outcome. By default the effect, or else the cost.

    Returns
    -------
    dict of sympy.Symbol to sympy.Expr
        Each node's value, under a symbol such as `L[Well]` or `L[Well, stage 2]`, in terms of the
        parameters and the values before it. The last is the strategy's total.

    Raises
    ------
    UsageError
        If SymPy is not installed, a name is unknown, or there would be over 2,000 steps.
    ModelError
        If the model is invalid or not of that kind, has a decision that is not settled, or applies
        a table or a Python function to a parameter.

    See Also
    --------
    formula : The same in one expression.
    """
    if find_spec("sympy") is None:
        remedy = "Install stpsa with its extra 'symbolic', or run: pip install sympy"
        raise usage_error("A formula needs SymPy, which is not installed.", remedy)
    from stpsa.transforms.sympy_rollback import SymbolicRollback

    return SymbolicRollback(model, strategy, outcome).steps()


@warns_of_model
def formula(model: Model, strategy: str | None = None, outcome: str | None = None) -> sympy.Expr:
    """Give a strategy's expected outcome as a closed-form SymPy expression.

    Parameters
    ----------
    model : Model
        A decision tree, or a stochastic tree with no loops and no horizon. Its rates and rewards
        must not change with time, and any background mortality must be constant, Erlang or Coxian.
    strategy : str, optional
        The strategy. By default the first.
    outcome : str, optional
        The outcome. By default the effect, or else the cost.

    Returns
    -------
    sympy.Expr
        The outcome in terms of the parameters. Derived parameters are written out, and those held
        by `Model.with_values` appear as numbers.

    Raises
    ------
    UsageError
        If SymPy is not installed, a name is unknown, or the formula is too long to write out.
    ModelError
        If the model is invalid or not of that kind, has a decision that is not settled, or applies
        a table or a Python function to a parameter.

    See Also
    --------
    formula_steps : The same node by node, which suits a large tree.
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
