"""Write one analysis as a folder: a page, its JSON, its tables and its figures."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from stpsa.report.export.files import checked_folder, csv_bytes, csv_files, json_bytes, write_files
from stpsa.report.export.psa_results import with_versions
from stpsa.report.page import Section, render_page

if TYPE_CHECKING:
    import pandas as pd


def write_analysis(
    out: str | Path,
    name: str,
    title: str,
    sections: Sequence[Section],
    results: Mapping[str, Any],
    tables: Mapping[str, pd.DataFrame],
) -> Path:
    """Write <name>.html and <name>.json with their tables and figures, and return the page's path.

    `tables` are further CSV files, by their paths in the folder. Other files are left alone.
    """
    folder = checked_folder(out)
    files = {
        f"{name}.html": render_page(title, sections).encode(),
        f"{name}.json": json_bytes(with_versions(results)),
        **{figure.file: figure.svg for section in sections for figure in section.figures},
        **csv_files({table.name: table.data for section in sections for table in section.tables}),
        **{file: csv_bytes(table) for file, table in tables.items()},
    }
    write_files(folder, files)
    return folder / f"{name}.html"
