from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from stpsa.analysis.cea.draws import Draws
from stpsa.report.formatting import money, number, percent, ratio, span
from stpsa.report.sections.conclusion import conclusion
from stpsa.spec.units import Units

DOLLARS = Units(("cost", "qaly"), currency="$")


def conclude(values, wtp=None, *, units=DOLLARS, base_case=None, inputs=None, **fields):
    """Values are [strategy, outcome] or [strategy, outcome, draw], for strategies A, B, ..."""
    values = np.atleast_3d(np.array(values, float))
    names = tuple("ABCDEFG"[: len(values)])
    if inputs is None:
        inputs = {"x": np.zeros(values.shape[2])} if values.shape[2] > 1 else {}
    totals = pd.DataFrame(base_case or values.mean(axis=2), names, units.outcomes)
    draws = Draws(names, units, values, inputs, wtp, **fields)
    return conclusion(SimpleNamespace(totals=totals), draws).sentences


def test_it_gives_the_choice_the_margin_and_the_switches():
    assert conclude([(0, 0), (10, 1), (30, 2), (60, 3)], 22) == [
        "At a willingness to pay of $22 per QALY, 'C' is the best strategy.",
        "Against the next best, 'B', it gains 1 QALY but costs $20 more per person.",
        "No parameter is uncertain, so the model cannot say how sure this is.",
        "The choice changes with the willingness to pay: 'A' up to $10 per QALY, "
        "then 'B' up to $20, then 'C' up to $30, then 'D' above that.",
    ]


@pytest.mark.parametrize(
    ("wtp", "told"),
    [
        (5, "'A' up to $10 per QALY, then 'B' up to $20."),
        (35, "'C' from $20 up to $30 per QALY, then 'D' up to $40, then 'E' up to $50."),
        (99, "'F' from $50 up to $60 per QALY, then 'G' above that."),
    ],
)
def test_of_many_switches_only_the_nearest_are_told(wtp, told):
    sentences = conclude([(5 * k * (k + 1), k) for k in range(7)], wtp)
    assert sentences[-1] == f"The choice changes with the willingness to pay: {told}"


def test_the_best_mean_wins_over_the_likeliest():
    benefits = np.transpose([(0, 1, 2), (0, 1, 2), (0, 5, 2), (0, -1, -2)])[:, None]
    sentences = conclude(benefits, units=Units(("qaly",)))
    assert sentences[0] == "'B' is the best strategy, with the highest expected qaly."
    assert "'B' is best in 25.0% of 4 draws." in sentences
    assert "'C' is best more often (50.0%), but does worse on average." in sentences
    assert "With only 4 draws, these figures are rough." in sentences


def test_with_no_effect_the_cheapest_is_best():
    sentence = conclude([[5], [3]], units=Units(("cost",)))[0]
    assert sentence == "'B' is the best strategy, with the lowest expected cost."


def test_a_tie_is_called_a_tie():
    assert conclude([(1, 1), (1, 1)], 5)[0].endswith("'A' and 'B' are equally good.")


def test_no_willingness_to_pay_is_assumed():
    assert "depends on the willingness to pay: 'A' up to $10" in conclude([(0, 0), (10, 1)])[0]
    assert conclude([(10, 2), (5, 3)])[0].startswith("'B' is best at any willingness to pay")


def test_one_strategy_is_no_decision():
    assert "only strategy" in conclude([(5, 3)], 10)[0]


def test_a_base_case_that_disagrees_is_mentioned():
    sentences = conclude([(0, 0), (10, 1)], 20, base_case=[(0, 0), (30, 1)])
    assert any("base case alone would favour 'A'" in sentence for sentence in sentences)


def test_it_names_the_parameter_that_matters():
    gain, noise = np.random.default_rng(0).normal(1, 1, (2, 2000))
    values = [[0 * gain, 0 * gain], [0 * gain, gain]]
    sentences = conclude(values, 5, inputs={"noise": noise, "gain": gain})
    assert "The lead over 'A' varies most with gain (correlation 1.00)." in sentences


def test_inner_decisions_are_stated_and_not_claimed_for_another_wtp():
    text = " ".join(conclude([(10, 2), (5, 3)], 5, decisions={"B": {"Then": "Wait"}}))
    assert "Within 'B', choose 'Wait' at 'Then'." in text
    assert "No other willingness" not in text


def test_months_are_not_passed_off_as_qalys():
    units = Units(("cost", "qaly"), "month", "EUR")
    assert ratio(1500, units) == "1,500 EUR per quality-adjusted month"
    assert ratio(5, Units(("cost", "qaly"), "month", "$", {"qaly": "years"})) == "$5 per QALY"
    assert ratio(5, Units(("cost", "life"), "month", "$")) == "$5 per unit of life (months)"


def test_money_has_whole_units_or_cents():
    amounts = [money(value, DOLLARS) for value in (207.13, -12.5, 20, 43512.3, 0.004)]
    assert amounts == ["$207.13", "-$12.50", "$20", "$43,512", "$0.004"]


def test_a_cheaper_and_less_effective_choice():
    sentence = conclude([(100, 2.5), (10, 2)], 20)[1]
    assert (
        sentence == "Against the next best, 'A', it loses 0.5 QALYs but costs $90 less per person."
    )


def test_only_a_negligible_end_of_a_range_is_called_about_zero():
    assert span(1.044e-11, 0.8) == "about 0 to 0.8"
    assert span(1e-6, 5e-5) == "1e-06 to 5e-05"
    assert span(0.01, 1e6) == "0.01 to 1,000,000"


@pytest.mark.parametrize(
    ("value", "text"),
    [(-0.0, "0"), (8, "8"), (8.00001, "8.000"), (999.99, "1,000"), (-43512.3, "-43,512")],
)
def test_numbers(value, text):
    assert number(value) == text


def test_near_certainty_is_not_rounded_to_certainty():
    shares = [0, 1e-5, 0.85, 0.99999, 1]
    assert list(map(percent, shares)) == ["0%", "under 0.1%", "85.0%", "over 99.9%", "100%"]
