"""Microsimulation: individual patients, with common random numbers across strategies.

A `simulator` works in `continuous_time`, on NumPy, or in `discrete_time`, on JAX. It is a check on
the cohort solvers, so it uses none of their results. It may import `numerics`, `lowering`, the
shared modules of `solvers`, and what the other solvers know of formulas and cycles.
"""
