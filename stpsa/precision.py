"""Keeping JAX in 64-bit mode, without importing it before it is needed."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any


def turn_on_with_jax() -> None:
    """Turn 64-bit mode on now if JAX is loaded, or else by a hook as soon as it is imported.

    Importing JAX here would cost every command a second. The variable JAX_ENABLE_X64 would avoid
    that too, but child processes would inherit it.
    """
    if sys.modules.get("jax") is None:
        sys.meta_path.insert(0, _Finder())
    else:
        import jax

        jax.config.update("jax_enable_x64", True)


@contextmanager
def float64() -> Iterator[None]:
    """Use 64-bit mode in this thread, even if the user has turned it off. Also a decorator.

    Return NumPy arrays from the block: outside it, JAX may round its own to 32 bits.
    """
    import jax

    with jax.enable_x64(True):
        yield


class _Finder:
    """An import hook that lets the later finders locate JAX, and wraps their loader."""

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
    """Loads JAX as `loader` does, and then turns 64-bit mode on."""

    def __init__(self, loader: Any) -> None:
        self._loader = loader

    def __getattr__(self, name: str) -> Any:
        return getattr(self._loader, name)

    def exec_module(self, module: ModuleType) -> None:
        self._loader.exec_module(module)
        module.config.update("jax_enable_x64", True)
