"""Holding draws from a posterior, with their summaries and convergence diagnostics."""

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
    """Draws from a posterior distribution, with convergence diagnostics.

    It is the `posterior` of the results of `calibrate`, `sample_mortality` and `fit_incidence`.

    Attributes
    ----------
    values : Mapping[str, numpy.ndarray]
        Each quantity's draws, as [chain, draw].
    diverging : numpy.ndarray or None
        For NUTS, whether each transition diverged, as [chain, draw].
    mode : Mapping[str, float] or None
        For the method "mode", each quantity at the posterior mode. The draws then come from the
        Laplace approximation.
    efficiency : float
        For that approximation, the effective sample size of importance sampling, as a share of the
        draws. It is 1 for NUTS.

    References
    ----------
    Vehtari A, Gelman A, Simpson D, Carpenter B, Bürkner P-C. Rank-normalization, folding, and
    localization: an improved R-hat for assessing convergence of MCMC. Bayesian Analysis
    2021;16:667–718.
    """

    values: Mapping[str, np.ndarray]
    diverging: np.ndarray | None = None
    mode: Mapping[str, float] | None = None
    efficiency: float = 1.0

    def __repr__(self) -> str:
        return "\n".join([str(self.summary()), *self.problems])

    @property
    def draws(self) -> pd.DataFrame:
        """A DataFrame with a row for each draw, chain after chain, and a column per quantity."""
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
        """Summarise each quantity.

        Returns
        -------
        pandas.DataFrame
            Indexed by `parameter`, with the columns `mean`, `sd`, and `lower` and `upper` for the
            95% equal-tailed interval. NUTS adds `mcse` (the mean's Monte Carlo standard error),
            `ess_bulk` and `ess_tail` (effective sample sizes) and `r_hat`. The method "mode" adds
            `mode` as the first column.
        """
        import pandas as pd

        return pd.DataFrame(self._statistics, pd.Index(list(self.values), name="parameter"))

    @property
    def problems(self) -> list[str]:
        """A list of the reasons not to trust the draws, each with its remedy.

        For NUTS they are a divergence, an R-hat over 1.01, and an effective sample size below 400.
        For the method "mode", the only one is an `efficiency` below 0.5.
        """
        if self.diverging is None:
            cause = "The posterior is far from normal, so its spread about the mode is wrong."
            return [] if self.efficiency >= _SMALLEST_EFFICIENCY else [f"{cause} Use NUTS."]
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
            names, worst = ", ".join(apart), table["r_hat"].max()
            found.append(f"The chains disagree on {names} (R-hat {worst:.3f}). Draw more.")
        sizes = table[["ess_bulk", "ess_tail"]].min(axis=1)
        if len(few := table.index[~(sizes >= _SMALLEST_ESS)]):
            found.append(
                f"The effective sample size of {', '.join(few)} is below {_SMALLEST_ESS} "
                f"({sizes.min():.0f}). Ask for more draws."
            )
        return found

    @property
    def converged(self) -> bool:
        """Whether there are no `problems`."""
        return not self.problems

    def to_dict(self) -> dict[str, Any]:
        """Summarise the posterior in plain types, for JSON.

        Returns
        -------
        dict
            The keys `method`, `converged`, `problems`, `divergences` (a count, or None without
            NUTS) and `parameters` (the rows of `summary`, with None for what is not finite).
        """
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
        """Convert the draws for ArviZ's plots and diagnostics.

        Returns
        -------
        xarray.DataTree or arviz.InferenceData
            The first under ArviZ 1.x, and the second under 0.23. It has the group `posterior`, and
            for NUTS `sample_stats`. A quantity named `chain` or `draw` gains an underscore.
        """
        import xarray as xr

        dims = ("chain", "draw")
        variables = {name + "_" * (name in dims): (dims, x) for name, x in self.values.items()}
        shape = next(iter(self.values.values())).shape
        coords = {dim: np.arange(size) for dim, size in zip(dims, shape, strict=True)}
        groups = {}
        if self.diverging is not None:
            groups["sample_stats"] = xr.Dataset({"diverging": (dims, self.diverging)}, coords)
        return arviz_support.to_container(xr.Dataset(variables, coords), **groups)
