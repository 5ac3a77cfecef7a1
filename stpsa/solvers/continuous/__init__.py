"""Solvers in continuous time, for stochastic trees.

`rollback` is exact, where rates are constant. `ode` solves the rest, with `integrator` and `peaks`.
It may import `numerics`, `lowering` and the shared modules of `solvers`, but no other solvers.
"""
