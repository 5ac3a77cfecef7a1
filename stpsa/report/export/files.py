"""Write a folder of files, all or nothing, and encode the JSON and CSV that go in it."""

from __future__ import annotations

import csv
import io
import json
import os
import re
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

from stpsa.errors import Place, data_error
from stpsa.io.files import atomic_path
from stpsa.report.tables import flat_columns

if TYPE_CHECKING:
    import pandas as pd

Content = bytes | Callable[[Path], None]
"""A file's bytes, or a function that writes it to the path given."""


def json_bytes(results: Mapping[str, Any]) -> bytes:
    return (json.dumps(results, indent=2, allow_nan=False) + "\n").encode()


def csv_files(tables: Mapping[str, pd.DataFrame]) -> dict[str, bytes]:
    return {f"tables/{name}.csv": csv_bytes(table) for name, table in tables.items()}


def csv_bytes(table: pd.DataFrame) -> bytes:
    buffer = io.StringIO()
    rows = zip(*([name, *values] for name, values in flat_columns(table)), strict=True)
    writer = csv.writer(buffer, quoting=csv.QUOTE_NONNUMERIC)
    writer.writerows(map(_escape_formula, row) for row in rows)
    return buffer.getvalue().encode("utf-8-sig")  # Excel needs the byte-order mark for accents.


def _escape_formula(cell: Any) -> Any:
    """Guard against CSV injection: an apostrophe keeps a spreadsheet from running a formula."""
    return f"'{cell}" if isinstance(cell, str) and re.match(r"'*\s*[=+\-@]", cell) else cell


def checked_folder(out: str | Path) -> Path:
    """Check that a folder can be written to, so that a long run does not fail at its end."""
    folder = Path(out)
    try:
        nearest = next(path for path in (folder, *folder.parents) if path.exists())
    except OSError as error:
        cause = f"This folder cannot be used: {error.strerror}."
        raise data_error(Place(str(folder)), cause, "Give another.") from error
    if not nearest.is_dir():
        raise data_error(Place(str(nearest)), "This is a file, not a folder.", "Give a folder.")
    if not os.access(nearest, os.W_OK | os.X_OK):
        remedy = "Choose a folder that you may write to."
        raise data_error(Place(str(nearest.absolute())), "This folder is read-only.", remedy)
    return folder


def write_files(folder: Path, files: Mapping[str, Content]) -> None:
    """Write every file under a temporary name, and only then rename them, the first one last."""
    with ExitStack() as renames:
        for name, content in files.items():
            target = folder / name
            temporary = renames.enter_context(atomic_path(target))
            if target.is_file():
                target.open("r+b").close()  # Fail before any rename if Excel has it locked.
            if isinstance(content, bytes):
                temporary.write_bytes(content)
            else:
                content(temporary)
