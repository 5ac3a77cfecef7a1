"""EVPPI and EVSI against closed forms, and the chemotherapy model against quadrature."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import stpsa
from stpsa import Arm
from stpsa.analysis.voi.common import sampling_for
from stpsa.analysis.voi.nested import NestedSpec, conditional_means
from stpsa.spec.units import Units
from tests.gambles import NORMAL, drawn, gamble, normal_value
from tests.support import allowing, build, example

HALF_NORMAL = 1 / np.sqrt(2 * np.pi)  # E max(z, 0)
both_methods = pytest.mark.parametrize("method", ["nested", "regression"])


def evppi(source, parameters, **options):
    [row] = stpsa.evppi(source, parameters, **{"draws": 2**15} | options).itertuples()
    return row


@pytest.fixture(scope="module")
def product():
    return gamble("a * b + c", dict.fromkeys("abcd", NORMAL))


@pytest.fixture(scope="module")
def priced():
    nodes = {"Keep": None, "Switch": {"toll": {"qaly": "e", "cost": "c"}}}
    return build(
        nodes,
        outcomes={"cost": {}, "qaly": {}},
        parameters={"e": "normal(mean=1, sd=0.5)", "c": "normal(mean=100, sd=30)", "k": 1},
        strategies={name: {"start": name} for name in nodes},
        willingness_to_pay=100,
    )


@both_methods
@allowing("Nothing uses")
def test_an_interaction(product, method):
    assert evppi(product, ["a", "b"], method=method).evppi == pytest.approx(1 / np.pi, rel=0.02)
    for useless in "ad":
        assert evppi(product, useless, method=method).evppi < 0.005


@both_methods
def test_a_curved_effect(method):
    model = gamble("a**3 - 3 * a + b", dict.fromkeys("ab", NORMAL))
    exact = stats.norm.expect(lambda a: max(a**3 - 3 * a, 0), lb=-8, ub=8, limit=200)
    assert evppi(model, "a", method=method).evppi == pytest.approx(exact, rel=0.02)


@both_methods
@pytest.mark.parametrize("joint", ["mvnormal", "ranks"])
def test_correlated_inputs(joint, method):
    if joint == "ranks":
        ranks = {"a, b": 6 / np.pi * float(np.arcsin(-0.3))}
        model = gamble("a + 3 * b + 0.2", dict.fromkeys("ab", NORMAL), correlations=ranks)
    else:
        pair = {"a, b": "mvnormal(mean=[0, 0], cov=[[1, -0.6], [-0.6, 1]])"}
        model = gamble("a + 3 * b + 0.2", pair)
    found = stpsa.evppi(model, method=method, draws=2**15)["evppi"].to_dict()
    exact = {"b": normal_value(0.2, 2.4), "a": normal_value(0.2, 0.8)}
    assert found == pytest.approx(exact, rel=0.02) and list(found) == list(exact)


@both_methods
def test_a_member_of_a_dirichlet_tells_of_the_others(method):
    model = gamble("a - 0.2", {"a, b, c": "dirichlet(2, 3, 5)"})
    exact = stats.beta(5, 5).expect(lambda c: max(0.4 * (1 - c) - 0.2, 0))
    assert evppi(model, "c", method=method).evppi == pytest.approx(exact, rel=0.02)


def test_what_cannot_be_held_takes_regression():
    parameters = {"m": NORMAL, "a": "normal(mean=m, sd=1)", "twice": "2 * a"}
    model = gamble("m", parameters)
    table = stpsa.evppi(model, {name: name for name in parameters}, draws=2**15)
    assert table["method"].to_dict() == {"m": "nested", "a": "regression", "twice": "regression"}
    assert table["evppi"].to_numpy() == pytest.approx(HALF_NORMAL / np.sqrt([1, 2, 2]), rel=0.02)
    with pytest.raises(stpsa.UsageError, match="cannot hold a"):
        stpsa.evppi(model, "a", method="nested")


@allowing("Nothing uses")
def test_a_discrete_parameter_tells_no_more_than_its_value():
    ranks = {"side, a": 6 / np.pi * float(np.arcsin(0.4))}
    model = gamble("a", {"a": NORMAL, "side": 0}, draws={"side": [-1, 1]}, correlations=ranks)
    assert evppi(model, "side").evppi == pytest.approx(0.8 * HALF_NORMAL, rel=0.02)


def test_a_rarely_wrong_decision_still_has_a_value():
    model = gamble("a + 0.1 * b - 3", dict.fromkeys("ab", NORMAL))
    assert evppi(model, "a", draws=2**17).evppi == pytest.approx(normal_value(3, 1), rel=0.03)


def test_standard_errors_match_the_errors_over_seeds(product):
    rng = np.random.default_rng(0)
    fitted = [evppi(drawn(a + b, a=a), "a") for a, b in rng.normal(size=(30, 2, 2000))]
    options = {"evaluations": 2**16, "draws": 4096}
    nested = [evppi(product, "c", seed=seed, **options) for seed in range(15)]
    for rows in (fitted, nested):
        errors, stated = np.array([(row.evppi - HALF_NORMAL, row.se) for row in rows]).T
        assert 0.5 < np.linalg.norm(errors) / np.linalg.norm(stated) < 1.6


def test_evpi_has_the_right_sign():
    values = np.tile([[[10.0, 0.0]], [[0.0, 6.0]]], 128)
    draws = stpsa.Draws(("A", "B"), Units(("qaly",)), values, {"x": values[0, 0]})
    row = evppi(draws, "x")
    assert (row.evpi, row.evppi) == pytest.approx((3, 3), rel=1e-3)


def test_adding_a_parameter_never_lowers_the_value():
    x, y = np.repeat([[2.0, 2, -2, -2], [1, -1, 1, -1]], 64, axis=1)
    table = stpsa.evppi(drawn(x + y, x=x, y=y), {"x": "x", "y": "y", "both": ["x", "y"]})
    assert table["evppi"].to_dict() == pytest.approx({"x": 1, "y": 0.5, "both": 1}, rel=1e-3)


def test_regression_on_a_heavy_tail_and_a_large_group():
    x = np.random.default_rng(1).normal(size=(13, 20_000))
    cost = np.exp(2 * x[0])
    row = evppi(drawn(cost - cost.mean() + 5 * x[1], cost=cost), "cost")
    assert row.evppi == pytest.approx(np.maximum(cost - cost.mean(), 0).mean(), rel=0.03)
    known, inputs = x[0] * x[1] + x[2:12].sum(axis=0) / 4, {f"x{i}": x[i] for i in range(12)}
    row = evppi(drawn(known + x[12], **inputs), list(inputs))
    assert row.evppi == pytest.approx(np.abs(known).mean() / 2, rel=0.03)


def test_regression_finds_an_interaction_among_very_many():
    x = np.random.default_rng(1).normal(size=(30, 2000))
    inputs = {f"x{i}": row for i, row in enumerate(x)}
    row = evppi(drawn(x[7] * x[23], **inputs), list(inputs))
    assert row.evppi == pytest.approx(row.evpi, rel=0.01)


def test_regression_invents_no_value():
    gain, *others = np.random.default_rng(2).normal(size=(11, 10_000))
    inputs = {f"x{i}": x for i, x in enumerate(others)} | {"flat": np.ones(10_000)}
    draws = drawn(gain - gain.mean(), **inputs)
    assert stpsa.evppi(draws)["evppi"].max() < 0.03 * HALF_NORMAL
    assert evppi(draws, list(inputs)).evppi < 0.03 * HALF_NORMAL


def test_repeated_rows_of_joint_draws_are_not_overfitted():
    rng = np.random.default_rng(3)
    tables = rng.normal(size=(10, 2, 400))[..., rng.integers(400, size=8000)]
    values = [evppi(drawn(gain, x=x), "x").evppi for gain, x in tables]
    assert np.mean(values) < 0.03 * HALF_NORMAL


@both_methods
def test_many_wtp_values_and_a_population(priced, method):
    wtp, people = np.array([150.0, 70, 100]), 1000 * (1 + 1 / 1.05 + 1 / 1.05**2)
    options = {"population": 1000, "years": 3, "discount": 0.05, "draws": 2**15}
    table = stpsa.evppi(priced, "e", wtp=wtp, method=method, **options)
    assert table["wtp"].tolist() == wtp.tolist()
    exact = normal_value(wtp - 100, wtp / 2)
    assert table["evppi"].to_numpy() == pytest.approx(exact, rel=0.02)
    assert table["population_evppi"].to_numpy() == pytest.approx(people * exact, rel=0.02)


def test_the_order_of_strategies_changes_nothing():
    x = np.random.default_rng(4).normal(size=(3, 1, 2000))
    draws = stpsa.Draws(("A", "B", "C"), Units(("qaly",)), x, {"x": x[0, 0] + x[1, 0] ** 2})
    turned = replace(draws, strategies=("C", "B", "A"), values=x[::-1])
    assert evppi(turned, "x").evppi == pytest.approx(evppi(draws, "x").evppi, rel=1e-6)


def test_a_block_depends_only_on_what_it_is_sent(product):
    spec = NestedSpec(sampling_for(product, 4096, 7), ("a",), 8, 4)
    sent = pickle.loads(pickle.dumps((product, spec)))
    assert np.array_equal(conditional_means(*sent, 3), conditional_means(product, spec, 3))
    assert not np.array_equal(conditional_means(*sent, 2), conditional_means(product, spec, 3))


def test_inner_decisions_are_warned_of():
    nodes = {
        "Pick": {"decide": ["Safe", "Bet"]},
        "Safe": None,
        "Bet": {"toll": {"qaly": "a - 0.5"}},
    }
    model = build(nodes, parameters={"a": NORMAL}, strategies={"S": None, "T": {"start": "Safe"}})
    with pytest.warns(stpsa.StpsaWarning, match="--policies"):
        assert evppi(model, "a").evppi == 0
    assert evppi(model.with_policies(), "a").evppi == pytest.approx(normal_value(0.5, 1), rel=0.01)


def test_a_normal_study_and_its_best_size(priced):
    sizes = np.array([2, 20, 200])
    costs = {"population": 1000, "fixed_cost": 500, "cost_per_patient": 50}
    table = stpsa.evsi(priced, Arm("normal", "e", sd=2, ratio=2), sizes=sizes, draws=2**15, **costs)
    exact = normal_value(0, 50 * np.sqrt(0.25 / (0.25 + 4 / (2 * sizes))))
    assert table["evsi"].to_numpy() == pytest.approx(exact, rel=0.02)
    assert table["enbs"].to_numpy() == pytest.approx(1000 * exact - 500 - 100 * sizes, abs=200)
    assert table.index[table["best"]].tolist() == [20]


def test_a_study_that_does_not_pay_or_could_be_larger(priced):
    study = {"study": Arm("normal", "e", sd=2), "sizes": [2, 5], "population": 10, "draws": 2048}
    assert not stpsa.evsi(priced, fixed_cost=1e6, **study)["best"].any()
    with pytest.warns(stpsa.StpsaWarning, match="largest one tried"):
        stpsa.evsi(priced, fixed_cost=1, **study)


def test_binomial_and_poisson_studies_match_conjugate_sums():
    model = gamble("p - r", {"p": "beta(2, 3)", "r": "gamma(shape=4, rate=10)"})
    k = np.arange(200)
    gains = {
        Arm("binomial", "p"): (stats.betabinom.pmf(k, 3, 2, 3), (2 + k) / 8 - 0.4),
        Arm("poisson", "r", exposure=2): (stats.nbinom.pmf(k, 4, 10 / 16), 0.4 - (4 + k) / 16),
    }
    for arm, (chances, gain) in gains.items():
        found = stpsa.evsi(model, arm, sizes=3, draws=2**15)["evsi"].item()
        assert found == pytest.approx(chances @ np.maximum(gain, 0), rel=0.02)


@pytest.mark.slow
def test_chemotherapy_agrees_with_quadrature():
    model = example("chemotherapy")
    groups = {"p": "p_standard", "odds": "log_odds_ratio", "both": ["p_standard", "log_odds_ratio"]}
    found = stpsa.evppi(model, groups, draws=2**15, evaluations=2**18)["evppi"].to_dict()
    assert found == pytest.approx({"p": 21.29, "odds": 328.34, "both": 329.63}, abs=3.6)
    trial = [Arm("binomial", "p_standard"), Arm("binomial", "p_novel")]
    table = stpsa.evsi(model, trial, sizes=[50, 100, 500], draws=2**16)
    assert table["evsi"].tolist() == pytest.approx([203.41, 239.7, 299.54], rel=0.02)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: stpsa.evppi(m, "ee"), "Did you mean 'e'"),
        (lambda m: stpsa.evppi(m, "k"), "not uncertain"),
        (lambda m: stpsa.evppi(m, []), "not a group"),
        (lambda m: stpsa.evppi(m, [["e"], ["c"]]), "not a group"),
        (lambda m: stpsa.evppi(m, method="gam"), "unknown"),
        (lambda m: stpsa.evppi(m, years=5), "needs a population"),
        (lambda m: stpsa.evppi(m, population=5, discount=0.03), "number of years"),
        (lambda m: stpsa.evppi(m, population=5, years=2, discount=3), "0.03"),
        (lambda m: stpsa.evppi(m, population=-1), "above 0"),
        (lambda m: stpsa.evppi(m.with_values(e=1, c=1)), "no uncertain parameter"),
        (lambda m: stpsa.evppi(stpsa.psa(m, draws=20)), "number of draws"),
        (lambda m: stpsa.evppi(gamble("1", {"a": NORMAL, "b": "a * t"}), "b"), "with time"),
        (lambda m: stpsa.evsi(m, Arm("binomial", "c"), draws=256), "needs a probability"),
        (lambda m: stpsa.evsi(m, Arm("normal", "e")), "no sd"),
        (lambda m: stpsa.evsi(m, Arm("binomial", "e", sd=1)), "takes no sd"),
        (lambda m: stpsa.evsi(m, "e"), "not a study"),
        (lambda m: stpsa.evsi(m, Arm("poisson", "c"), sizes=[2.5]), "whole number"),
        (lambda m: stpsa.evsi(m, Arm("poisson", "c"), fixed_cost=1), "population"),
    ],
)
def test_bad_requests_are_explained(priced, call, message):
    with pytest.raises(stpsa.UsageError, match=message):
        call(priced)
