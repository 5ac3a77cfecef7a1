"""Sampling a posterior with NumPyro, and diagnosing it with ArviZ.

`inference` loads JAX, so import it inside functions. Imports only the top-level helpers.
"""
