import jax.numpy as jnp
import numpy as np
import numpyro
import pandas as pd
import pytest
from numpyro.infer.util import log_density
from scipy import integrate, stats
from scipy.linalg import expm

import stpsa
from stpsa.analysis.calibration.priors import priors_behind, sample_priors
from stpsa.model import bound_model_of
from tests.support import build, example, from_text, value

COIN = {
    "Start": {"chance": {"Well": "p", "Dead": "rest"}},
    "Well": {"accrue": {"qaly": "u"}},
    "Dead": {},
}


def coin(count=30, **keys):
    targets = {"Alive": {"measure": "survival", "at": 1, "count": count, "of": 100}}
    return build(
        COIN, parameters={"p": "beta(2, 3)", "u": "beta(9, 1)"}, horizon=1, targets=targets, **keys
    )


def assert_matches(row, expected):
    assert row["mean"] == pytest.approx(expected.mean(), abs=4 * row["mcse"])
    assert row["sd"] == pytest.approx(expected.std(), rel=0.08)


def test_conjugate_posteriors_of_each_likelihood():
    nodes = {
        "Start": {"toll": {"cost": "m"}, "chance": {"Well": "p", "Dead": "rest"}},
        "Well": {"accrue": {"qaly": "u"}},
        "Dead": {},
        "Ill": {"rates": {"Flare": "r"}},
        "Flare": {"chance": {"Ill": 1}},
    }
    model = build(
        nodes,
        outcomes={"cost": {}, "qaly": {}},
        parameters={
            "p": "beta(2, 3)",
            "m": "normal(10, 2)",
            "r": "gamma(shape=3, rate=10)",
            "u": "beta(9, 1)",
        },
        strategies={"S": None, "T": {"start": "Ill"}},
        horizon=5,
        targets={
            "a": {"strategy": "S", "measure": "survival", "at": 1, "count": 30, "of": 100},
            "b": {"strategy": "S", "measure": "total", "outcome": "cost", "value": 14, "sd": 1},
            "c": {
                "strategy": "T",
                "measure": "events",
                "node": "Flare",
                "at": 2,
                "count": 50,
                "of": 40,
            },
        },
    )
    result = stpsa.calibrate(model)
    summary = result.posterior.summary()
    assert result.converged and list(summary.index) == ["p", "m", "r"]
    assert_matches(summary.loc["p"], stats.beta(32, 73))
    assert_matches(summary.loc["m"], stats.norm(13.2, 0.8**0.5))
    assert_matches(summary.loc["r"], stats.gamma(53, scale=1 / 90))
    assert result.posterior.to_arviz()["sample_stats"]["diverging"].sum() == 0


def test_the_mode_is_the_conjugate_mode():
    row = stpsa.calibrate(coin(), method="mode").posterior.summary().loc["p"]
    assert row["mode"] == pytest.approx(31 / 103, rel=1e-6)
    assert row["sd"] == pytest.approx(stats.beta(32, 73).std(), rel=0.05)


@pytest.mark.parametrize("is_markov", [False, True])
@pytest.mark.slow
def test_known_parameters_are_recovered_and_feed_the_psa_jointly(is_markov):
    truth, rng = {"a": 0.2, "b": 0.35}, np.random.default_rng(0)
    rates = np.array([[-0.2, 0.2], [0, -0.35]])
    year = np.eye(2) + rates if is_markov else expm(rates)
    targets = {}
    for time in (2, 4, 8):
        row = np.linalg.matrix_power(year, time)[0]
        alive = int(rng.binomial(2000, row.sum()))
        targets[f"alive {time}"] = {"measure": "survival", "at": time, "count": alive, "of": 2000}
        sick = {"count": int(rng.binomial(200, row[1] / row.sum())), "of": 200}
        targets[f"sick {time}"] = {"measure": "prevalence", "states": "Sick", "at": time, **sick}
    nodes = {"Dead": {}}
    for state, target, name in (("Well", "Sick", "a"), ("Sick", "Dead", "b")):
        way = {"next": {target: name, state: "rest"}} if is_markov else {"rates": {target: name}}
        nodes[state] = {"accrue": {"qaly": 1}, **way}
    priors = dict.fromkeys(truth, "beta(2, 2)")
    model = build(
        nodes, start="Well", parameters=priors, targets=targets, cycle={} if is_markov else None
    )
    result = stpsa.calibrate(model)
    for name, row in result.posterior.summary().iterrows():
        assert abs(row["mean"] - truth[name]) < 3 * row["sd"] < 0.05
    drawn, learnt = stpsa.psa(result.model, draws=4000).parameters, result.posterior.draws
    assert learnt.corr().iloc[0, 1] < -0.3
    pd.testing.assert_frame_equal(drawn.corr(), learnt.corr())


@pytest.mark.slow
def test_too_short_a_run_and_a_hopeless_fit_say_so():
    model = coin(count=100)
    model = stpsa.Model(**model.to_dict() | {"parameters": {"p": "beta(2, 300)", "u": 1}})
    with pytest.warns(stpsa.StpsaWarning) as caught:
        result = stpsa.calibrate(model, draws=25, chains=2)
    messages = " ".join(str(warning.message) for warning in caught)
    assert "NOT CONVERGED" in messages and "far from" in messages
    assert result.to_dict()["converged"] is False


@pytest.mark.parametrize(
    ("text", "point", "frozen"),
    [
        ("beta(2, 5)", 0.3, stats.beta(2, 5)),
        ("gamma(shape=3, scale=2)", 4.0, stats.gamma(3, scale=2)),
        ("lognormal(meanlog=1, sdlog=2)", 4.0, stats.lognorm(2, scale=np.e)),
        ("uniform(1, 5)", 4.0, stats.uniform(1, 4)),
        ("triangular(1, 2, 5)", 4.0, stats.triang(0.25, 1, 4)),
        ("dirichlet(2, 3)", [0.3, 0.7], stats.dirichlet([2, 3])),
        (
            "mvnormal(mean=[0, 1], cov=[[2, 1], [1, 3]])",
            [0.3, 2],
            stats.multivariate_normal([0, 1], [[2, 1], [1, 3]]),
        ),
    ],
)
def test_priors_have_the_density_that_a_psa_draws_from(text, point, frozen):
    key = "x, y" if np.ndim(point) else "x"
    bound = bound_model_of(build({"End": {}}, parameters={key: text}))
    program = numpyro.handlers.seed(lambda: sample_priors(bound, priors_behind(bound, ["x"])), 0)
    density, _ = log_density(program, (), {}, {f"prior of {key}": jnp.array(point)})
    assert density == pytest.approx(frozen.logpdf(point))


@pytest.mark.parametrize(
    ("target", "message"),
    [
        ({"measure": "survival", "at": 1, "count": 5}, "does not say what was seen"),
        ({"measure": "survival", "at": 1, "count": 5, "of": 3}, "5 of 3"),
        ({"measure": "survival", "at": 9, "count": 1, "of": 3}, "past the horizon"),
        (
            {"measure": "prevalence", "at": 1, "states": ["Wel"], "value": 1, "sd": 1},
            "Did you mean 'Well'",
        ),
    ],
)
def test_faulty_targets(target, message):
    with pytest.raises(stpsa.ModelError, match=message):
        stpsa.calibrate(stpsa.Model(**coin().to_dict() | {"targets": {"T": target}}))


def test_a_users_own_draws_are_each_used_once(tmp_path):
    (tmp_path / "draws.csv").write_text("draw;A;b\n1;0,5;2\n2;1,5;6\n3;1;10\n")
    text = "outcomes: {qaly: {}}\nstart: S\nparameters: {a: 0, b: 0}\n"
    text += "nodes: {S: {toll: {qaly: a * b}}}\n"
    model = from_text(tmp_path, text + "draws: {file: draws.csv}")
    assert value(model) == 6
    for same in (
        model,
        stpsa.Model(**model.to_dict()),
        from_text(tmp_path, text).with_draws(tmp_path / "draws.csv"),
    ):
        assert sorted(stpsa.psa(same, draws=3).effects[0]) == [1, 9, 10]


@pytest.mark.parametrize("fit", ["erlang", {"family": "coxian", "stages": 8}])
def test_a_model_can_ask_for_a_fit_of_its_life_table(fit):
    exact = example("hip_replacement")
    fitted = stpsa.Model(
        **exact.to_dict() | {"mortality": {"life_table": "us-1986-white-female", "fit": fit}}
    )
    table = stpsa.solve(fitted).mortality_error
    np.testing.assert_allclose(table["exact"], stpsa.solve(exact).totals.to_numpy().ravel())
    assert (table["error"].abs() < table["bound"]).all() and (table["error"] != 0).all()
    forever = integrate.quad(lambda t: (0.3 + 0.2 * np.exp(-0.0249 * t)) / 1.03**t, 0, 2000)[0]
    row = table.loc["Conservative"].loc["qaly"]
    assert row["bound"] == pytest.approx(forever * row["survival_error"])
