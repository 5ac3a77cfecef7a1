from pathlib import Path

import numpy as np
import pytest

import stpsa
from tests.support import from_text, value

ALIVE = """
outcomes: {qaly: {}}
strategies: {S: {start: Alive}}
nodes: {Alive: {accrue: {qaly: 1}}}
"""


def pasted(tmp_path, printed):
    return from_text(tmp_path, ALIVE + printed[printed.index("# Paste") :])


@pytest.mark.parametrize("family", ["erlang", "coxian", "makeham"])
def test_the_printed_block_pastes_into_a_model(cli, tmp_path, family):
    words = ["fit", "mortality", "us-2014-male", "--age", 70, "--family", family]
    results = cli(*words, "--json").json
    assert {"mortality", "stages", "max_error", "table_life_expectancy"} <= set(results)
    model = pasted(tmp_path, cli(*words).out)
    assert value(model) == pytest.approx(results["life_expectancy"], rel=1e-6)


def test_out_writes_the_plots_and_a_miss_is_a_warning(cli, tmp_path):
    ran = cli("fit", "mortality", "us-2014", "--age", 60, "--until-age", 82, "--out", tmp_path)
    assert "warning: The fit overstates life expectancy" in ran.err
    assert "Not fitted" in (tmp_path / "figures/mortality-survival.svg").read_text("utf-8")
    assert "Hazard per year" in (tmp_path / "figures/mortality-hazard.svg").read_text("utf-8")


def test_table_4(cli):
    ran = cli("fit", "mortality", "--table-4", "--until-age", 82, "--json")
    assert len(ran.json["rows"]) == 48
    assert ran.json["rows"][0]["printed_rate"] == 0.1979
    assert "printed parameters miss life expectancy" in ran.err


@pytest.mark.slow
def test_posterior_recovers_simulated_deaths_and_feeds_a_psa(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ages = np.arange(40, 105)
    hazards = 0.003 + 3e-5 / 0.095 * np.exp(0.095 * ages) * np.expm1(0.095)
    deaths = np.random.default_rng(0).poisson(400 * hazards)
    rows = "".join(f"{age},{count},400\n" for age, count in zip(ages, deaths, strict=True))
    Path("deaths.csv").write_text("age,deaths,exposure\n" + rows)
    ran = cli("fit", "mortality", "deaths.csv", "--age", 40, "--family", "makeham", "--bayes")
    draws = np.loadtxt("reports/mortality/mortality-draws.csv", delimiter=",", skiprows=1)[:, 1:]
    assert np.all(np.abs(draws.mean(0) - [np.log(3e-5), 0.095, 0.003]) < 3 * draws.std(0))
    model = pasted(tmp_path, ran.out)
    assert f"Life expectancy is {value(model):.2f} years" in " ".join(ran.out.split())
    # Without the correlation of rate and shape, the spread would be well over a year.
    assert 0.1 < stpsa.psa(model, draws=200).effects[0].std() < 0.8


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["us-2014"], "--age is missing"),
        (["--age", 60], "TABLE is missing"),
        (["us-2041", "--age", 60], "Did you mean"),
        (["gone.csv", "--age", 60], "gone.csv"),
        (["us-2014", "--age", 60, "--cohort", 100], "--cohort has no use without --bayes"),
        (["us-2014", "--age", 60, "--bayes", "--tolerance", 0.1], "no use with --bayes"),
        (["--table-4", "--family", "coxian"], "no use with --table-4"),
    ],
)
def test_bad_input(cli, words, message):
    assert message in cli("fit", "mortality", *words, status=2).err
