"""Rewriting a model into an equivalent form (Hazen 1992).

`superposition` and `merging` return new models, through the `editable_model`. `symbolic` returns
formulas, and loads the two `sympy_` modules only when it is called. May import `stpsa.model` and
the layers below it, but not `analysis`.
"""
