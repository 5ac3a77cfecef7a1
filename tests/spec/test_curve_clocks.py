"""What is said of the clock, and the time unit, in which a curve is read."""

import pytest

import stpsa
from stpsa.lint import lint_model
from stpsa.model import bound_model_of
from stpsa.runtime.describe import assumptions
from tests.support import build

KEYS = {"curves": {"os": "weibull(1.3, 4)", "flat": "exponential(1)"}, "horizon": 6}


def nodes(first=1, second=1):
    return {
        "Well": {"accrue": {"qaly": 1}, "rates": {"Ill": first}},
        "Ill": {"rates": {"Dead": second}},
        "Dead": {},
    }


def note(model):
    return assumptions(bound_model_of(model)).get("Curves' clocks", "")


@pytest.mark.parametrize("rate", ["hazard(os)", "2 * hazard(os, t)", "max(h, 0.1)"])
def test_a_later_state_that_reads_a_curve_at_t_is_noted(rate):
    found = note(build(nodes("hazard(os)", rate), parameters={"h": "hazard(os)"}, **KEYS))
    assert "'Ill'" in found and "hazard(os, state_time)" in found and "Well" not in found


@pytest.mark.parametrize("rate", ["hazard(os, state_time)", "hazard(flat)", "t"])
def test_no_note_where_the_clock_is_not_in_doubt(rate):
    assert not note(build(nodes("hazard(os)", rate), **KEYS))


@pytest.mark.parametrize("way", [{"Well": 1}, {"Dead": 1}])
def test_the_first_state_is_noted_if_it_is_entered_again(way):
    found = note(build(nodes("hazard(os)") | {"Ill": {"rates": way}}, **KEYS))
    assert ("'Well'" in found) == ("Well" in way)


def test_a_factor_is_noted_for_its_own_moves():
    other = {"On": {"rates": {"Off": 1}}, "Off": {"accrue": {}}}
    factors = {"a": {"nodes": nodes("hazard(os)", "hazard(os)")}, "b": {"nodes": other}}
    found = note(stpsa.Model(factors=factors, outcomes={"qaly": {}}, **KEYS))
    assert "'a: Ill'" in found and "Well" not in found


@pytest.mark.parametrize(
    ("rate", "remedy"),
    [
        ("hazard(os, t / 12)", "/ 12"),
        ("0.1 + hazard(os, at=12 * state_time)", "* 12"),
        ("hazard(os, t / 12) / 12", None),
        ("hazard(os, t / 12) * k", None),
        ("hazard(os, t + 2)", None),
    ],
)
def test_a_hazard_on_another_time_scale_must_be_scaled(rate, remedy):
    faults = lint_model(bound_model_of(build(nodes(rate), parameters={"k": 0.08}, **KEYS)))
    found = [fault.remedy for fault in faults if "curve's time" in fault.cause]
    assert found == ([f"Scale the hazard too, as in hazard(...) {remedy}."] if remedy else [])


@pytest.mark.parametrize(
    ("given", "at"),
    [("t=state_time", "state_time"), ("state_time / 2, 3", "state_time / 2"), ("hr=2", "t")],
)
def test_a_remedy_keeps_the_clock_that_was_given(given, at):
    with pytest.raises(stpsa.ModelError, match=rf"Write hazard\(curve, at={at}\)"):
        build(nodes(f"hazard(os, {given})"), **KEYS)
