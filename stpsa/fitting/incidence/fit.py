"""Fitting a mixture of risk groups to a declining incidence."""

from __future__ import annotations

import os
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from stpsa.arguments import whole
from stpsa.errors import Fault, data_error, warn
from stpsa.fitting.incidence import selection
from stpsa.fitting.incidence.loss import fitted_values
from stpsa.fitting.incidence.observations import Observations, read_incidence
from stpsa.fitting.incidence.selection import Candidate, parameter_names, supported_groups
from stpsa.fitting.incidence.trend import refuse_rising
from stpsa.survival.mixture import Mixture, group_nodes

if TYPE_CHECKING:
    import pandas as pd

    from stpsa.fitting.bayes.posterior import Posterior

_MAX_GROUPS = 20
_POOR_SURVIVAL = 0.05


@dataclass(frozen=True, eq=False, repr=False)
class IncidenceFit:
    """A mixture of risk groups fitted to incidence data, as `fit_incidence` returns it.

    Attributes
    ----------
    mixture : Mixture
        The best-fitting weights and rates. A Bayesian fit does not change them.
    data : Observations
        The rows that were fitted: `times` and `values`, and their `form`, which is "survival",
        "hazard", "conditional", "unconditional" or "counts".
    doubts : tuple of str
        The warnings that were given about the trend of the data and about the fit.
    posterior : Posterior or None
        With `bayes=True`, draws of `weight_1`, `weight_2`, ..., `rate_1`, `rate_2`, ...
    """

    mixture: Mixture
    data: Observations
    doubts: tuple[str, ...]
    _candidates: list[Candidate]
    posterior: Posterior | None = None

    def __repr__(self) -> str:
        return "\n".join([repr(self.mixture), str(self.comparison()), *self.doubts])

    @property
    def groups(self) -> int:
        """The number of risk groups."""
        return len(self.mixture.rates)

    @property
    def max_error(self) -> float:
        """The largest absolute difference between an observed value and its fitted value."""
        return self._candidates[self.groups - 1].max_error

    def comparison(self) -> pd.DataFrame:
        """Compare the best fits with each number of groups that was tried.

        Returns
        -------
        pandas.DataFrame
            Indexed by `groups`, with the columns `loss` (the sum of squared errors for survival,
            and otherwise a deviance), `max_error` and `bic` (the Bayesian information criterion).
            Except for counts, `bic` is NaN where there is a parameter for every point.
        """
        import pandas as pd

        return pd.DataFrame(self._comparison()).astype({"bic": float}).set_index("groups")

    def points(self) -> pd.DataFrame:
        """List each observed value beside its fitted value.

        Returns
        -------
        pandas.DataFrame
            Indexed by `time`, with the columns `observed` and `fitted`. For counts, they are
            events per person at risk.
        """
        import pandas as pd

        columns = {"observed": self.data.values, "fitted": fitted_values(self.data, self.mixture)}
        return pd.DataFrame(columns, pd.Index(self.data.times, name="time"))

    def nodes(self, *, start: str = "Start", event: str = "Event") -> dict[str, Any]:
        """Write the fit as the nodes of a model, which must have the data's unit of time.

        With a posterior, the nodes name its columns as parameters, in place of numbers.

        Parameters
        ----------
        start : str, default "Start"
            The name of the chance node that assigns each patient to a group.
        event : str, default "Event"
            The name of the absorbing state that every group leads to.

        Returns
        -------
        dict
            The value for a model's key `nodes`: `start`, the states "Group 1", "Group 2" and so
            on, and `event`. The states have no rewards yet.

        Raises
        ------
        UsageError
            If two nodes would have the same name.
        """
        if self.posterior is None:
            return self.mixture.nodes(start=start, event=event)
        names = parameter_names(self.groups)
        return group_nodes(names[: self.groups], names[self.groups :], start=start, event=event)

    def to_dict(self) -> dict[str, Any]:
        """Describe the fit in plain types, for JSON.

        Returns
        -------
        dict
            The keys of `Mixture.to_dict`, with `groups`, `form`, `max_error`, `comparison`,
            `warnings` and, for a Bayesian fit, `posterior`.
        """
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
    """Fit a mixture of risk groups, each at a constant rate, to a hazard that falls with time.

    Survival is fitted by least squares, counts by binomial likelihood, and hazards and
    probabilities by quasi-likelihood. The rates are per unit of the data's time.

    Parameters
    ----------
    data : str, path or pandas.DataFrame
        A table with the column `time` and one of: `survival`; `hazard`; `probability`; or `events`
        and `at_risk`. A probability or a count is for the period that ends at `time`. That begins
        at the previous row's time, or at the value in an optional column `start`.
    groups : int, optional
        The number of groups, from 1 to 20. By default it is the fewest that fit to within the
        data's rounding, or else the number with the lowest BIC, up to 6.
    column : str, optional
        "survival", "hazard", "probability" or "events": which to fit, if the table has several.
    conditional : bool, optional
        Required for probabilities, and only for them. True if each is for those free of the event
        as its period starts, and False if it is for the whole cohort.
    sheet : str, optional
        The sheet of a workbook, if several could hold the data.
    bayes : bool, default False
        Whether to sample a posterior too, by NUTS. It needs `events` and `at_risk`.
    draws : int, default 1000
        With `bayes`, the draws in each chain, after as many of warm-up. At least 20.
    chains : int, default 4
        With `bayes`, the number of MCMC chains, from 2 to 64.
    seed : int, default 0
        With `bayes`, the seed of the sampler.

    Returns
    -------
    IncidenceFit
        The mixture, with measures of fit and nodes for a model.

    Raises
    ------
    DataError
        If the data cannot be read or are invalid, the hazard clearly rises, there are too few
        points for `groups`, probabilities come without `conditional`, or `bayes` has no counts.
    UsageError
        If an argument is out of range, or `conditional` is given for other data.

    Warns
    -----
    StpsaWarning
        If the hazard may rise, the data cannot identify the groups, the fit misses survival by
        more than 0.05, or the sampler has not converged.

    See Also
    --------
    Mixture : The fitted curve.
    plot_incidence : Plot the fit against the data.

    Examples
    --------
    These data are illustrative.

    >>> import pandas as pd
    >>> survival = [0.868, 0.783, 0.726, 0.687, 0.658, 0.636, 0.618, 0.602]
    >>> fit = stpsa.fit_incidence(pd.DataFrame({"time": range(1, 9), "survival": survival}))
    >>> [round(weight, 1) for weight in fit.mixture.weights]
    [0.3, 0.7]
    >>> [round(rate, 2) for rate in fit.mixture.rates]
    [0.5, 0.02]
    >>> list(fit.nodes(event="Relapse"))
    ['Start', 'Group 1', 'Group 2', 'Relapse']
    """
    if groups is not None:
        groups = whole(groups, "The number of groups", 1, _MAX_GROUPS)
    observed = read_incidence(data, column=column, conditional=conditional, sheet=sheet)
    if bayes and observed.form != "counts":
        cause = "A Bayesian fit needs counts, as nothing else shows how certain the data are."
        raise data_error(observed.place, cause, "Give the columns time, events and at_risk.")
    messages = refuse_rising(observed)
    if groups and 2 * groups - 1 > len(observed):
        raise data_error(
            observed.place,
            f"The data cannot identify {groups} groups: these have {2 * groups - 1} free "
            f"parameters, and the number of points to fit is {len(observed)}.",
            f"Give more points, or ask for at most {(len(observed) + 1) // 2}.",
        )
    candidates = selection.compare(observed, groups)
    size = groups or supported_groups(candidates)
    messages += _warnings(observed, candidates, size)
    for message in messages:
        warn(Fault(observed.place, message))
    fit = IncidenceFit(candidates[size - 1].mixture, observed, tuple(messages), candidates)
    if not bayes:
        return fit
    from stpsa.fitting.incidence.posterior import mixture_posterior

    posterior = mixture_posterior(observed, fit.mixture, draws=draws, chains=chains, seed=seed)
    return replace(fit, posterior=posterior)


def _warnings(data: Observations, candidates: list[Candidate], groups: int) -> list[str]:
    fit, supported, messages = candidates[groups - 1], supported_groups(candidates), []
    # With a parameter for each point there is no BIC, but fewer groups may still be enough.
    is_needless = any(c.is_exact for c in candidates[: groups - 1])
    is_needless |= len(np.unique(fit.mixture.rates)) < groups
    if supported < groups and (fit.bic is not None or is_needless):
        messages.append(
            f"The data cannot identify {groups} groups: they support only {supported}. The curve "
            "stands, but its weights and rates mean little. Ask for fewer groups."
        )
    elif names := selection.unidentified_parameters(data, fit):
        messages.append(
            f"The data cannot identify {', '.join(names)}: far other values fit as well. Trust "
            "the curve only between the first and the last time."
        )
    if len(candidates) > groups and candidates[groups].bic is None and not fit.is_exact:
        more = groups + 1
        messages.append(f"There are too few points to judge whether {more} groups are needed.")
    if data.form == "survival" and fit.max_error > _POOR_SURVIVAL:
        messages.append(f"The fit misses survival by as much as {fit.max_error:.2g}. See the plot.")
    return messages
