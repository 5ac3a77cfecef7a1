import numpy as np
import pytest
from scipy.optimize import linprog

from stpsa.analysis.cea.icers import icer_rows, icer_table, switch_points
from stpsa.errors import UsageError


def arguments(*points):
    return [f"s{k}" for k in range(len(points))], *zip(*points, strict=True)


def column(key, *points):
    return [row[key] for row in icer_rows(*arguments(*points))]


def test_one_strategy_is_the_frontier_and_has_no_icer():
    assert column("status", (5, 3)) == ["frontier"]
    assert column("icer", (5, 3)) == [None]
    assert switch_points(*arguments((5, 3))) == []


def test_one_strategy_dominates_all():
    points = (10, 2), (5, 3), (20, 1)
    assert column("status", *points) == ["dominated", "frontier", "dominated"]
    assert column("icer", *points) == [None] * 3


def test_extended_dominance_in_a_row():
    rows = icer_rows(*arguments((0, 0), (20, 1), (50, 2), (90, 3), (100, 6)))
    assert [row["status"] for row in rows[:-1]] == ["frontier", *["extendedly dominated"] * 3]
    assert rows[-1] == {
        "strategy": "s4",
        "cost": 100,
        "effect": 6,
        "status": "frontier",
        "comparator": "s0",
        "incremental_cost": 100,
        "incremental_effect": 6,
        "icer": pytest.approx(16.67, abs=0.005),
    }


def test_identical_strategies_share_their_place_despite_rounding():
    points = (0, 0), (0.3, 1), (0.1 + 0.2, 1), (1.3, 2)
    assert column("status", *points) == ["frontier"] * 4
    assert column("icer", *points) == [None, 0.3, 0.3, 1]
    assert column("comparator", *points) == [None, "s0", "s0", "s1"]


def test_collinear_points_stay_on_the_frontier_despite_rounding():
    points = [(1000.1 + 0.7 * k, 12.3 + 0.001 * k) for k in range(12)]
    assert column("status", *points) == ["frontier"] * 12
    assert switch_points(*arguments(*points)) == pytest.approx([700])


def test_a_small_real_difference_is_no_tie_even_beside_a_huge_cost():
    points = (1e5, 20), (1e5, 20 + 1e-8), (1e18, 1)
    assert column("status", *points) == ["dominated", "frontier", "dominated"]


def test_several_switches():
    assert switch_points(*arguments((30, 2), (0, 0), (60, 3), (10, 1))) == [10, 20, 30]


@pytest.mark.parametrize("seed", range(25))
def test_the_frontier_is_what_no_mixture_beats_in_any_order(seed):
    rng = np.random.default_rng(seed)
    effects = rng.integers(-3, 6, 7)
    costs = effects**2 // 3 + effects + rng.integers(0, 3, 7)
    names = np.array(list("abcdefg"))
    table = icer_table(names.tolist(), costs, effects)
    for cost, effect, status in zip(costs, effects, table["status"], strict=True):
        mixture = linprog(costs - effects, [costs, -effects], [cost, -effect], [np.ones(7)], [1])
        assert (status == "frontier") == (mixture.fun > cost - effect - 1e-7)
    order = rng.permutation(7)
    shuffled = icer_table(names[order].tolist(), costs[order], effects[order]).sort_index()
    assert shuffled[["status", "icer"]].equals(table[["status", "icer"]])


@pytest.mark.parametrize(
    ("names", "costs", "effects"), [([], [], []), (["a"], [1, 2], [1]), (["a"], [np.nan], [1])]
)
def test_bad_totals_are_refused(names, costs, effects):
    with pytest.raises(UsageError):
        icer_rows(names, costs, effects)
