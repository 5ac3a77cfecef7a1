"""Print to the terminal: results on standard output, and all else on standard error."""

from __future__ import annotations

import json
import re
import shutil
import sys
import textwrap
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

from stpsa.report.formatting import number
from stpsa.report.tables import DisplayTable, heading

if TYPE_CHECKING:
    import pandas as pd

_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
_QUIET_SECONDS = 1.0
_SECONDS_BETWEEN_LINES = 5.0


def _escape_controls(text: str) -> str:
    """Escape control characters, so that a name cannot move the cursor or retitle the window."""
    return _CONTROL.sub(lambda match: ascii(match[0])[1:-1], text)


def say(text: str = "", *, file: TextIO | None = None) -> None:
    print(_escape_controls(text), file=file)


def tell_written(path: Path) -> None:
    say(f"Written: {path}", file=sys.stderr)


def print_written(path: Path, *, json: bool) -> None:
    """Print the path of a file that is a command's only result."""
    if json:
        print_json({"written": str(path)})
    else:
        say(f"Written: {path}")


def complain(kind: str, message: object) -> None:
    for line in str(message).split("\n"):
        say(f"{kind}: {line}", file=sys.stderr)


def paragraph(text: str) -> None:
    width = min(100, shutil.get_terminal_size().columns)
    say(textwrap.fill(text, width, break_long_words=False, break_on_hyphens=False) + "\n")


def print_json(document: Mapping[str, Any]) -> None:
    print(json.dumps(document, indent=2, allow_nan=False))


def print_table(
    title: str, headings: Sequence[str], rows: Iterable[Sequence[Any]], numeric: Sequence[bool] = ()
) -> None:
    """Print a table. Columns are never wrapped or cut, so that no digit is lost."""
    from rich.cells import cell_len

    def text(cell: Any) -> str:
        if cell is None or cell != cell:
            return ""
        if isinstance(cell, Real):
            return number(float(cell), digits=5)
        return str(cell).replace("\n", " ")

    columns = []
    for k, column in enumerate(zip(headings, *rows, strict=True)):
        cells = [_escape_controls(text(cell)) for cell in column]
        width = max(map(cell_len, cells))
        cells.insert(1, "-" * width)
        is_numeric = numeric[k] if numeric else any(isinstance(cell, Real) for cell in column[1:])
        gaps = [" " * (width - cell_len(cell)) for cell in cells]
        columns.append([g + c if is_numeric else c + g for c, g in zip(cells, gaps, strict=True)])
    say(title)
    for line in zip(*columns, strict=True):
        say("  ".join(line).rstrip())
    say()


def print_frame(title: str, frame: pd.DataFrame, label: Callable[[str], str] = heading) -> None:
    """Print a DataFrame. `label` is as in `DisplayTable`."""
    columns = DisplayTable("", title, frame, label=label).columns()
    rows = zip(*(column.values for column in columns), strict=True)
    print_table(title, [column.heading for column in columns], rows)


@contextmanager
def progress() -> Iterator[Callable[[str, int, int], None]]:
    """Yield a callback that shows a bar on a terminal, or an occasional line in a log."""
    from rich.console import Console
    from rich.progress import Progress

    due = time.monotonic() + _QUIET_SECONDS
    bars = Progress(console=Console(stderr=True), transient=True, redirect_stdout=False)
    tasks: dict[str, Any] = {}

    def report(task: str, done: int, total: int) -> None:
        nonlocal due
        if done >= total and task in tasks:
            bars.remove_task(tasks.pop(task))
            if not tasks:
                bars.stop()  # What is printed next must not be drawn over.
        if time.monotonic() < due or done >= total:
            return
        if not sys.stderr.isatty():
            due = time.monotonic() + _SECONDS_BETWEEN_LINES
            say(f"{task}: {done:,} of {total:,}", file=sys.stderr)
            return
        if task not in tasks:
            bars.start()
            tasks[task] = bars.add_task(task, total=total)
        bars.update(tasks[task], completed=done, total=total)

    try:
        yield report
    finally:
        if tasks:
            bars.stop()


@contextmanager
def long_run(task: str, out: Path | None, scheduler: str | None) -> Iterator[dict[str, Any]]:
    """Yield the keywords for an analysis. Checkpoints stay in `out` until the block succeeds."""
    from stpsa.runtime.execution.checkpoints import until_finished

    with until_finished(out, task) as checkpoints, progress() as report:
        yield {"scheduler": scheduler, "checkpoints": checkpoints, "progress": report}
