"""Solvers in discrete time, for Markov cohort models.

`cohort` solves any of them, from one `cycle` and its `counting` (the half-cycle correction and its
alternatives). `fundamental` and `powers` are quicker where all cycles are alike.
It may import `numerics`, `lowering` and the shared modules of `solvers`, but no other solvers.
"""
