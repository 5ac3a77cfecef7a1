"""Bayesian calibration: a model's distributions are the priors, and its targets the likelihood."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from stpsa.arrays import Array
from stpsa.errors import Fault, model_error, warn
from stpsa.fitting.bayes.posterior import Posterior
from stpsa.lint import lint_model
from stpsa.model import Model, bound_model_of, warn_once
from stpsa.numerics.backend import NUMPY, Backend
from stpsa.precision import float64
from stpsa.runtime.bound_model import BoundModel
from stpsa.runtime.predictions import WORST_FIT, inputs_behind, predict
from stpsa.solvers.context import EvalContext
from stpsa.spec.definition import Target

if TYPE_CHECKING:
    import pandas as pd


def _predictions(bound: BoundModel, backend: Backend, names: Sequence[str], values: Array) -> Array:
    tables = [(names, values), bound.table(without=names), bound.policy_table(bound.policies)]
    with np.errstate(all="ignore"):
        return predict(EvalContext(backend, tables), bound.compiled, bound.definition.targets)


def _log_likelihood(target: Target, predicted: Array) -> Array:
    import jax.numpy as jnp
    import numpyro.distributions as dist

    if target.likelihood == "normal":
        return dist.Normal(predicted, target.size, validate_args=False).log_prob(target.seen)
    if target.likelihood == "poisson":
        return dist.Poisson(target.size * predicted, validate_args=False).log_prob(target.seen)
    # Survival at time 0 can exceed 1 by rounding alone; a mean count can do so in earnest.
    chance = jnp.where(predicted <= 1 + 1e-9, jnp.minimum(predicted, 1 - 1e-15), jnp.nan)
    return dist.Binomial(target.size, chance, validate_args=False).log_prob(target.seen)


@dataclass(frozen=True, eq=False, repr=False)
class Calibration:
    prior_model: Model
    posterior: Posterior
    predictions: np.ndarray
    """[target, draw], per person."""

    def __repr__(self) -> str:
        return f"{self.posterior}\n{self.fit()}"

    @property
    def converged(self) -> bool:
        return self.posterior.converged

    @cached_property
    def model(self) -> Model:
        """The model with the posterior's joint draws in place of those parameters' priors."""
        return self.prior_model.with_draws(self.posterior.draws)

    def fit(self) -> pd.DataFrame:
        """Each target beside its prediction: before calibration, and after, with a 95% interval."""
        import pandas as pd

        bound = bound_model_of(self.prior_model)
        targets = bound.definition.targets
        observed, error = np.transpose([target.observed for target in targets])
        lower, upper = np.quantile(self.predictions, [0.025, 0.975], axis=1)
        columns = {
            "observed": observed,
            "se": error,
            "base_case": _predictions(bound, NUMPY, (), np.zeros((0, 1)))[:, 0],
            "mean": self.predictions.mean(axis=1),
            "lower": lower,
            "upper": upper,
        }
        return pd.DataFrame(columns, pd.Index([target.name for target in targets], name="target"))

    def to_dict(self) -> dict[str, Any]:
        fit = self.fit().astype(object)
        return self.posterior.to_dict() | {"targets": fit.where(fit.notna(), None).to_dict("index")}


@float64()
def calibrate(
    model: Model, *, method: str = "nuts", draws: int = 1000, chains: int = 4, seed: int = 0
) -> Calibration:
    """Learn the parameters behind the model's targets, by "nuts" or by the quicker "mode".

    Each chain makes `draws` draws. A run that has not converged warns, and says so in its result.
    """
    import jax
    import jax.numpy as jnp
    import numpyro

    from stpsa.analysis.calibration.priors import priors_behind, sample_priors
    from stpsa.fitting.bayes.inference import sample_posterior
    from stpsa.numerics.jax_backend import JaxBackend

    bound = bound_model_of(model)
    targets, place = bound.definition.targets, bound.definition.place("targets")
    if not targets:
        raise model_error(place, "The model has no targets.", "Add 'targets', with what was seen.")
    # That the model is not yet calibrated is no news here.
    warn_once(model, (fault for fault in lint_model(bound) if fault.place.path[:1] != place.path))
    _ = bound.totals
    priors = priors_behind(bound, inputs_behind(bound.compiled, targets))
    if not priors:
        cause = "No uncertain parameter affects the targets."
        raise model_error(
            place, cause, "Give a distribution to each parameter that is to be learnt."
        )

    # NumPyro runs a program several times over as it sets up; with jit it is traced only once.
    @jax.jit
    def log_likelihood(values: Mapping[str, Array]) -> Array:
        column = jnp.array(list(values.values()))[:, None]
        predicted = _predictions(bound, JaxBackend(differentiable=True), list(values), column)[:, 0]
        fit = sum(_log_likelihood(*pair) for pair in zip(targets, predicted, strict=True))
        return jnp.where(jnp.isnan(fit), -jnp.inf, fit)

    def compiled() -> Mapping[str, Array]:
        values = sample_priors(bound, priors)
        numpyro.factor("targets", log_likelihood(values))
        return values

    posterior = sample_posterior(compiled, method=method, draws=draws, chains=chains, seed=seed)
    result = Calibration(model, posterior, _predicted(bound, posterior))
    for target, row in zip(targets, result.fit().itertuples(), strict=True):
        if abs(row.mean - row.observed) > WORST_FIT * row.se:
            cause = (
                f"The calibrated model gives {row.mean:.4g}, far from the {row.observed:.4g} seen."
            )
            warn(Fault(target.place, cause, "The targets, the priors and the structure disagree."))
    return result


def _predicted(bound: BoundModel, posterior: Posterior) -> np.ndarray:
    """The targets' predictions for up to a thousand draws, spread over all chains."""
    values = np.array([x.ravel() for x in posterior.values.values()])
    values = values[:, :: max(1, values.shape[1] // 1000)]
    parts = np.array_split(values, max(1, values.shape[1] * bound.compiled.size // 10**6), axis=1)
    found = [
        _predictions(bound, NUMPY, list(posterior.values), part) for part in parts if part.size
    ]
    return np.hstack(found)
