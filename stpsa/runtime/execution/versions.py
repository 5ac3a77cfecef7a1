"""The versions of the software that a result was computed with."""

import platform

from stpsa._version import __version__

_LIBRARIES = ("jax", "jaxlib", "numpy", "scipy", "numpyro", "arviz", "xarray")


def versions() -> dict[str, str]:
    from importlib.metadata import version

    found = {name: version(name) for name in _LIBRARIES}
    return {"stpsa": __version__, "python": platform.python_version(), **found}
