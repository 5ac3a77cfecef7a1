"""Fitting Erlang, Coxian and Gompertz-Makeham lifetimes to a life table or to hazard data.

`fit` and `posterior` are the entry points, and `target` is the survival curve to match. Each family
has a module that loads JAX, which is imported only when a fit begins.

Imports `fitting.bayes`, `fitting.optimiser`, `survival`, `io` and the top-level helpers.
"""
