"""Handing a model to `stpsa.runtime.execution`, which knows nothing of models."""

from typing import Any

from stpsa.model import Model
from stpsa.runtime.execution.blocks import BlockRunner
from stpsa.runtime.execution.tasks import Folder


def runner_for(model: Model, scheduler: Any, checkpoints: Folder = None) -> BlockRunner[Model]:
    def identify() -> list[Any]:
        return [model.to_dict(), *map(model.units.role, model.outcomes)]

    return BlockRunner(model, identify, scheduler, checkpoints)
