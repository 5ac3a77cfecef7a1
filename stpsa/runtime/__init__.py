"""Running a model: compiling it once, binding values to it, and choosing its policies.

A `CompiledModel` holds the strategies' reward processes, and a `BoundModel` adds values of the
parameters. `batches` and `jax_function` run many draws, and `execution` spreads them over cores or
Dask. This package may import `kinds`, `solvers` and below, but not the public `Model`.
"""
