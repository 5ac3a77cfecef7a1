"""Solving a Markov reward process: expected totals and occupancy, for all draws at once.

`base` has the `Solver` protocol, and `context` the inputs of one evaluation. The solvers are in
`continuous` (stochastic trees), `semi_markov` (trees that read state_time), `discrete` (Markov
cohort models) and `microsim` (individual patients); the other modules are what they share.
`stpsa.kinds` chooses among them.

It may import `lowering`, `numerics`, `spec` and the layers below those.
"""
