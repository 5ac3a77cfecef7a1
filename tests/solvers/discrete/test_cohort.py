import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import stpsa
from tests.reference import OUTCOMES, collapse, random_cycle_tree, random_tree
from tests.runtime.test_jax_function import assert_derivatives
from tests.support import allowing, build, random_graphs, value

COUNTS = ["start", "end", "half-cycle", "simpson"]
TABLE = stpsa.load_life_table("us-2014")


def markov(nodes, count="half-cycle", length=1, **keys):
    return build(nodes, cycle={"length": length, "count": count}, **keys)


def dying(p, **more):
    return {
        "Well": {"accrue": {"qaly": 1}, "next": {"Dead": p, "Well": "rest"}, **more},
        "Dead": {},
    }


@pytest.mark.parametrize("count", COUNTS)
class TestUnderEveryCount:
    def test_the_trace_is_not_distorted(self, count):
        trace = stpsa.solve(markov(dying(0.1), count, horizon=5)).occupancy()
        assert trace.loc[1, "Well"] == pytest.approx(0.9)
        np.testing.assert_allclose(trace.sum(axis=1), 1)

    @pytest.mark.parametrize("length", [1, "1/12", 5])
    def test_a_one_time_cost_is_not_shrunk(self, count, length):
        nodes = {"Start": {"toll": {"qaly": 4}, "chance": {"Well": 1}}} | dying(0.5)
        nodes["Well"]["accrue"], nodes["Dead"] = {}, {"toll": {"cost": 100}}
        model = markov(
            nodes, count, length, horizon=f"2 * {length}", outcomes={"qaly": {}, "cost": {}}
        )
        assert stpsa.solve(model).totals.loc["S"].tolist() == pytest.approx([4, 75])

    @pytest.mark.parametrize("horizon", [None, 200])
    @allowing("where full health gives")
    def test_the_first_cycle_of_a_tunnel_is_paid_once(self, count, horizon):
        nodes = {
            "Well": {"next": {"Sick": 0.5, "Well": "rest"}},
            "Sick": {
                "accrue": {"qaly": "7 * (state_time == 0)"},
                "next": {"Dead": 0.2, "Sick": "rest"},
            },
            "Dead": {},
        }
        assert value(markov(nodes, count, horizon=horizon)) == pytest.approx(7, rel=1e-12)

    @pytest.mark.parametrize("years", [1, 2, 9, 10])
    def test_nobody_dies(self, count, years):
        assert value(markov(dying(0), count, horizon=years)) == pytest.approx(years, rel=1e-14)

    @pytest.mark.parametrize("length", [1, "1/12", "1/49", 0.1])
    def test_a_condition_on_t_means_the_same_time(self, count, length):
        model = markov({"Well": {"accrue": {"qaly": "t < 3"}}}, count, length, horizon=6)
        assert value(model) == pytest.approx(3, rel=1e-12)

    def test_the_terminal_node_may_be_listed_first(self, count):
        backwards = dict(reversed(dying(0.1).items()))
        assert value(markov(backwards, count, start="Well")) == value(markov(dying(0.1), count))


def test_cycle_length_does_not_leak_into_units():
    nodes = {"Well": {"accrue": {"qaly": 1}, "tail": {"factor": 1}}}
    model = markov(
        nodes, "end", "1/12", horizon=1, outcomes={"qaly": {}, "factor": {"discount": 0.03}}
    )
    assert stpsa.solve(model).totals.loc["S"].tolist() == pytest.approx([1, 0.970874], abs=5e-7)


def test_a_tree_in_front_of_a_markov_model():
    nodes = {"Start": {"chance": {"A": 0.3, "B": "p"}}, "Dead": {}}
    for name, p in (("A", 0.5), ("B", 0.1)):
        nodes[name] = {"accrue": {"qaly": "u"}, "next": {"Dead": p, name: "rest"}}
    model = markov(nodes, "start", parameters={"p": 0.7, "u": "normal(1, 0.1)"})
    draws = stpsa.psa(model, draws=100)
    np.testing.assert_allclose(draws.effects[0], 7.6 * draws.inputs["u"])


@pytest.mark.parametrize("rows", [7, 8])
def test_simpson_is_scipys(rows):
    curve = (0.7 / 1.05) ** np.arange(rows)
    model = markov(dying(0.3), "simpson", horizon=rows - 1, outcomes={"qaly": {"discount": 0.05}})
    assert value(model) == pytest.approx(integrate.simpson(curve), rel=1e-13)


@pytest.mark.parametrize("count", COUNTS[:3])
@pytest.mark.parametrize("seed", range(4))
@random_graphs
def test_trace_value_iteration_and_fundamental_matrix_agree(seed, count):
    nodes = random_cycle_tree(seed)
    keys = {"outcomes": OUTCOMES, "parameters": {"u": 1}, "mortality": {"rate": 0.3}}
    fundamental = stpsa.solve(markov(nodes, count, 0.5, **keys))
    traced = stpsa.solve(markov(nodes, count, 0.5, horizon=125, **keys))
    np.testing.assert_allclose(fundamental.values, traced.values, rtol=1e-10, atol=1e-12)
    iterated = fundamental.value_iteration(iterations=250, outcome="cost")[250]
    np.testing.assert_allclose(iterated, traced.values["cost"], rtol=1e-10, atol=1e-12)


@pytest.mark.parametrize("seed", range(3))
@random_graphs
def test_weights_follow_the_formats_formula(seed):
    nodes = random_cycle_tree(seed)
    model = build(
        nodes,
        outcomes=OUTCOMES,
        parameters={"u": 1},
        horizon=6,
        cycle={"length": 2, "weights": "1 + cycle"},
    )
    as_rates = {
        n: {"rates" if k == "next" else k: v for k, v in node.items()} for n, node in nodes.items()
    }
    generator, reward, lands, tolls = collapse(as_rates, "cost")
    accrue = np.array(
        [float(n["accrue"].get("cost", "0").split("*")[-1]) for n in nodes.values() if "next" in n]
    )
    rows = [
        lands[0] @ np.linalg.matrix_power(np.eye(len(generator)) + generator, k) for k in range(4)
    ]
    paid = [0, *(row @ (reward - accrue) for row in rows)]
    terms = ((1 + k) * 1.05 ** (-2 * k) * (2 * rows[k] @ accrue + paid[k]) for k in range(4))
    assert value(model, "cost") == pytest.approx(tolls[0] + sum(terms), rel=1e-12)


@pytest.mark.parametrize(
    ("mortality", "survival"),
    [
        ({"rate": 0.1}, lambda t: np.exp(-0.1 * t)),
        ({"erlang": {"stages": 3, "rate": 0.2}}, stats.gamma(3, scale=5).sf),
        (
            {"coxian": {"rates": [0.3, 0.1], "exit": [0]}},
            lambda t: 1.5 * np.exp(-0.1 * t) - 0.5 * np.exp(-0.3 * t),
        ),
        (
            {"gompertz": {"rate": 1e-4, "shape": 0.08}},
            stats.gompertz(1e-4 * np.exp(0.08 * 60.25) / 0.08, scale=12.5).sf,
        ),
        ({"life_table": "us-2014"}, lambda t: TABLE.survival(60.25, t)),
    ],
)
@pytest.mark.parametrize("continuous", [False, True])
def test_every_mortality_with_a_ratio_and_an_excess(mortality, survival, continuous):
    nodes = {"Well": {"accrue": {"qaly": 1}, "mortality": {"ratio": 2, "excess": 0.01}}}
    cycle = None if continuous else {"length": 18, "count": "start"}
    model = build(nodes, mortality=mortality, age=60.25, time_unit="month", cycle=cycle)

    def curve(years):
        return survival(years) ** 2 * np.exp(-0.01 * years)

    years = 1.5 * np.arange(130)
    occupancy = stpsa.solve(model).occupancy(times=12 * years[:20])["Well"]
    np.testing.assert_allclose(occupancy, curve(years[:20]), atol=2e-8 if continuous else 1e-13)
    if continuous:
        expected = 12 * sum(
            integrate.quad(curve, max(0, k - 0.25), k + 0.75)[0] for k in range(150)
        )
        assert value(model) == pytest.approx(expected, rel=1e-7)
    else:
        assert value(model) == pytest.approx(18 * curve(years).sum(), rel=1e-11)


@pytest.mark.parametrize(
    ("formula", "frozen"),
    [
        ("prob_weibull(1.5, 4, at=state_time)", stats.weibull_min(1.5, scale=4)),
        ("prob_gompertz(shape=0.2, rate=0.05)", stats.gompertz(0.25, scale=5)),
        ("prob_gompertz(0, 0.25)", stats.expon(scale=4)),
        ("prob_lognormal(1, 0.3, at=state_time)", stats.lognorm(0.3, scale=np.e)),
        ("prob_loglogistic(shape=9, scale=3)", stats.fisk(9, scale=3)),
    ],
)
def test_survival_helpers_give_their_curves_with_no_horizon(formula, frozen):
    expected = 0.5 * (1 - frozen.cdf(0.5 * np.arange(3000))).sum()
    assert value(markov(dying(formula), "start", 0.5)) == pytest.approx(expected, rel=1e-10)


def test_ratio_helpers():
    formulas = {
        "a": "with_odds_ratio(0.2, 4)",
        "b": "with_relative_risk(0.2, 4)",
        "c": "with_hazard_ratio(0.2, 2)",
    }
    assert build({"End": {}}, parameters=formulas).base_case == pytest.approx(
        {"a": 0.5, "b": 0.8, "c": 0.36}
    )


def test_a_tunnel_equals_its_temporary_states_and_restarts_on_return():
    def sick(risk, stay):
        return {
            "accrue": {"qaly": f"1 - {risk}"},
            "next": {"Well": 0.3, "Dead": risk, stay: "rest"},
        }

    well = {"Well": {"accrue": {"qaly": 1}, "next": {"Sick": 0.2, "Well": "rest"}}, "Dead": {}}
    by_hand = well | {"Sick": sick(0.1, "S2"), "S2": sick(0.2, "S3"), "S3": sick(0.3, "S3")}
    capped = well | {"Sick": sick("(state_time + 1) / 10", "Sick") | {"tunnel": 2}}
    settling = well | {"Sick": sick("risk", "Sick")}
    expected = value(markov(by_hand))
    assert value(markov(capped)) == pytest.approx(expected, rel=1e-13)
    solution = stpsa.solve(markov(settling, parameters={"risk": "min(state_time + 1, 3) / 10"}))
    assert solution.totals.loc["S", "qaly"] == pytest.approx(expected, rel=1e-13)
    assert solution.transition_matrix().loc["Sick [1]", "Sick [2]"] == pytest.approx(0.5)


def test_a_tunnel_never_reads_a_time_before_the_start():
    tables = {"onset": {"index": [50], "values": [0.1]}}
    model = markov(dying("onset(age - state_time)"), "start", tables=tables, age=50, horizon=3)
    assert value(model) == pytest.approx(2.71)


def test_a_bad_probability_names_the_strategy_the_node_and_the_cycle():
    model = markov(
        dying("p * (age - 50)"), parameters={"p": "uniform(0, 0.06)"}, age=60, horizon=20
    )
    with pytest.raises(
        stpsa.ModelError, match=r"strategy 'S'.*from 'Well' is 1.05 in cycle 11.*age = 71"
    ):
        stpsa.solve(model.with_values(p=0.05))
    with pytest.raises(stpsa.ModelError, match=r"Draw \d+ is invalid.*in cycle \d+.*with p = 0.0"):
        stpsa.psa(model, draws=100)


def test_totals_that_never_settle_and_horizons_that_do_not_fit():
    for nodes in (dying(0), dying("0.5 * (t < 3)")):
        with pytest.raises(stpsa.ModelError, match="infinite"):
            value(markov(nodes))
    assert value(markov({"Well": {"accrue": {"qaly": "t < 3"}}})) == 3
    with pytest.raises(stpsa.ModelError, match="not a whole number"):
        markov(dying(0.1), length=0.0833, horizon=10)


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"horizon": 12},
        {"horizon": 20},
        {"mortality": {"life_table": "us-2014", "to": "Dead"}, "age": 90},
    ],
)
def test_derivatives_agree_with_finite_differences(keys):
    nodes = dying("prob(k / 5)") | {"Dead": {"toll": {"qaly": "u**2"}}}
    model = markov(
        nodes, parameters={"k": 1, "u": 1}, outcomes={"qaly": {"discount": 0.03}}, **keys
    )
    assert_derivatives(model, {"k": 1.1, "u": 0.9}, "qaly")


def test_a_matrix_can_be_given_directly_and_read_back():
    states = ["Well", "Disabled", "Dead"]
    matrix = pd.DataFrame([[0.6, 0.2, 0.2], [0, 0.6, 0.4], [0, 0, 1]], states, states)
    model = stpsa.Model.from_matrix(matrix[states[::-1]], accrue={"qaly": [1, 0.7, 0]})
    solution = stpsa.solve(model)
    assert solution.totals.iloc[0, 0] == pytest.approx(2.875)
    np.testing.assert_allclose(solution.transition_matrix(), matrix.iloc[:2])


def test_a_placeholder_must_be_bound_wherever_it_is_reached():
    nodes = {"A": {"next": {"Sub": 1}, "bind": {"Same": "B"}}, "B": {"next": {"Sub": 1}}}
    with pytest.raises(stpsa.ModelError, match="Add 'Same' to the 'bind'"):
        markov(nodes | {"Sub": {"chance": {"Same": 1}}})


@random_graphs
def test_cycles_from_rates_keep_the_occupancy_and_converge_at_their_orders():
    tree = build(
        random_tree(0), outcomes={o: {} for o in OUTCOMES}, parameters={"k": 0.3, "u": 1}, horizon=8
    )
    times = [0, 2, 8]
    rows = stpsa.solve(tree.to_markov(2)).occupancy(times=times)
    np.testing.assert_allclose(rows, stpsa.solve(tree).occupancy(times=times), atol=1e-14)
    errors = (
        stpsa.cycle_errors(tree, lengths=[0.25, 0.125])["error"]
        .unstack("length")
        .loc["S"]
        .loc["qaly"]
    )
    orders = np.log2(errors[0.25] / errors[0.125]).to_dict()
    assert orders == pytest.approx({"start": 1, "end": 1, "half-cycle": 2, "simpson": 4}, abs=0.1)


@pytest.mark.parametrize(
    ("condition", "cycles"), [("t == 5 * L", 1), ("t <= 5 * L", 6), ("age >= 60.1 + 7 * L", 5)]
)
def test_rounding_does_not_move_a_condition_on_the_clock(condition, cycles):
    keys = {"parameters": {"L": "1/12"}, "age": 60.1, "horizon": 1}
    assert value(
        markov({"Well": {"accrue": {"qaly": condition}}}, "start", "L", **keys)
    ) == pytest.approx(cycles / 12)


def test_faults_in_tunnels_and_helpers_are_located():
    with pytest.raises(stpsa.ModelError, match=r"state_time = 11 \(cycle 11 of a stay\) is 1.1"):
        value(markov(dying("0.1 * state_time"), horizon=50))
    with pytest.raises(stpsa.ModelError, match="the scale of prob_weibull is -5"):
        value(markov(dying("prob_weibull(2, k)"), horizon=5, parameters={"k": -5}))
    assert "a cycle is 0.5" in stpsa.check(markov(dying("prob(0.1)"), length=0.5))[0]


@pytest.mark.parametrize(
    "cycle", [*({"count": count} for count in COUNTS[:3]), {"weights": "1 + cycle % 3"}]
)
@pytest.mark.parametrize("cycles", [16, 31, 100])
@random_graphs
def test_powers_of_the_matrix_agree_with_the_trace(cycle, cycles):
    def totals(accrual):
        nodes = random_cycle_tree(cycles)
        next(node for node in nodes.values() if "next" in node)["tail"] = {"cost": 1e6}
        keys = {"outcomes": OUTCOMES, "parameters": {"u": accrual}, "mortality": {"rate": 0.1}}
        return stpsa.solve(
            build(nodes, cycle=cycle | {"length": 0.5}, horizon=cycles / 2, **keys)
        ).totals

    np.testing.assert_allclose(totals(1), totals("1 + (t < 0)"), rtol=1e-12)


@pytest.mark.parametrize(
    ("formula", "tunnel", "change"),
    [
        ("state_time > 6", 6, 7),
        ("state_time >= 6", 6, None),
        ("state_time < stop", 3, 5),
        ("steps(state_time)", 4, 8),
        ("min(state_time, 5)", 2, 5),
        ("state_time % 2", 2, 3),
        ("floor(state_time / 4)", 2, 4),
        ("state_time < 5 + t / 100", 3, 6),
        ("state_time > 20", 6, None),
        ("prob_weibull(1.5, 4, at=state_time)", 3, None),
        ("prob_lognormal(1.5, 1, at=state_time)", 3, None),
    ],
)
def test_a_tunnel_that_stops_short_of_a_switch_is_pointed_out(formula, tunnel, change):
    nodes = {"Ill": {"tunnel": tunnel, "accrue": {"events": formula}}}
    tables = {"steps": {"index": [0, 8], "values": [1, 2]}}
    keys = {"cycle": {"count": "start"}, "outcomes": {"events": {}}, "parameters": {"stop": 5}}
    found = stpsa.check(build(nodes, horizon=10, tables=tables, **keys))
    assert [f"raise it to {change} or more" in text for text in found] == [True] * bool(change)


@pytest.mark.parametrize(
    ("ways", "cap"),
    [
        ({"Dead": "0.3 + t / 10"}, "min(0.3 + t / 10, 1)"),
        ({"Dead": "0.3 + t / 10", "Cured": "0.1 * 2"}, "min(0.3 + t / 10, 1 - (0.1 * 2))"),
        ({"Dead": "0.65 - t / 10"}, "max(0.65 - t / 10, 0)"),
    ],
)
def test_a_probability_that_fails_when_few_are_left_comes_with_its_cap(ways, cap):
    def model(ways):
        nodes = {"Ill": {"accrue": {"qaly": 1}, "next": ways | {"Ill": "rest"}}}
        return build(nodes | dict.fromkeys(ways), cycle={}, horizon=20)

    with pytest.raises(stpsa.ModelError, match=r"(none|[\d.]+%) of the cohort is left") as caught:
        value(model(ways))
    assert f'Dead: "{cap}"' in str(caught.value)
    assert value(model(ways | {"Dead": cap})) > 0


@pytest.mark.parametrize(
    ("ways", "cap"),
    [
        ({"Dead": "p", "Ill": "1 - p"}, "min(p, 1)"),
        ({"Dead": "p", "Cured": "0.1 * (1 - p)", "Ill": "rest"}, "min(p, 1)"),
        ({"Dead": "p", "Cured": "0.1", "Ill": "0.9 - p"}, "min(p, 1 - 0.1)"),
    ],
)
def test_a_probability_that_other_branches_use_is_capped_in_all(ways, cap):
    def model(ways):
        nodes = {"Ill": {"accrue": {"qaly": 1}, "next": ways}}
        nodes |= {name: None for name in ways if name != "Ill"}
        return build(nodes, parameters={"p": "0.3 + t / 9"}, cycle={}, horizon=20)

    with pytest.raises(stpsa.ModelError) as caught:
        value(model(ways))
    assert f"write {cap} for p in each" in str(caught.value)
    assert value(model({name: text.replace("p", cap) for name, text in ways.items()})) > 0


def test_a_probability_that_fails_while_many_are_left_is_not_to_be_capped():
    nodes = {"Ill": {"accrue": {"qaly": 1}, "next": {"Dead": "0.25 + t", "Ill": "rest"}}}
    with pytest.raises(stpsa.ModelError, match="75% of the cohort is left") as caught:
        value(build(nodes | {"Dead": {}}, cycle={}, horizon=20))
    assert "min(" not in str(caught.value)
