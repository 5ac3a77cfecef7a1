"""Over seeds, about 5% of estimates lie beyond two standard errors of a closed form, and the errors
are not much wider than they need be. Each model is built once, and so compiled once."""

import numpy as np
import pytest
from scipy import stats

import stpsa
from stpsa import Arm
from stpsa.analysis.sampling.standard_errors import error_of_tail, t_factor
from tests.gambles import NORMAL, drawn, gamble, normal_value

FEW = {"draws": 2048, "evaluations": 2**16}


def lognormal_value(sd, strike):
    """E max(exp(sd z) − strike, 0), by Black and Scholes's formula."""
    z = np.log(strike) / sd
    return np.exp(sd**2 / 2) * stats.norm.sf(z - sd) - strike * stats.norm.sf(z)


def assert_honest(runs, exact, widest=1.6):
    """Of runs [seed, quantity, (estimate, standard error)]."""
    estimates, stated = np.array(runs, float).transpose(2, 0, 1)
    errors = estimates - exact
    assert np.mean(np.abs(errors) > 2 * stated) <= 0.075
    assert (np.linalg.norm(stated, axis=0) < widest * np.linalg.norm(errors, axis=0)).all()


@pytest.fixture(scope="module")
def skewed():
    return gamble("exp(0.8 * a) * (1 + 0.3 * b) - 2", dict.fromkeys("ab", NORMAL))


@pytest.fixture(scope="module")
def far():
    return gamble("a + 0.5 * b - 2.5", dict.fromkeys("ab", NORMAL))


@pytest.mark.slow
def test_nested_evppi(skewed, far):
    runs = [
        [stpsa.evppi(m, "a", seed=seed, **FEW)[["evppi", "se"]].iloc[0] for m in (skewed, far)]
        for seed in range(50)
    ]
    assert_honest(runs, [lognormal_value(0.8, 2), normal_value(2.5, 1)])


@pytest.mark.slow
def test_evsi(far):
    model = gamble("p - 0.25 + 0.1 * b", {"p": "beta(2, 8)", "b": NORMAL})
    studies = (model, Arm("binomial", "p")), (far, Arm("normal", "a", sd=2))
    runs = [
        [stpsa.evsi(*s, sizes=20, draws=2048, seed=seed)[["evsi", "se"]].iloc[0] for s in studies]
        for seed in range(40)
    ]
    k = np.arange(21)
    binomial = stats.betabinom.pmf(k, 20, 2, 8) @ np.maximum((2 + k) / 30 - 0.25, 0)
    assert_honest(runs, [binomial, normal_value(2.5, np.sqrt(20 / 24))], widest=1.8)


@pytest.mark.filterwarnings("ignore:The regression misses")
def test_regression_on_a_step_and_on_an_effect_that_noise_hides():
    def row(gain, a):
        return stpsa.evppi(drawn(gain, a=a))[["evppi", "se"]].iloc[0]

    runs = [
        [row(np.sign(a - 0.5) + b, a), row(0.05 * a + b, a)]
        for a, b in np.random.default_rng(0).normal(size=(50, 2, 2048))
    ]
    assert_honest(runs, [stats.norm.sf(0.5), normal_value(0, 0.05)])


def test_a_pattern_that_regression_misses_is_warned_of():
    a, b, c, *others = np.random.default_rng(0).normal(size=(8, 4096))
    inputs = {f"x{i}": x for i, x in enumerate([a, b, c, *others[:4]])}
    with pytest.warns(stpsa.StpsaWarning, match="'all', so the EVPPI may be too low"):
        stpsa.evppi(drawn(np.sign(a * b * c) + others[4] / 4, **inputs), {"all": list(inputs)})
    with pytest.warns(stpsa.StpsaWarning, match="misses part of the pattern"):
        stpsa.evppi(drawn(np.sin(30 * a) + b, a=a))


def test_a_value_capped_at_the_evpi_has_the_error_of_the_evpi():
    model = gamble("a + 0.001 * b - 2", dict.fromkeys("ab", NORMAL))
    table = [stpsa.evppi(model, "a", draws=256, seed=seed).iloc[0] for seed in range(2)]
    [capped, *_] = [row for row in table if row.evppi == row.evpi]
    assert abs(capped.evppi - normal_value(2, 1)) < 2 * capped.se


def test_sobol_sampling(skewed):
    def rows(seed):
        found = stpsa.psa(skewed, draws=1024, seed=seed, sampling="sobol").to_dict()
        gain = found["strategies"]["Switch"]["qaly"]
        return [gain["mean"], gain["mcse"]], [*found["evpi"], *found["evpi_se"]]

    def given(b):
        return (1 + 0.3 * b) * lognormal_value(0.8, 2 / (1 + 0.3 * b))

    exact = np.exp(0.32) - 2, stats.norm.expect(given, lb=-3.3, ub=8)
    assert_honest([rows(seed) for seed in range(100)], exact)


def test_an_evpi_that_rests_on_few_draws():
    gains = np.random.default_rng(0).normal(-2.3, size=(400, 1000))
    assert_honest([drawn(gain).evpi().to_numpy() for gain in gains], normal_value(2.3, 1))


def test_sobol_indices():
    model = gamble("exp(0.7 * a) + b", dict.fromkeys("ab", NORMAL))
    variance = np.expm1(0.49) * np.exp(0.49)
    tables = (stpsa.sobol_indices(model, draws=1024, seed=seed) for seed in range(60))
    runs = [table.sort_index().to_numpy().reshape(-1, 2) for table in tables]
    assert_honest(runs, np.repeat([variance, 1], 2) / (variance + 1))


def test_empirical_quantiles_of_a_numpyro_distribution_count_in_the_error():
    import numpyro.distributions as dist

    model = gamble("a", {"a": dist.Uniform(0.0, 1.0)})
    tables = (stpsa.psa(model, draws=2**14, seed=seed, sampling="sobol") for seed in range(5))
    means, errors = np.array([t.summary()[["mean", "mcse"]].iloc[-1] for t in tables]).T
    assert (np.abs(means - 0.5) < 3 * errors).all()


@pytest.mark.parametrize("shape", [-0.1, 0, 0.25])
@pytest.mark.parametrize("depth", [1, 0.1])
def test_the_error_of_a_generalised_pareto_tail(shape, depth):
    tail, sets, each = stats.genpareto(shape), 16, 256
    values = tail.isf(np.arange(sets * each, 0, -1) / (sets * each))
    above = tail.isf(depth / each)
    first, second = (tail.expect(lambda x, k=k: (x - above) ** k, lb=above) * each for k in (1, 2))
    exact = np.sqrt((second - first**2) / sets) / each
    found = error_of_tail(values, sets, above)
    if shape < 0 and depth < 1:
        assert exact < found < 2 * exact  # Beyond the points, the tail is taken as exponential.
    else:
        assert found == pytest.approx(exact, rel=1e-4)


def test_the_t_factor_of_two_replicates_is_a_cauchy_quantile():
    assert 2 * t_factor(2) == pytest.approx(np.tan(np.pi * (stats.norm.cdf(2) - 0.5)))
