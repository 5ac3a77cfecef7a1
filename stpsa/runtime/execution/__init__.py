"""Running an analysis in numbered blocks: on threads or on Dask, with checkpoints on disk.

The model is an opaque payload here, so this imports only `stpsa.io` and `stpsa.errors`.
"""
