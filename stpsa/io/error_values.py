"""Recognising and reporting a spreadsheet's error values, such as #DIV/0!."""

from __future__ import annotations

import re

from stpsa.errors import Fault, Place

UNCALCULATED = "#UNCALCULATED!"
"""Stands for a formula that was saved without its value."""
ERRORS_SHOWN = 5

# Excel translates its errors (#¡NUM!, #WERT!, #NV), and fills a narrow column with hashes.
_ERROR = re.compile(r"#[¡¿]?[^\W\d_][\w/. ]{0,20}[!?]|#[A-Z][A-Z/0_]+|#Н/Д|#{3,}|Err:\d{3}")


class ErrorCell(str):
    """An error value with its address, such as B7, which survives rearranging the grid."""

    address: str


def is_error(cell: str) -> bool:
    if not cell.startswith(("#", "Err:")) or not _ERROR.fullmatch(cell):
        return False
    return cell.isupper() or cell.startswith(("##", "Err:"))


def error_cell(text: str, row: int, column: int) -> ErrorCell:
    """The error value at a row and a column, each counted from 1."""
    letters = ""
    while column:
        column, rest = divmod(column - 1, 26)
        letters = chr(ord("A") + rest) + letters
    cell = ErrorCell(text)
    cell.address = f"{letters}{row}"
    return cell


def error_fault(cell: str, place: Place) -> Fault:
    where = f"Cell {cell.address}" if isinstance(cell, ErrorCell) else "The cell"
    if cell == UNCALCULATED:
        cause = f"{where} holds a formula whose value was never saved."
        remedy = "Open the workbook in a spreadsheet, recalculate it and save it."
        return Fault(place, cause, remedy)
    if not cell.strip("#"):
        cause = f"{where} holds '{cell[:40]}', as its column was too narrow."
        return Fault(place, cause, "Widen the column, and save the file again.")
    cause = f"{where} holds an error value: '{cell}' is not a number."
    return Fault(place, cause, "Mend the formula that gave it.")
