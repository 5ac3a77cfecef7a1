import pytest
import sympy

from tests.support import ROOT

CONFIGS = ROOT / "configs"


def test_the_formula_gives_the_published_value(cli):
    found = cli("formula", CONFIGS / "cancer_aids.yaml", "--json").json
    formula = sympy.sympify(found["strategies"]["Surgery"]["qaly"])
    assert float(formula.subs(found["parameters"])) == pytest.approx(7.475, abs=5e-4)


def test_steps_of_one_strategy_with_a_value_held(cli):
    words = "--strategy", "Surgery", "--steps", "--set", "p_fatal=1/4"
    lines = cli("formula", CONFIGS / "hip_simple.yaml", *words).out.splitlines()
    assert lines[1:3] == ["  L[Class I] = 50000/2193", "  L[Operation] = 3*L[Class I]/4"]


def test_a_loop_is_refused(cli):
    assert "acyclic" in cli("formula", CONFIGS / "stroke.yaml", status=2).err
