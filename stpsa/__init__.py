"""Decision trees, stochastic trees and Markov models for health economics, in JAX.

Importing stpsa turns on JAX's 64-bit mode for the whole process: a setting that held only inside
our functions would not protect a caller's `jax.grad`. Everything else loads when first used, from
the list in `__init__.pyi`.
"""

import lazy_loader

from stpsa.precision import turn_on_with_jax

turn_on_with_jax()

__getattr__, __dir__, _names = lazy_loader.attach_stub(__name__, __file__)
__all__ = [name for name in _names if not name.startswith("_")]
del lazy_loader, turn_on_with_jax
