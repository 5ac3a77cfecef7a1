"""Write a report as an Excel workbook: its text on the first sheet, then one for each table."""

from __future__ import annotations

import datetime
import io
import math
import re
import textwrap
from collections.abc import Mapping, Sequence
from functools import cache
from numbers import Real
from typing import TYPE_CHECKING, Any

from stpsa.report.formatting import number, percent
from stpsa.report.page import Section
from stpsa.report.tables import DisplayTable, heading

if TYPE_CHECKING:
    import pandas as pd

_FIRST_SHEET = "Conclusion"
_NAME_LENGTH = 31  # Excel's limit for a sheet.
_WIDEST, _LINE_HEIGHT = 70, 15
_CURVES = {
    "net_benefit": "Mean net benefit",
    "ceac": "Probability of being best",
    "frontier": "The strategy with the best mean net benefit",
    "expected_loss": "Expected loss per person",
    "evpi": "Expected value of perfect information per person",
}


def workbook_bytes(
    title: str, sections: Sequence[Section], curves: Mapping[str, pd.DataFrame], *, footer: str = ""
) -> bytes:
    """`curves` are the tables by willingness to pay, which the page shows only as figures."""
    tables = [table for section in sections for table in section.tables]
    for name, data in curves.items():
        label = heading if name in ("frontier", "evpi") else str  # The rest are by strategy.
        caption = f"{_CURVES[name]}, by willingness to pay"
        tables.append(DisplayTable(name, caption, data, label=label))
    sheets = _sheet_names(tables)
    book = _Book()
    book.add_front(title, sections, sheets, footer)
    for name, table in sheets.items():
        book.add_table(name, table)
    return book.finish()


def _sheet_names(tables: Sequence[DisplayTable]) -> dict[str, DisplayTable]:
    sheets: dict[str, DisplayTable] = {}
    for index, table in enumerate(tables, 1):
        name = re.sub(r"[^\w-]", "_", table.name).lower()
        if len(name) > _NAME_LENGTH or name in (*sheets, _FIRST_SHEET.lower()):
            name = f"{name[: _NAME_LENGTH - 6]} {index}"
        sheets[name] = table
    return sheets


def _number_format(value: float) -> str:
    """As many decimals as the page shows; the cell keeps all the digits."""
    shown = number(value)
    if "e" in shown:
        return "0.000E+00"
    return f"#,##0.{'0' * len(shown.partition('.')[2])}".rstrip(".")


class _Book:
    def __init__(self) -> None:
        import xlsxwriter

        self._buffer = io.BytesIO()
        self._book = xlsxwriter.Workbook(self._buffer, {"in_memory": True})
        # A fixed date, so that the same results give the same bytes.
        self._book.set_properties({"created": datetime.datetime(2000, 1, 1)})
        self._style = cache(lambda **props: self._book.add_format({"valign": "top", **props}))

    def finish(self) -> bytes:
        self._book.close()
        return self._buffer.getvalue()

    def add_front(
        self,
        title: str,
        sections: Sequence[Section],
        sheets: Mapping[str, DisplayTable],
        footer: str,
    ) -> None:
        sheet = self._sheet(_FIRST_SHEET)
        sheet.set_column(0, 0, 1.5 * _WIDEST)
        sheet.hide_gridlines(2)
        lines = [(title, True)]
        for section in (section for section in sections if section.text and not section.drawings):
            lines += [("", False), (section.title, True), *((text, False) for text in section.text)]
        lines += [("", False), (footer, False), ("", False), ("Sheets", True)]
        for row, (text, bold) in enumerate(lines):
            self._text(sheet, row, 0, text, bold=bold, text_wrap=True)
            sheet.set_row(row, _LINE_HEIGHT * max(1, len(textwrap.wrap(text, 100))))
        for row, (name, table) in enumerate(sheets.items(), len(lines)):
            sheet.write_url(row, 0, f"internal:'{name}'!A1", string=f"{name}: {table.caption}")

    def add_table(self, name: str, table: DisplayTable) -> None:
        sheet = self._sheet(name)
        self._text(sheet, 0, 0, table.caption, bold=True)
        sheet.freeze_panes(3, 1)
        sheet.repeat_rows(2)
        for column, shown in enumerate(table.columns()):
            cells = shown.values
            side = "right" if shown.is_numeric else "left"
            self._text(
                sheet, 2, column, shown.heading, bold=True, bottom=1, text_wrap=True, align=side
            )
            texts = [cell for cell in cells if isinstance(cell, str)]
            width = max(12, min(len(shown.heading), 24), *map(len, texts))
            sheet.set_column(column, column, min(width + 2, _WIDEST))
            for row, cell in enumerate(cells, 3):
                if isinstance(cell, bool):
                    sheet.write_boolean(row, column, cell)
                elif isinstance(cell, Real) and math.isfinite(cell):
                    props = "0.0%" if shown.formatter is percent else _number_format(float(cell))
                    sheet.write_number(row, column, cell, self._style(num_format=props))
                elif cell is not None:
                    text = number(float(cell)) if isinstance(cell, Real) else str(cell)
                    self._text(sheet, row, column, text, text_wrap=True, align=side)

    def _sheet(self, name: str) -> Any:
        sheet = self._book.add_worksheet(name)
        sheet.set_landscape()
        sheet.fit_to_pages(1, 0)
        return sheet

    def _text(self, sheet: Any, row: int, column: int, text: str, **props: Any) -> None:
        # The prefix keeps =1+1 text even after the cell is edited.
        style = self._style(quote_prefix=True, **props)
        if text.startswith("<r>") and text.endswith("</r>"):  # XlsxWriter would take it for XML.
            sheet.write_rich_string(row, column, text[0], text[1], text[2:], style)
        elif text:
            sheet.write_string(row, column, text, style)
