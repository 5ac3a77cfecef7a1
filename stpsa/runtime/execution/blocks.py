"""Working through numbered blocks: on this machine's cores or on Dask, and perhaps kept on disk.

A block's result depends on the model, a spec and its number alone. So it does not matter who works
it out, or when, and results are always taken in the blocks' order.
"""

from __future__ import annotations

import os
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from stpsa.model import Model
from stpsa.runtime.execution.checkpoints import Checkpoints

Progress = Callable[[str, int, int], None]
"""Called with a task's name, the work done and the work in all."""

Result = tuple[np.ndarray, ...]
Work = Callable[[Model, Any, int], Result]
"""A module-level function of the model, a spec whose repr says all about it, and a block."""
Folder = str | os.PathLike[str] | None

_Submit = Callable[[int], Callable[[], Result]]
"""Starts a block, and gives a function that waits for its result."""


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def _threads(work: Callable[[int], Result]) -> Iterator[tuple[_Submit, int]]:
    """NumPy and JAX release the GIL, so one block is sampled while another is solved."""
    pool, is_first = ThreadPoolExecutor(cores()), True

    def submit(block: int) -> Callable[[], Result]:
        nonlocal is_first
        future = pool.submit(work, block)
        if is_first:  # It compiles, once, before the others race to do the same.
            is_first, _ = False, future.exception()
        return future.result

    try:
        yield submit, 2 * cores()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


class Blocks:
    """Where the blocks of one model's analysis run, and where finished ones are kept."""

    def __init__(self, model: Model, scheduler: Any = None, checkpoints: Folder = None) -> None:
        self.model, self._scheduler = model, scheduler
        self._folder = None if checkpoints is None else Path(checkpoints)

    def __call__(self, work: Work, spec: Any, count: int) -> Iterator[Result]:
        kept = Checkpoints(self._folder if count > 1 else None, self.model, work, spec)
        with ExitStack() as stack:
            if self._scheduler is None:
                submit, ahead = stack.enter_context(_threads(partial(work, self.model, spec)))
            else:
                from stpsa.runtime.execution.cluster import on_dask

                submit, ahead = stack.enter_context(
                    on_dask(self._scheduler, work, self.model, spec, kept)
                )
            waiting: deque[Callable[[], Result] | None] = deque()
            for block in range(count):
                while len(waiting) < ahead and (later := block + len(waiting)) < count:
                    waiting.append(None if kept.has(later) else submit(later))
                finish = waiting.popleft()
                if (result := None if finish else kept.load(block)) is None:
                    result = (finish or submit(block))()
                    kept.save(block, result)
                yield result
