"""Sampling the posterior of a Gompertz, Makeham or Erlang lifetime, given counts of deaths.

The deaths in each row are Poisson, with a mean of the exposure times the row's mean hazard.
"""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from stpsa.errors import usage_error, warn
from stpsa.fitting.bayes.posterior import Posterior
from stpsa.fitting.mortality.fit import (
    MortalityFit,
    check_enough_to_fit,
    checked_family,
    warn_of_life_expectancy,
)
from stpsa.fitting.mortality.target import MortalityTarget, mortality_target
from stpsa.survival.life_table import LifeTable
from stpsa.survival.lifetimes import ErlangLifetime, GompertzLifetime, Lifetime

if TYPE_CHECKING:
    import pandas as pd

    from stpsa.fitting.bayes.inference import NumPyroModel

# A model's base case is each column's mean. A Gompertz rate is so skewed that its mean would
# overstate the hazard, so the column is its logarithm.
_RATE, _LOG_RATE = "mortality_rate", "mortality_log_rate"
_SHAPE, _CONSTANT = "mortality_shape", "mortality_constant"
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)
_MISFIT_P_VALUE = 0.001


@dataclass(frozen=True, eq=False)
class MortalityPosterior:
    """The posterior of a lifetime's parameters, as `sample_mortality` returns it.

    The parameters are `mortality_rate` for an Erlang; or else `mortality_log_rate` and
    `mortality_shape`, with `mortality_constant` for a Makeham.

    Attributes
    ----------
    fit : MortalityFit
        The lifetime at the posterior means, which is a model's base case.
    posterior : Posterior
        The draws by chain, with their summary and convergence diagnostics.
    """

    fit: MortalityFit
    posterior: Posterior

    @property
    def draws(self) -> pd.DataFrame:
        """A DataFrame with a row per draw and a column per parameter, for a model's `draws`."""
        return self.posterior.draws

    @property
    def parameters(self) -> dict[str, float]:
        """A dict for a model's key `parameters`: each parameter's posterior mean."""
        return _means(self.posterior)

    @property
    def mortality(self) -> dict[str, Any]:
        """The dict for a model's key `mortality`, in terms of `parameters`."""
        if self.fit.family == "erlang":
            return {"erlang": {"stages": self.fit.stages, "rate": _RATE}}
        constant = {"constant": _CONSTANT} if self.fit.family == "makeham" else {}
        return {"gompertz": {"rate": f"exp({_LOG_RATE})", "shape": _SHAPE, **constant}}

    def to_dict(self) -> dict[str, Any]:
        """Describe the fit and its posterior in plain types, for JSON.

        Returns
        -------
        dict
            The keys of `MortalityFit.to_dict`, whose `mortality` is the base case in numbers;
            `posterior`; and `model`, which holds `parameters` and `mortality` for a PSA.
        """
        model = {"parameters": self.parameters, "mortality": self.mortality}
        return self.fit.to_dict() | {"posterior": self.posterior.to_dict(), "model": model}


@dataclass(frozen=True)
class _Counts:
    deaths: np.ndarray
    exposure: np.ndarray
    times: np.ndarray
    """Quadrature points within each row, as [row, point]."""

    def expected(self, hazards: Any) -> Any:
        """The expected deaths [row], from the hazards at `times` [row, point]."""
        return self.exposure * (hazards @ _WEIGHTS) / 2


def sample_mortality(
    table: LifeTable | str | Path,
    *,
    age: float,
    family: str = "gompertz",
    stages: int | None = None,
    until_age: float | None = None,
    cohort: float | None = None,
    draws: int = 1000,
    chains: int = 4,
    seed: int = 0,
    sheet: str | None = None,
    sex: str | None = None,
    year: str | None = None,
    values: str | None = None,
) -> MortalityPosterior:
    """Sample the posterior of a parametric lifetime by NUTS, for use in a PSA.

    Deaths in each row are Poisson. For a Gompertz or a Makeham, the priors are normal(-3, 3) for
    the log of the rising hazard at the mean age of death, half-normal(0.3) for the shape, and
    uniform from 0 to the crude death rate for the constant. For an Erlang, the log rate is
    normal(log(stages / 20), 3).

    Parameters
    ----------
    table : LifeTable or str or pathlib.Path
        A file with the columns `age` (or `time`), `deaths` and `exposure`. With `cohort`, it is
        instead a life table or hazards, as for `fit_mortality`.
    age : float
        The age at time 0, in years.
    family : str, default "gompertz"
        "gompertz", "makeham" or "erlang". Counts cannot identify a Coxian's parameters.
    stages : int, optional
        An Erlang's number of stages. The default is that of the minimax fit.
    until_age : float, optional
        Leave out the rows that end at older ages. By default all rows count.
    cohort : float, optional
        The number alive at `age` whose deaths the table is taken to record. It is required if the
        table has no counts, and refused if it has.
    draws : int, default 1000
        The draws in each chain, after as many of warm-up. At least 20.
    chains : int, default 4
        The number of MCMC chains, from 2 to 64.
    seed : int, default 0
        The seed of the sampler.
    sheet, sex, year, values : str, optional
        Choose a life table, as in `load_life_table`. With any of them, a file is read as a life
        table and not as hazard data.

    Returns
    -------
    MortalityPosterior
        The draws, and the keys that feed them to a model.

    Raises
    ------
    DataError
        If the table or the data cannot be found or read, or are invalid.
    UsageError
        If an argument is unknown or out of range, `cohort` is missing or not needed, or too few
        rows have deaths.

    Warns
    -----
    StpsaWarning
        If the chains have not converged, the curve does not fit the deaths (by deviance, with
        p < 0.001), or life expectancy is missed by more than 5%.

    See Also
    --------
    fit_mortality : A point estimate, which needs no counts.
    """
    from stpsa.fitting.bayes.inference import sample_posterior
    from stpsa.fitting.mortality.erlang import fit_erlangs

    family, stages = checked_family(family, stages)
    if family == "coxian":
        cause = "Counts of deaths cannot tell a Coxian's many rates and exits apart."
        raise usage_error(cause, "For a Bayesian fit, use gompertz, makeham or erlang.")
    target = mortality_target(table, age, until_age, sheet=sheet, sex=sex, year=year, values=values)
    check_enough_to_fit(target, family)
    counts = _counts(target, cohort)
    if family == "erlang":
        stages = stages or fit_erlangs([target], None, "minimax")[0].stages
        model, start = _erlang_model(counts, stages, target.mean)
    else:
        model, start = _gompertz_model(counts, age, family)
    posterior = sample_posterior(model, draws=draws, chains=chains, seed=seed, start=start)
    means = _means(posterior)
    fit = MortalityFit(family, "posterior mean", _lifetime(means, stages, age), target)
    _warn_of_misfit(counts, fit, len(means))
    warn_of_life_expectancy(fit)
    return MortalityPosterior(fit, posterior)


def _lifetime(means: dict[str, float], stages: int | None, age: float) -> Lifetime:
    if stages:
        return ErlangLifetime(stages, means[_RATE])
    rate = float(np.exp(means[_LOG_RATE]))
    return GompertzLifetime(age, rate, means[_SHAPE], means.get(_CONSTANT, 0.0))


def _means(posterior: Posterior) -> dict[str, float]:
    return {name: float(column.mean()) for name, column in posterior.values.items()}


def _counts(target: MortalityTarget, cohort: float | None) -> _Counts:
    exposure = target.exposure
    if exposure is not None and cohort is not None:
        cause = f"{target.name} has its own deaths and exposure, so a cohort size has no use."
        raise usage_error(cause, "Leave it out.")
    if exposure is None:
        if cohort is None:
            raise usage_error(
                f"A Bayesian fit needs counts, and {target.name} has only rates.",
                "Give a file with the columns age, deaths and exposure, or state the size of the "
                "cohort behind the table (--cohort).",
            )
        if not isinstance(cohort, Real) or not 1 <= cohort <= 1e10:
            raise usage_error(f"The cohort size is {cohort!r}.", "Give from 1 to 1e10 people.")
        exposure = cohort * target.person_years
    used = (target.edges[1:] <= target.last_time) & (exposure > 0)
    deaths = (exposure * target.hazards)[used]
    if len(deaths) < 2 or not deaths.any():
        cause = f"{target.name} has too few whole rows with deaths at these ages."
        raise usage_error(cause, "Fit a longer span of ages.")
    times = target.edges[:-1, None] + np.diff(target.edges)[:, None] * (_NODES + 1) / 2
    return _Counts(deaths, exposure[used], times[used])


def _observe(counts: _Counts, hazards: Any) -> None:
    """Add the Poisson likelihood as a factor, since a cohort's deaths need not be whole."""
    import numpyro
    from jax.scipy.special import xlogy

    expected = counts.expected(hazards)
    numpyro.factor("deaths", (xlogy(counts.deaths, expected) - expected).sum())


def _gompertz_model(counts: _Counts, age: float, family: str) -> tuple[NumPyroModel, dict]:
    import jax.numpy as jnp
    from numpyro import distributions, sample

    centre = np.average(counts.times.mean(axis=1), weights=counts.deaths)
    crude = counts.deaths.sum() / counts.exposure.sum()

    def model() -> dict[str, Any]:
        level = sample("level", distributions.Normal(-3, 3))
        shape = sample("shape", distributions.HalfNormal(0.3))
        found = {_LOG_RATE: level - shape * (age + centre), _SHAPE: shape}
        if family == "makeham":
            found[_CONSTANT] = crude * sample("share", distributions.Uniform(0, 1))
        _observe(counts, found.get(_CONSTANT, 0) + jnp.exp(level + shape * (counts.times - centre)))
        return found

    return model, {"level": np.log(crude)}


def _erlang_model(counts: _Counts, stages: int, mean: float) -> tuple[NumPyroModel, dict]:
    import jax
    from numpyro import distributions, sample
    from scipy.special import gammaln

    steps = np.arange(stages)
    logs = steps * np.log(counts.times)[..., None] - gammaln(steps + 1)

    def model() -> dict[str, Any]:
        rate = sample("rate", distributions.LogNormal(np.log(stages / 20), 3))
        in_last_stage = jax.nn.softmax(logs + steps * jax.numpy.log(rate))[..., -1]
        _observe(counts, rate * in_last_stage)
        return {_RATE: rate}

    return model, {"rate": stages / mean}


def _warn_of_misfit(counts: _Counts, fit: MortalityFit, unknowns: int) -> None:
    from scipy.special import chdtrc, kl_div

    deviance = 2 * kl_div(counts.deaths, counts.expected(fit.hazard(counts.times))).sum()
    freedom = len(counts.deaths) - unknowns
    if freedom > 0 and chdtrc(freedom, deviance) < _MISFIT_P_VALUE:
        warn(
            f"The deaths stray from this {fit.family.title()} curve by more than chance (deviance "
            f"{deviance:,.0f} on {freedom} degrees of freedom). The posterior leaves that error "
            "out, so its intervals are too narrow. Try another family, or a shorter span of ages."
        )
