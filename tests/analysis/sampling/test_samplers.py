import numpy as np
import pytest
from scipy import stats

import stpsa
from tests.support import build

Z = stats.norm.ppf(0.975)


def drawn(parameters, count=40_000, **values):
    total = " + ".join(parameters).replace(",", " +")
    model = build({"End": {"toll": {"qaly": total}}}, parameters=parameters).with_values(values)
    return stpsa.psa(model, draws=count).inputs, model.base_case


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("beta(2, 8)", stats.beta(2, 8)),
        ("beta(mean=0.2, se=0.1)", stats.beta(3, 12)),
        ("gamma(shape=4, scale=0.5)", stats.gamma(4, scale=0.5)),
        ("gamma(shape=4, rate=2)", stats.gamma(4, scale=0.5)),
        ("gamma(mean=2, sd=1)", stats.gamma(4, scale=0.5)),
        ("lognormal(meanlog=1, sdlog=0.5)", stats.lognorm(0.5, scale=np.e)),
        ("lognormal(mean=exp(0.5), sd=sqrt(exp(2) - exp(1)))", stats.lognorm(1)),
        ("lognormal(ci=[0.25, 4])", stats.lognorm(np.log(4) / Z)),
        ("normal(mean=1, sd=2)", stats.norm(1, 2)),
        ("normal(ci=[-1, 3])", stats.norm(1, 2 / Z)),
        ("uniform(1, 3)", stats.uniform(1, 2)),
        ("triangular(1, 2, 5)", stats.triang(0.25, 1, 4)),
        *(
            (f"{family}(ci={list(map(float, frozen.interval(0.95)))})", frozen)
            for family, frozen in [
                ("beta", stats.beta(3, 40)),
                ("beta", stats.beta(900, 2)),
                ("beta", stats.beta(20, 3e6)),
                ("gamma", stats.gamma(0.7, scale=900)),
                ("gamma", stats.gamma(4000, scale=1e-6)),
            ]
        ),
    ],
)
def test_each_way_to_write_a_distribution(text, expected):
    inputs, base = drawn({"x": text})
    assert base["x"] == pytest.approx(expected.mean(), rel=1e-7)
    assert stats.kstest(inputs["x"], expected.cdf).pvalue > 1e-3


@pytest.mark.parametrize("counts", [(70, 25, 5), (0.002, 0.001, 0.003)])
def test_dirichlet(counts):
    inputs, _ = drawn({"a, b, c": f"dirichlet{counts}"})
    np.testing.assert_allclose(sum(inputs.values()), 1)
    expected = stats.dirichlet(counts)
    np.testing.assert_allclose([x.mean() for x in inputs.values()], expected.mean(), rtol=0.03)
    np.testing.assert_allclose([x.var() for x in inputs.values()], expected.var(), rtol=0.04)


def test_holding_a_dirichlet_member_rescales_the_others():
    inputs, base = drawn({"a, b, c": "dirichlet(70, 25, 5)"}, a=0.4)
    assert base == pytest.approx({"a": 0.4, "b": 0.5, "c": 0.1})
    assert stats.kstest(inputs["b"] / 0.6, stats.beta(25, 5).cdf).pvalue > 1e-3


def test_correlation_is_kept():
    inputs, _ = drawn({"a, b": "mvnormal(mean=[0, 0], cov=[[1, -0.9], [-0.9, 1]])"})
    assert np.var(inputs["a"] + inputs["b"]) == pytest.approx(0.2, rel=0.03)


def test_arguments_may_be_uncertain():
    inputs, _ = drawn({"x": "normal(mean=2 * m, sd=1)", "m": "normal(mean=1, sd=1)"})
    assert stats.kstest(inputs["x"], stats.norm(2, np.sqrt(5)).cdf).pvalue > 1e-3


def test_draws_depend_only_on_the_seed_and_the_name():
    parameters = {"a": "beta(2, 3)", "b": "gamma(mean=1, sd=1)", "c, d": "dirichlet(1, 2)"}
    long, _ = drawn(parameters, 20_000)
    short, _ = drawn(dict(reversed(parameters.items())), 17_000, a=0.5)
    for name in "bcd":
        np.testing.assert_array_equal(short[name], long[name][:17_000])
