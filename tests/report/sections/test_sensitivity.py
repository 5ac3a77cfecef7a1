import pytest

from stpsa.report.page import render_page
from stpsa.report.sections.sensitivity import sensitivity_summary
from tests.analysis.sensitivity.test_sensitivity import priced, ranged


@pytest.mark.parametrize(
    "model",
    [
        priced({"x": 1}, A=("x", 1)),
        priced({}, A=(1, 1), B=(2, 2)),
        priced({"x": 1}, None, A=("x", 1), B=(2, 2)),
    ],
)
def test_nothing_is_said_without_a_choice_a_parameter_or_a_wtp(model):
    found = sensitivity_summary(model)
    assert not found.sentences
    assert not found.sections


def test_a_decision_that_nothing_overturns():
    found = sensitivity_summary(priced({"x": 1}, A=("x", 1), B=(0, 0)))
    assert found.sentences == ["No one parameter overturns 'A' within the ranges searched."]


def test_twelve_strategies_and_hundreds_of_parameters():
    parameters = {f"p{k}": ranged(1, 0, 2 + k / 10) for k in range(204)}
    costs = [" + ".join(list(parameters)[k::12]) for k in range(12)]
    found = sensitivity_summary(
        priced(parameters, 3, **{f"S{k}": (c, k) for k, c in enumerate(costs)})
    )
    assert render_page("Many", found.sections).count("<img") == 2
    # S11 leads S10 by 3, so any of its own 17 costs overturns it at 4, if its range goes so far.
    values = [row["value"] for row in found.results["thresholds"]]
    assert values == pytest.approx([4] * 16)
    assert "and 10 more can each overturn 'S11'" in found.sentences[1]
