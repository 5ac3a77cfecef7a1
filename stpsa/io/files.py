"""Writing files so that a failure leaves the old file whole."""

from __future__ import annotations

import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from stpsa.errors import Place, data_error


@contextmanager
def atomic_path(path: str | Path) -> Iterator[Path]:
    """Yield an empty temporary file beside `path`, which replaces `path` if the block succeeds.

    The temporary name ends in the same suffix, as some writers choose their format by it.
    A file that is replaced keeps its permissions, and a symbolic link is written through.
    """
    place = Place(str(path))
    try:
        target = Path(path).resolve()
        if target.is_dir():
            raise data_error(place, "This is a folder, not a file.", "Give a file's name.")
        target.parent.mkdir(parents=True, exist_ok=True)
        temporary = target.with_name(f".{secrets.token_hex(8)}{Path(path).suffix}")
        temporary.touch(exist_ok=False)  # tempfile would make it private to its owner.
        try:
            yield temporary
            if target.exists() and not target.is_file():
                raise data_error(place, "This is not an ordinary file.", "Give a file's name.")
            if target.exists():
                shutil.copymode(target, temporary)
            temporary.replace(target)
        finally:
            with suppress(OSError):
                temporary.unlink()
    except OSError as error:
        cause = f"The file cannot be written: {error.strerror or error}."
        remedy = "Choose a folder that you may write to, and close the file in other programs."
        raise data_error(place, cause, remedy) from error
