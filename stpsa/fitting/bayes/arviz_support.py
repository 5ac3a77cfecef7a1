"""Wrapping every call to ArviZ, whose versions 0.23 and 1.x differ."""

from __future__ import annotations

import sys
import threading
import warnings
from functools import partial
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    import xarray as xr

TAILS = (0.025, 0.975)
_IMPORTING = threading.Lock()


def import_arviz() -> ModuleType:
    # Version 0.23 announces version 1 once a day; both are supported. The filter is left in
    # place, because restoring filters is not thread-safe.
    with _IMPORTING:
        if "arviz" not in sys.modules:
            warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning, "arviz")
        import arviz
    return arviz


def _is_legacy(arviz: ModuleType) -> bool:
    return arviz.__version__.startswith("0.")


def to_container(posterior: xr.Dataset, **groups: xr.Dataset) -> Any:
    """An `InferenceData` under ArviZ 0.23, and a `DataTree` under 1.x."""
    import xarray as xr

    arviz = import_arviz()
    if _is_legacy(arviz):
        return arviz.InferenceData(posterior=posterior, **groups)
    return xr.DataTree.from_dict({"posterior": posterior, **groups})


def _dataset(values: np.ndarray) -> xr.Dataset:
    import xarray as xr

    return xr.Dataset({"x": (("chain", "draw", "quantity"), np.moveaxis(values, 0, -1))})


def describe(values: np.ndarray) -> np.ndarray:
    """[quantity, chain, draw] -> the mean, sd and 95% equal-tailed interval, as [4, quantity]."""
    arviz = import_arviz()
    options: dict[str, Any] = {"ci_kind": "eti", "ci_prob": 0.95}
    if _is_legacy(arviz):  # It has no equal-tailed interval of its own.
        options = {"stat_funcs": {f"eti{q}": partial(np.quantile, q=q) for q in TAILS}}
    table = arviz.summary(to_container(_dataset(values)), kind="stats", round_to="none", **options)
    columns = ["mean", "sd", *(name for name in table.columns if name.startswith("eti"))]
    return np.asarray(table[columns].to_numpy(float).T)


def diagnose(values: np.ndarray) -> dict[str, np.ndarray]:
    """[quantity, chain, draw] -> each quantity's Monte Carlo error, sample sizes and R-hat.

    They are those of `arviz.summary`, whose tails depend on the version.
    """
    arviz, data = import_arviz(), _dataset(values)
    with np.errstate(all="ignore"):  # A chain that never moved gives NaN, which the caller reports.
        return {
            "mcse": arviz.mcse(data)["x"].to_numpy(),
            "ess_bulk": arviz.ess(data, method="bulk")["x"].to_numpy(),
            "ess_tail": arviz.ess(data, method="tail")["x"].to_numpy(),
            "r_hat": arviz.rhat(data)["x"].to_numpy(),
        }
