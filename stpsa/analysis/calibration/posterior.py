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
    """[target, draw], for `values` [name, draw]. All else is at the base case."""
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
    # Survival at time 0 can exceed 1 by rounding alone; a mean count really above 1 is invalid.
    chance = jnp.where(predicted <= 1 + 1e-9, jnp.minimum(predicted, 1 - 1e-15), jnp.nan)
    return dist.Binomial(target.size, chance, validate_args=False).log_prob(target.seen)


@dataclass(frozen=True, eq=False, repr=False)
class Calibration:
    """The result of `calibrate`: the posterior, its fit to the targets, and the calibrated model.

    Attributes
    ----------
    prior_model : Model
        The model before calibration.
    posterior : Posterior
        The draws of the parameters that affect the targets, with their diagnostics.
    predictions : numpy.ndarray
        What the model predicts for each target, per person, as [target, draw]. A posterior of 2000
        draws or more is thinned evenly, to 1000 or somewhat more.
    """

    prior_model: Model
    posterior: Posterior
    predictions: np.ndarray

    def __repr__(self) -> str:
        return f"{self.posterior}\n{self.fit()}"

    @property
    def converged(self) -> bool:
        """Whether the posterior passed every diagnostic. If not, `posterior.problems` says why."""
        return self.posterior.converged

    @cached_property
    def model(self) -> Model:
        """The model with the posterior's joint draws in place of those parameters' priors."""
        return self.prior_model.with_draws(self.posterior.draws)

    def fit(self) -> pd.DataFrame:
        """Tabulate each target beside the model's prediction, before and after calibration.

        Returns
        -------
        pandas.DataFrame
            Indexed by `target`. The columns, all per person, are `observed` and its standard error
            `se`; `base_case`, the prediction before calibration; and the posterior's `mean`
            prediction, with `lower` and `upper`, the ends of its 95% interval.
        """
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
        """Give the results as strict JSON data.

        Returns
        -------
        dict
            `method`, `converged`, `problems`, `divergences` and `parameters`, as in
            `Posterior.to_dict`; and `targets`, the rows of `fit` by name.
        """
        fit = self.fit().astype(object)
        return self.posterior.to_dict() | {"targets": fit.where(fit.notna(), None).to_dict("index")}


@float64()
def calibrate(
    model: Model, *, method: str = "nuts", draws: int = 1000, chains: int = 4, seed: int = 0
) -> Calibration:
    """Calibrate a model's parameters to its targets, by Bayesian inference.

    The parameters' distributions are the priors, and the model's `targets` give the likelihood.
    Only the uncertain parameters that affect a target are sampled.

    Parameters
    ----------
    model : Model
        A model with `targets`.
    method : {"nuts", "mode"}, default "nuts"
        The No-U-Turn sampler, or a quicker normal approximation around the posterior's mode.
    draws : int, default 1000
        The number of draws in each chain, 20 or more. NUTS first takes as many steps of warm-up.
    chains : int, default 4
        The number of chains, from 2 to 64.
    seed : int, default 0
        The seed of the random numbers. The same seed gives the same results.

    Returns
    -------
    Calibration
        The posterior and its fit. Its `model` is the calibrated model, ready for `psa`.

    Raises
    ------
    ModelError
        If the model is invalid, has no targets, or has no uncertain parameter that affects them;
        or if a prior is discrete, is a table of draws, or has a rank correlation.
    UsageError
        If an argument is out of range, or no values are found under which the data are possible.

    Warns
    -----
    StpsaWarning
        If sampling has not converged, or the calibrated model is still far from a target.

    See Also
    --------
    plot_targets, plot_posterior, plot_chains : Plot the result.

    Examples
    --------
    An illustrative risk, with a beta(2, 8) prior and 30 events seen in 100 people. The exact
    posterior is beta(32, 78), whose mean is 0.29.

    >>> model = stpsa.Model(
    ...     outcomes={"qaly": {}},
    ...     parameters={"p": "beta(2, 8)"},
    ...     strategies={"Surgery": {"start": "Operate"}},
    ...     nodes={
    ...         "Operate": {"chance": {"Stroke": "p", "Well": "rest"}},
    ...         "Stroke": {"toll": {"qaly": 4}},
    ...         "Well": {"toll": {"qaly": 10}},
    ...     },
    ...     targets={"Strokes": {"measure": "events", "node": "Stroke", "count": 30, "of": 100,
    ...                          "likelihood": "binomial"}},
    ... )
    >>> calibration = stpsa.calibrate(model, method="mode")
    >>> round(calibration.model.base_case["p"], 2)
    0.29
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
    # Leave out the warning that the model is not yet calibrated.
    warn_once(model, (fault for fault in lint_model(bound) if fault.place.path[:1] != place.path))
    _ = bound.totals  # An invalid base case is explained before sampling starts.
    priors = priors_behind(bound, inputs_behind(bound.compiled, targets))
    if not priors:
        cause = "No uncertain parameter affects the targets."
        remedy = "Give a distribution to each parameter that is to be learnt."
        raise model_error(place, cause, remedy)

    # NumPyro runs a model several times as it sets up; with jit this is traced only once.
    @jax.jit
    def log_likelihood(values: Mapping[str, Array]) -> Array:
        column = jnp.array(list(values.values()))[:, None]
        predicted = _predictions(bound, JaxBackend(differentiable=True), list(values), column)[:, 0]
        fit = sum(_log_likelihood(*pair) for pair in zip(targets, predicted, strict=True))
        return jnp.where(jnp.isnan(fit), -jnp.inf, fit)

    def program() -> Mapping[str, Array]:
        values = sample_priors(bound, priors)
        numpyro.factor("targets", log_likelihood(values))
        return values

    posterior = sample_posterior(program, method=method, draws=draws, chains=chains, seed=seed)
    result = Calibration(model, posterior, _posterior_predictions(bound, posterior))
    for target, row in zip(targets, result.fit().itertuples(), strict=True):
        if abs(row.mean - row.observed) > WORST_FIT * row.se:
            given, seen = row.mean, row.observed
            cause = f"The calibrated model gives {given:.4g}, far from the {seen:.4g} seen."
            warn(Fault(target.place, cause, "The targets, the priors and the structure disagree."))
    return result


def _posterior_predictions(bound: BoundModel, posterior: Posterior) -> np.ndarray:
    """The targets' predictions for up to a thousand draws, spread over all chains."""
    values = np.array([x.ravel() for x in posterior.values.values()])
    values = values[:, :: max(1, values.shape[1] // 1000)]
    parts = np.array_split(values, max(1, values.shape[1] * bound.compiled.size // 10**6), axis=1)
    names = list(posterior.values)
    return np.hstack([_predictions(bound, NUMPY, names, part) for part in parts if part.size])
