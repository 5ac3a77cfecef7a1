"""Sampling the posterior of a mixture, given events and numbers at risk.

The weights have a flat Dirichlet prior. The log rates are independent normals about the log of the
crude rate, constrained to be in order so that the groups' labels cannot switch.
"""

from __future__ import annotations

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from numpyro import distributions

from stpsa.fitting.bayes.inference import sample_posterior
from stpsa.fitting.bayes.posterior import Posterior
from stpsa.fitting.incidence.observations import Observations
from stpsa.fitting.incidence.selection import parameter_names
from stpsa.survival.mixture import Mixture

_PRIOR_SD = np.log(100) / 1.96  # 95% within a factor of 100.


def mixture_posterior(
    data: Observations, best: Mixture, *, draws: int, chains: int, seed: int
) -> Posterior:
    size, lengths = len(best.rates), data.times - data.starts
    events = data.values * data.at_risk
    crude = events.sum() / (lengths @ (data.at_risk - events / 2))
    ordered = distributions.ImproperUniform(distributions.constraints.ordered_vector, (), (size,))

    def model() -> dict[str, Any]:
        weights = jnp.ones(1)
        if size > 1:
            weights = numpyro.sample("weights", distributions.Dirichlet(jnp.ones(size)))
        # Negated so that the highest rate, which is the best known, is first in the ordered vector.
        neg_log_rates = numpyro.sample("neg_log_rates", ordered)
        numpyro.factor("prior", distributions.Normal(0, _PRIOR_SD).log_prob(neg_log_rates).sum())
        rates = crude * jnp.exp(-neg_log_rates)
        log_shares = jax.nn.log_softmax(jnp.log(weights) - data.starts[:, None] * rates, axis=1)
        steps = lengths[:, None] * rates
        log_event = jax.nn.logsumexp(log_shares + jnp.log(-jnp.expm1(-steps)), axis=1)
        log_no_event = jax.nn.logsumexp(log_shares - steps, axis=1)
        numpyro.factor("counts", events @ log_event + (data.at_risk - events) @ log_no_event)
        return dict(zip(parameter_names(size), [*weights, *rates], strict=True))

    # The best fit may lie on an edge (a rate of 0, or two that are equal), where no chain starts.
    rates = np.clip(best.rates, min(0.01 / data.times[-1], crude / 10), 5 / data.times[0])
    weights = np.clip(best.weights, 1e-3, 1)
    start = {"neg_log_rates": np.log(crude / rates) + 0.05 * np.arange(size)}
    start["weights"] = weights / weights.sum()
    return sample_posterior(model, draws=draws, chains=chains, seed=seed, start=start)
