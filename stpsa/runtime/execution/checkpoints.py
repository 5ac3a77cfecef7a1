"""Finished blocks on disk, so that a run that is stopped goes on where it was."""

from __future__ import annotations

import hashlib
import json
import shutil
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from stpsa.analysis.cea.storage import versions
from stpsa.errors import ModelError, warn
from stpsa.io.files import atomic_path
from stpsa.model import Model


class Checkpoints:
    """Files are named after all that a result depends on, so those of another model, seed or
    version are never mixed in. With no folder, nothing is kept."""

    def __init__(
        self, folder: Path | None, model: Model, work: Callable[..., Any], spec: Any
    ) -> None:
        self._prefix: Path | None = None
        if folder is None:
            return
        try:
            identity = [model.to_dict(), work.__module__, work.__name__, repr(spec), versions()]
        except ModelError:
            warn(
                "Blocks are not kept, as a change to the model's Python functions would go unseen."
            )
            return
        identity += map(model.units.role, model.outcomes)
        self._prefix = folder / hashlib.sha256(json.dumps(identity).encode()).hexdigest()[:32]

    @property
    def advice(self) -> str:
        """For the error of a run that was cut short."""
        if self._prefix is None:
            return "With --out, or `checkpoints` in Python, a run goes on from its finished blocks."
        return f"Finished blocks are kept in {self._prefix.parent}, and are not worked out again."

    def _path(self, block: int) -> Path:
        return Path(f"{self._prefix}-{block}.npz")

    def has(self, block: int) -> bool:
        return self._prefix is not None and self._path(block).is_file()

    def load(self, block: int) -> tuple[np.ndarray, ...] | None:
        """None where the file is damaged, which its checksums show."""
        damage = OSError, ValueError, EOFError, KeyError, zipfile.BadZipFile
        with suppress(*damage), self._path(block).open("rb") as file, np.load(file) as arrays:
            return tuple(arrays[f"arr_{k}"] for k in range(len(arrays.files)))
        return None

    def save(self, block: int, result: tuple[np.ndarray, ...]) -> None:
        if self._prefix is not None:
            with atomic_path(self._path(block)) as temporary, temporary.open("wb") as file:
                np.savez(file, *result)


@contextmanager
def until_finished(out: Path | None, task: str) -> Iterator[Path | None]:
    """A folder for blocks inside `out`, removed once the results have been written whole."""
    folder = None if out is None else out / f"unfinished-{task}"
    yield folder
    if folder is not None:
        shutil.rmtree(folder, ignore_errors=True)
