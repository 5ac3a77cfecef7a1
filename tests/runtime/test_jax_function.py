import pickle

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro.infer.util import log_density

import stpsa
from tests.reference import OUTCOMES, random_tree
from tests.support import build, example, random_graphs, value

SETTINGS = {
    "plain": {},
    "coxian with horizon": {
        "mortality": {"coxian": {"rates": ["k / 5", 0.3], "exit": [0.1]}},
        "horizon": "20 * u",
    },
    "life table": {"mortality": {"life_table": "us-1990-black-male"}, "age": 95.5},
    "life table at a traced age": {"mortality": {"life_table": "us-2014"}, "age": "80.3 * u"},
}


def assert_derivatives(model, point, outcome, rtol=1e-6):
    """The value, gradient and Hessian against NumPy solutions and central differences."""
    names, f = list(point), model.function()
    x = np.array(list(point.values()))

    def traced(x):
        return f(dict(zip(names, x, strict=True)))["S"][outcome]

    def solved(x):
        return value(model.with_values(dict(zip(names, x, strict=True))), outcome)

    def both(x):
        total, derivative = jax.value_and_grad(traced)(x)
        return derivative, (total, derivative)

    def differences(g, step=1e-5):
        return np.array([(g(x + h) - g(x - h)) / (2 * step) for h in step * np.eye(len(x))])

    compiled = jax.jit(jax.jacfwd(both, has_aux=True))
    hessian, (total, derivative) = compiled(x)
    assert total == pytest.approx(solved(x), rel=1e-11)
    np.testing.assert_allclose(derivative, differences(solved), rtol=rtol)
    curvature = differences(lambda x: compiled(x)[1][1])
    np.testing.assert_allclose(hessian, curvature, rtol=10 * rtol, atol=1e-7)


@pytest.mark.parametrize("setting", SETTINGS)
@random_graphs
@pytest.mark.slow
def test_derivatives_agree_with_finite_differences(setting):
    keys = {
        "outcomes": {"qaly": OUTCOMES["qaly"], "cost": OUTCOMES["qaly"], "events": OUTCOMES["qaly"]}
    }
    model = build(random_tree(4), parameters={"k": 1, "u": 1}, **keys, **SETTINGS[setting])
    assert_derivatives(model, {"k": 1.1, "u": 0.9}, "cost")


def test_the_interface_example():
    f = example("hip_simple").function()
    derivative = jax.grad(lambda p: f(p)["Surgery"]["qaly"])({"p_fatal": 0.25})
    assert derivative["p_fatal"] == pytest.approx(-1 / 0.04386)
    assert derivative["p_fatal"].dtype == jnp.float64


def test_vmap_and_broadcasting_agree_with_the_closed_form():
    f = example("hip_simple").function()
    risks = jnp.linspace(0, 1, 700)
    for g in (f, jax.jit(jax.vmap(f))):
        np.testing.assert_allclose(g({"p_fatal": risks})["Surgery"]["qaly"], (1 - risks) / 0.04386)


def test_invalid_values_give_nan_and_so_do_their_gradients():
    f = example("hip_simple").function()
    total, derivative = jax.value_and_grad(lambda p: f({"p_fatal": p})["Surgery"]["qaly"])(1.2)
    assert np.isnan(total) and np.isnan(derivative)
    with pytest.raises(stpsa.UsageError, match="Did you mean 'p_fatal'"):
        f({"p_fatl": 0.1})


def test_gradients_are_finite_at_zero_rates_and_certain_branches():
    nodes = {
        "Start": {"chance": {"Well": "1 - (1 - p)**0.5", "Dead": "rest"}},
        "Well": {
            "accrue": {"qaly": "where(r > 0, u * log(r), sqrt(r) + u)"},
            "rates": {"Dead": "r"},
        },
        "Dead": {},
    }
    f = build(nodes, parameters={"p": 1, "r": 0, "u": 1}, horizon=2).function()
    derivatives = jax.grad(lambda p: f(p)["S"]["qaly"])({"p": 1.0, "r": 0.0, "u": 1.0})
    assert {k: float(v) for k, v in derivatives.items()} == pytest.approx({"p": 0, "r": -2, "u": 2})


def test_a_derived_parameter_can_be_given_and_a_mean_follows_its_arguments():
    parameters = {"m": 2, "x": "gamma(mean=m, sd=1)", "y": "3 * x"}
    f = build({"End": {"toll": {"qaly": "y"}}}, parameters=parameters).function()
    assert [f(given)["S"]["qaly"] for given in ({}, {"m": 4}, {"x": 5}, {"y": 1})] == [6, 12, 15, 1]


def test_inside_a_numpyro_model():
    f = example("hip_simple").function()

    def program():
        risk = numpyro.sample("risk", dist.Uniform(0, 1))
        numpyro.sample("seen", dist.Normal(f({"p_fatal": risk})["Surgery"]["qaly"], 1), obs=15.0)

    density, _ = log_density(program, (), {}, {"risk": 0.3})
    assert density == pytest.approx(dist.Normal(0.7 / 0.04386, 1).log_prob(15.0))


def test_jax_functions_and_numpyro_distributions_from_python():
    model = build(
        {"Well": {"accrue": {"qaly": 1}, "rates": {"Dead": lambda r: jnp.tanh(r)}}, "Dead": None},
        parameters={"r": dist.Weibull(0.5, 1.0)},
    )
    assert value(model) == pytest.approx(1 / np.tanh(0.5))
    assert jax.grad(lambda r: model.function()({"r": r})["S"]["qaly"])(0.5) == pytest.approx(
        -1 / np.sinh(0.5) ** 2
    )
    draws = stpsa.psa(model, draws=20_000)
    np.testing.assert_allclose(draws.effects[0], 1 / np.tanh(draws.inputs["r"]))
    assert draws.inputs["r"].mean() == pytest.approx(0.5, rel=0.03)


def test_a_model_is_immutable_and_survives_plain_data():
    model = example("hip_replacement").with_values(progression=0.033)
    with pytest.raises(AttributeError):
        model.name = "other"
    model.to_dict()["factors"].clear()
    for copy in (stpsa.Model.from_dict(model.to_dict()), pickle.loads(pickle.dumps(model))):
        assert stpsa.solve(copy).to_dict() == stpsa.solve(model).to_dict()


@pytest.mark.parametrize("prior", ["dirichlet(5, 3, 2)", dist.Dirichlet(np.array([5.0, 3, 2]))])
def test_a_dirichlet_member_moves_the_others_by_either_road(prior):
    nodes = {"Start": {"chance": {"X": "a", "Y": "b", "Z": "c"}}, "Z": {}}
    nodes |= {"X": {"toll": {"qaly": 10}}, "Y": {"toll": {"qaly": 8}}}
    model = build(nodes, parameters={"a, b, c": prior})
    assert value(model.with_values(a=0.6)) == pytest.approx(7.92)
    assert model.function()({"a": 0.6})["S"]["qaly"] == pytest.approx(7.92)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda r: np.exp(r), "cannot trace"),
        (lambda r: None, "one number"),
        (lambda r=2: r, "has a default"),
    ],
)
def test_a_function_that_cannot_serve_is_refused_at_once(function, message):
    with pytest.raises(stpsa.ModelError, match=message):
        build({"End": {"toll": {"qaly": function}}}, parameters={"r": 1})
