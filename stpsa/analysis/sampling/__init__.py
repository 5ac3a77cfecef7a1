"""Drawing a model's uncertain parameters: at random, from Sobol points, or conditionally.

The other analyses build on this. It imports none of them, only `stpsa.runtime` and the layers
below.
"""
