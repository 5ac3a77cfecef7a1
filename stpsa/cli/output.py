"""Showing one analysis: as JSON or as tables, and as files where a folder is given."""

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
    parts: Sequence[Section],
    results: Mapping[str, Any],
    *,
    json: bool,
    out: Path | None,
    files: Mapping[str, pd.DataFrame] | None = None,
) -> None:
    if out:
        from stpsa.report.export.analysis_results import write_analysis

        tell_written(write_analysis(out, name, title, parts, results, files or {}))
    if json:
        print_json(results)
        return
    for part in parts:
        for text in part.text:
            paragraph(text)
        for table in part.tables:
            columns = table.columns()
            rows = zip(*(column.cells for column in columns), strict=True)
            numeric = [column.is_numeric for column in columns]
            print_table(table.caption, [column.heading for column in columns], rows, numeric)
