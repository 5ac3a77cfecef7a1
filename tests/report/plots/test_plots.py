import subprocess
import sys
from dataclasses import replace
from functools import partial
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from numpy.testing import assert_allclose

import stpsa
from stpsa.analysis.base_case.solution import solve
from stpsa.analysis.cea.draws import Draws
from stpsa.analysis.psa.monte_carlo import psa
from stpsa.errors import UsageError
from stpsa.report.page import Picture
from stpsa.report.plots.acceptability import plot_ceac, plot_evpi, plot_expected_loss
from stpsa.report.plots.model import plot_input, plot_occupancy
from stpsa.report.plots.outcomes import plot_outcome, plot_plane
from stpsa.report.style import detached_axes
from stpsa.spec.units import Units

BY_STRATEGY = (plot_plane, plot_ceac, plot_expected_loss)


def draws_of(names, count=300):
    means = np.array([[100.0 * k * k, k] for k in range(len(names))])
    values = means[..., None] + np.random.default_rng(0).normal(size=(len(names), 2, count))
    return Draws(tuple(names), Units(("cost", "qaly"), currency="$"), values, {}, 250.0)


def lines(ax):
    return {line.get_label(): line for line in ax.get_lines()}


def svg_texts(plot):
    root = ElementTree.fromstring(Picture("name", "", plot).svg)
    return [element.text for element in root.iter("{http://www.w3.org/2000/svg}text")]


def test_the_plane_pairs_draws_and_thins_them():
    draws = draws_of("ABC", 5000)
    ax = plot_plane(draws, ax=detached_axes(), comparator="B", points=200)
    gains = (draws.values[2] - draws.values[1])[::-1]
    assert_allclose(lines(ax)["C"].get_xydata()[0], gains.mean(axis=1))
    clouds = [line.get_xydata() for line in ax.get_lines() if line.get_rasterized()]
    assert_allclose(clouds[2], gains.T[:100])
    assert len(lines(ax)["Frontier"].get_xydata()) == 3
    assert lines(ax)[r"\$250 per QALY"].get_slope() == 250


def test_curves_show_the_tables_in_rising_order():
    draws, wtp = draws_of("ABC"), [0, 100, 300]
    for plot, name, expected in [
        (plot_ceac, "B", draws.ceac(wtp)["B"]),
        (plot_expected_loss, "C", draws.expected_loss(wtp)["C"]),
        (plot_evpi, "EVPI", draws.evpi(wtp)["evpi"]),
    ]:
        ax = detached_axes()
        assert plot(draws, wtp[::-1], ax=ax) is ax
        assert_allclose(lines(ax)[name].get_data(), [wtp, expected])


def test_twelve_strategies_each_keep_a_look_of_their_own():
    draws = draws_of("ABCDEFGHIJKL")
    looks = set()
    for plot in BY_STRATEGY:
        drawn = lines(plot(draws, ax=detached_axes()))
        looks |= {(n, drawn[n].get_color(), drawn[n].get_marker()) for n in draws.strategies}
    assert len(looks) == len({marker for _, _, marker in looks}) == 12


@pytest.mark.parametrize("plot", [*BY_STRATEGY, partial(plot_outcome, outcome="cost")])
def test_names_stay_text(plot, awkward):
    assert set(awkward) <= set(svg_texts(partial(plot, draws_of(awkward))))


@pytest.mark.parametrize("plot", [*BY_STRATEGY, plot_evpi])
@pytest.mark.parametrize("names", [["A"], [f"{k} " + "very long name " * 20 for k in range(12)]])
def test_one_draw_and_long_names_draw_without_warnings(plot, names):
    assert svg_texts(partial(plot, replace(draws_of(names, 1), willingness_to_pay=None)))


def test_the_users_settings_neither_change_nor_leak_in():
    plot = partial(plot_ceac, draws_of("AB"))
    plain = Picture("name", "", plot).svg
    with matplotlib.rc_context({"text.usetex": True, "axes.facecolor": "black"}):
        before = dict.copy(matplotlib.rcParams)
        assert Picture("name", "", plot).svg == plain
        assert dict.copy(matplotlib.rcParams) == before


def test_without_axes_a_plot_goes_to_pyplot_and_not_before():
    code = """
import sys, numpy
from stpsa.analysis.cea.draws import Draws
from stpsa.spec.units import Units
from stpsa.report.plots.outcomes import plot_outcome
import stpsa.report.sections.conclusion, stpsa.report.export.psa_results
print("matplotlib" in sys.modules)
import matplotlib.pyplot as plt
plt.switch_backend("agg")
print(plot_outcome(Draws(("a",), Units(("x",)), numpy.ones((1, 1, 1)), {}), "x") is plt.gca())
"""
    assert subprocess.check_output([sys.executable, "-c", code]).split() == [b"False", b"True"]


@pytest.mark.parametrize(("states", "entries"), [(3, 4), (30, 11)])
def test_occupancy_fills_the_plot_with_a_legend_of_bounded_size(make_model, states, entries):
    ax = plot_occupancy(solve(make_model(["A"], states)), ax=detached_axes())
    assert len({(*area.get_facecolor()[0], area.get_hatch()) for area in ax.collections}) == entries
    top = ax.collections[-1].get_paths()[0].vertices
    assert_allclose([top[top[:, 0] == time, 1].max() for time in set(top[:, 0])], 1)


def test_an_input_shows_its_base_case(make_model):
    draws = psa(make_model(), draws=200, seed=0)
    ax = plot_input(draws, "speed", ax=detached_axes())
    assert_allclose(lines(ax)["Base case"].get_xdata(), 0.5)
    with pytest.raises(UsageError, match="Did you mean 'speed'"):
        plot_input(draws, "sped")


@pytest.mark.parametrize("value", [0.0, 1e20])
def test_a_constant_input_is_one_bar(value):
    draws = replace(draws_of("A", 9), inputs={"x": np.full(9, value)})
    assert plot_input(draws, "x", ax=detached_axes()).patches[0].get_data().values.max() == 9


def test_curves_need_a_trade_off():
    with pytest.raises(UsageError, match="both a cost and an effect"):
        plot_ceac(Draws(("A",), Units(("qaly",)), np.ones((1, 1, 1)), {}))


def test_the_wrong_result_is_refused_by_name(make_model, tmp_path):
    model = make_model()
    draws = psa(model, draws=20)
    for call, maker in [
        (lambda: plot_ceac(model), "psa"),
        (lambda: plot_ceac(draws=draws.ceac()), "psa"),
        (lambda: plot_evpi(draws.evpi()), "psa"),
        (lambda: plot_plane(solve(model)), "psa"),
        (lambda: plot_plane(stpsa.psa_summaries(model, draws=20)), "psa"),
        (lambda: stpsa.write_cea(model, tmp_path), "psa"),
        (lambda: plot_occupancy(model), "solve"),
        (lambda: stpsa.plot_histogram(draws), "simulate"),
        (lambda: stpsa.plot_targets(model), "calibrate"),
        (lambda: stpsa.plot_mortality(model), "fit_mortality"),
    ]:
        with pytest.raises(UsageError, match=f"what stpsa.{maker} returns"):
            call()
    with pytest.raises(UsageError, match="no strategy '1'"):
        solve(model).occupancy(1)
