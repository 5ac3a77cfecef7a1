import json
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from stpsa.analysis.cea.draws import Draws
from stpsa.analysis.cea.statistics import STATISTICS
from stpsa.errors import UsageError
from stpsa.fitting.bayes.arviz_support import import_arviz
from stpsa.spec.units import Units


def normal_draws(count=20_000, wtp=30_000.0):
    """New costs 10,000 more and gains half a QALY. Neither axis is in alphabetical order."""
    noise = np.random.default_rng(0).normal(size=(2, 2, count))
    values = np.array([[5, 1000], [5.5, 11_000]])[..., None] + noise * [[0.2], [500]]
    return Draws(("Old", "New"), Units(("qaly", "cost")), values, {"x": noise[0, 0]}, wtp, 7)


def test_tables_are_labelled_in_the_models_order():
    draws = normal_draws()
    assert len(draws) == 20_000
    assert_array_equal(draws.outcomes["New", "cost"], draws.values[1, 1])
    assert list(draws.outcomes["Old"]) == ["qaly", "cost"]
    assert_array_equal(draws.parameters["x"], draws.inputs["x"])
    assert draws.icers().loc["New", "icer"] == pytest.approx(20_000, rel=0.01)
    assert draws.frontier([30_000, 10_000])["strategy"].tolist() == ["New", "Old"]
    assert draws.net_benefit(30_000).loc[30_000, "New"] == pytest.approx(154_000, rel=0.001)
    assert draws.ceac(20_000).loc[20_000, "New"] == pytest.approx(0.5, abs=0.015)
    assert_allclose(draws.expected_loss().min(axis=1), draws.evpi()["evpi"])


def test_the_summary_has_the_moments_and_the_equal_tailed_interval():
    values = np.random.default_rng(0).exponential(size=(1, 1, 200_000))
    row = Draws(("A",), Units(("cost",)), values, {}).summary().loc["A", "cost"]
    expected = [1, 1, 200_000**-0.5, -np.log(0.975), -np.log(0.025)]
    assert_allclose(row[list(STATISTICS)], expected, rtol=0.03)


@pytest.mark.parametrize("count", [1, 2, 3, 1000])
def test_json_and_summary_agree(count):
    draws = normal_draws(count)
    strategies = draws.to_dict()["strategies"]
    for (strategy, outcome), row in draws.summary().iterrows():
        assert strategies[strategy][outcome] == pytest.approx(row.to_dict(), rel=1e-12)


def test_the_closed_form_error_agrees_with_arviz():
    draws = normal_draws()
    estimate = import_arviz().mcse(draws.to_arviz(), method="mean")["outcomes"]
    assert_allclose(draws.summary()["mcse"], estimate.to_numpy().ravel(), rtol=0.05)


def test_json_is_at_the_models_value_or_else_on_the_grid():
    assert normal_draws().to_dict()["wtp"] == [30_000]
    assert normal_draws(wtp=0.0).to_dict()["wtp"] == [0]
    assert normal_draws().to_dict([5, 1])["wtp"] == [5, 1]
    unstated = normal_draws(wtp=None)
    assert unstated.to_dict()["wtp"] == unstated.wtp_grid().tolist()


@pytest.mark.parametrize("stated", [None, 0.0, 0.37, 31_234.5, 1e7])
def test_the_grid_covers_the_models_value_and_the_icer(stated):
    grid = normal_draws(100, stated).wtp_grid()
    assert grid[0] == 0
    assert grid[-1] > max(22_000, stated or 0)
    assert (stated or 0) in grid
    assert 40 < grid.size < 205
    assert all(value == float(f"{value:.3g}") for value in grid if value != stated)


def test_json_needs_no_heavy_library():
    code = """
import sys, numpy
from stpsa.analysis.cea.draws import Draws
from stpsa.spec.units import Units
Draws(("a", "b"), Units(("cost", "qaly")), numpy.arange(12.).reshape(2, 2, 3), {}).to_dict()
print(sorted({"arviz", "xarray", "pandas", "matplotlib"} & set(sys.modules)))
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


@pytest.mark.parametrize(("outcome", "sign", "evpi"), [("qaly", 1, 3), ("cost", -1, 3)])
def test_with_one_outcome_willingness_to_pay_is_irrelevant(outcome, sign, evpi):
    draws = Draws(("A", "B"), Units((outcome,)), np.array([[[10.0, 0]], [[0, 6]]]), {})
    assert_array_equal(draws.net_benefit([0, 50]), [[5 * sign, 3 * sign]] * 2)
    assert draws.evpi([0, 50])["evpi"].tolist() == [evpi, evpi]
    assert draws.frontier()["strategy"].tolist() == ["A" if sign > 0 else "B"]


@pytest.mark.parametrize("value", [0.0, 0.1])
@pytest.mark.parametrize("shape", [(1, 2, 1), (1, 2, 50), (3, 2, 1), (3, 2, 50)])
def test_nothing_uncertain_gives_no_spread_and_no_nan(shape, value):
    draws = Draws(tuple("abc"[: shape[0]]), Units(("cost", "qaly")), np.full(shape, value), {})
    assert_array_equal(draws.summary(), [[value, 0, 0, value, value]] * 2 * shape[0])
    assert_allclose(draws.ceac(), 1 / shape[0])
    assert_array_equal(draws.evpi(), 0)
    assert draws.parameters.shape == (shape[2], 0)
    assert json.loads(json.dumps(draws.to_dict(), allow_nan=False))["draws"] == shape[2]


def test_a_negative_willingness_to_pay_is_refused():
    with pytest.raises(UsageError, match="cannot be -5"):
        normal_draws(10).to_dict([1, -5])


def test_the_notebook_display_escapes_names():
    draws = Draws(("<b>",), Units(("cost",)), np.ones((1, 1, 2)), {})
    assert "&lt;b&gt;" in draws._repr_html_()
