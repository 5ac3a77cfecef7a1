"""Solvers for stochastic trees whose formulas read `state_time`: Markov renewal equations.

`stays` cuts such a tree where state_time goes back to 0, into pieces that are Markov chains, and
`solver` chooses how to join them: by `rollback`, by `convolution` (of `kernels`, found with
`separation` and solved by `galerkin`), or by `collocation` on a `mesh`. It may import `continuous`
and whatever that may.
"""
