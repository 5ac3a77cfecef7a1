"""What the commands that work in blocks share: progress, a scheduler, and kept blocks."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from stpsa.cli.terminal import progress


@contextmanager
def long_run(task: str, out: Path | None, scheduler: str | None) -> Iterator[dict[str, Any]]:
    """The keywords for an analysis. Its blocks are kept in `out` until this ends well."""
    from stpsa.runtime.execution.checkpoints import until_finished

    with until_finished(out, task) as kept, progress() as report:
        yield {"scheduler": scheduler, "checkpoints": kept, "progress": report}
