"""JAX's 64-bit mode: who gets it, and what happens when it is turned off."""

import os
import subprocess
import sys
import warnings
from contextlib import contextmanager

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from numpy.testing import assert_allclose

import stpsa
from tests.support import ROOT, build, value

AFTERWARDS = """
import jax, jax.numpy as jnp, os
assert jnp.ones(1).dtype == jax.grad(jnp.sin)(1.0).dtype == "float64"
assert dict(os.environ).get("JAX_ENABLE_X64") == given
"""


@pytest.mark.parametrize(
    ("imports", "given"),
    [
        ("import stpsa; assert 'jax' not in sys.modules", None),
        ("import jax.numpy, stpsa", None),
        ("import stpsa, importlib.util; assert importlib.util.find_spec('jax').origin", "0"),
    ],
)
def test_importing_turns_it_on_for_this_process_alone(imports, given):
    environment = {k: v for k, v in os.environ.items() if k != "JAX_ENABLE_X64"}
    environment |= {"JAX_ENABLE_X64": given} if given else {}
    code = f"import sys; given = {given!r}; {imports}{AFTERWARDS}"
    subprocess.run(
        [sys.executable, "-W", "error", "-c", code], env=environment, cwd=ROOT, check=True
    )


@contextmanager
def turned_off():
    """In all threads. Gives a list that will hold whatever JAX compiles in 32-bit mode."""
    narrow = []

    def listen(event, _seconds, **about):
        if "/compile/" in event and not jax.enable_x64.value:
            narrow.append(about)

    jax.monitoring.register_event_duration_secs_listener(listen)
    jax.config.update("jax_enable_x64", False)
    try:
        yield narrow
    finally:
        jax.config.update("jax_enable_x64", True)
        jax.monitoring.unregister_event_duration_listener(listen)


def model(**keys):
    """Illustrative, with a JAX function, a NumPyro distribution and a Dirichlet."""
    return build(
        {
            "Ill": {
                "accrue": {"qaly": lambda a, b: jnp.sqrt(a + b / 2)},
                "rates": {"Dead": "death"},
            },
            "Dead": {},
        },
        parameters={"death": dist.Gamma(25.0, 250.0), "a, b": "dirichlet(3, 7)"},
        **keys,
    )


TARGETS = {"Alive": {"measure": "survival", "at": 5, "count": 312, "of": 500}}
TABLE, FEW = "us-2014-male", {"draws": 20, "chains": 2}
ANALYSES = {
    "solve": lambda: stpsa.solve(model()).totals,
    "psa": lambda: stpsa.psa(model(), draws=70_000).summary(),
    "sobol": lambda: stpsa.psa(model(), draws=100, sampling="sobol").summary(),
    "gradients": lambda: stpsa.gradients(model()),
    "simulate": lambda: stpsa.simulate(model(), patients=5).histories()["time"],
    "calibrate": lambda: stpsa.calibrate(model(targets=TARGETS), method="mode", **FEW).fit(),
    "erlang": lambda: stpsa.fit_mortality(TABLE, age=60, stages=4).max_error,
    "gompertz": lambda: stpsa.fit_mortality(TABLE, age=60, family="gompertz").max_error,
    "posterior": lambda: (
        stpsa.sample_mortality(TABLE, age=60, family="gompertz", cohort=500, **FEW).posterior.draws
    ),
}


@pytest.mark.parametrize("name", ANALYSES)
def test_an_analysis_works_in_64_bits_with_it_off(name):
    # So few draws do not converge.
    with (
        warnings.catch_warnings(action="ignore", category=stpsa.StpsaWarning),
        turned_off() as narrow,
    ):
        found = np.asarray(ANALYSES[name]())
    assert not narrow
    assert (np.abs(found - found.astype(np.float32)) > 0).any()


def test_the_listener_hears_32_bit_work():
    with turned_off() as narrow:
        jax.jit(lambda x: x + 1)(1.0)
    assert narrow


@pytest.mark.parametrize("off", [turned_off, lambda: jax.enable_x64(False)])
def test_a_models_function_is_refused_with_it_off(off):
    f = model().function()

    def qaly(death):
        return f({"death": death})["S"]["qaly"]

    calls = qaly, jax.jit(qaly), jax.grad(qaly)
    assert_allclose(calls[1](0.1), 0.65**0.5 / 0.1, rtol=1e-14)
    with off():
        assert_allclose(value(model()), 0.65**0.5 / 0.1, rtol=1e-14)
        for call in calls:
            with pytest.raises(stpsa.UsageError, match=r"64-bit mode.*jax_enable_x64"):
                call(0.1)
        with jax.enable_x64(True):
            assert_allclose(calls[2](0.1), -(0.65**0.5) / 0.01, rtol=1e-13)


def test_float32_inputs_are_widened_before_any_arithmetic():
    three, seven = jnp.float32(3), jnp.float32(7)
    narrow = build(
        {"Ill": {"accrue": {"qaly": lambda u: u / seven}, "rates": {"Dead": "death"}}, "Dead": {}},
        parameters={"death": dist.Gamma(three, seven), "u": 0.1},
    )
    assert_allclose(value(narrow), 0.1 / 3, rtol=1e-14)
    assert_allclose(narrow.function()({"death": three})["S"]["qaly"], 0.1 / 21, rtol=1e-14)
    drawn = stpsa.psa(narrow, draws=10).inputs["death"]
    assert (drawn != drawn.astype(np.float32)).all()
