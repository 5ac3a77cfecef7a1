"""The types that the analyses, the thread pool, Dask and the checkpoints share."""

import os
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

Payload = TypeVar("Payload")
"""What every block needs, which is the model. It must be picklable."""

BlockResult = tuple[np.ndarray, ...]

Task = Callable[[Payload, Any, int], BlockResult]
"""A module-level function of the payload, a spec whose repr identifies it, and a block's number."""

Folder = str | os.PathLike[str] | None

Progress = Callable[[str, int, int], None]
"""Called with a task's name, the work done and the work in all."""

Submit = Callable[[int], Callable[[], BlockResult]]
"""Starts a block, and returns a function that waits for its result."""
