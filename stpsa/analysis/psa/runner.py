"""Handing a model to `stpsa.runtime.execution`, which knows no models, and reporting progress."""

from collections.abc import Iterable, Iterator
from typing import Any, TypeVar

from stpsa.model import Model
from stpsa.runtime.execution.blocks import BlockRunner
from stpsa.runtime.execution.tasks import Folder, Progress

T = TypeVar("T")


def runner_for(model: Model, scheduler: Any, checkpoints: Folder = None) -> BlockRunner[Model]:
    def identify() -> list[Any]:
        return [model.to_dict(), *map(model.units.role, model.outcomes)]

    return BlockRunner(model, identify, scheduler, checkpoints)


def with_progress(
    items: Iterable[T], progress: Progress | None, task: str, total: int, each: int = 1
) -> Iterator[T]:
    """Yield the items, and report each once it is dealt with, as `each` more of the `total`."""
    for done, item in enumerate(items, 1):
        yield item
        if progress:
            progress(task, min(done * each, total), total)
