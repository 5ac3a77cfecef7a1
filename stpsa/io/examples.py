"""Finding and copying the example models: inside an installed package, or beside a checkout."""

from __future__ import annotations

from pathlib import Path

from stpsa.errors import Place, data_error, suggest, usage_error

_PACKAGE = Path(__file__).resolve().parents[1]


def examples() -> dict[str, Path]:
    """Each example's file, by name."""
    for folder in (_PACKAGE / "configs", _PACKAGE.parent / "configs"):
        if found := {path.stem: path for path in sorted(folder.glob("*.yaml"))}:
            return found
    raise data_error(Place(str(_PACKAGE)), "The examples are missing.", "Install stpsa again.")


def write_example(name: str, folder: Path) -> Path:
    """Copy an example into a folder, but never over a file or through a link."""
    known, name = examples(), name.removesuffix(".yaml")
    if name not in known:
        raise usage_error(f"There is no example '{name}'.", suggest(name, known))
    target = folder / known[name].name
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with target.open("xb") as file:
            file.write(known[name].read_bytes())
    except OSError as error:
        cause = f"The example was not written: {error.strerror or error}."
        remedy = "Move what is in the way, or choose another folder with --out."
        raise data_error(Place(str(error.filename or target)), cause, remedy) from error
    return target
