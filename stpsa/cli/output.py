"""Output one analysis: as JSON or as tables, and as files if a folder is given."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from stpsa.cli.terminal import paragraph, print_json, print_table, tell_written

if TYPE_CHECKING:
    import pandas as pd

    from stpsa.report.page import Section


def present(
    name: str,
    title: str,
    sections: Sequence[Section],
    results: Mapping[str, Any],
    *,
    json: bool,
    out: Path | None,
    files: Mapping[str, pd.DataFrame] | None = None,
) -> None:
    """Print `results` as JSON, or else the sections. `files` are further CSV files for `out`."""
    if out:
        from stpsa.report.export.analysis_results import write_analysis

        tell_written(write_analysis(out, name, title, sections, results, files or {}))
    if json:
        print_json(results)
        return
    for section in sections:
        for text in section.text:
            paragraph(text)
        for table in section.tables:
            columns = table.columns()
            rows = zip(*(column.cells for column in columns), strict=True)
            numeric = [column.is_numeric for column in columns]
            print_table(table.caption, [column.heading for column in columns], rows, numeric)
