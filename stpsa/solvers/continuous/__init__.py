"""Solvers in continuous time, for stochastic trees.

`rollback` is exact, where rates are constant. `ode` solves the rest, with `integrator`, which reads
`clock_formulas`, `peaks` and `bends`. `forward_mode` gives it reverse-mode derivatives.

It may import `numerics`, `lowering` and the shared modules of `solvers`, but no other solvers.
"""
