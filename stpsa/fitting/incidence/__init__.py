"""Fitting a mixture of exponentials to a declining incidence.

`fit` is the entry point. `observations` reads the data, `trend` refuses a rising hazard, `search`
minimises `loss` for each number of groups, and `selection` chooses among them.

Imports `fitting.bayes`, `survival`, `io` and the top-level helpers.
"""
