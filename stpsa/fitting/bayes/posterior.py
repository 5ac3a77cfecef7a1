"""Draws from a posterior, and whether they can be trusted."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from stpsa.fitting.bayes import arviz_support

if TYPE_CHECKING:
    import pandas as pd

# The advice of Vehtari et al., Bayesian Analysis 2021.
_LARGEST_R_HAT, _SMALLEST_ESS = 1.01, 400
_SMALLEST_EFFICIENCY = 0.5


@dataclass(frozen=True, eq=False, repr=False)
class Posterior:
    values: Mapping[str, np.ndarray]
    """Each quantity's draws, as [chain, draw]."""
    diverging: np.ndarray | None = None
    """For NUTS, which steps diverged."""
    mode: Mapping[str, float] | None = None
    """For the quick method, the most probable values. The draws are then a normal approximation."""
    efficiency: float = 1.0
    """For that approximation, the share of its draws that importance sampling would keep."""

    def __repr__(self) -> str:
        return "\n".join([str(self.summary()), *self.problems])

    @property
    def draws(self) -> pd.DataFrame:
        """A row for each draw, and a column for each quantity."""
        import pandas as pd

        return pd.DataFrame({n: x.ravel() for n, x in self.values.items()}).rename_axis("draw")

    @cached_property
    def _statistics(self) -> dict[str, np.ndarray]:
        stacked = np.array(list(self.values.values()))
        described = arviz_support.describe(stacked)
        found = dict(zip(("mean", "sd", "lower", "upper"), described, strict=True))
        if self.mode is not None:
            return {"mode": np.array([self.mode[name] for name in self.values]), **found}
        return found | arviz_support.diagnose(stacked)

    def summary(self) -> pd.DataFrame:
        """Mean, sd and 95% equal-tailed interval; with R-hat and sample sizes, or the mode."""
        import pandas as pd

        return pd.DataFrame(self._statistics, pd.Index(list(self.values), name="parameter"))

    @property
    def problems(self) -> list[str]:
        """Each reason not to trust these draws, as a sentence with its remedy."""
        if self.diverging is None:
            if self.efficiency >= _SMALLEST_EFFICIENCY:
                return []
            return [
                "The posterior is far from normal, so its spread about the mode is wrong. Use NUTS."
            ]
        found, table = [], self.summary()
        if count := int(self.diverging.sum()):
            found.append(
                f"{count:,} of {self.diverging.size:,} steps diverged. The data may not tell some "
                "parameters apart, so fit fewer. If you gave priors, keep them to where the model "
                "is valid."
            )
        # A quantity that is the same in every draw has nothing to converge to.
        table = table[table["sd"] > 0] if (table["sd"] > 0).any() else table
        if len(apart := table.index[~(table["r_hat"] <= _LARGEST_R_HAT)]):
            worst = table["r_hat"].max()
            found.append(
                f"The chains disagree on {', '.join(apart)} (R-hat {worst:.3f}). Draw more."
            )
        sizes = table[["ess_bulk", "ess_tail"]].min(axis=1)
        if len(few := table.index[~(sizes >= _SMALLEST_ESS)]):
            found.append(
                f"The effective sample size of {', '.join(few)} is below {_SMALLEST_ESS} "
                f"({sizes.min():.0f}). Ask for more draws."
            )
        return found

    @property
    def converged(self) -> bool:
        return not self.problems

    def to_dict(self) -> dict[str, Any]:
        rows = self.summary().to_dict("index")
        return {
            "method": "nuts" if self.mode is None else "mode",
            "converged": self.converged,
            "problems": self.problems,
            "divergences": None if self.diverging is None else int(self.diverging.sum()),
            "parameters": {
                name: {key: x if np.isfinite(x) else None for key, x in row.items()}
                for name, row in rows.items()
            },
        }

    def to_arviz(self) -> Any:
        """ArviZ's container. A quantity named `chain` or `draw` gains an underscore."""
        import xarray as xr

        dims = ("chain", "draw")
        variables = {name + "_" * (name in dims): (dims, x) for name, x in self.values.items()}
        shape = next(iter(self.values.values())).shape
        coords = {dim: np.arange(size) for dim, size in zip(dims, shape, strict=True)}
        groups = {}
        if self.diverging is not None:
            groups["sample_stats"] = xr.Dataset({"diverging": (dims, self.diverging)}, coords)
        return arviz_support.to_container(xr.Dataset(variables, coords), **groups)
