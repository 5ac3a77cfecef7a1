"""Bayesian calibration of a model's parameters to its targets, with NumPyro.

This imports no other analysis: only `stpsa.model` and the layers below, such as `stpsa.fitting`.
"""
