"""The types of arrays, for code that runs on both NumPy and JAX."""

from __future__ import annotations

from typing import Any, TypeAlias

Array: TypeAlias = Any
