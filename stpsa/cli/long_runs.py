"""Set up a long run: its progress bar, its Dask scheduler and its checkpoints."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from stpsa.cli.terminal import progress


@contextmanager
def long_run(task: str, out: Path | None, scheduler: str | None) -> Iterator[dict[str, Any]]:
    """Yield the keywords for an analysis. Checkpoints stay in `out` until the block succeeds."""
    from stpsa.runtime.execution.checkpoints import until_finished

    with until_finished(out, task) as checkpoints, progress() as report:
        yield {"scheduler": scheduler, "checkpoints": checkpoints, "progress": report}
