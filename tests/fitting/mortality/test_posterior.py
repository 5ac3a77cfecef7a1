import numpy as np
import pytest
from scipy import stats

import stpsa
from stpsa.survival.life_table import LifeTable


@pytest.mark.slow
def test_one_stage_has_the_posterior_that_quadrature_gives():
    table = LifeTable("constant", 50, np.full(10, 0.1), "Illustrative")
    found = stpsa.sample_mortality(table, age=50, family="erlang", stages=1, cohort=50)
    deaths = 50 * (1 - np.exp(-1))
    rates = np.linspace(0.01, 0.3, 3000)
    weights = rates**deaths * np.exp(-rates * deaths / 0.1) * stats.lognorm.pdf(rates, 3, 0, 0.05)
    mean = np.average(rates, weights=weights)
    row = found.posterior.summary().loc["mortality_rate"]
    assert row["mean"] == pytest.approx(mean, abs=4 * row["mcse"])
    assert row["sd"] == pytest.approx(np.sqrt(np.cov(rates, aweights=weights)), rel=0.08)
    assert found.mortality == {"erlang": {"stages": 1, "rate": "mortality_rate"}}


@pytest.mark.slow
def test_a_curve_that_does_not_fit_is_reported():
    with pytest.warns(stpsa.StpsaWarning) as caught:
        stpsa.sample_mortality("us-2014", age=0, cohort=100_000, draws=50, chains=2)
    messages = " ".join(str(each.message) for each in caught)
    assert "intervals are too narrow" in messages
    assert "NOT CONVERGED" in messages


@pytest.mark.parametrize(
    ("options", "message"),
    [({}, "needs counts"), ({"cohort": 0}, "size is 0"), ({"family": "coxian"}, "use gompertz")],
)
def test_bad_options(options, message):
    with pytest.raises(stpsa.UsageError, match=message):
        stpsa.sample_mortality("us-2014", age=60, **options)
