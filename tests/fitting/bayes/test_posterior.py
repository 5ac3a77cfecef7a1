import numpy as np
from numpy.testing import assert_allclose
from scipy import signal

from stpsa.fitting.bayes.arviz_support import import_arviz
from stpsa.fitting.bayes.posterior import Posterior


def test_advice_on_divergences_suits_a_fit_with_built_in_priors():
    draws = np.random.default_rng(0).normal(size=(4, 1000))
    [problem] = Posterior({"x": draws}, draws > 3).problems
    assert "diverged" in problem and "fit fewer. If you gave priors" in problem


def chains():
    """Four that are slow and skewed, so that the two tails differ."""
    steps = np.random.default_rng(1).normal(size=(2, 4, 500))
    slow, skewed = signal.lfilter([1], [1, -0.8], steps)
    apart = slow + np.arange(4)[:, None]
    return {"slow": slow, "skewed": np.exp(skewed), "apart": apart}


def test_the_summary_is_arvizs_own():
    posterior = Posterior(chains(), np.zeros((4, 500), bool))
    ours = posterior.summary()
    theirs = import_arviz().summary(posterior.to_arviz(), round_to="none").loc[ours.index]
    names = ["mean", "sd", "mcse", "ess_bulk", "ess_tail", "r_hat"]
    assert_allclose(ours[names], theirs.rename(columns={"mcse_mean": "mcse"})[names], rtol=1e-10)
    ends = [np.quantile(draws, [0.025, 0.975]) for draws in chains().values()]
    assert_allclose(ours[["lower", "upper"]], ends, rtol=1e-12)


def test_chains_that_never_moved_are_reported_with_no_warning_of_numpys():
    for stuck in (np.ones((4, 100)), np.arange(4.0)[:, None] * np.ones(100)):
        assert "chains disagree" in Posterior({"x": stuck}, stuck < 0).problems[0]
