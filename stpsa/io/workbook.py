"""Reading Excel workbooks (xlsx, xlsm and xls) as rows of text. Formulas are never run."""

from __future__ import annotations

import datetime
import io
import re
import unicodedata
import zipfile
import zlib
from typing import Any

from stpsa import limits
from stpsa.errors import DataError, Place, data_error
from stpsa.io.error_values import error_cell, is_error
from stpsa.io.failed_formulas import with_errors_as_text, xls_errors
from stpsa.io.text import XLS, ZIP

_FILLED_CELL = re.compile(rb"""<(?:\w+:)?c\s[^<>]*?\br\s*=\s*["']([A-Za-z]+)(\d+)[^<>]*(?<!/)>""")
_THREE_DECIMALS = re.compile(r"-?[1-9]\d{0,2}\.\d{3}")
_SAVE_AGAIN = "Save the sheet you need as xlsx or CSV, without a password."


def is_workbook(content: bytes) -> bool:
    return content.startswith((ZIP, XLS))


def read_sheets(content: bytes, place: Place) -> dict[str, list[tuple[str, ...]]]:
    """Each sheet's rows from the first, with the values that were last saved."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum

    if content.startswith(ZIP):
        content = _unzipped(content, place)
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        names = [s.name for s in book.sheets_metadata if s.typ == SheetTypeEnum.WorkSheet]
        sheets = {n: book.get_sheet_by_name(n).to_python(skip_empty_area=False) for n in names}
        if content.startswith(XLS):
            for name, errors in zip(book.sheet_names, xls_errors(content), strict=True):
                _insert_errors(sheets.get(name, []), errors)
    except (KeyboardInterrupt, SystemExit, MemoryError):
        raise
    except BaseException as error:  # A panic in calamine's Rust is not an Exception.
        raise _unreadable(place, error) from None
    return {
        name: [_row(row, line) for line, row in enumerate(rows, 1)] for name, rows in sheets.items()
    }


def _insert_errors(rows: list[list[Any]], errors: dict[tuple[int, int], str]) -> None:
    for (row, column), text in errors.items():
        rows.extend([] for _ in range(len(rows), row + 1))
        rows[row].extend([""] * (column + 1 - len(rows[row])))
        rows[row][column] = text


def _row(cells: list[Any], line: int) -> tuple[str, ...]:
    texts = enumerate(map(_text, cells), 1)
    return tuple(error_cell(text, line, k) if is_error(text) else text for k, text in texts)


def _unzipped(content: bytes, place: Place) -> bytes:
    """The archive without compression, so that the parser sees only what has been checked."""
    plain = io.BytesIO()
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as source, zipfile.ZipFile(plain, "w") as copy:
            parts = {part.filename: part for part in source.infolist()}
            if "xl/workbook.xml" not in parts:
                cause = "This is a zip archive, but not an xlsx workbook."
                raise data_error(place, cause, "Unzip it, or save it as xlsx or CSV.")
            if sum(part.file_size for part in parts.values()) > limits.DATA_BYTES:
                limit = f"{limits.DATA_BYTES:,} bytes"
                cause = f"Unzipped, the workbook is larger than the limit of {limit}."
                raise data_error(place, cause, _SAVE_AGAIN)
            cells, contents = 0, {}
            for name, part in parts.items():
                with source.open(part) as stream:
                    xml = stream.read(part.file_size)
                if b"<!ENTITY" in xml:
                    raise data_error(place, "The workbook defines XML entities.", _SAVE_AGAIN)
                cells += _area(xml)
                contents[name] = xml
            for name, xml in with_errors_as_text(contents).items():
                copy.writestr(name, xml)
    except DataError:
        raise
    except (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError, OSError, ValueError) as error:
        raise _unreadable(place, error) from None
    if cells > limits.CELLS:
        cause = f"The sheets span more than the limit of {limits.CELLS:,} cells."
        raise data_error(place, cause, "Delete any stray cell far from the table.")
    return plain.getvalue()


def _area(xml: bytes) -> int:
    """The cells in the rectangle up to the last one filled. The parser allocates all of them."""
    found = _FILLED_CELL.findall(xml)
    if not found:
        return 0
    width = 0
    for letter in max({letters.upper() for letters, _ in found}, key=lambda s: (len(s), s))[:9]:
        width = 26 * width + letter - ord("A") + 1
    return width * max(int(row) for _, row in found)


def _unreadable(place: Place, error: BaseException) -> DataError:
    return data_error(place, f"The workbook cannot be read ({error}).", _SAVE_AGAIN)


def _text(cell: object) -> str:
    if isinstance(cell, float):
        text = repr(cell).removesuffix(".0")
        # A further 0 keeps the point in 1.234 from being read as a thousands separator.
        return text + "0" if _THREE_DECIMALS.fullmatch(text) else text
    if isinstance(cell, datetime.datetime):
        return str(cell).removesuffix(" 00:00:00")
    return unicodedata.normalize("NFC", str(cell)).strip()
