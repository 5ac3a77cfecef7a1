"""Trees that read state_time, against closed forms, quadrature and their Markov equals."""

import jax
import numpy as np
import pytest
from scipy import integrate, special, stats

import stpsa
from stpsa.model import bound_model_of
from stpsa.runtime.batches import BatchEvaluator
from stpsa.solvers.semi_markov import collocation, convolution, solver
from tests.support import allowing, build, random_graphs, value

OUTCOMES = {"cost": {"discount": 0.05}, "qaly": {}}
TABLE = {"life_table": "us-2014-male", "to": "Dead"}
SETTINGS = {
    "rollback": {"mortality": {"rate": 0.05, "to": "Dead"}},
    "horizon": {"horizon": 7.3},
    "life table": {"mortality": TABLE},
    "life table to a horizon": {"mortality": TABLE, "horizon": 12},
    "ratio": {"mortality": TABLE, "horizon": 6, "ratio": 2.5},
    "stages": {"mortality": {"erlang": {"stages": 3, "rate": 0.3}, "to": "Dead"}, "ratio": 2},
    "rates by age": {"horizon": 8, "ageing": "exp(0.05 * (age - 80)) * (1 + (t > 2.5))"},
}


def erlang_twins(seed, ratio=1, ageing="1", **keys):
    """One random tree twice: with gamma hazards of state_time, and with stages written out."""
    rng, names = np.random.default_rng(seed), ["A", "B", "C"]
    semi, markov = {}, {}
    for i, name in enumerate(names):
        stages, rate = int(rng.integers(2, 4)), float(10 ** rng.uniform(-0.5, 1.5))
        then, other = names[(i + 1) % 3], names[(i + 2) % 3]
        shared = {"accrue": {"qaly": f"{rng.uniform():.2f} - age / 400", "cost": 100 * i}}
        if "mortality" not in keys or "rate" in keys["mortality"]:
            shared["accrue"]["qaly"] = round(rng.uniform(), 2)
        shared |= {"mortality": {"ratio": ratio}} if i == 1 and ratio != 1 else {}
        shared |= {"tail": {"qaly": i}} if "horizon" in keys else {}
        rates = {other: f"{rng.uniform(0, 0.5):.2f} * {ageing}", "Dead": 0.02 * i}
        timed = {"rate": f"hazard(gamma({stages}, {rate}), state_time)", "toll": {"cost": 50}}
        duration = {"mean": stages / rate, "stages": stages, "then": then, "toll": {"cost": 50}}
        semi[name] = shared | {"rates": rates | {then: timed}}
        markov[name] = shared | {"rates": rates, "duration": duration}
    dead = {"Dead": {"toll": {"cost": 1000}}}
    return [build(nodes | dead, outcomes=OUTCOMES, age=80.4, **keys) for nodes in (semi, markov)]


@pytest.mark.parametrize("setting", SETTINGS)
@random_graphs
def test_gamma_hazards_equal_erlang_stages(setting):
    semi, markov = map(
        stpsa.solve, erlang_twins(list(SETTINGS).index(setting), **SETTINGS[setting])
    )
    np.testing.assert_allclose(semi.totals, markov.totals, rtol=2e-7)


@pytest.mark.parametrize("setting", ["rollback", "life table to a horizon", "ratio"])
@random_graphs
@pytest.mark.slow
def test_every_table_of_a_solution_equals_that_of_erlang_stages(setting):
    semi, markov = map(stpsa.solve, erlang_twins(11, **SETTINGS[setting]))
    # Collocation is slow to follow the doubled tree behind the endings, and many horizons.
    is_quick = setting != "ratio"
    for table in ("time_in_states", "values", "endings")[: 2 + is_quick]:
        np.testing.assert_allclose(getattr(semi, table), getattr(markov, table), rtol=1e-6)
    times = [0, 0.01, 0.5, 2, 5.9] if is_quick else [0, 0.5]
    np.testing.assert_allclose(
        semi.occupancy(times=times), markov.occupancy(times=times), atol=2e-7
    )


def illness_death(onset, dying, cost="1", **keys):
    nodes = {
        "Well": {"accrue": {"qaly": 0}, "rates": {"Ill": f"hazard(weibull({onset}, 3))"}},
        "Ill": {"accrue": {"qaly": cost}, "rates": {"Dead": dying}},
        "Dead": {},
    }
    return build(nodes, **keys)


def by_quadrature(onset, earned, breaks=()):
    """`earned(s)` is the value of falling ill at s. The variable is the share who have by then."""
    entries = stats.weibull_min(onset, scale=3)
    return integrate.quad(
        lambda p: earned(entries.ppf(p)),
        0,
        entries.cdf(5),
        points=entries.cdf(breaks),
        epsabs=1e-11,
    )[0]


@pytest.fixture(params=["convolution", "collocation"])
def either_method(request, monkeypatch):
    if request.param == "collocation":
        monkeypatch.setattr(solver, "has_kernels", lambda *_: False)


@pytest.mark.parametrize(("onset", "shape"), [(0.3, 0.4), (0.8, 1.5), (4, 0.6), (1, 30)])
def test_hazards_that_are_infinite_or_steep(onset, shape, either_method):
    def earned(s):
        return (
            2 * special.gamma(1 + 1 / shape) * special.gammainc(1 / shape, ((5 - s) / 2) ** shape)
        )

    model = illness_death(onset, f"hazard(weibull({shape}, 2), state_time)", horizon=5)
    assert value(model) == pytest.approx(by_quadrature(onset, earned, [3]), rel=2e-7)


@pytest.mark.parametrize(
    ("cost", "function", "breaks"),
    [
        ("0.9 if state_time < 1.7 else 0.2", lambda s, u: np.where(u < 1.7, 0.9, 0.2), [3.3]),
        ("(t < 2) * exp(-state_time)", lambda s, u: (s + u < 2) * np.exp(-u), [2]),
        ("(age - state_time < 61.7) / 2", lambda s, u: (s < 1.7) / 2, [1.7]),
        ("t - state_time > 0", lambda s, u: 1, []),
        ("min(state_time, 2 - t / 3) / 2", lambda s, u: min(u, 2 - (s + u) / 3) / 2, [4.667]),
    ],
)
def test_amounts_that_jump_or_bend_on_either_clock(cost, function, breaks):
    def earned(s):
        points = [u for u in (1.7, 2 - s, 1.5 - s / 4) if 0 < u < 5 - s]
        return integrate.quad(lambda u: function(s, u) * np.exp(-0.3 * u), 0, 5 - s, points=points)[
            0
        ]

    model = illness_death(0.7, 0.3, cost, horizon=5, age=60)
    assert value(model) == pytest.approx(by_quadrature(0.7, earned, breaks), rel=3e-7)


def test_a_floor_on_a_hazard_of_the_other_clock():
    def earned(s):
        # The hazard falls as 1 / (1 + u) until it meets the floor of (s + u) / 10.
        meets = (np.sqrt((s - 1) ** 2 + 40) - s - 1) / 2

        def alive(u):
            late = max(u, meets)
            return np.exp(-((s + late) ** 2 - (s + meets) ** 2) / 20) / (1 + min(u, meets))

        return integrate.quad(alive, 0, 5 - s, points=[min(meets, 5 - s)])[0]

    model = illness_death(1.2, "max(1 / (1 + state_time), t / 10)", horizon=5)
    assert value(model) == pytest.approx(by_quadrature(1.2, earned, [4]), rel=2e-7)


@pytest.mark.parametrize("fast", [50, 1e6])
def test_a_fast_loop_beside_slow_deaths(fast, either_method):
    def nodes(clock):
        return {
            "A": {"accrue": {"qaly": 1}, "rates": {"B": f"{fast} * {clock}"}},
            "B": {"rates": {"A": 3 * fast, "Dead": 0.4}},
            "Dead": {},
        }

    semi, markov = (build(nodes(c), horizon=9) for c in ("(1 + (state_time < 0))", "1"))
    assert value(semi) == pytest.approx(value(markov), rel=2e-7)


def test_the_renewal_function_of_a_restart(either_method):
    again = {"rate": "hazard(gamma(2, 3), state_time)", "restart": True, "toll": {"qaly": 1}}
    model = build({"Alive": {"rates": {"Alive": again}}}, horizon=4)
    assert value(model) == pytest.approx(3 * 4 / 2 - (1 - np.exp(-24)) / 4, rel=2e-7)


@pytest.mark.parametrize("cost", ["1", "1 + (t < 0)"], ids=["rollback", "collocation"])
def test_a_heavy_tail_with_no_horizon(cost):
    model = illness_death(1, "hazard(loglogistic(2.5, 2), state_time)", cost)
    assert value(model) == pytest.approx(2 * np.pi / 2.5 / np.sin(np.pi / 2.5), rel=3e-7)


def test_a_cure_that_lasts_for_ever_asks_for_a_horizon():
    with pytest.raises(stpsa.ModelError, match=r"infinite.*'Ill'"):
        value(illness_death(1, "hazard(gompertz(-1, 1), state_time)"))


def test_an_invalid_rate_is_placed_on_both_clocks(either_method):
    with pytest.raises(stpsa.ModelError, match=r"'Dead' from 'Ill' is -.*state_time = 2\."):
        value(illness_death(1, "0.2 - state_time / 10", horizon=5))
    with pytest.raises(stpsa.ModelError, match="curves with time"):
        illness_death(1, "t * state_time < 2", horizon=5)


def test_a_draw_that_one_method_cannot_settle_goes_to_the_other(monkeypatch):
    model = illness_death(
        0.5, "k if state_time < 4.9 else 0", parameters={"k": "gamma(mean=1, sd=0.3)"}, horizon=5
    )
    expected = stpsa.psa(model, draws=3).effects
    monkeypatch.setattr(convolution, "ALLOWED", 0)
    monkeypatch.setattr(convolution, "_MAX_PANELS", 4)
    np.testing.assert_allclose(stpsa.psa(model, draws=3).effects, expected, rtol=3e-7)


def test_windows_of_panels_that_overlap_count_each_once(monkeypatch):
    monkeypatch.setattr(collocation, "_PANELS_AND_DRAWS", 4)
    rate = "(1 + (t < 0)) * 9 * state_time / (1 + 3 * state_time)"
    again = {"rate": rate, "restart": True, "toll": {"qaly": 1}}
    model = build({"Alive": {"rates": {"Alive": again}}}, horizon=4)
    assert value(model) == pytest.approx(3 * 4 / 2 - (1 - np.exp(-24)) / 4, rel=2e-7)


VALUES = {"k": 0.8, "wait": 0.7, "stop": 2.2, "T": 4.5, "a0": 80.3, "d": 0.03}


def relapsing(keys, ratio):
    nodes = {
        "Well": {"accrue": {"qaly": 1}, "rates": {"Ill": "hazard(weibull(k, 2), state_time)"}},
        "Ill": {
            "accrue": {"qaly": "0.3 + 0.2 * (t < stop)" if "horizon" in keys else 0.3},
            "rates": {"Well": "2 if state_time < wait else 0.5", "Dead": 0.1},
            "mortality": {"ratio": ratio},
        },
        "Dead": {},
    }
    parameters = {
        name: x for name, x in VALUES.items() if "horizon" in keys or name not in ("T", "stop")
    }
    return build(
        nodes, parameters=parameters, outcomes={"qaly": {"discount": "d"}}, age="a0", **keys
    ), parameters


@pytest.mark.parametrize(
    ("keys", "ratio"),
    [
        ({"mortality": {"rate": "a0 / 1000"}}, 2),
        ({"mortality": TABLE, "horizon": "T"}, 1),
        ({"mortality": TABLE, "horizon": "T"}, 2),
    ],
    ids=["rollback", "convolution", "collocation"],
)
@pytest.mark.slow
def test_compiled_values_and_gradients_agree_with_numpy_and_differences(keys, ratio):
    model, base = relapsing(keys, ratio)
    names, step = list(base), 1e-3
    points = np.array(list(base.values()))[:, None] * [1, 1.07]
    function = model.function()

    def total(x):
        found = function(dict(zip(names, x, strict=True)))["S"]["qaly"]
        return found.sum(), found

    gradient, found = jax.grad(total, has_aux=True)(points)
    solved = BatchEvaluator(bound_model_of(model), names, expected=1).unchecked
    np.testing.assert_allclose(found, solved(points)[0, 0], rtol=2e-7)
    moves = np.array([step, -step])[:, None, None, None] * np.eye(len(names))[..., None]
    moved = np.moveaxis(points + moves, 2, 0).reshape(len(names), -1)
    above, below = solved(moved).reshape(2, *points.shape)
    np.testing.assert_allclose(gradient, (above - below) / (2 * step), rtol=2e-4, atol=1e-5)


@allowing("where full health gives")
def test_amounts_that_grow_are_followed_with_no_horizon():
    dying = "(0.35 * 0.35 * state_time / (1 + 0.35 * state_time)) * (1 + (t < 0))"
    model = illness_death(1, dying, "exp(0.1 * t)")
    # The transforms of the time to falling ill, and of a gamma survival, at -0.1.
    assert value(model) == pytest.approx(1 / (1 - 0.3) * (1 / 0.25 + 0.35 / 0.25**2), rel=3e-7)


@pytest.mark.parametrize("cost", ["1 + (t < 0)", "exp(0.4 * t)"])
@allowing("where full health gives")
@pytest.mark.slow
def test_a_tail_that_collocation_cannot_add_up_is_an_error(cost):
    with pytest.raises(stpsa.ModelError, match=r"horizon|finite number"):
        value(illness_death(1, "hazard(loglogistic(1.2, 1), state_time)", cost))


def test_a_loop_that_is_hardly_ever_left_keeps_its_digits():
    nodes = {
        "A": {"accrue": {"qaly": 1}, "rates": {"B": "hazard(weibull(2, 1), state_time)"}},
        "B": {"rates": {"A": 1, "Dead": 1e-10}},
        "Dead": {},
    }
    assert value(build(nodes)) == pytest.approx(special.gamma(1.5) * (1e10 + 1), rel=1e-7)


def test_derivatives_that_the_compiled_solver_has_no_room_for_are_found_on_numpy(monkeypatch):
    def no_room(compiled, names, _):
        return lambda values, _: np.full((2, 1, 1, values.shape[1]), np.nan)

    monkeypatch.setattr("stpsa.runtime.jax_function.jvp_kernel", no_room)
    again = {
        "rate": "k * k * state_time / (1 + k * state_time)",
        "restart": True,
        "toll": {"qaly": 1},
    }
    model = build({"Alive": {"rates": {"Alive": again}}}, parameters={"k": 3}, horizon=4)
    assert stpsa.gradients(model)["derivative"].item() == pytest.approx(2, rel=1e-5)
