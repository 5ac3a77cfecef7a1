"""Deterministic sensitivity analysis, threshold analysis, scenarios and Sobol indices.

`net_benefit` evaluates a model away from its base case, `ranges` says how far to vary a parameter,
and `crossings` finds where the best strategy changes. The public analyses are built on those three.
May import `cea`, `psa` and `sampling`, and the layers below `analysis`.
"""
