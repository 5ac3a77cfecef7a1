"""Sampling the posterior of a NumPyro program: by NUTS, or quickly about its mode."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from numpyro import handlers, infer
from numpyro.distributions import biject_to
from numpyro.infer.util import initialize_model, log_density
from scipy.optimize import minimize

from stpsa.arguments import checked_seed, whole
from stpsa.errors import suggest, usage_error, warn
from stpsa.fitting.bayes.posterior import Posterior
from stpsa.precision import float64

METHODS = ("nuts", "mode")
_SPREAD = 0.5  # On the unbounded scale: for a rate, a factor of up to 1.65 either way.

Program = Callable[[], Mapping[str, Any]]
"""A NumPyro model with no arguments, which returns the scalars to report, by name."""


@float64()
def sample_posterior(
    program: Program,
    *,
    method: str = "nuts",
    draws: int = 1000,
    chains: int = 4,
    seed: int = 0,
    start: Mapping[str, Any] | None = None,
) -> Posterior:
    """Each chain makes `draws` draws, after as many of warm-up, from its own point: near the sample
    sites' values in `start`, or else within the priors. Failure to converge is a warning."""
    if method not in METHODS:
        raise usage_error(f"The method '{method}' is unknown.", suggest(method, METHODS))
    draws = whole(draws, "The number of draws", 20, 10**6)
    chains, key = whole(chains, "The number of chains", 2, 64), jax.random.key(checked_seed(seed))
    first = partial(_near, start=start) if start else infer.init_to_median(num_samples=5)
    try:
        run = _by_nuts if method == "nuts" else _about_the_mode
        posterior = run(program, key, first, chains, draws)
    except RuntimeError as error:
        if "valid initial parameters" not in str(error):
            raise
        cause = "No values were found under which the data are possible."
        raise usage_error(cause, "Check the data, and widen or move the priors.") from None
    for problem in posterior.problems:
        warn(f"NOT CONVERGED: do not use these results. {problem}")
    return posterior


def _near(site: dict[str, Any], *, start: Mapping[str, Any]) -> Any:
    """A first value for one chain. R-hat can only tell that chains have met if they began apart."""
    if site["type"] != "sample" or site["name"] not in start:
        return infer.init_to_uniform(site)
    bounded = biject_to(site["fn"].support)
    centre = bounded.inv(jnp.asarray(start[site["name"]]))
    shift = jax.random.uniform(site["kwargs"]["rng_key"], centre.shape, minval=-1, maxval=1)
    return bounded(centre + _SPREAD * shift)


def _reported(program: Program, sites: Mapping[str, Any], chains: int) -> dict[str, np.ndarray]:
    """What the program returns for each draw of its sample sites."""
    names: list[str] = []

    def row(values: Mapping[str, Any]) -> Any:
        returned = handlers.substitute(program, data=values)()
        names[:] = returned
        return jnp.array(list(returned.values()))

    table = np.asarray(jax.jit(jax.vmap(row))(sites))
    return dict(zip(names, table.T.reshape(len(names), chains, -1), strict=True))


def _by_nuts(program: Program, key: Any, first: Any, chains: int, draws: int) -> Posterior:
    kernel = infer.NUTS(program, init_strategy=first, target_accept_prob=0.9, dense_mass=True)
    sampler = infer.MCMC(
        kernel,
        num_warmup=draws,
        num_samples=draws,
        num_chains=chains,
        chain_method="vectorized",
        progress_bar=False,
    )
    sampler.run(key)
    diverging = np.asarray(sampler.get_extra_fields(group_by_chain=True)["diverging"])
    return Posterior(_reported(program, sampler.get_samples(), chains), diverging)


def _minimum(loss: Callable[[Any], Any], start: np.ndarray) -> np.ndarray:
    def finite(z: np.ndarray) -> tuple[float, np.ndarray]:
        value, slope = loss(z)
        # The line search backs away from a huge value, but not from NaN.
        return (float(value), np.asarray(slope)) if np.isfinite(value) else (1e100, 0 * z)

    return np.asarray(minimize(finite, start, jac=True, method="BFGS", options={"gtol": 1e-8}).x)


def _about_the_mode(program: Program, key: Any, first: Any, chains: int, draws: int) -> Posterior:
    """The mode is that of the parameters as written. The draws are Laplace's approximation on the
    unbounded scale, so that they keep within each parameter's bounds."""
    starting, drawing = jax.random.split(key)
    info, potential, constrain, _ = initialize_model(starting, program, init_strategy=first)
    flat, unflatten = ravel_pytree(info.z)

    def loss(z: Any, is_unbounded: Any) -> Any:
        written = -log_density(program, (), {}, constrain(unflatten(z)))[0]
        return jnp.where(is_unbounded, potential(unflatten(z)), written)

    both = jax.jit(jax.value_and_grad(loss))
    centre = _minimum(lambda z: both(z, True), np.asarray(flat))
    peak = _minimum(lambda z: both(z, False), centre)
    steps = 1e-5 * np.diag(np.maximum(1, np.abs(centre)))
    curvature = np.array(
        [(both(centre + h, True)[1] - both(centre - h, True)[1]) / (2 * h.sum()) for h in steps]
    )
    try:
        root = np.linalg.cholesky((curvature + curvature.T) / 2)
    except np.linalg.LinAlgError:
        raise usage_error("The posterior has no clear peak.", "Use NUTS.") from None
    normals = np.asarray(jax.random.normal(drawing, (chains * draws, len(centre))))
    points = centre + np.linalg.solve(root.T, normals.T).T
    logs = np.array(
        [0.5 * e @ e - both(z, True)[0] for z, e in zip(points[:500], normals, strict=False)]
    )
    weights = np.exp(np.nan_to_num(logs - np.nanmax(logs), nan=-np.inf))
    sites = jax.vmap(lambda z: constrain(unflatten(z)))(np.vstack([peak, points]))
    rows = _reported(program, sites, 1)
    return Posterior(
        {name: row[0, 1:].reshape(chains, draws) for name, row in rows.items()},
        mode={name: float(row[0, 0]) for name, row in rows.items()},
        efficiency=float(weights.mean() ** 2 / (weights**2).mean()),
    )
