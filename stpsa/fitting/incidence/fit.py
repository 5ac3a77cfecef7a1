"""Fitting a mixture of risk groups to a declining incidence."""

from __future__ import annotations

import os
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from stpsa.arguments import whole
from stpsa.errors import Fault, data_error, warn
from stpsa.fitting.incidence import selection as choice
from stpsa.fitting.incidence.loss import fitted_values
from stpsa.fitting.incidence.observations import Observations, read_incidence
from stpsa.fitting.incidence.trend import refuse_rising
from stpsa.survival.mixture import Mixture, group_nodes

if TYPE_CHECKING:
    import pandas as pd

    from stpsa.fitting.bayes.posterior import Posterior

_MAX_GROUPS = 20
_POOR_SURVIVAL = 0.05


@dataclass(frozen=True, eq=False, repr=False)
class IncidenceFit:
    mixture: Mixture
    """The best fit, which a posterior leaves as it is."""
    data: Observations
    doubts: tuple[str, ...]
    """What was warned of."""
    _candidates: list[choice.Candidate]
    posterior: Posterior | None = None

    def __repr__(self) -> str:
        return "\n".join([repr(self.mixture), str(self.comparison()), *self.doubts])

    @property
    def groups(self) -> int:
        return len(self.mixture.rates)

    @property
    def max_error(self) -> float:
        """The largest gap between a value and its fit."""
        return self._candidates[self.groups - 1].max_error

    def comparison(self) -> pd.DataFrame:
        """How well each number of groups fits."""
        import pandas as pd

        return pd.DataFrame(self._comparison()).astype({"bic": float}).set_index("groups")

    def points(self) -> pd.DataFrame:
        """Each value beside its fit."""
        import pandas as pd

        columns = {"observed": self.data.values, "fitted": fitted_values(self.data, self.mixture)}
        return pd.DataFrame(columns, pd.Index(self.data.times, name="time"))

    def nodes(self, *, start: str = "Start", event: str = "Event") -> dict[str, Any]:
        """A model's nodes. With a posterior, they name its columns in place of numbers."""
        if self.posterior is None:
            return self.mixture.nodes(start=start, event=event)
        names = choice.parameter_names(self.groups)
        return group_nodes(names[: self.groups], names[self.groups :], start=start, event=event)

    def to_dict(self) -> dict[str, Any]:
        return {
            **self.mixture.to_dict(),
            "groups": self.groups,
            "form": self.data.form,
            "max_error": self.max_error,
            "comparison": self._comparison(),
            "warnings": list(self.doubts),
            **({"posterior": self.posterior.to_dict()} if self.posterior else {}),
        }

    def _comparison(self) -> list[dict[str, Any]]:
        return [
            {"groups": groups, "loss": c.loss, "max_error": c.max_error, "bic": c.bic}
            for groups, c in enumerate(self._candidates, 1)
        ]


def fit_incidence(
    data: str | os.PathLike[str] | pd.DataFrame,
    *,
    groups: int | None = None,
    column: str | None = None,
    conditional: bool | None = None,
    sheet: str | None = None,
    bayes: bool = False,
    draws: int = 1000,
    chains: int = 4,
    seed: int = 0,
) -> IncidenceFit:
    """Fit a table of `time` and one of: `survival`; `hazard`; `probability`, which needs
    `conditional`; or `events` and `at_risk`. By default the data choose the number of groups.

    `bayes` adds a posterior, with `draws` from each of `chains`. It needs events and at_risk."""
    if groups is not None:
        groups = whole(groups, "The number of groups", 1, _MAX_GROUPS)
    seen = read_incidence(data, column=column, conditional=conditional, sheet=sheet)
    if bayes and seen.form != "counts":
        cause = "A Bayesian fit needs counts, as nothing else shows how certain the data are."
        raise data_error(seen.place, cause, "Give the columns time, events and at_risk.")
    doubts = refuse_rising(seen)
    if groups and 2 * groups - 1 > len(seen):
        raise data_error(
            seen.place,
            f"The data cannot identify {groups} groups: these have {2 * groups - 1} free "
            f"parameters, and the number of points to fit is {len(seen)}.",
            f"Give more points, or ask for at most {(len(seen) + 1) // 2}.",
        )
    candidates = choice.compare(seen, groups)
    size = groups or choice.supported_groups(candidates)
    doubts += _doubts(seen, candidates, size)
    for doubt in doubts:
        warn(Fault(seen.place, doubt))
    fit = IncidenceFit(candidates[size - 1].mixture, seen, tuple(doubts), candidates)
    if not bayes:
        return fit
    from stpsa.fitting.incidence.posterior import mixture_posterior

    posterior = mixture_posterior(seen, fit.mixture, draws=draws, chains=chains, seed=seed)
    return replace(fit, posterior=posterior)


def _doubts(data: Observations, candidates: list[choice.Candidate], groups: int) -> list[str]:
    fit, supported, doubts = candidates[groups - 1], choice.supported_groups(candidates), []
    # With a parameter for each point there is no BIC, but fewer groups may still be enough.
    is_needless = any(c.is_exact for c in candidates[: groups - 1])
    is_needless |= len(np.unique(fit.mixture.rates)) < groups
    if supported < groups and (fit.bic is not None or is_needless):
        doubts.append(
            f"The data cannot identify {groups} groups: they support only {supported}. The curve "
            "stands, but its weights and rates mean little. Ask for fewer groups."
        )
    elif vague := choice.vague_parameters(data, fit):
        doubts.append(
            f"The data cannot identify {', '.join(vague)}: far other values fit as well. Trust "
            "the curve only between the first and the last time."
        )
    if len(candidates) > groups and candidates[groups].bic is None and not fit.is_exact:
        doubts.append(f"There are too few points to judge whether {groups + 1} groups are needed.")
    if data.form == "survival" and fit.max_error > _POOR_SURVIVAL:
        doubts.append(f"The fit misses survival by as much as {fit.max_error:.2g}. See the plot.")
    return doubts
