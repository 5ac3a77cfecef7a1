import numpy as np
import pytest

import stpsa
from tests.analysis.sensitivity.test_thresholds import payoffs
from tests.support import ROOT, allowing, build, example


def priced(parameters, wtp=20_000, **pairs):
    """A strategy for each (cost, effect)."""
    return build(
        {name: {"toll": {"cost": cost, "qaly": qaly}} for name, (cost, qaly) in pairs.items()},
        outcomes={"cost": {}, "qaly": {}},
        parameters=parameters,
        willingness_to_pay=wtp,
        strategies={name: {"start": name} for name in pairs},
    )


def ranged(value, low, high):
    return {"value": value, "range": [low, high]}


def test_gradients_agree_with_finite_differences():
    parameters = {"a, b, c": "dirichlet(5, 3, 2)", "x": 2, "w": 100}
    model = priced(parameters, "w", A=("x**3 * b", "exp(a) / x"), B=(0, "c"))
    table = stpsa.gradients(model)

    def results(name, x):
        moved = model.with_values({name: x})
        totals = stpsa.solve(moved).totals
        totals["net benefit"] = moved.willingness_to_pay * totals["qaly"] - totals["cost"]
        return totals.to_numpy().ravel()

    for name, x in model.base_case.items():
        expected = (results(name, x + 1e-5) - results(name, x - 1e-5)) / 2e-5
        found = table.xs(name, level="parameter")["derivative"]
        np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-8)
    assert table["elasticity"]["A", "cost", "x"] == pytest.approx(3)
    assert np.isnan(table["elasticity"]["B", "cost", "x"])


def test_a_tornado_keeps_its_sign_where_the_icer_changes_quadrant():
    model = priced({"x": ranged(0.5, -1, 1)}, Old=(0, 0), New=("1000 * x", "0.1 * x"))
    table = stpsa.tornado(model)
    assert (table.attrs["strategy"], table.attrs["comparator"]) == ("New", "Old")
    row = table.loc["x"]
    assert [row.at_low, row.at_high, row.threshold] == pytest.approx([-1000, 1000, 0], abs=1e-9)
    assert stpsa.tornado(model, comparator="New").attrs["increment"] == pytest.approx(-500)


def test_several_switches_are_all_marked():
    model = priced({"w": ranged(14, 0, 40)}, "w", A=(0, 0), B=(10, 1), C=(30, 2), D=(60, 3))
    marks = stpsa.tornado(model).attrs["thresholds"]
    assert [mark["value"] for mark in marks] == pytest.approx([10, 20, 30])
    assert [mark["increment"] for mark in marks] == pytest.approx([0, 10, 20], abs=1e-9)
    assert [mark["above"] for mark in marks] == ["B", "C", "D"]
    assert stpsa.one_way(model, "w").attrs["thresholds"] == pytest.approx([10, 20, 30])


def test_bars_cover_inner_extremes_and_stop_where_the_model_is_invalid():
    parameters = {"x": ranged(0, -1.3, 1.4), "y": ranged(0, -3, 2), "z": 1, "n": "normal(0, 0.1)"}
    model = payoffs(parameters, A="10 + 9 * (x - x**3) + sqrt(1 - y) + n", B="z")
    table = stpsa.tornado(model)
    assert table.index.tolist() == ["x", "y", "n"]
    assert table["most"]["x"] == pytest.approx(10 + 9 * (1.3**3 - 1.3))
    assert table["swing"]["n"] == pytest.approx(0.2 * 1.959964)
    assert table.loc["y", ["high", "least", "most"]].tolist() == pytest.approx([1, 9, 11], abs=1e-4)
    assert table["cut"].tolist() == [False, True, False]
    assert table["reverses"].tolist() == [True, False, False]
    assert table.attrs["left_out"] == ["z"]
    assert stpsa.tornado(model, parameters=["z"], spread=0.2)["swing"]["z"] == pytest.approx(0.4)
    wavy = stpsa.tornado(payoffs({"x": ranged(0, -1, 1)}, A="5 + x - x**3", B=0)).loc["x"]
    assert [wavy.least, wavy.most] == pytest.approx([5 - 2 / 27**0.5, 5 + 2 / 27**0.5], rel=1e-9)


def test_a_number_of_cycles_moves_in_whole_steps():
    model = build(
        {"A": {"toll": {"qaly": 3.5}}, "B": {"accrue": {"qaly": 1}, "next": {"B": 1}}},
        parameters={"h": ranged(3, 1, 6)},
        horizon="h",
        cycle={"length": 1},
        strategies={"A": None, "B": {"start": "B"}},
    )
    row = stpsa.tornado(model).loc["h"]
    assert (row.least, row.most, row.reverses, row.cut) == (-2.5, 2.5, True, False)
    assert stpsa.one_way(model, "h")["qaly"].xs("B", level=1).tolist() == [1, 2, 3, 4, 5, 6]


def test_one_way_remakes_inner_decisions_and_gradients_keep_them():
    nodes = {"None": {}, "Test": {"toll": {"cost": 10}, "decide": ["None", "Treat"]}}
    nodes["Treat"] = {"toll": {"cost": "price", "qaly": 1}}
    keys = {"outcomes": {"cost": {}, "qaly": {}}, "parameters": {"price": 50}, "start": "Test"}
    model = build(nodes, willingness_to_pay=100, **keys)
    assert stpsa.one_way(model, "price", range=(0, 160), points=3)["cost"].tolist() == [10, 90, 10]
    assert stpsa.gradients(model)["derivative"].tolist() == [1, 0, -1]


def test_outcomes_need_no_willingness_to_pay():
    model = priced({"x": 2}, None, A=("x", "x**2"))
    assert stpsa.one_way(model, "x", points=3).to_dict("list") == {
        "cost": [1, 2, 3],
        "qaly": [1, 4, 9],
    }
    assert stpsa.gradients(model)["derivative"].tolist() == [1, 4]


def test_a_two_way_map_of_a_dirichlet_is_blank_outside_the_simplex():
    model = payoffs({"a, b, c": "dirichlet(1, 1, 1)"}, A="a", B="b * 1.01", C="c * 1.02")
    with pytest.warns(stpsa.StpsaWarning, match="invalid"):
        table = stpsa.two_way(model, "a", "b", x_range=(0, 0.9), y_range=(0, 0.8), points=7)
    a, b = table.index.to_frame().to_numpy().T
    assert table["best"].isna().tolist() == (a + b > 1 + 1e-9).tolist()
    best = np.array(list("ABC"))[np.argmax([a, b * 1.01, (1 - a - b) * 1.02], axis=0)]
    assert table["best"].dropna().tolist() == best[a + b <= 1 + 1e-9].tolist()
    with pytest.raises(stpsa.UsageError, match="both axes"):
        stpsa.two_way(model, "a", ["a", "b"])


@allowing("Nothing uses")
def test_sobol_indices_agree_with_a_closed_form_within_their_standard_errors():
    parameters = dict.fromkeys("xyuv", "normal(0, 1)")
    keys = {"correlations": {"u, v": 6 / np.pi * np.arcsin(0.25)}}
    model = payoffs(parameters, keys, A="100 + x + 2 * x * y + u + v", B=0)
    # The variance is 1 from x, 4 from x y, and 3 from u + v, whose correlation is a half.
    exact = np.array([[3, 3], [1, 5], [0, 4]]) / 8
    runs = [stpsa.sobol_indices(model, draws=2**15, seed=seed).sort_index() for seed in range(12)]
    misses = np.array([run[["first_order", "total"]] for run in runs]) - exact
    errors = np.array([run[["first_order_se", "total_se"]] for run in runs])
    assert np.abs(misses.mean(axis=0)).max() < 0.005
    assert np.std(misses / errors) == pytest.approx(1, abs=0.35)
    with pytest.raises(stpsa.UsageError, match="does not vary"):
        stpsa.sobol_indices(payoffs(parameters, A="x + 1", B="x"))


def test_the_hip_thresholds_on_undiscounted_qalys_are_those_reported():
    hip = example("hip_replacement")
    free = {name: 0 for name in hip.base_case if name.startswith("cost_")}
    scenario = {"set": free, "outcomes": {"cost": {}, "qaly": {}}}
    model = stpsa.Model(**hip.to_dict(), scenarios={"QALYs": scenario}).scenario("QALYs")
    report = (ROOT / "reports/reproduction.md").read_text(encoding="utf-8")
    for name, line in {
        "surgical_mortality_factor": "| All surgical mortality | 65 | {:.1f} |",
        "failure_rate_factor": "| All failure rates | 9.59 | {:.3f} |",
    }.items():
        [row] = stpsa.thresholds(model, name).itertuples()
        assert (row.below, row.above) == ("Surgery", "Conservative")
        qalys = stpsa.solve(model.with_values({name: row.value})).totals["qaly"]
        assert qalys["Surgery"] == pytest.approx(qalys["Conservative"], rel=1e-9)
        assert line.format(row.value) in report


def test_a_parameter_that_is_asked_for_and_has_no_range_draws_a_warning():
    with pytest.warns(stpsa.StpsaWarning, match="No bar for x"):
        assert stpsa.tornado(payoffs({"x": 2}, A="x", B=1), parameters=["x"]).empty
