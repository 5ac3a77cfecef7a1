"""Reading users' files as bytes, and decoding them to text. No other module guesses encodings."""

from __future__ import annotations

import codecs
import re
import unicodedata
from contextlib import suppress
from pathlib import Path

from stpsa import limits
from stpsa.errors import Fault, Place, data_error, warn
from stpsa.io.code_pages import first_garbled_word

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
ZIP, XLS, _HDF = b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x89HDF"
_SIGNATURES = {
    ZIP: "a workbook or another zip archive",
    XLS: "an Excel or Word file",
    b"%PDF-": "a PDF file",
    b"\x1f\x8b": "a gzip archive",
    _HDF: "a netCDF or HDF5 file",
}
_SAMPLE = 65_536
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1f]")
_LINE_ENDS = ("\r\r\n", "\r\n", "\r", "\x85", "\u2028", "\u2029")
_SAVE_AS_TEXT = "Save it as plain text in UTF-8 (from a spreadsheet: 'CSV UTF-8')."


def read_text(path: Path, *, limit: int = limits.DATA_BYTES) -> str:
    """The file's text in NFC, with no byte-order mark and with every line end as a line feed.

    It may be UTF-8, UTF-16 or UTF-32, with or without a mark, or else Windows-1252, and at most
    `limit` bytes long. Shift JIS is detected by the Japanese word for age.
    """
    return as_text(read_bytes(path, limit=limit), Place(str(path)))


def is_netcdf(path: Path) -> bool:
    """Whether the file is netCDF or HDF5, as saved draws are, whatever its suffix."""
    with suppress(OSError, ValueError):  # Whichever reader is tried next will explain.
        if path.is_file():  # A pipe can be read only once.
            with path.open("rb") as file:
                return file.read(len(_HDF)) == _HDF
    return False


def as_text(content: bytes, place: Place) -> str:
    for signature, kind in _SIGNATURES.items():
        if content.startswith(signature):
            raise data_error(place, f"This is {kind}, not text.", _SAVE_AS_TEXT)
    text, encoding = _decode(content, place)
    text = text.lstrip("\ufeff").rstrip("\x1a")  # DOS programs end a file with Ctrl-Z.
    if "\x00" in text or _CONTROL.search(text, 0, _SAMPLE):
        raise data_error(place, "The file holds binary data, not text.", _SAVE_AS_TEXT)
    for line_end in _LINE_ENDS:
        text = text.replace(line_end, "\n")
    if encoding == "cp1252" and (word := first_garbled_word(text)):
        line = text.count("\n", 0, word.start()) + 1
        cause = f"The file is not UTF-8. It is read as Windows-1252, giving '{word[0][:40]}'."
        warn(Fault(Place(place.file, line), cause, f"If that is garbled: {_SAVE_AS_TEXT}"))
    return unicodedata.normalize("NFC", text)


def read_bytes(path: Path, *, limit: int = limits.DATA_BYTES) -> bytes:
    if "\x00" in str(path):
        raise data_error(Place(repr(str(path))), "This cannot be a file's name.", "Check the path.")
    place, path = Place(str(path)), Path(path)
    try:
        if path.is_dir():
            raise data_error(place, "This is a folder, not a file.", "Name a file inside it.")
        content = b""
        if (size := path.stat().st_size) <= limit:
            with path.open("rb") as file:
                content = file.read(limit + 1)  # A pipe or a device reports no size.
    except (FileNotFoundError, NotADirectoryError):
        raise data_error(place, "There is no such file.", "Check the path.") from None
    except (OSError, UnicodeError) as error:
        cause = f"The file cannot be read: {getattr(error, 'strerror', error)}."
        raise data_error(place, cause, "Check the path and its permissions.") from None
    if max(size, len(content)) > limit:
        cause = f"The file is larger than the limit of {limit:,} bytes."
        raise data_error(place, cause, "Check that it is the right file, or shorten it.")
    return content


def _decode(content: bytes, place: Place) -> tuple[str, str]:
    marked = next((name for mark, name in _BYTE_ORDER_MARKS if content.startswith(mark)), None)
    known = marked or _wide_encoding(content[:_SAMPLE])
    legacy = "cp932" if "年齢".encode("cp932") in content[:_SAMPLE] else "cp1252"
    for encoding in [known] if known else ["utf-8", legacy]:
        try:
            return content.decode(encoding), encoding
        except UnicodeDecodeError:
            continue
    expected = known.upper() if known else "UTF-8 or Windows-1252"
    raise data_error(place, f"The file is binary, or is not valid {expected} text.", _SAVE_AS_TEXT)


def _wide_encoding(sample: bytes) -> str | None:
    """Detect UTF-16 or UTF-32 with no byte-order mark, by the zeros that pad ASCII characters."""
    zeros = [sample[offset::4].count(0) / max(len(sample[offset::4]), 1) for offset in range(4)]
    if zeros[3] == 1 and zeros[2] > 0.5 > zeros[0]:
        return "utf-32-le"
    if zeros[0] == 1 and zeros[1] > 0.5 > zeros[3]:
        return "utf-32-be"
    even, odd = (zeros[0] + zeros[2]) / 2, (zeros[1] + zeros[3]) / 2
    if abs(even - odd) > 0.2:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None
