import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import stpsa
from stpsa.fitting.incidence.observations import read_incidence
from stpsa.fitting.incidence.trend import refuse_rising

FORMS = ("survival", "hazard", "conditional", "unconditional", "counts")
TWO = stpsa.Mixture([0.4, 0.6], [1, 0.08])


def table(form, times, survival, hazard=None):
    """Exact data, and the option that they need."""
    left, right = survival(np.append(0, times[:-1])), survival(times)
    columns = {
        "survival": {"survival": right},
        "hazard": {"hazard": hazard(times) if hazard else np.log(left / right)},
        "conditional": {"probability": 1 - right / left},
        "unconditional": {"probability": left - right},
        "counts": {"events": 1e4 * (left - right), "at_risk": 1e4 * left},
    }[form]
    conditional = {"conditional": True, "unconditional": False}.get(form)
    return pd.DataFrame({"time": times, **columns}), {"conditional": conditional}


def kaplan_meier(seed, size):
    random = np.random.default_rng(seed)
    events = random.exponential(1 / random.choice(TWO.rates, size, p=TWO.weights))
    exits = random.uniform(0, 20, size)
    sample = stats.CensoredData.right_censored(np.minimum(events, exits), exits < events)
    times = np.sort(events[events < exits])
    return pd.DataFrame({"time": times, "survival": stats.ecdf(sample).sf.evaluate(times)})


def assert_same(found, truth):
    assert found.weights == pytest.approx(truth.weights, rel=1e-3)
    assert found.rates == pytest.approx(truth.rates, rel=1e-3, abs=1e-9 * truth.rates[0])


@pytest.mark.parametrize(
    ("weights", "rates", "times"),
    [
        ([0.3409, 0.6591], [0.3658, 0.00044], np.arange(27)),
        ([0.5, 0.5], [0.21, 0.2], np.array([3, 6, 9])),
        ([0.3, 0.7], [1e-6, 0], np.linspace(0, 5e6, 8)),
        ([0.02, 0.98], [1e7, 1e3], np.geomspace(1e-8, 1e-3, 9)),
        ([0.2, 0.3, 0.5], [2, 0.4, 0.03], np.array([0.5, 1, 3, 10, 30])),
        ([0.2, 0.3, 0.5], [1, 0.2, 0], np.linspace(0, 30, 2000)),
        ([0.3, 0.3, 0.4], [0.22, 0.21, 0.2], np.arange(21)),
        ([0.3, 0.3, 0.4], [100, 1, 0.01], np.geomspace(0.003, 200, 15)),
    ],
)
def test_a_mixture_is_recovered_from_its_own_curve(weights, rates, times):
    data = pd.DataFrame({"time": times, "survival": np.exp(-np.outer(times, rates)) @ weights})
    fit = stpsa.fit_incidence(data, groups=len(rates))
    assert_same(fit.mixture, stpsa.Mixture(weights, rates))


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_groups_and_their_number(form):
    data, options = table(form, np.arange(1.0, 13), TWO.survival, TWO.hazard)
    fit = stpsa.fit_incidence(data[::-1].set_index("time"), **options)
    assert_same(fit.mixture, TWO)
    assert list(fit.comparison().index) == [1, 2, 3]


def test_periods_with_gaps_need_their_starts():
    data, options = table("conditional", np.arange(1.0, 27), TWO.survival)
    data = data.iloc[[0, 1, 2, 25]]
    with pytest.raises(stpsa.DataError, match="row 25 > time: The periods are uneven"):
        stpsa.fit_incidence(data, **options)
    assert_same(stpsa.fit_incidence(data.assign(start=data.time - 1), **options).mixture, TWO)


def test_counts_are_fitted_by_binomial_likelihood():
    times, at_risk = np.array([1, 2, 4, 8, 9, 20]), np.array([300, 200, 160, 110, 80, 60])
    events = np.array([95, 31, 40, 27, 4, 37])

    def loss(x):
        left = stpsa.Mixture([x[0], 1 - x[0]], x[1:]).survival(np.append(0, times))
        return -stats.binom.logpmf(events, at_risk, 1 - left[1:] / left[:-1]).sum()

    best = optimize.minimize(loss, [0.4, 1, 0.08], method="Nelder-Mead", tol=1e-9).x
    data = pd.DataFrame({"time": times, "events": events, "at_risk": at_risk})
    assert_same(stpsa.fit_incidence(data).mixture, stpsa.Mixture([best[0], 1 - best[0]], best[1:]))


def test_kaplan_meier_steps_do_not_pass_for_more_groups():
    fit = stpsa.fit_incidence(kaplan_meier(0, 1000))
    assert fit.groups == 2 and fit.mixture.rates == pytest.approx(TWO.rates, rel=0.25)


def test_too_many_groups():
    data, _ = table("survival", np.arange(1.0, 7), TWO.survival)
    with pytest.warns(stpsa.StpsaWarning, match="cannot identify 3 groups: they support only 2"):
        fit = stpsa.fit_incidence(data, groups=3)
    assert fit.groups == 3 and fit.max_error < 1e-12
    with pytest.raises(stpsa.DataError, match=r"cannot identify 4 groups.*at most 3"):
        stpsa.fit_incidence(data, groups=4)


def test_a_group_that_is_gone_before_the_first_time():
    data, _ = table("survival", 50 + np.arange(9.0), TWO.survival)
    with pytest.warns(stpsa.StpsaWarning, match="cannot identify rate_1"):
        stpsa.fit_incidence(data, groups=2)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    ("survival", "size"),
    [
        (lambda t: np.exp(-((t / 6) ** 2)), 3),
        (lambda t: np.exp(-((t / 6) ** 1.3)), 200),
        (lambda t: np.exp(0.3 * np.expm1(-t) - (t / 10) ** 4), 20),
        (stats.lognorm(0.8, scale=4).sf, 10),
        (lambda t: np.exp(-0.05 * t - 0.15 * np.maximum(t - 5, 0)), 10),
    ],
    ids=["steep", "gentle", "bathtub", "hump", "step"],
)
def test_a_rising_hazard_is_refused(form, survival, size):
    data, options = table(form, np.linspace(0, 10, size + 1)[1:], survival)
    with pytest.raises(stpsa.DataError, match="No mixture can fit"):
        stpsa.fit_incidence(data, **options)


@pytest.mark.parametrize("seed", range(20))
def test_noise_rounding_and_steps_are_not_refused(seed):
    random, times = np.random.default_rng(seed), np.linspace(0, 30, 6 + 5 * seed)[1:]
    exact = pd.DataFrame({"time": times, "survival": TWO.survival(times)})
    noisy = exact.assign(survival=exact.survival + random.normal(0, 0.005, len(times)))
    hazards = TWO.hazard(times) * random.lognormal(0, 0.15, len(times))
    for data in (
        exact.round({"survival": 2}),
        noisy,
        kaplan_meier(seed, 30 + 20 * seed),
        pd.DataFrame({"time": times, "hazard": hazards}),
    ):
        messages = refuse_rising(read_incidence(data, column=None, conditional=None))
        assert all("noise" in message for message in messages)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,survival\n0,100\n1,90", "line 2, survival: The value is above 1"),
        ("time,survival\n0,0\n1,0.1", "not 1 at time 0"),
        ("time,survival\n1,0.1\n2,0.15\n3,0.17", "Survival rises"),
        ("time,survival\n1,1\n2,1", "no events"),
        ("time,survival\n-1,1\n2,0.5", "time is negative"),
        ("time,survival,hazard\n1,0.5,0.7", "--column"),
        ("time,size\n1,2", "Nothing can be fitted"),
        ("time,probability\n1,0.1", "--unconditional"),
        ("time,hazard\n1,0.2\n1,0.1", "line 3, time: The time is repeated"),
        ("time,events,at_risk\n1,5,4", "more events than people"),
        ("time,events,at_risk\n0,5,40\n1,2,35", "cannot end at time 0"),
        ("start,time,events,at_risk\n0,2,5,40\n1,3,2,35", "overlaps"),
    ],
)
def test_bad_files(tmp_path, text, message):
    (tmp_path / "data.csv").write_text(text)
    with pytest.raises(stpsa.DataError, match=message):
        stpsa.fit_incidence(tmp_path / "data.csv")


def test_bad_frames_and_options():
    data = pd.DataFrame({"time": [1, 2], "survival": [0.5, 0.3]})
    with pytest.raises(stpsa.DataError, match="row 1 > survival"):
        stpsa.fit_incidence(data.assign(survival=[0.5, None]))
    with pytest.raises(stpsa.DataError, match="needs counts"):
        stpsa.fit_incidence(data, bayes=True)
    with pytest.raises(stpsa.UsageError, match="number of groups"):
        stpsa.fit_incidence(data, groups=0)


@pytest.mark.slow
def test_the_posterior_of_one_group_matches_quadrature():
    data = pd.DataFrame({"time": [1, 3], "events": [3, 2], "at_risk": [20, 15]})
    row = stpsa.fit_incidence(data, groups=1, bayes=True).posterior.summary().loc["rate_1"]
    rates = np.geomspace(1e-4, 10, 4000)
    density = stats.norm.pdf(np.log(rates), np.log(5 / 46.5), np.log(100) / 1.96)
    density *= stats.binom.pmf(3, 20, -np.expm1(-rates))
    density *= stats.binom.pmf(2, 15, -np.expm1(-2 * rates))
    mean = np.average(rates, weights=density)
    assert row["mean"] == pytest.approx(mean, abs=4 * row["mcse"])
    assert row["sd"] ** 2 == pytest.approx(
        np.average((rates - mean) ** 2, weights=density), rel=0.2
    )


@pytest.mark.parametrize("time_name", ["Year", "months", "Time (years)"])
def test_a_unit_names_the_time(tmp_path, time_name):
    path = tmp_path / "t.csv"
    path.write_text(f'Trial A\n{time_name},At risk,Events\n1,"2,000",210\n2,"1,790",144\n')
    for source in (path, pd.read_csv(path, skiprows=1, thousands=",")):
        data = read_incidence(source, column=None, conditional=None)
        assert (data.starts.tolist(), data.times.tolist()) == ([0, 1], [1, 2])
        assert data.values.tolist() == [210 / 2000, 144 / 1790]


@pytest.mark.parametrize(
    ("time_name", "times", "message"),
    [
        ("Year", [2010, 2011, 2012], "line 2, year: This may be a date"),
        ("Year", [1, 2, 5], "line 4, year: .* rename year to time"),
        ("Year", [0, 1, 2], "cannot end at time 0"),
        ("Visit", [1, 2, 3], "Name a column time"),
        ("Year,Month", ["1,1", "1,2", "1,3"], "Name a column time"),
    ],
)
def test_a_column_that_may_not_count_time(tmp_path, time_name, times, message):
    path = tmp_path / "t.csv"
    path.write_text(f"{time_name},At risk,Events\n" + "".join(f"{t},900,20\n" for t in times))
    with pytest.raises(stpsa.DataError, match=message):
        read_incidence(path, column=None, conditional=None)
