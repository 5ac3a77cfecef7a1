"""Microsimulation: individual patients, with common random numbers across strategies.

`simulator` compiles and runs a simulation in `continuous_time` or `discrete_time`. These modules
may import the cohort solvers. They import JAX, so other packages import them only when needed.
"""
