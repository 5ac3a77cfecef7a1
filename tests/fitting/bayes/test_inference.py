import jax
import numpy as np
import numpyro
from numpyro import distributions
from numpyro.infer.util import initialize_model

from stpsa.fitting.bayes import inference
from stpsa.fitting.bayes.posterior import Posterior


def test_chains_start_apart_and_near_the_start(monkeypatch):
    def model():
        numpyro.sample("shares", distributions.Dirichlet(np.ones(2)))
        numpyro.sample("other", distributions.Normal())
        return {"rate": numpyro.sample("rate", distributions.LogNormal())}

    def first_values(model, key, init, chains, draws):
        keys = jax.random.split(key, chains)
        z = initialize_model(keys, model, init_strategy=init).param_info.z
        return Posterior({name: np.ravel(x) for name, x in z.items()})

    monkeypatch.setattr(inference, "_by_nuts", first_values)
    start = {"rate": 50.0, "shares": np.array([0.9, 0.1])}
    found = inference.sample_posterior(model, chains=8, start=start).values
    assert all(len(set(column)) == 8 for column in found.values())
    assert np.abs(found["rate"] - np.log(50)).max() <= 0.5
    assert np.abs(found["shares"] - np.log(9)).max() <= 0.5
