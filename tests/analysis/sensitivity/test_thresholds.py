import numpy as np
import pytest
from scipy import stats

import stpsa
from tests.support import build, example


def payoffs(parameters, keys=None, **formulas):
    """A strategy for each formula, which is its whole effect."""
    nodes = {name: {"toll": {"qaly": formula}} for name, formula in formulas.items()}
    strategies = {name: {"start": name} for name in formulas}
    return build(nodes, parameters=parameters, strategies=strategies, **keys or {})


def test_the_simplified_hip_decision_agrees_with_its_closed_form():
    [row] = stpsa.thresholds(example("hip_simple"), "p_fatal").itertuples()
    conservative = (0.92 + 0.0249 * 0.3 / 0.04386) / (0.0249 + 0.04386)
    assert row.value == pytest.approx(1 - conservative * 0.04386, rel=1e-12)
    assert (round(row.value, 5), row.below, row.above) == (0.30452, "Surgery", "Conservative")


def test_sumatriptan_agrees_with_rdecision():
    model = example("sumatriptan").with_willingness_to_pay(18950)
    found = stpsa.thresholds(model, "relief_sumatriptan", range=(0, 1))
    assert found["value"].tolist() == pytest.approx([0.656726684748537], rel=1e-10)


@pytest.mark.parametrize(
    ("formulas", "expected"),
    [
        (
            {"A": 0, "B": "(x - 1) * (x - 2) * (x - 3)"},
            [(1, "A", "B"), (2, "B", "A"), (3, "A", "B")],
        ),
        ({"A": 0, "B": "x + 1"}, []),
        ({"A": 0, "B": "1e-10 - (x - 1.2345)**2"}, [(1.23449, "A", "B"), (1.23451, "B", "A")]),
        ({"A": 0, "B": "x - 1", "C": "2 * x - 2.0001"}, [(1, "A", "B"), (1.0001, "B", "C")]),
        ({"A": 0, "B": "x", "C": 0}, []),
        ({"A": 0, "B": "x - 2", "C": "x - 2"}, [(2, "A", "B")]),
        ({"A": 0, "B": "where(x < 1.7, -1, 1)"}, [(1.7, "A", "B")]),
    ],
)
def test_several_crossings_none_ties_and_jumps(formulas, expected):
    found = stpsa.thresholds(payoffs({"x": 0.5}, **formulas), "x", range=(0, 4))
    assert found["value"].tolist() == pytest.approx([value for value, *_ in expected], rel=1e-10)
    assert list(zip(found["below"], found["above"], strict=True)) == [row[1:] for row in expected]
    assert found["jump"].any() == ("where" in str(formulas))


def test_the_range_is_cut_to_where_the_model_is_valid():
    model = payoffs({"x": 0.5}, A="sqrt(1 - x)", B=0.001)
    found = stpsa.thresholds(model, "x")
    assert found["value"].tolist() == pytest.approx([1 - 1e-6], rel=1e-12)
    assert found.attrs["searched"]["x"] == pytest.approx([0, 1])
    with pytest.warns(stpsa.StpsaWarning, match="valid part"):
        stpsa.thresholds(model, "x", range=(0, 2))


def test_all_parameters_are_ranked_by_standard_deviations():
    parameters = {"a": "normal(1, 0.25)", "b": "normal(1, 1)", "c": 10, "d": "beta(1, 1)", "e": 5}
    found = stpsa.thresholds(payoffs(parameters, A="a + b + c / 10", B="2.5 + 0 * d"))
    assert found.index.tolist() == ["b", "a", "c"]
    assert found["distance"].tolist()[:2] == pytest.approx([0.5, 2])


def test_a_multiplier_a_derived_parameter_and_a_dirichlet_member():
    model = payoffs(
        {"a, b, c": "dirichlet(5, 3, 2)", "u": 2, "v": 3, "w": "u * v"}, A="w * b", B=0.6
    )
    assert stpsa.thresholds(model, ["u", "v"])["value"].tolist() == pytest.approx([3**-0.5])
    assert stpsa.thresholds(model, "w")["value"].tolist() == pytest.approx([2])
    assert stpsa.thresholds(model, "a")["value"].tolist() == pytest.approx([5 / 6])


def test_inner_decisions_are_made_afresh_and_the_wtp_may_vary():
    nodes = {"None": {}, "Test": {"toll": {"cost": 10}, "decide": ["None", "Treat"]}}
    nodes["Treat"] = {"toll": {"cost": "price", "qaly": 1}}
    model = build(
        nodes,
        outcomes={"cost": {}, "qaly": {}},
        parameters={"price": 500, "w": 100},
        willingness_to_pay="w",
        strategies={"None": None, "Test": {"start": "Test"}},
    )
    assert stpsa.break_even(model, "price")["value"].tolist() == pytest.approx([90])
    assert stpsa.thresholds(model, "w")["value"].tolist() == pytest.approx([510])
    assert stpsa.break_even(model.with_values(w=5), "price", "Test")[
        "value"
    ].tolist() == pytest.approx([-5])


def test_a_threshold_in_the_horizon_of_a_tree():
    nodes = {
        "A": {"toll": {"qaly": 3}},
        "B": {"accrue": {"qaly": 1}, "rates": {"End": 0.1}},
        "End": {},
    }
    model = build(
        nodes, parameters={"h": 1}, horizon="h", strategies={"A": None, "B": {"start": "B"}}
    )
    assert stpsa.thresholds(model, "h")["value"].tolist() == pytest.approx([-10 * np.log(0.7)])


def test_derivatives_and_draws_of_a_threshold():
    model = payoffs({"x": 1, "a": "lognormal(meanlog=0, sdlog=0.3)", "b": 8}, A="a * x**3", B="b")
    a = model.base_case["a"]
    x = (8 / a) ** (1 / 3)
    table = stpsa.threshold_derivatives(model, "x")
    assert table["derivative"].to_dict() == pytest.approx({"a": -x / 3 / a, "b": x / 24})
    found = stpsa.threshold_draws(model, "x", range=(0, 2.2), draws=200)["threshold"]
    expected = (8 / stpsa.psa(model, draws=200).inputs["a"]) ** (1 / 3)
    np.testing.assert_allclose(found, np.where(expected < 2.2, expected, np.nan), rtol=1e-10)


def test_the_nearest_reversal_of_a_linear_increment_with_correlation():
    parameters = {"a, b": "mvnormal(mean=[1, 2], cov=[[1, 0.5], [0.5, 4]])", "c": "normal(0, 1)"}
    table = stpsa.nearest_reversal(payoffs(parameters, A="a + b + c", B=0, C=-5))
    assert table.attrs == {
        "distance": pytest.approx(3 / 7**0.5, rel=1e-3),
        "best": "A",
        "rival": "B",
    }
    assert table["value"].sum() == pytest.approx(0, abs=1e-6)


def test_a_reversal_keeps_within_bounds_and_may_not_exist():
    parameters = {"p": "beta(1, 9)", "x": "normal(1, 0.01)"}
    table = stpsa.nearest_reversal(payoffs(parameters, A="p + x", B=0.5))
    assert table["value"].to_dict() == pytest.approx({"p": 0, "x": 0.5}, abs=1e-6)
    del parameters["x"]
    assert stpsa.nearest_reversal(payoffs(parameters, A="p", B=-1)).attrs["distance"] == np.inf


def test_rank_correlations_keep_each_distribution():
    parameters = {
        "x": "gamma(shape=2, scale=1)",
        "a, b, c": "dirichlet(5, 3, 2)",
        "y": "uniform(0, 1)",
    }
    model = payoffs(parameters, {"correlations": {"x, b": 0.6, "x, y": -0.4}}, A="x + a + y")
    for sampling in ("random", "sobol"):
        drawn = stpsa.psa(model, draws=20_000, sampling=sampling).parameters
        ranks = drawn.corr("spearman")
        assert [ranks.x.b, ranks.x.y, ranks.b.y] == pytest.approx([0.6, -0.4, 0], abs=0.02)
        for name, frozen in {
            "x": stats.gamma(2),
            "b": stats.beta(3, 7),
            "c": stats.beta(2, 8),
        }.items():
            assert stats.kstest(drawn[name], frozen.cdf).pvalue > 1e-3
    with pytest.raises(stpsa.ModelError, match="No distribution has these"):
        payoffs(parameters, {"correlations": {"x, b": 0.9, "x, y": 0.9}}, A="x")


def test_sobol_errors_are_small_and_well_calibrated():
    model = payoffs({"x": "normal(0, 1)", "y": "triangular(0, 1, 5)"}, A="exp(x / 2) * y", B=0)
    runs = [
        stpsa.psa(model, draws=4096, seed=seed, sampling="sobol").to_dict() for seed in range(30)
    ]
    means, errors = (
        np.array([run["strategies"]["A"]["qaly"][k] for run in runs]) for k in ("mean", "mcse")
    )
    assert np.std((means - 2 * np.exp(1 / 8)) / errors) == pytest.approx(1, abs=0.4)
    assert errors.mean() < runs[0]["strategies"]["A"]["qaly"]["sd"] / 64 / 5


def test_an_empty_list_of_parameters_is_refused():
    with pytest.raises(stpsa.UsageError, match="list of parameters is empty"):
        stpsa.thresholds(example("stroke"), [])


def test_the_break_even_of_a_placeholder_says_whose_price_it_is():
    model = build(
        {"End": {"toll": {"cost": "price", "qaly": "gain"}}},
        outcomes={"cost": {}, "qaly": {}},
        willingness_to_pay=1000,
        parameters={"price": 0, "gain": 0, "drug": 300},
        strategies={"Old": None, "New": {"set": {"price": "drug", "gain": 1}}},
    )
    with pytest.warns(stpsa.StpsaWarning, match="price that 'Old' could pay, since 'New' sets"):
        assert stpsa.break_even(model, "price")["value"].item() == pytest.approx(300 - 1000)
    assert stpsa.break_even(model, "drug")["value"].item() == pytest.approx(1000)
