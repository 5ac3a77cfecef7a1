"""Running numbered blocks on this machine's cores or on Dask, skipping any that are checkpointed.

A block's result depends only on the payload, a spec and its number. So it does not matter where or
when it is computed, and results are always yielded in the blocks' order.
"""

from __future__ import annotations

import os
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any, Generic

from stpsa.runtime.execution.checkpoints import Checkpoints
from stpsa.runtime.execution.tasks import BlockResult, Folder, Payload, Submit, Task


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def for_each(run: Callable[[int], None], numbers: range, threads: int) -> None:
    """Run the parts of one block, on up to so many threads."""
    if min(threads, len(numbers)) < 2:
        for number in numbers:
            run(number)
        return
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(run, numbers))


@contextmanager
def _on_threads(
    compute: Callable[[int], BlockResult], compiles: bool
) -> Iterator[tuple[Submit, int]]:
    """As `on_dask`. NumPy and JAX release the GIL, so threads do run side by side."""
    pool, is_first = ThreadPoolExecutor(cores()), compiles

    def submit(block: int) -> Callable[[], BlockResult]:
        nonlocal is_first
        future = pool.submit(compute, block)
        if is_first:  # Wait while it compiles, or every thread would compile the same function.
            is_first, _ = False, future.exception()
        return future.result

    try:
        yield submit, 2 * cores()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


@dataclass(frozen=True)
class BlockRunner(Generic[Payload]):
    """Where the blocks of one analysis run, and where finished ones are kept."""

    payload: Payload
    identify: Callable[[], Any]
    """Gives all of the payload as JSON data, to name checkpoints; or raises a ModelError."""
    scheduler: Any = None
    checkpoints: Folder = None
    compiles: bool = True
    """Whether the first block may compile what the others need, and so should run alone."""

    def __call__(self, task: Task[Payload], spec: Any, count: int) -> Iterator[BlockResult]:
        """The results of the blocks from 0 to `count` − 1."""
        kept = Checkpoints(self.checkpoints if count > 1 else None, self.identify, task, spec)
        if self.scheduler is None:
            executor = _on_threads(partial(task, self.payload, spec), self.compiles)
        else:
            from stpsa.runtime.execution.cluster import on_dask

            executor = on_dask(self.scheduler, task, self.payload, spec, kept)
        with executor as (submit, ahead):
            waiting: deque[Callable[[], BlockResult] | None] = deque()  # None: it is on disk.
            for block in range(count):
                while len(waiting) < ahead and (later := block + len(waiting)) < count:
                    waiting.append(None if kept.has(later) else submit(later))
                finish = waiting.popleft()
                if (result := None if finish else kept.load(block)) is None:
                    result = (finish or submit(block))()
                    kept.save(block, result)
                yield result
