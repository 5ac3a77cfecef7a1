"""Lowering: from a model's definition to one reward process for each strategy.

`graph` writes out what a strategy reaches, with its tunnel states, and `markov_process` folds the
chance nodes into transitions between states. `reward_process` is what every kind of model is
lowered to. All of it is still formulas. This package may import `numerics`, `spec` and below.
"""
