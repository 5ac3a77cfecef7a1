"""Risk attitude over the length of life (Hazen, Pellissier and Sounderpandian 1997).

`attitude` converts between a compensating risk and a coefficient of risk aversion, and
`sensitivity` varies that risk in a model. May import `base_case`, `analysis.sensitivity`, and the
layers below `analysis`.
"""
