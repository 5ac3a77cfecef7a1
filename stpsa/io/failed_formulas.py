"""Finding a workbook's error values and uncalculated formulas, which calamine reads as empty."""

from __future__ import annotations

import re
import struct
from collections.abc import Iterator, Sequence

from stpsa.io.error_values import UNCALCULATED

_CELL = re.compile(rb"<((?:\w+:)?)c(\s[^<>]*)?(?<!/)>((?:[^<]++|<(?!/?\1c[\s/>]))*+)</\1c>")
_TYPE = re.compile(rb"""\st\s*=\s*["'](\w+)["']""")
_ERROR_TYPE = re.compile(rb"""\st\s*=\s*["']e["']""")
_FORMULA = re.compile(rb"<(?:\w+:)?f[\s/>]")
_VALUE = re.compile(rb"<(?:\w+:)?v(?:\s[^<>]*)?(?:/>|>([^<]*))")
_STALE = re.compile(rb"""fullCalcOnLoad\s*=\s*["'](?:1|true)""")

# From Microsoft's specifications: [MS-XLS] for records, and [MS-CFB] for the file that holds them.
_EOF, _BOUND_SHEET, _BOOL_ERR, _FORMULA_RECORD = 0x0A, 0x85, 0x205, 0x06
_CODES = {0: "#NULL!", 7: "#DIV/0!", 15: "#VALUE!", 23: "#REF!", 29: "#NAME?", 36: "#NUM!"}
_ERROR_RESULT, _EMPTY_RESULT = 2, 3
_LAST_SECTOR = 0xFFFFFFFA
_MINI_SECTOR, _MINI_CUTOFF, _ENTRY = 64, 4096, 128


def with_errors_as_text(parts: dict[str, bytes]) -> dict[str, bytes]:
    """The XML parts of an xlsx or xlsm workbook, with errors and missing values made text."""
    sheets = {
        name: xml
        for name, xml in parts.items()
        if b"sheetData" in xml and (_FORMULA.search(xml) or _ERROR_TYPE.search(xml))
    }
    # XlsxWriter saves 0 for every formula, and asks for the workbook to be calculated on opening.
    zeros_are_stale = bool(_STALE.search(parts["xl/workbook.xml"])) and all(
        _saved_value(cell[3]) in (None, b"", b"0")
        for xml in sheets.values()
        for cell in _CELL.finditer(xml)
        if _FORMULA.search(cell[3])
    )

    def as_text_cell(cell: re.Match[bytes]) -> bytes:
        prefix, attributes, content = cell.groups(b"")
        kind = found[1] if (found := _TYPE.search(attributes)) else b"n"
        if kind != b"e" and (kind == b"inlineStr" or not _FORMULA.search(content)):
            return cell[0]
        value = _saved_value(content)
        has_value = bool(value) or (kind == b"str" and value is not None)  # ="" is a value.
        if kind != b"e" and has_value and not (zeros_are_stale and value):
            return cell[0]
        text = value if kind == b"e" and value else UNCALCULATED.encode()
        tag = b'<%bc%b t="str">' % (prefix, _TYPE.sub(b"", attributes))
        return b"%b<%bv>%b</%bv></%bc>" % (tag, prefix, text, prefix, prefix)

    return parts | {name: _CELL.sub(as_text_cell, xml) for name, xml in sheets.items()}


def _saved_value(content: bytes) -> bytes | None:
    return (found[1] or b"").strip() if (found := _VALUE.search(content)) else None


def xls_errors(content: bytes) -> list[dict[tuple[int, int], str]]:
    """For each sheet of an xls workbook, in order: (row, column) from 0 -> the error value."""
    stream = _workbook_stream(content)
    starts = [_uint32s(data[:4])[0] for kind, data in _records(stream, 0) if kind == _BOUND_SHEET]
    sheets: list[dict[tuple[int, int], str]] = []
    is_calculated = False
    for start in starts:
        sheets.append(cells := {})
        for kind, data in _records(stream, start):
            if kind == _BOOL_ERR and data[7]:
                cells[struct.unpack_from("<HH", data)] = _CODES.get(data[6], "#N/A")
            elif kind == _FORMULA_RECORD:
                result = data[6] if data[12:14] == b"\xff\xff" else None
                is_calculated |= result != _EMPTY_RESULT
                if result == _ERROR_RESULT:
                    cells[struct.unpack_from("<HH", data)] = _CODES.get(data[8], "#N/A")
                elif result == _EMPTY_RESULT:
                    cells[struct.unpack_from("<HH", data)] = UNCALCULATED
    # Programs that cannot calculate save empty text for every formula; ="" does so for a few.
    return [
        {at: text for at, text in cells.items() if text != UNCALCULATED or not is_calculated}
        for cells in sheets
    ]


def _records(stream: bytes, start: int) -> Iterator[tuple[int, bytes]]:
    while start + 4 <= len(stream):
        kind, size = struct.unpack_from("<HH", stream, start)
        if kind == _EOF:
            return
        yield kind, stream[start + 4 : (start := start + 4 + size)]


def _workbook_stream(content: bytes) -> bytes:
    """Extract the stream of records from the compound file that holds an xls workbook."""
    size = 1 << struct.unpack_from("<H", content, 30)[0]
    header, body = _uint32s(content[:512]), content[size:]
    directory, mini_table, further, table_sectors = header[12], header[15], header[17], header[19:]
    for _ in range(min(header[18], len(body) // size)):
        *more, further = _uint32s(body[further * size : (further + 1) * size])
        table_sectors += more
    used = [k for k in dict.fromkeys(table_sectors) if k < _LAST_SECTOR]
    table = _uint32s(b"".join(body[k * size : (k + 1) * size] for k in used))
    listing = _sector_chain(body, size, table, directory)
    entries = [listing[k : k + _ENTRY] for k in range(0, len(listing), _ENTRY)]
    names = [entry[:64].decode("utf-16-le", "replace").split("\0")[0].lower() for entry in entries]
    entry = entries[names.index("workbook" if "workbook" in names else "book")]
    first, length = _uint32s(entry[116:124])
    if length >= _MINI_CUTOFF:
        return _sector_chain(body, size, table, first)[:length]
    small = _sector_chain(body, size, table, _uint32s(entries[0][116:120])[0])
    mini = _uint32s(_sector_chain(body, size, table, mini_table))
    return _sector_chain(small, _MINI_SECTOR, mini, first)[:length]


def _sector_chain(body: bytes, size: int, table: Sequence[int], sector: int) -> bytes:
    pieces: dict[int, bytes] = {}
    while sector < len(table) and sector not in pieces:
        pieces[sector] = body[sector * size : (sector + 1) * size]
        sector = table[sector]
    return b"".join(pieces.values())


def _uint32s(data: bytes) -> list[int]:
    return list(struct.unpack_from(f"<{len(data) // 4}I", data))
