import numpy as np
import pytest

import stpsa
from tests.reference import OUTCOMES, dense_values, random_tree, table_pieces
from tests.support import build, random_graphs, value

TABLE = stpsa.load_life_table("us-1986-white-female")
COXIAN = np.array([[-0.2, 0.2 * 0.98, 0], [0, -0.25, 0.25 * 0.9], [0, 0, -0.3]])
ERLANG = 0.13 * (np.eye(4, k=1) - np.eye(4))
MORTALITIES = {
    "none": (None, None),
    "rate": ({"rate": 0.04}, np.array([[-0.04]])),
    "erlang": ({"erlang": {"stages": 4, "rate": 0.13}}, ERLANG),
    "coxian": ({"coxian": {"rates": [0.2, 0.25, 0.3], "exit": [0.02, 0.1]}}, COXIAN),
}


def tree_model(nodes, **keys):
    return build(nodes, outcomes=OUTCOMES, parameters={"k": 1, "u": 1}, **keys)


def assert_all_values(model, nodes, **reference):
    solution = stpsa.solve(model)
    for outcome in OUTCOMES:
        expected = dense_values(nodes, outcome, **reference)
        assert solution.totals.loc["S", outcome] == pytest.approx(expected[0, 0], rel=1e-9)
        for (_, node, stage), found in solution.values[outcome].items():
            wanted = expected[list(nodes).index(node), stage - 1]
            assert found == pytest.approx(wanted, rel=1e-9, abs=1e-12)


@pytest.mark.parametrize("horizon", [None, 7.5])
@pytest.mark.parametrize("kind", MORTALITIES)
@pytest.mark.parametrize("seed", range(6))
@random_graphs
def test_random_trees_agree_with_the_full_product_chain(seed, kind, horizon):
    nodes = random_tree(seed, cyclic=seed % 2 == 0)
    mortality, stages = MORTALITIES[kind]
    model = tree_model(nodes, mortality=mortality, horizon=horizon)
    assert_all_values(model, nodes, stages=stages, pieces=[(0, horizon or np.inf)])


@pytest.mark.parametrize(
    ("age", "horizon"),
    [(60, None), (0, None), (71.3, None), (50.5, 10.25), (60, 0.5), (100, 30), (130, None)],
)
@pytest.mark.parametrize("seed", range(2))
@random_graphs
def test_life_table_agrees_with_year_by_year_exponentials(seed, age, horizon):
    nodes = random_tree(seed, cyclic=seed == 0)
    model = tree_model(nodes, mortality={"life_table": TABLE.name}, age=age, horizon=horizon)
    assert_all_values(model, nodes, pieces=table_pieces(TABLE, age, horizon or np.inf))


@pytest.mark.parametrize(("states", "cyclic"), [(40, True), (60, False), (150, True)])
@random_graphs
def test_large_trees_agree_with_the_full_product_chain(states, cyclic):
    nodes = random_tree(states, states=states, chances=10, cyclic=cyclic)
    model = tree_model(nodes, mortality=MORTALITIES["coxian"][0])
    assert_all_values(model, nodes, stages=COXIAN)


def test_a_state_that_many_lead_to():
    nodes = {f"S{i}": {"rates": {f"S{i + 1}": 1, "Hub": 1}} for i in range(20)}
    nodes |= {"S20": {}, "Hub": {"accrue": {"qaly": 1}, "rates": {"S20": 0.5}}}
    assert value(build(nodes)) == pytest.approx(2 * (1 - 0.5**20), rel=1e-13)


@pytest.mark.parametrize(
    ("unit", "per_year"), [("month", 12), ("week", 365.25 / 7), ("day", 365.25)]
)
def test_the_time_unit_changes_only_the_unit(unit, per_year):
    def total(time_unit, scale):
        nodes = {
            "A": {"accrue": {"qaly": 1}, "rates": {"B": 0.1 / scale}},
            "B": {"accrue": {"qaly": 0.5}},
        }
        keys = {"age": 60.5, "horizon": 20 * scale, "mortality": {"life_table": TABLE.name}}
        return value(
            build(nodes, time_unit=time_unit, outcomes={"qaly": {"discount": 0.03}}, **keys)
        )

    assert total(unit, per_year) == pytest.approx(per_year * total("year", 1), rel=1e-11)


def test_nobody_dies_within_the_horizon():
    assert value(build({"Well": {"accrue": {"qaly": 1}}}, horizon=10)) == pytest.approx(
        10, rel=1e-14
    )


def test_a_life_table_with_years_of_no_deaths():
    mortality = {"life_table": {"first_age": 0, "hazards": [0, 0, 0, 0.1, 0, 0.5]}}
    model = build({"Well": {"accrue": {"qaly": 1}}}, age=0, mortality=mortality)
    assert value(model) == pytest.approx(3 + 10 * (1 - np.exp(-0.1)) + 3 * np.exp(-0.1), rel=1e-13)


@pytest.mark.parametrize("horizon", [None, 1e9])
def test_rates_fifteen_orders_apart_keep_their_precision(horizon):
    nodes = {
        "A": {"accrue": {"qaly": 1}, "rates": {"B": 1e6}},
        "B": {"accrue": {"qaly": 1}, "rates": {"A": 1e6, "Dead": 2e-9}},
        "Dead": {},
    }
    expected = 1e9 * (1 if horizon is None else 1 - np.exp(-1))
    assert value(build(nodes, horizon=horizon)) == pytest.approx(expected, rel=1e-12)


def test_time_in_states_passes_and_occupancy():
    nodes = {
        "Well": {"accrue": {"qaly": 1}, "rates": {"Event": 0.2}},
        "Event": {"chance": {"Well": 0.75, "Ill": "rest"}},
        "Ill": {"accrue": {"qaly": 1}},
    }
    solution = stpsa.solve(build(nodes, mortality={"rate": 0.05}))
    assert solution.time_in_states.loc["S"].to_dict() == pytest.approx({"Well": 10, "Ill": 10})
    assert solution.passes.loc["S", "Event"] == pytest.approx(2)
    times = np.array([3, 0, 10.0])
    occupancy = solution.occupancy(times=times)
    np.testing.assert_allclose(occupancy["Well"], np.exp(-0.1 * times))
    np.testing.assert_allclose(occupancy["Ended"], 1 - np.exp(-0.05 * times), atol=1e-15)


@pytest.mark.parametrize("mortality", [MORTALITIES["coxian"][0], {"life_table": TABLE.name}])
@random_graphs
def test_occupancy_integrates_to_time_in_states(mortality):
    solution = stpsa.solve(tree_model(random_tree(2), mortality=mortality, age=80, horizon=6))
    times = np.linspace(0, 6, 1201)
    areas = solution.occupancy(times=times).apply(lambda share: np.trapezoid(share, times))
    np.testing.assert_allclose(areas.iloc[:-1], solution.time_in_states.loc["S"], rtol=1e-4)


def test_an_endless_stay_that_counts_for_nothing_is_no_error():
    nodes = {
        "Start": {"chance": {"Immortal": "p", "Well": "rest"}},
        "Well": {"accrue": {"qaly": 1}, "rates": {"Gone": 0.5}},
        "Gone": {"accrue": {"qaly": 0}},
        "Immortal": {"accrue": {"qaly": 1}},
    }
    solution = stpsa.solve(build(nodes, parameters={"p": 0}))
    assert solution.totals.loc["S", "qaly"] == 2
    assert solution.time_in_states.loc["S"].to_dict() == {"Well": 2, "Gone": np.inf, "Immortal": 0}
    with pytest.raises(stpsa.ModelError, match=r"infinite: people stay in 'Immortal'"):
        stpsa.solve(build(nodes, parameters={"p": 1e-12}))


def test_a_loop_of_chance_nodes_is_summed_and_flagged():
    nodes = {"Test": {"toll": {"qaly": 1}, "chance": {"Test": "p", "Done": "rest"}}, "Done": {}}
    model = build(nodes, parameters={"p": 0.75})
    with pytest.warns(stpsa.StpsaWarning, match="takes no time"):
        assert value(model) == pytest.approx(4)
    assert "takes no time" in stpsa.check(model)[0]
    with pytest.raises(stpsa.ModelError, match="takes no time and is never left"):
        stpsa.solve(model.with_values(p=1))
