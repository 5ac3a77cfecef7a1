"""The files that a command's --out writes: a page, its tables and figures, and its JSON."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from stpsa.report.export import psa_results
from stpsa.report.export.files import (
    Content,
    checked_folder,
    csv_bytes,
    csv_files,
    json_bytes,
    write_files,
)
from stpsa.report.page import Section, render_page

if TYPE_CHECKING:
    import pandas as pd


def write_analysis(
    out: str | Path,
    name: str,
    title: str,
    parts: Sequence[Section],
    results: Mapping[str, Any],
    tables: Mapping[str, pd.DataFrame],
) -> Path:
    """Write <name>.html, <name>.json and more `tables` by file name; other files are left alone."""
    folder = checked_folder(out)
    document = psa_results.stamped(results)
    files: dict[str, Content] = {
        f"{name}.html": render_page(title, parts).encode(),
        f"{name}.json": json_bytes(document),
        **{f"figures/{figure.name}.svg": figure.svg for part in parts for figure in part.figures},
        **csv_files({table.name: table.data for part in parts for table in part.tables}),
        **{file: csv_bytes(table) for file, table in tables.items()},
    }
    write_files(folder, files)
    return folder / f"{name}.html"
