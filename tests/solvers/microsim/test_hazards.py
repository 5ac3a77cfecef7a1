"""The bias of simulated times and accruals, which is far too small to see in a sample."""

import numpy as np
import pytest
from scipy import integrate, special, stats

from stpsa.model import bound_model_of
from stpsa.solvers.microsim.hazards import Integrals
from stpsa.solvers.microsim.patients import Stays
from stpsa.solvers.microsim.tree import Tree
from stpsa.solvers.microsim.variates import first_counters, next_step, uniform
from tests.support import allowing, build

pytestmark = allowing("is never used")
EXPONENTIALS = -np.log((np.arange(1500) + 0.5) / 1500)
DRAWS = np.array([0.35, 0.8, 2.7])


def prepared(state, **keys):
    """The stay of a state, and its integrals in three draws of the parameter k."""
    keys = {"age": 60, "parameters": {"k": "uniform(0.3, 3)"}} | keys
    process = bound_model_of(build({"A": state, "Dead": {}}, **keys)).compiled.processes["S"]
    tree = Tree(process)
    return tree.stay(0, False), Integrals([(["k"], DRAWS[None])], tree.timing)


def stays_of(draw, count, t, state_time):
    return Stays(np.full(count, draw), np.full(count, t), np.full(count, state_time), {})


def inverse(cumulative, areas, limit):
    low, high = np.zeros(len(areas)), np.full(len(areas), limit)
    for _ in range(60):
        is_past = cumulative(middle := (low + high) / 2) > areas
        low, high = np.where(is_past, low, middle), np.where(is_past, middle, high)
    return high


def assert_unbiased(hazard, integrals, cumulative, entry=3.0, begun=0.0, limit=40.0):
    """`cumulative` is of k, the time of entry and state_time. `begun` is its mean at first."""
    begun = begun * np.random.default_rng(0).uniform(0, 2, len(EXPONENTIALS))
    for draw, k in enumerate(DRAWS):
        stays = stays_of(draw, len(EXPONENTIALS), entry + begun, begun)
        with np.errstate(all="ignore"):
            found = integrals.wait(hazard, stays, EXPONENTIALS, np.full(len(EXPONENTIALS), limit))
            right = inverse(
                lambda x, k=k: cumulative(k, entry, begun + x) - cumulative(k, entry, begun),
                EXPONENTIALS,
                limit,
            )
        assert found.mean() == pytest.approx(right.mean(), rel=5e-6)
        assert np.exp(-found).mean() == pytest.approx(np.exp(-right).mean(), abs=5e-6)


def floored(k, s, u):
    """The integral of max(1 / sqrt(u), k u)."""
    crossing = k ** (-2 / 3)
    return 2 * np.sqrt(np.minimum(u, crossing)) + k / 2 * (
        np.maximum(u, crossing) ** 2 - crossing**2
    )


HAZARDS = {
    "k * state_time ** (k - 1)": lambda k, s, u: u**k,
    "0.015 * exp(0.09 * k * state_time)": lambda k, s, u: np.exp(0.09 * k * u) / 6 / k,
    "0.3 * exp(-k * state_time)": lambda k, s, u: -0.3 / k * np.exp(-k * u),
    "0.1 * k * t ** (k - 1)": lambda k, s, u: 0.1 * (s + u) ** k,
    "0.1 + (state_time > k)": lambda k, s, u: 0.1 * u + np.maximum(u - k, 0),
    "k * (t % 1 < 0.5)": lambda k, s, u: k * ((s + u) // 1 / 2 + np.minimum((s + u) % 1, 0.5)),
    "0.1 + (age > 63 + k)": lambda k, s, u: 0.1 * u + np.maximum(s + u - 3 - k, 0),
    "max(1 / sqrt(state_time), k * state_time)": floored,
    "0.01 + 300 * exp(-((t - 17 - k) / 0.002) ** 2)": (
        lambda k, s, u: 0.01 * u + 0.3 * np.pi**0.5 * special.erf((s + u - 17 - k) / 0.002)
    ),
    "state_time ** (k - 1) * exp(-0.02 * t)": (
        lambda k, s, u: np.exp(-0.02 * s) * 50**k * special.gamma(k) * special.gammainc(k, u / 50)
    ),
    "0.1 + (state_time > k * t / 4)": (
        lambda k, s, u: 0.1 * u + np.maximum(u - k * s / (4 - k), 0)
    ),
    "0.5 if age - state_time < 62.5 + k else 0.1": lambda k, s, u: u * (0.5 if k > 0.5 else 0.1),
    "max(state_time ** -0.5, k * state_time * (t > 1))": floored,
}


@pytest.mark.parametrize("rate", HAZARDS)
@pytest.mark.parametrize("begun", [0.0, 0.3])
def test_waits_invert_the_cumulative_hazard_in_every_draw(rate, begun):
    stay, integrals = prepared({"rates": {"Dead": rate}})
    assert_unbiased(*stay.exits, integrals, HAZARDS[rate], begun=begun)


def test_a_stay_that_is_over_within_its_first_cell():
    stay, integrals = prepared({"rates": {"Dead": "1000 * exp(k * state_time)"}})
    assert_unbiased(*stay.exits, integrals, lambda k, s, u: 1000 / k * np.expm1(k * u))


@pytest.mark.parametrize("clock", ["state_time", "state_time * (t > 1)"])
@pytest.mark.parametrize("begun", [0.0, 200.0])
def test_a_heavy_tail_is_followed_through_many_windows(clock, begun):
    stay, integrals = prepared({"rates": {"Dead": f"k / (1 + {clock})"}})
    assert_unbiased(*stay.exits, integrals, lambda k, s, u: k * np.log1p(u), 3.0, begun, 1e5)


@pytest.mark.parametrize("ratio", ["2", "2 if state_time < 1e9 else 1"])
def test_mortality_in_stages(ratio):
    mortality = {"erlang": {"stages": 20, "rate": "k"}}
    stay, integrals = prepared({"mortality": {"ratio": ratio}}, mortality=mortality)
    assert_unbiased(stay.death, integrals, lambda k, s, u: -2 * stats.gamma.logsf(k * (s + u), 20))


@pytest.mark.parametrize(
    ("accrual", "function"),
    [
        ("14000 if state_time < k else 3000", lambda k, t, u: 14000 if u < k else 3000),
        ("0.95 - 0.00003 * k * age**2", lambda k, t, u: 0.95 - 3e-5 * k * (60 + t) ** 2),
        ("exp(-k * state_time) - age / 100", lambda k, t, u: np.exp(-k * u) - (60 + t) / 100),
        ("age * state_time ** (k - 1)", lambda k, t, u: (60 + t) * u ** (k - 1)),
    ],
)
def test_accruals_are_their_discounted_integrals(accrual, function):
    stay, integrals = prepared({"accrue": {"x": accrual}}, outcomes={"x": {"discount": 0.05}})
    lengths = -np.log((np.arange(40) + 0.5) / 40) * 5
    for draw, k in enumerate(DRAWS):
        stays, found = stays_of(draw, len(lengths), 3.0, 0.0), 0
        for _, _, amount in stay.accruals:
            with np.errstate(all="ignore"):
                area = integrals.area(amount, stays, lengths).mean()
            found += area / (1.05**3 if amount.clocks == {"state_time"} else 1)

        def discounted(u, k=k):
            return function(k, 3 + u, u) / 1.05 ** (3 + u)

        right = [integrate.quad(discounted, 0, x, points=[min(k, x)])[0] for x in lengths]
        assert found == pytest.approx(np.mean(right), rel=1e-5)


def test_variates_are_uniform_and_independent():
    counters = first_counters(np.array([0, 2**40]), range(50_000)).ravel()
    steps = next_step(counters)
    rows = [uniform(x) for x in (counters, counters + 1, steps, steps + 3, next_step(steps))]
    rows.append(np.roll(rows[0], 1))
    assert min(stats.kstest(row, "uniform").pvalue for row in rows) > 1e-3
    assert np.abs(np.corrcoef(rows) - np.eye(len(rows))).max() < 4 / len(counters) ** 0.5
