"""The specification of a model: what it says, as immutable data, before anything is solved.

`definition` and `nodes` hold that data, `expr` its formulas, and `families` its distributions.
`parsing` reads and writes it. This package may import `fitting`, `survival`, `io` and the basic
modules such as `errors`, and nothing that lowers or solves a model.
"""
