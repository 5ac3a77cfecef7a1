"""Keeping finished blocks on disk, so that an interrupted run can resume."""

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

from stpsa.errors import ModelError, warn
from stpsa.io.files import atomic_path
from stpsa.runtime.execution.tasks import BlockResult, Folder, Task
from stpsa.runtime.execution.versions import versions


class Checkpoints:
    """The finished blocks of one task. With no folder, nothing is kept.

    Files are named by a hash of all that a result depends on, so those of another model, seed or
    version are never mixed in.
    """

    def __init__(self, folder: Folder, identify: Callable[[], Any], task: Task, spec: Any) -> None:
        self._prefix: Path | None = None
        if folder is None:
            return
        try:
            key = json.dumps([identify(), task.__module__, task.__name__, repr(spec), versions()])
        except ModelError:
            warn(
                "Blocks are not kept, as a change to the model's Python functions would go unseen."
            )
            return
        self._prefix = Path(folder) / hashlib.sha256(key.encode()).hexdigest()[:32]

    @property
    def advice(self) -> str:
        """How to resume, for the error message of an interrupted run."""
        if self._prefix is None:
            return "With --out, or `checkpoints` in Python, a run goes on from its finished blocks."
        return f"Finished blocks are kept in {self._prefix.parent}, and are not worked out again."

    def _path(self, block: int) -> Path:
        return Path(f"{self._prefix}-{block}.npz")

    def has(self, block: int) -> bool:
        return self._prefix is not None and self._path(block).is_file()

    def load(self, block: int) -> BlockResult | None:
        """None where the file is damaged, which its checksums show."""
        damage = OSError, ValueError, EOFError, KeyError, zipfile.BadZipFile
        with suppress(*damage), self._path(block).open("rb") as file, np.load(file) as arrays:
            return tuple(arrays[f"arr_{k}"] for k in range(len(arrays.files)))
        return None

    def save(self, block: int, result: BlockResult) -> None:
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
