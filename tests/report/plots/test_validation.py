"""Plots of results that users have saved, sorted, filtered or joined."""

import inspect
import io
from contextlib import suppress
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import stpsa
from stpsa.report.style import detached_axes
from tests.support import example

NAMES = ("Old", "New", "Newest")
STUDY = {"population": 5000, "fixed_cost": 100, "cost_per_patient": 20, "draws": 1024}
MARKS = ("Base", "Threshold", "Best changes", "Toss-up", "Risk neutral")


@cache
def model(names=NAMES):
    """Illustrative. The net benefits are 50, 100 p - price and 130 p - 40."""
    return stpsa.Model(
        outcomes={"cost": {}, "qaly": {}},
        willingness_to_pay=100,
        parameters={"p": "beta(14, 6)", "price": "gamma(mean=15, sd=3)"},
        strategies={name: {"start": start} for name, start in zip(names, "ABC", strict=True)},
        nodes={
            "A": {"toll": {"qaly": 0.5}},
            "B": {"toll": {"qaly": "p", "cost": "price"}},
            "C": {"toll": {"qaly": "1.3 * p", "cost": 40}},
        },
        scenarios={"Dear": {"set": {"price": 30}}, "Cheap": {"set": {"price": 2}}},
    )


@cache
def study(sizes=(5, 20, 5000)):
    arm = stpsa.Arm("binomial", "p")
    return stpsa.evsi(model(), arm, sizes=sizes, wtp=[90, 100], **STUDY)


def evppi(seed=0, **options):
    return stpsa.evppi(stpsa.psa(model(), draws=1000, seed=seed), **options)


RESULTS = {
    "plot_certainty_equivalents": lambda: stpsa.certainty_equivalents(example("stroke"), points=5),
    "plot_cycle_errors": lambda: stpsa.cycle_errors(example("stroke"), lengths=[1, 0.5]),
    "plot_enbs": study,
    "plot_evppi": lambda: evppi(wtp=[80, 100, 120]),
    "plot_evsi": study,
    "plot_gradients": lambda: stpsa.gradients(model()),
    "plot_one_way": lambda: stpsa.one_way(model(), "p", points=5),
    "plot_reversal": lambda: stpsa.nearest_reversal(model()),
    "plot_scenarios": lambda: stpsa.scenarios(model()),
    "plot_sobol_indices": lambda: stpsa.sobol_indices(model(), draws=64),
    "plot_survival_choice": lambda: stpsa.survival_choice(0.2),
    "plot_threshold_derivatives": lambda: stpsa.threshold_derivatives(model(), "p"),
    "plot_threshold_draws": lambda: stpsa.threshold_draws(model(), "p", draws=20),
    "plot_thresholds": lambda: stpsa.thresholds(model()),
    "plot_tornado": lambda: stpsa.tornado(model()),
    "plot_two_way": lambda: stpsa.two_way(model(), "p", "price", points=6),
}
OF_FRAMES = [
    name
    for name in stpsa.__all__
    if name.startswith("plot_")
    and next(iter(inspect.signature(getattr(stpsa, name)).parameters.values())).annotation
    == "pd.DataFrame"
]
CHOICES = {
    "plot_gradients": ("New", "net benefit"),
    "plot_cycle_errors": ("Medical", "qaly"),
}


def drawn(name, table):
    return getattr(stpsa, name)(table, *CHOICES.get(name, ()), ax=detached_axes())


def shapes(ax):
    """The coordinates of all that shows the table's numbers, without the marks from its attrs."""
    lines = [
        line.get_xydata()
        for line in ax.get_lines()
        if not line.get_label().startswith(MARKS)
        and line.get_linestyle() != ":"
        and line.get_marker() != "D"
    ]
    areas = [path.vertices for each in ax.collections for path in each.get_paths()]
    return [*lines, *areas, *(bar.get_bbox().get_points() for bar in ax.patches)]


def assert_same(ax, expected):
    assert shapes(expected)
    for found, shape in zip(shapes(ax), shapes(expected), strict=True):
        assert_allclose(found, shape, rtol=1e-9, atol=1e-12)


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()] if ax.get_legend() else []


def bare(table):
    return pd.DataFrame(table.to_dict("list"), table.index)


def through_csv(table, **options):
    return pd.read_csv(io.StringIO(table.to_csv()), **options)


@pytest.mark.parametrize("name", OF_FRAMES)
def test_a_plot_draws_the_same_numbers_from_the_columns_alone_or_says_why_not(name):
    result = RESULTS[name]()
    before, expected, flat = result.copy(), drawn(name, result), result.reset_index()
    pd.testing.assert_frame_equal(result, before)
    note = pd.DataFrame({"note": "mine"}, flat.index)
    for table in (
        bare(result),
        flat,
        through_csv(result),
        through_csv(result, index_col=0),
        through_csv(result, index_col=list(range(result.index.nlevels))),
        through_csv(result, keep_default_na=False),
        through_csv(flat),
        flat.merge(note, left_index=True, right_index=True),
        pd.concat([result.iloc[:1], bare(result.iloc[1:])] if len(result) > 1 else [bare(result)]),
    ):
        assert_same(drawn(name, table), expected)
    assert not any(text.startswith(MARKS) for text in legend(drawn(name, bare(result))))

    for table in (pd.concat([result, result]), result.iloc[:, 0], pd.DataFrame({"x": [1]}), None):
        with pytest.raises(stpsa.UsageError, match="not a result of") as caught:
            drawn(name, table)
        assert caught.value.faults[0].remedy

    # Whatever rows or columns are left, nothing but our own error is raised.
    rng = np.random.default_rng(0)
    parts = [result.iloc[:0], result.iloc[:1], result.iloc[-1:], result.dropna()]
    parts += [result[rng.random(len(result)) < 0.6] for _ in range(3)]
    parts += [flat.drop(columns=column) for column in flat]
    accepted = 0
    for table in parts:
        with suppress(stpsa.UsageError):
            accepted += drawn(name, table) is not None
    assert accepted >= 3


@pytest.mark.parametrize(
    "name",
    ["plot_one_way", "plot_two_way", "plot_evsi", "plot_enbs", "plot_certainty_equivalents"],
)
def test_curves_do_not_depend_on_the_order_of_the_rows(name):
    result = RESULTS[name]()
    turned = result.iloc[np.argsort(-result.index.get_level_values(0), kind="stable")]
    assert_same(drawn(name, turned), drawn(name, result))


def test_sorted_scenarios_keep_each_strategys_own_numbers():
    ax = drawn("plot_scenarios", stpsa.scenarios(model()).sort_values("net benefit"))
    rows = [label.get_text() for label in ax.get_yticklabels()]
    found = {line.get_label(): dict(zip(rows, line.get_xdata(), strict=True)) for line in ax.lines}
    assert "over 'New'" in ax.get_xlabel().replace("\n", " ")
    assert found["Old"] == pytest.approx({"Dear": 10, "Base case": -5, "Cheap": -18})
    with pytest.raises(stpsa.UsageError, match="'Dear' has no net benefit for 'New'"):
        drawn("plot_scenarios", stpsa.scenarios(model()).query("best"))


def test_a_strategy_named_none_is_not_taken_for_a_blank():
    named = model(("None", "1", "2"))
    regions, curves = stpsa.two_way(named, "p", "price", points=6), stpsa.one_way(named, "p")
    assert legend(drawn("plot_two_way", through_csv(regions))) == ["None", "1", "2"]
    with pytest.raises(stpsa.UsageError, match="keep_default_na=False"):
        drawn("plot_one_way", through_csv(curves))
    assert legend(drawn("plot_one_way", through_csv(curves, keep_default_na=False)))[0] == "None"


def test_what_was_filtered_out_is_not_described():
    curves = RESULTS["plot_one_way"]()
    assert legend(drawn("plot_one_way", curves))[-1].startswith("Threshold: 0.65")
    assert legend(drawn("plot_one_way", curves.drop("New", level=1)))[-1] == "Base case"
    regions = RESULTS["plot_two_way"]()
    assert "No result" in legend(drawn("plot_two_way", regions.iloc[1:]))
    with pytest.raises(stpsa.UsageError, match="no 'net benefit: New'"):
        drawn("plot_two_way", bare(regions).drop(columns="net benefit: New"))
    assert "10 draws" in drawn(
        "plot_threshold_draws", RESULTS["plot_threshold_draws"]()[1::2]
    ).get_title("left")


def test_joined_results_are_not_passed_off_as_one():
    sweeps = pd.concat([stpsa.one_way(model(), name, points=5) for name in ("p", "price")])
    assert {line.get_linestyle() for line in drawn("plot_one_way", sweeps).lines} == {"None"}
    runs = pd.concat([evppi(0, parameters="p"), evppi(1, parameters="price")])
    assert not legend(drawn("plot_evppi", runs))
    studies = pd.concat([study(), study((6, 21, 5001))])
    assert studies["best"].sum() == 4
    rings = drawn("plot_enbs", studies).lines[-1].get_ydata()
    assert sorted(rings) == sorted(studies.groupby("wtp")["enbs"].max())


def test_rows_may_be_given_labels_of_ones_own():
    bars = stpsa.tornado(model()).set_axis(["First", "Second"])
    assert [x.get_text() for x in drawn("plot_tornado", bars).get_yticklabels()] == list(bars.index)
