"""JAX's 64-bit mode: on for the process once JAX loads, and held on wherever we compute."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any


def turn_on_with_jax() -> None:
    """Now if JAX is loaded, and else as soon as anyone imports it, which takes a second.

    The variable JAX_ENABLE_X64 would do the same, but child processes would inherit it.
    """
    if sys.modules.get("jax") is None:
        sys.meta_path.insert(0, _Finder())
    else:
        import jax

        jax.config.update("jax_enable_x64", True)


@contextmanager
def float64() -> Iterator[None]:
    """64-bit mode in this thread, even if the user has turned it off. Also a decorator.

    Results must leave as NumPy's, as JAX would round its own at the next step.
    """
    import jax

    with jax.enable_x64(True):
        yield


class _Finder:
    """Finds JAX as the later finders would, and has `_Loader` load it."""

    def find_spec(self, name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        if name != "jax":
            return None
        finders = list(sys.meta_path)
        for finder in finders[finders.index(self) + 1 :]:
            spec = finder.find_spec(name, path, target) if hasattr(finder, "find_spec") else None
            if spec is not None:
                spec.loader = _Loader(spec.loader) if spec.loader else None  # type: ignore[assignment]
                return spec
        return None


class _Loader:
    def __init__(self, loader: Any) -> None:
        self._loader = loader

    def __getattr__(self, name: str) -> Any:
        return getattr(self._loader, name)

    def exec_module(self, module: ModuleType) -> None:
        self._loader.exec_module(module)
        module.config.update("jax_enable_x64", True)
