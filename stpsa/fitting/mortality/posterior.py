"""The posterior of a Gompertz, Makeham or Erlang lifetime, given counts of deaths.

The deaths in each row are Poisson, with a mean of the exposure times the row's mean hazard.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from stpsa.errors import usage_error, warn
from stpsa.fitting.bayes.posterior import Posterior
from stpsa.fitting.mortality.fit import (
    MortalityFit,
    best_lifetime,
    check_enough_to_fit,
    checked_family,
    warn_of_life_expectancy,
)
from stpsa.fitting.mortality.target import MortalityTarget, mortality_target
from stpsa.survival.life_table import LifeTable
from stpsa.survival.lifetimes import ErlangLifetime, GompertzLifetime, Lifetime

if TYPE_CHECKING:
    import pandas as pd

# A model's base case is each column's mean. A Gompertz rate is so skewed that its mean would
# overstate the hazard, so the column is its logarithm.
_RATE, _LOG_RATE = "mortality_rate", "mortality_log_rate"
_SHAPE, _CONSTANT = "mortality_shape", "mortality_constant"
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)
_UNLIKELY = 0.001


@dataclass(frozen=True, eq=False)
class MortalityPosterior:
    fit: MortalityFit
    """The lifetime at the posterior means, which is a model's base case."""
    posterior: Posterior

    @property
    def draws(self) -> pd.DataFrame:
        """A row for each draw and a column for each parameter, for a model's key `draws`."""
        return self.posterior.draws

    @property
    def parameters(self) -> dict[str, float]:
        """The parameters that a model must declare, at their posterior means."""
        return _means(self.posterior)

    @property
    def mortality(self) -> dict[str, Any]:
        """The value for a model's key `mortality`, in terms of those parameters."""
        if self.fit.family == "erlang":
            return {"erlang": {"stages": self.fit.stages, "rate": _RATE}}
        constant = {"constant": _CONSTANT} if self.fit.family == "makeham" else {}
        return {"gompertz": {"rate": f"exp({_LOG_RATE})", "shape": _SHAPE, **constant}}

    def to_dict(self) -> dict[str, Any]:
        """`mortality` holds the base case as numbers, and `model` the keys for a PSA."""
        model = {"parameters": self.parameters, "mortality": self.mortality}
        return self.fit.to_dict() | {"posterior": self.posterior.to_dict(), "model": model}


@dataclass(frozen=True)
class _Counts:
    deaths: np.ndarray
    exposure: np.ndarray
    times: np.ndarray
    """Quadrature points within each row, as [row, point]."""

    def expected(self, hazards: Any) -> Any:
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
    """A Bayesian `fit_mortality`, by NUTS. It needs a file of deaths and exposure, or else the
    size of the `cohort`, alive at `age`, whose deaths the table is taken to record."""
    from stpsa.fitting.bayes.inference import sample_posterior

    family, stages = checked_family(family, stages)
    if family == "coxian":
        cause = "Counts of deaths cannot tell a Coxian's many rates and exits apart."
        raise usage_error(cause, "For a Bayesian fit, use gompertz, makeham or erlang.")
    target = mortality_target(table, age, until_age, sheet=sheet, sex=sex, year=year, values=values)
    check_enough_to_fit(target, family)
    counts = _counts(target, cohort)
    if family == "erlang":
        stages = stages or best_lifetime(target, family, None, None, "minimax").stages
    program, start = (
        _erlang(counts, stages, target.mean) if stages else _gompertz(counts, age, family)
    )
    posterior = sample_posterior(program, draws=draws, chains=chains, seed=seed, start=start)
    means = _means(posterior)
    lifetime: Lifetime = (
        ErlangLifetime(stages, means[_RATE])
        if stages
        else GompertzLifetime(
            age, float(np.exp(means[_LOG_RATE])), means[_SHAPE], means.get(_CONSTANT, 0.0)
        )
    )
    fit = MortalityFit(family, "posterior mean", lifetime, target)
    _warn_of_misfit(counts, fit, len(means))
    warn_of_life_expectancy(fit)
    return MortalityPosterior(fit, posterior)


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
    last = np.inf if target.until_age is None else target.until_age - target.age + 1e-9
    used = (target.edges[1:] <= last) & (exposure > 0)
    deaths = (exposure * target.hazards)[used]
    if len(deaths) < 2 or not deaths.any():
        cause = f"{target.name} has too few whole rows with deaths at these ages."
        raise usage_error(cause, "Fit a longer span of ages.")
    times = target.edges[:-1, None] + np.diff(target.edges)[:, None] * (_NODES + 1) / 2
    return _Counts(deaths, exposure[used], times[used])


def _observe(counts: _Counts, hazards: Any) -> None:
    """A factor and not a Poisson site, since a cohort's deaths need not be whole."""
    import numpyro
    from jax.scipy.special import xlogy

    expected = counts.expected(hazards)
    numpyro.factor("deaths", (xlogy(counts.deaths, expected) - expected).sum())


def _gompertz(counts: _Counts, age: float, family: str) -> tuple[Callable[[], Any], dict[str, Any]]:
    import jax.numpy as jnp
    from numpyro import distributions, sample

    centre = np.average(counts.times.mean(axis=1), weights=counts.deaths)
    crude = counts.deaths.sum() / counts.exposure.sum()

    def program() -> dict[str, Any]:
        level = sample("level", distributions.Normal(-3, 3))
        shape = sample("shape", distributions.HalfNormal(0.3))
        found = {_LOG_RATE: level - shape * (age + centre), _SHAPE: shape}
        if family == "makeham":
            found[_CONSTANT] = crude * sample("share", distributions.Uniform(0, 1))
        _observe(counts, found.get(_CONSTANT, 0) + jnp.exp(level + shape * (counts.times - centre)))
        return found

    return program, {"level": np.log(crude)}


def _erlang(counts: _Counts, stages: int, mean: float) -> tuple[Callable[[], Any], dict[str, Any]]:
    import jax
    from numpyro import distributions, sample
    from scipy.special import gammaln

    steps = np.arange(stages)
    logs = steps * np.log(counts.times)[..., None] - gammaln(steps + 1)

    def program() -> dict[str, Any]:
        rate = sample("rate", distributions.LogNormal(np.log(stages / 20), 3))
        in_last_stage = jax.nn.softmax(logs + steps * jax.numpy.log(rate))[..., -1]
        _observe(counts, rate * in_last_stage)
        return {_RATE: rate}

    return program, {"rate": stages / mean}


def _warn_of_misfit(counts: _Counts, fit: MortalityFit, unknowns: int) -> None:
    from scipy.special import chdtrc, kl_div

    deviance = 2 * kl_div(counts.deaths, counts.expected(fit.hazard(counts.times))).sum()
    freedom = len(counts.deaths) - unknowns
    if freedom > 0 and chdtrc(freedom, deviance) < _UNLIKELY:
        warn(
            f"The deaths stray from this {fit.family.title()} curve by more than chance (deviance "
            f"{deviance:,.0f} on {freedom} degrees of freedom). The posterior leaves that error "
            "out, so its intervals are too narrow. Try another family, or a shorter span of ages."
        )
