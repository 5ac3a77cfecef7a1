import jax
import numpy as np
import pytest
from scipy import integrate, special, stats

import stpsa
from stpsa.model import bound_model_of
from stpsa.runtime.batches import BatchEvaluator
from tests.reference import OUTCOMES, random_tree
from tests.runtime.test_jax_function import assert_derivatives
from tests.support import allowing, build, random_graphs, value


def dying(rate, accrue=1):
    return {"Well": {"accrue": {"qaly": accrue}, "rates": {"Dead": rate}}, "Dead": {}}


@pytest.mark.parametrize("shape", [0.3, 0.7, 1.5, 6])
def test_weibull_hazards_even_when_infinite_at_the_start(shape):
    model = build(dying("k / 5 * (t / 5)**(k - 1)"), parameters={"k": shape})
    assert value(model) == pytest.approx(5 * special.gamma(1 + 1 / shape), rel=2e-7)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "keys", [{}, {"horizon": 9, "mortality": {"erlang": {"stages": 3, "rate": 0.2}}}]
)
@random_graphs
@pytest.mark.slow
def test_a_clock_that_changes_nothing_gives_the_exact_rollback(seed, keys):
    def solved(k):
        return stpsa.solve(
            build(random_tree(seed), outcomes=OUTCOMES, parameters={"k": k, "u": 1}, **keys)
        )

    np.testing.assert_allclose(solved("1 + (t < 0)").values, solved(1).values, rtol=2e-7)


@pytest.mark.parametrize(
    ("formula", "function", "breaks"),
    [
        ("where(t < 2.3, 5, 1)", lambda t: np.where(t < 2.3, 5, 1), [2.3]),
        ("t % 3 < 0.001", lambda t: t % 3 < 0.001, [0.001, 3, 3.001, 6, 6.001, 9, 9.001]),
        ("floor(age)", lambda t: np.floor(40.5 + t), np.arange(10) + 0.5),
        ("step(min(age, 46))", lambda t: np.where(t < 2.5, 1, 3), [2.5]),
        ("step(50 - t)", lambda t: np.select([t < 3, t < 7], [9, 3], 1), [3, 7]),
        ("max(exp(t / 4), 3)", lambda t: np.maximum(np.exp(t / 4), 3), [4 * np.log(3)]),
        ("exp(-((t - 7) * 5)**2)", lambda t: np.exp(-(((t - 7) * 5) ** 2)), [7]),
    ],
)
@allowing("where full health gives")
def test_jumps_bends_and_pulses(formula, function, breaks):
    tables = {"step": {"index": [0, 43, 47], "values": [1, 3, 9]}}
    model = build(dying(0.1, formula), age=40.5, horizon=10, tables=tables)
    expected = integrate.quad(
        lambda t: function(t) * np.exp(-0.1 * t), 0, 10, points=breaks, limit=200
    )[0]
    assert value(model) == pytest.approx(expected, rel=2e-7)


def test_a_stiff_cyclic_tree():
    nodes = {
        "A": {"accrue": {"qaly": 1}, "rates": {"B": 1e6, "Rare": 1e-9}},
        "B": {"rates": {"A": 1e6, "Dead": "0.02 * t"}},
        "Rare": {"toll": {"cost": 1e9}},
        "Dead": {},
    }
    totals = stpsa.solve(build(nodes, outcomes={"qaly": {}, "cost": {}})).totals.loc["S"]
    np.testing.assert_allclose(totals, np.sqrt(np.pi / 0.02) / 2, rtol=1e-6)


@allowing("where full health gives")
def test_the_time_of_a_jump_has_its_derivative_even_beside_another():
    nodes = dying(0.1, "3 * (t < stop) + 5 * (t < 2)")
    f = build(nodes, parameters={"stop": 2}, horizon=5).function()
    assert jax.grad(lambda x: f({"stop": x})["S"]["qaly"])(2.0) == pytest.approx(
        3 * np.exp(-0.2), rel=1e-6
    )


@pytest.mark.slow
def test_derivatives_agree_with_finite_differences():
    nodes = dying("k * t / 9", "u * exp(-age / 90)")
    model = build(nodes, parameters={"k": 1, "u": 1}, age=60, horizon="4 * u")
    assert_derivatives(model, {"k": 1.1, "u": 0.9}, "qaly", rtol=1e-5)


@pytest.mark.slow
def test_a_psa_agrees_with_the_closed_form():
    draws = stpsa.psa(
        build(dying("k * t"), parameters={"k": "gamma(mean=1, sd=0.5)"}), draws=33_000
    )
    np.testing.assert_allclose(draws.effects[0], np.sqrt(np.pi / 2 / draws.inputs["k"]), rtol=2e-7)


def test_faults_are_explained():
    with pytest.raises(stpsa.ModelError, match=r"rate of 'Dead' from 'Well' is -.*at t = 1"):
        value(build(dying("0.1 - t / 100")))
    with pytest.raises(stpsa.ModelError, match="infinite"):
        value(build(dying("t < 1")))
    with pytest.raises(stpsa.ModelError, match="curves with time"):
        build(dying("t**2 < 2"))


@pytest.mark.parametrize("rate", [0.1, "0.1 + (t < 0)"])
def test_a_tail_is_paid_to_those_alive_at_the_horizon(rate):
    nodes = dying(rate, 0)
    nodes["Well"]["tail"] = {"qaly": "age"}
    model = build(
        nodes,
        age=50,
        horizon=10,
        mortality={"life_table": "us-2014"},
        outcomes={"qaly": {"discount": 0.03}},
    )
    expected = 60 * np.exp(-1) * stpsa.load_life_table("us-2014").survival(50, 10) / 1.03**10
    assert value(model) == pytest.approx(expected, rel=1e-7)


def test_a_near_fixed_duration_is_erlang_and_is_not_restarted_by_events():
    course = {"mean": 2, "stages": 25, "then": "Off", "toll": {"cost": 1}}
    nodes = {
        "On": {"accrue": {"qaly": 1}, "duration": course, "rates": {"Visit": 3}},
        "Visit": {"toll": {"cost": 10}, "chance": {"On": 1}},
        "Off": {},
    }
    solution = stpsa.solve(build(nodes, outcomes={"qaly": {}, "cost": {}}))
    assert solution.totals.loc["S"].tolist() == pytest.approx([2, 61])
    np.testing.assert_allclose(
        solution.occupancy(times=[1.5, 2.5])["On"], stats.gamma(25, scale=0.08).sf([1.5, 2.5])
    )


@pytest.mark.parametrize(
    ("shape", "area"),
    [
        ("exp(-z**2 / 2)", np.sqrt(2 * np.pi)),
        ("2**(-z * z)", np.sqrt(np.pi / np.log(2))),
        ("expit(z + 1) - expit(z - 1)", 2),
        ("max(0, 1 - z**2)", 4 / 3),
        ("1 / (1 + z**200)", np.pi / 100 / np.sin(np.pi / 200)),
        ("(1 + z**2)**-50", special.beta(0.5, 49.5)),
        ("exp(-(log(t / 20.3) * 20.3 / w)**2)", np.sqrt(np.pi)),
    ],
)
@pytest.mark.slow
def test_a_peak_is_found_however_brief(shape, area):
    parameters = {"w": 1e-6, "z": "(t - 20.3) / w"}
    model = build(dying(f"0.02 + ({shape}) / w"), parameters=parameters, horizon=60)
    before, after = 1 - np.exp(-0.406), np.exp(-0.406) - np.exp(-1.2)
    assert value(model) == pytest.approx((before + np.exp(-area) * after) / 0.02, rel=3e-7)


@pytest.mark.parametrize(
    "other", ["exp(-4) * exp(0.05 * t)", "exp(-4) * (1 + 0.05 * t)", "2 * abs(h - exp(t / 20 - 4))"]
)
def test_curves_that_differ_by_rounding_are_no_peak(other):
    model = build(dying(f"max(h, {other})"), parameters={"h": "exp(-4 + 0.05 * t)"}, horizon=40)
    exact = integrate.quad(lambda t: np.exp(-20 * np.exp(-4) * np.expm1(0.05 * t)), 0, 40)[0]
    assert value(model) == pytest.approx(exact, rel=1e-7)


def test_each_draw_finds_its_own_peak():
    nodes = dying(0.02, "exp(-((t - c) / 0.001)**2)")
    draws = stpsa.psa(build(nodes, parameters={"c": "uniform(1, 59)"}, horizon=60), draws=50)
    expected = 0.001 * np.sqrt(np.pi) * np.exp(-0.02 * draws.inputs["c"])
    np.testing.assert_allclose(draws.effects[0], expected, rtol=1e-6)


def test_a_python_function_of_time_is_read_often_and_the_report_says_how_often():
    model = build(dying(0, lambda t: jax.numpy.exp(-(((t - 2.3) / 0.004) ** 2))), horizon=3)
    assert value(model) == pytest.approx(0.004 * np.sqrt(np.pi), rel=1e-6)
    assert "4 days" in model.assumptions()["Python functions of time"]


LOG_LOGISTIC = "k / 5 * (t / 5)**(k - 1) / (1 + (t / 5)**k)"


def test_heavy_tails_are_added_up_with_their_derivatives():
    def mean(k):
        return 5 * np.pi / k / jax.numpy.sin(np.pi / k)

    model, shapes = build(dying(LOG_LOGISTIC), parameters={"k": 3}), np.array([1.05, 1.1, 1.5, 2])
    f = model.function()
    totals, derivatives = jax.jvp(lambda k: f({"k": k})["S"]["qaly"], [shapes], [shapes])
    expected = jax.jvp(mean, [shapes], [shapes])
    np.testing.assert_allclose(totals, expected[0], rtol=3e-7)
    np.testing.assert_allclose(derivatives, expected[1], rtol=1e-5)


def test_a_table_of_the_time_left_is_read_up_to_the_horizon():
    tables = {"left": {"index": [0, 1], "values": [0.5, 1]}}
    keys = {"parameters": {"T": "uniform(4, 6)"}, "horizon": "T", "tables": tables}
    assert value(build(dying(0, "left(T - t)"), **keys)) == pytest.approx(4.5)


def test_a_heavy_tail_beside_people_who_stay_for_ever():
    nodes = {"Start": {"chance": {"Well": 0.5, "Cured": 0.5}}, "Cured": {"accrue": {}}}
    model = build(nodes | dying("1.3 / (1 + t)"))
    assert value(model) == pytest.approx(0.5 / 0.3, rel=3e-7)


@allowing("where full health gives")
def test_amounts_that_grow_are_followed_after_nearly_all_have_died():
    assert value(build(dying(0.1, "exp(0.08 * t)"))) == pytest.approx(50, rel=3e-7)
    nodes = {"Well": {"accrue": {"qaly": "1.21**t"}, "next": {"Dead": 0.2, "Well": 0.8}}}
    model = build(nodes | {"Dead": {}}, cycle={"count": "start"})
    assert value(model) == pytest.approx(1 / (1 - 1.21 * 0.8), rel=1e-8)


@pytest.mark.parametrize(
    ("nodes", "keys"),
    [
        (dying("1 / (1 + t)"), {}),
        (dying(0.5, "exp(t)"), {}),
        ({"Well": {"accrue": {"qaly": "cycle % 7 == 0"}}}, {"cycle": {}}),
    ],
)
@pytest.mark.slow
def test_a_tail_that_cannot_be_added_up_asks_for_a_horizon(nodes, keys):
    with pytest.raises(stpsa.ModelError, match="horizon"):
        value(build(nodes, **keys))


def test_where_two_curves_cross_is_found_in_every_draw():
    model = build(
        dying("max(k / (1 + t), t / 50)"), parameters={"k": "uniform(0.05, 0.9)"}, horizon=12
    )
    draws = stpsa.psa(model, draws=300)
    k = draws.inputs["k"]
    meets = (np.sqrt(1 + 200 * k) - 1) / 2
    late = (
        np.exp(meets**2 / 100) * 5 * np.sqrt(np.pi) * (special.erf(1.2) - special.erf(meets / 10))
    )
    expected = ((1 + meets) ** (1 - k) - 1) / (1 - k) + (1 + meets) ** -k * late
    np.testing.assert_allclose(draws.effects[0], expected, rtol=1e-8)


def test_an_invalid_draw_leaves_those_that_share_its_steps_alone():
    model = build(dying("k * t", "exp(g * t)"), parameters={"k": 1, "g": 0}, horizon=30)
    solved = BatchEvaluator(bound_model_of(model), ["k", "g"], expected=1).unchecked
    found = solved(np.array([[1, -1, np.nan, 0, 4], [0, 0, 0, 40, 0]]))[0, 0]
    assert not np.isfinite(found[1:4]).any()
    np.testing.assert_allclose(found[[0, 4]], np.sqrt(np.pi / 2 / np.array([1, 4])), rtol=1e-8)


def test_strategies_that_share_steps_keep_their_own_totals():
    strategies = {f"S{k}": {"set": {"k": k}} for k in range(1, 14)}
    model = build(dying("k * t"), parameters={"k": 1}, strategies=strategies, horizon=30)
    expected = np.sqrt(np.pi / 2 / np.arange(1, 14))
    np.testing.assert_allclose(stpsa.solve(model).totals["qaly"], expected, rtol=1e-8)


@pytest.mark.parametrize("back", [0, 0.3, 1e7], ids=["chain", "loop", "fast loop"])
@pytest.mark.parametrize("draws", [1, 256], ids=["stacked", "in rows"])
def test_a_clock_that_only_rescales_time_changes_no_count_of_events(back, draws):
    def visits(pace):
        nodes = {
            f"S{i}": {"rates": {f"S{i + 1}": f"(r + {back}) * {pace}", "Dead": f"0.1 * {pace}"}}
            for i in range(8)
        }
        for i in range(1, 8, 2):
            nodes[f"S{i}"]["rates"][f"S{i - 1}"] = f"{back} * {pace}"
        nodes |= {"S8": {"toll": {"qaly": 1}}, "Dead": {}}
        model = build(nodes, parameters={"r": "uniform(1, 2)"}, horizon=4)
        return stpsa.psa(model, draws=draws).effects

    np.testing.assert_allclose(visits("t / 2"), visits("1"), rtol=1e-8)


def test_a_mortality_ratio_on_many_stages_is_a_power_of_their_survival():
    nodes = {"Well": {"accrue": {"qaly": 1}, "mortality": {"ratio": 1.7}}}
    expected = integrate.quad(
        lambda t: stats.gamma(20, scale=1.2).sf(t) ** 1.7, 0, 200, points=[24]
    )[0]
    found = value(build(nodes, mortality={"erlang": {"stages": 20, "rate": 1 / 1.2}}))
    assert found == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("keys", [{"horizon": 4}, {}])
def test_a_product_of_many_factors_is_solved_by_sweeps(keys):
    def model(pace):
        def factor(k):
            off = {"accrue": {"qaly": 1}, "rates": {"On": f"{0.2 * (k + 1)} * {pace}"}}
            on = {"accrue": {"qaly": 0.9}, "rates": {"Off": f"2 * {pace}", "Dead": f"0.1 * {pace}"}}
            return {"nodes": {"Off": off, "On": on, "Dead": None}}

        return stpsa.Model(
            outcomes={"qaly": {}}, factors={f"f{k}": factor(k) for k in range(7)}, **keys
        )

    timed, constant = (stpsa.solve(model(pace)).totals for pace in ("(1 + (t < 0))", "1"))
    np.testing.assert_allclose(timed, constant, rtol=1e-8)


@pytest.mark.slow
def test_vmap_and_second_derivatives_agree_with_the_closed_form():
    f = build(dying("k * t"), parameters={"k": 1}, horizon=30).function()
    rates = np.array([0.5, 1, 2])

    def years(k):
        return f({"k": k})["S"]["qaly"]

    exact = np.sqrt(np.pi / 2 / rates)
    np.testing.assert_allclose(jax.vmap(jax.grad(years))(rates), -exact / 2 / rates, rtol=1e-7)
    assert jax.hessian(years)(2.0) == pytest.approx(3 / 16 * exact[2], rel=1e-6)


def test_a_hazard_of_the_age_less_the_starting_age_may_be_infinite_at_the_start():
    model = build(dying("hazard(weibull(0.3, 3), age - a0)"), parameters={"a0": 60}, age="a0")
    assert value(model) == pytest.approx(3 * special.gamma(1 + 1 / 0.3), rel=1e-7)


def test_with_no_horizon_a_strategy_is_not_read_after_its_cohort_is_gone():
    strategies = {"Steep": {"set": {"h": "0.01 * exp(0.1 * t)"}}, "Heavy": None}
    model = build(dying("h"), parameters={"h": "2 * t / (25 + t**2)"}, strategies=strategies)
    expected = 10 * np.exp(0.1) * special.exp1(0.1), 2.5 * np.pi
    np.testing.assert_allclose(stpsa.solve(model).totals["qaly"], expected, rtol=1e-7)


def test_a_hazard_that_is_infinite_after_time_0_is_solved_or_refused():
    model = build(dying("hazard(weibull(k, 3), t - 2) if t > 2 else 0"), parameters={"k": 0.7})
    assert value(model) == pytest.approx(2 + 3 * special.gamma(1 + 1 / 0.7), rel=2e-7)
    with pytest.raises(stpsa.ModelError, match=r"beyond t = 2.*a state of its own"):
        value(model.with_values(k=0.3))


def test_the_variance_of_a_nearly_fixed_lifetime():
    solution = stpsa.solve(build(dying("hazard(weibull(12, 5))")))
    expected = stats.weibull_min(12, scale=5).var()
    # It is a hundredth of the mean's square, so this asks 1e-8 of that.
    assert solution.variances.iloc[0, 0] == pytest.approx(expected, rel=1e-6)
