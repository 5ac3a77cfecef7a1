import numpy as np
import pandas as pd
import pytest
from ruamel.yaml import YAML

import stpsa
from tests.support import allowing

TIMES = np.arange(13.0)
KEYS = {"outcomes": {"qaly": {}}, "start": "Start", "strategies": {"S": None}, "horizon": 12}


def saved(tmp_path, **columns):
    pd.DataFrame(columns).to_csv(tmp_path / "data.csv", index=False)
    return tmp_path / "data.csv"


def pasted(out):
    return stpsa.Model(**KEYS, **YAML(typ="safe", pure=True).load(out[out.index("# Paste") :]))


def survival_in(model):
    return stpsa.solve(model).occupancy("S", TIMES).filter(like="Group").sum(axis=1).to_numpy()


@pytest.mark.parametrize(
    ("weights", "rates"), [([1], [0.2]), ([0.6, 0.4], [0.5, 1e-5]), ([0.2, 0.3, 0.5], [2, 0.3, 0])]
)
@allowing("Nothing adds to")
def test_the_nodes_give_the_curve_in_a_model(cli, tmp_path, weights, rates):
    survival = np.exp(-np.outer(TIMES, rates)) @ weights
    words = ("fit", "incidence", saved(tmp_path, time=TIMES, survival=survival))
    assert survival_in(pasted(cli(*words).out)) == pytest.approx(survival)
    results = cli(*words, "--groups", len(rates), "--json").json
    assert results["weights"] + results["rates"] == pytest.approx(weights + rates)
    assert survival_in(stpsa.Model(**KEYS, nodes=results["nodes"])) == pytest.approx(survival)


def test_the_closed_form(cli, tmp_path):
    words = ("fit", "incidence", "--json", "--out", tmp_path)
    results = cli(*words, "--alphas", "0.125,0.00044,-0.03").json
    assert results["rates"][0] == pytest.approx(0.3658, abs=5e-5)
    assert (tmp_path / "figures/incidence-hazard.svg").exists()
    back = cli("fit", "incidence", "--weights", "1/2,1/2", "--rates", "1,3", "--json").json
    assert back["alphas"] == {"initial": 2, "limit": 1, "slope": -1}


def test_refusals(cli, tmp_path):
    path = saved(tmp_path, time=TIMES, survival=np.exp(-((TIMES / 6) ** 2)))
    assert "No mixture can fit" in cli("fit", "incidence", path, status=2).err
    assert "no input" in cli("fit", "incidence", status=2).err
    assert "three numbers" in cli("fit", "incidence", "--alphas", "1,2", status=2).err


@allowing("Nothing adds to")
@pytest.mark.slow
def test_posterior_draws_feed_a_model(cli, tmp_path):
    truth = stpsa.Mixture([0.4, 0.6], [1, 0.05])
    left = np.round(3000 * truth.survival(TIMES))
    path = saved(tmp_path, time=TIMES[1:], events=-np.diff(left), at_risk=left[:-1])
    ran = cli("fit", "incidence", path, "--groups", 2, "--bayes", "--out", tmp_path)
    assert "NOT CONVERGED" not in ran.err
    draws = pd.read_csv(tmp_path / "tables/incidence_draws.csv", index_col="draw")
    assert len(draws) == 4000 and (draws.rate_1 > draws.rate_2).all()
    assert (abs(draws.mean() - [*truth.weights, *truth.rates]) < draws.std() / 2).all()
    model = pasted(ran.out)
    assert survival_in(model) == pytest.approx(truth.survival(TIMES), abs=0.003)
    keys = model.to_dict()
    keys["nodes"]["Group 2"]["accrue"] = {"qaly": 1}
    years = draws.weight_2 * -np.expm1(-12 * draws.rate_2) / draws.rate_2
    found = stpsa.psa(stpsa.Model(**keys), draws=2000).to_dict()["strategies"]["S"]["qaly"]
    assert (found["mean"], found["sd"]) == pytest.approx((years.mean(), years.std()), rel=0.06)
