import subprocess
import sys

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import quad
from scipy.optimize import minimize_scalar

import stpsa
from stpsa.survival.life_table import LifeTable
from tests.support import build, value

WOMEN = "us-1986-white-female"
YEARS = np.arange(1.0, 101)


def table_of(survival, first_age=50):
    logs = np.log(survival(np.arange(91.0)))
    return LifeTable("made up", first_age, -np.diff(logs), "Illustrative")


def hazard_file(tmp_path, header, *columns):
    path = tmp_path / "data.csv"
    np.savetxt(path, np.column_stack(columns), delimiter=",", header=header, comments="")
    return path


def test_jax_loads_only_when_fitting():
    code = (
        "import sys, stpsa; stpsa.fit_mortality; sys.exit(bool({'jax', 'scipy'} & {*sys.modules}))"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize(("criterion", "norm"), [("minimax", np.inf), ("least-squares", 2)])
def test_erlang_matches_a_plain_search(criterion, norm):
    alive = stpsa.load_life_table(WOMEN).survival(20, YEARS)

    def best(stages):
        def loss(mean):
            return np.linalg.norm(stats.gamma.sf(YEARS, stages, scale=mean / stages) - alive, norm)

        found = minimize_scalar(loss, bounds=(40, 80), options={"xatol": 1e-8})
        return found.fun, stages, stages / found.x

    _, stages, rate = min(map(best, range(1, 50)))
    fit = stpsa.fit_mortality(WOMEN, age=20, criterion=criterion)
    assert stages > 20  # Beyond the first batch of counts.
    assert fit.mortality == {"erlang": {"stages": stages, "rate": pytest.approx(rate, rel=1e-5)}}


def test_erlang_is_recovered_from_its_own_curve():
    fit = stpsa.fit_mortality(table_of(stats.gamma(5, scale=4).sf), age=50)
    assert fit.mortality == {"erlang": {"stages": 5, "rate": pytest.approx(0.25, rel=1e-6)}}


@pytest.mark.parametrize(("name", "age"), [(WOMEN, 20), ("us-1986-black-male", 75)])
def test_coxian_meets_the_default_tolerance_with_the_fewest_stages(name, age):
    table, fit = stpsa.load_life_table(name), stpsa.fit_mortality(name, age=age, family="coxian")
    errors = np.abs(fit.survival(YEARS) - table.survival(age, YEARS))
    assert errors.max() == pytest.approx(fit.max_error)
    assert fit.max_error <= 0.005
    assert fit.life_expectancy == pytest.approx(table.life_expectancy(age), abs=1e-4)
    block = fit.mortality["coxian"]
    assert len(block["rates"]) == len(block["exit"]) + 1 == fit.stages
    assert min(block["rates"]) > 0
    assert 0 <= min(block["exit"]) <= max(block["exit"]) <= 1
    again = stpsa.fit_mortality(name, age=age, family="coxian", stages=fit.stages)
    assert again.mortality == fit.mortality
    with pytest.warns(stpsa.StpsaWarning, match="above the tolerance"):
        stpsa.fit_mortality(name, age=age, family="coxian", stages=fit.stages - 1, tolerance=0.005)


@pytest.mark.slow
def test_coxian_follows_a_falling_hazard_with_unequal_rates():
    table = table_of(lambda t: 0.4 * np.exp(-0.9 * t) + 0.6 * np.exp(-0.1 * t))
    fit = stpsa.fit_mortality(table, age=50, family="coxian")
    assert sorted(fit.mortality["coxian"]["rates"]) == pytest.approx([0.1, 0.9], rel=0.1)
    longer = stpsa.fit_mortality(table, age=50, family="coxian", stages=12)
    assert longer.stages == 12
    assert longer.max_error <= fit.max_error
    with pytest.warns(stpsa.StpsaWarning) as caught:
        stpsa.fit_mortality(table, age=50, family="gompertz")
    assert "does not rise with age" in str(caught[0].message)


@pytest.mark.parametrize(
    "options",
    [
        {"family": "erlang"},
        {"family": "coxian"},
        {"family": "coxian", "stages": 1},
        {"family": "coxian", "stages": 12, "criterion": "least-squares"},
        {"family": "gompertz"},
        {"family": "Gompertz-Makeham"},
    ],
    ids=str,
)
def test_the_block_gives_the_reported_figures_in_a_model(options):
    fit = stpsa.fit_mortality(WOMEN, age=60.5, **options)
    assert fit.table_life_expectancy == pytest.approx(
        stpsa.load_life_table(WOMEN).life_expectancy(60.5)
    )
    keys = {"age": 60.5, "mortality": fit.mortality}
    alive = {"Alive": {"accrue": {"qaly": 1}}}
    assert value(build(alive, **keys)) == pytest.approx(fit.life_expectancy, rel=1e-6)
    early = quad(fit.survival, 0, 15)[0]
    assert value(build(alive, horizon=15, **keys)) == pytest.approx(early, rel=1e-6)


@pytest.mark.parametrize("criterion", ["minimax", "least-squares"])
def test_makeham_is_recovered_from_bands_of_any_width(tmp_path, criterion):
    edges = np.append([40, 40.5], np.arange(41, 110))
    hazards = 0.002 + np.diff(3e-5 / 0.095 * np.exp(0.095 * edges)) / np.diff(edges)
    wanted = {"rate": 3e-5, "shape": 0.095, "constant": 0.002}
    for header, *columns in [
        ("Age,Hazard", edges[-2::-1], hazards[::-1]),
        ("time,deaths,exposure", edges[:-1] - 40, 500 * hazards, np.full(len(hazards), 500)),
    ]:
        path = hazard_file(tmp_path, header, *columns)
        fit = stpsa.fit_mortality(path, age=40, family="makeham", criterion=criterion)
        assert fit.mortality["gompertz"] == pytest.approx(wanted, rel=1e-4)


def test_last_rows_without_deaths_are_pooled(tmp_path):
    path = hazard_file(tmp_path, "age,deaths,exposure", [60, 70, 80], [10, 6, 0], [100, 20, 10])
    fit = stpsa.fit_mortality(path, age=60, family="coxian", stages=1)
    wanted = (1 - np.exp(-1)) / 0.1 + np.exp(-1) * (1 - np.exp(-3)) / 0.3 + np.exp(-4) * (10 + 5)
    assert fit.table_life_expectancy == pytest.approx(wanted)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("age,hazard\n60,0.1\n61,-1\n", "line 3, hazard: The value is -1"),
        ("age,hazard\n60,0.1\n60,0.2\n", "also on line 2"),
        ("age,hazard\n60,0.1\n61,0\n", "Nobody dies in the last row"),
        ("age,hazard\n60,0.1\n", "One row"),
        ("age,hazard\n60,0.1\n61,0.2,7\n", "line 3"),
        ("age,hazard\n60,800\n61,900\n", "per 1,000"),
        ("age,hazard\n65,0.1\n70,0.2\n", "covers ages 65 to 75"),
        ("time,hazard\n0,0.1\n365,0.2\n", "in years"),
        ("age,deaths,exposure\n60,1,0\n61,1,5\n", "more than 0"),
    ],
)
def test_bad_hazard_data(tmp_path, text, message):
    (tmp_path / "bad.csv").write_text(text)
    with pytest.raises(stpsa.StpsaError, match=message):
        stpsa.fit_mortality(tmp_path / "bad.csv", age=60)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"family": "erlnag"}, "Did you mean 'erlang'"),
        ({"criterion": "best"}, "minimax"),
        ({"stages": 0}, "stages is 0"),
        ({"stages": 1001}, "1,000"),
        ({"family": "gompertz", "stages": 2}, "no stages"),
        ({"tolerance": 0}, "tolerance is 0"),
        ({"age": float("nan")}, "age is nan"),
        ({"until_age": 60}, "older age"),
        ({"until_age": 61}, "longer span"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(stpsa.UsageError, match=message):
        stpsa.fit_mortality(WOMEN, **{"age": 60} | options)
