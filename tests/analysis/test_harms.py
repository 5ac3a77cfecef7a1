"""A harm decides as its negated twin does, and a renamed cost as `cost` does, in every analysis."""

import json
import pickle
from contextlib import nullcontext
from functools import cache

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pytest import approx

import stpsa
from stpsa.report.export.psa_results import write_draws
from stpsa.report.sections.conclusion import conclusion
from stpsa.report.style import detached_axes


@cache
def twin(*, has_roles, has_cost=True):
    """Illustrative. The twin with roles also lists an outcome first that must play no part."""
    cost, sign = ("spend", 1) if has_roles else ("cost", -1)

    def amounts(daly, money):
        return {"daly": f"{sign} * {daly}", "falls": 1} | ({cost: money} if has_cost else {})

    def outcomes(discount):
        each = {"daly": {"discount": discount}, "falls": {}} | ({cost: {}} if has_cost else {})
        return {"falls": {}} | each if has_roles else each

    own = outcomes(0.03)
    if has_roles:
        own["daly"]["role"] = "harm"
        own.get(cost, {})["role"] = "cost"
    return stpsa.Model(
        outcomes=own,
        currency="$",
        willingness_to_pay=2000,
        parameters={
            "weight": "beta(30, 70)",
            "ratio": "lognormal(ci=[0.3, 0.9])",
            "price": "gamma(mean=1000, sd=200)",
            "onset": 0.2,
        },
        scenarios={"Undiscounted": {"outcomes": outcomes(0)}, "Rare": {"set": {"onset": 0.02}}},
        subgroups={
            "Low": {"share": 0.5, "set": {"onset": 0.01}, "outcomes": outcomes(0.01)},
            "High": {"share": 0.5},
        },
        strategies={
            "Usual": {"start": "Well"},
            "Vaccine": {"start": "Jab", "set": {"onset": "onset * ratio"}},
            "Tonic": {"start": "Jab", "set": {"onset": "onset * 0.6", "price": "price * 1.1"}},
        },
        nodes={
            "Jab": {"toll": amounts(0.01, "price"), "chance": {"Well": 1}},
            "Well": {"accrue": {}, "rates": {"Care": "onset", "Dead": 0.1}},
            "Care": {"decide": ["Ill", "Treat"]},
            "Treat": {"toll": amounts("weight * 8", 200), "chance": {"Dead": 1}},
            "Ill": {"accrue": amounts("weight * 2", 10), "rates": {"Dead": 0.1}},
            "Dead": None,
        },
    )


def draws(model):
    return stpsa.psa(model, draws=400, seed=1)


def curves(results):
    found = results.to_dict([0, 2000, 5000])
    keys = ("decisions", "net_benefit", "ceac", "frontier", "expected_loss", "evpi")
    return pd.Series({key: json.dumps(found[key]) for key in keys})


DECIDING = ["status", "comparator", "incremental_cost", "incremental_effect", "icer"]
RANKING = ["net benefit", "best"]
ANALYSES = {
    "decisions": lambda m: pd.DataFrame(stpsa.solve(m).decisions),
    "psa": lambda m: curves(draws(m)),
    "summaries": lambda m: curves(stpsa.psa_summaries(m, draws=400, wtp=[0, 2000, 5000])),
    "means": lambda m: stpsa.psa_summaries(m, draws=400).icers()[DECIDING],
    "grid": lambda m: draws(m).evpi(),
    "regression": lambda m: stpsa.evppi(draws(m)),
    "two way": lambda m: stpsa.two_way(m, "weight", "ratio", points=5),
    "scenarios": lambda m: stpsa.scenarios(m)[RANKING],
    "subgroups": lambda m: stpsa.subgroups(m)[RANKING],
    "policies": lambda m: curves(draws(m.with_policies())),
    "merged": lambda m: curves(draws(stpsa.merge_subtrees(m))),
    "in cycles": lambda m: curves(draws(stpsa.Model(**m.to_dict(), horizon=9).to_markov(1))),
    "pickled, as for Dask": lambda m: curves(draws(pickle.loads(pickle.dumps(m)))),
}
WITH_A_COST = {
    "icers": lambda m: stpsa.solve(m).icers()[DECIDING],
    "icers of scenarios": lambda m: stpsa.scenarios(m)[["status", "icer"]],
    "icers of subgroups": lambda m: stpsa.subgroups(m)[["status", "icer"]],
    "nested": lambda m: stpsa.evppi(m, "ratio", method="nested", draws=400, evaluations=2**16),
    "evsi": lambda m: stpsa.evsi(m, stpsa.Arm("normal", "ratio", sd=1), sizes=[50], draws=400),
    "gradients": lambda m: stpsa.gradients(m).xs("net benefit", level="outcome"),
    "tornado, with its thresholds": lambda m: stpsa.tornado(m, parameters=["ratio"]),
    "sobol": lambda m: stpsa.sobol_indices(m, draws=64),
}


@pytest.mark.filterwarnings(
    "ignore:.*(inside a strategy|invalid at|choosing by time):stpsa.StpsaWarning"
)
@pytest.mark.parametrize(
    ("name", "has_cost"),
    [*((name, True) for name in ANALYSES | WITH_A_COST), *((name, False) for name in ANALYSES)],
)
def test_roles_give_the_numbers_of_the_twin_without_them(name, has_cost):
    analysis = (ANALYSES | WITH_A_COST)[name]
    found, expected = (
        pd.DataFrame(analysis(twin(has_roles=has_roles, has_cost=has_cost)))
        for has_roles in (True, False)
    )
    assert not found.empty
    pd.testing.assert_frame_equal(found, expected, rtol=1e-9)


def three_ways(name="daly", **keys):
    """B averts 2 DALYs for 1,000 more, and C adds 1 for 100 more."""
    tolls = {"A": (500, 6), "B": (1500, 4), "C": (600, 7)}
    return stpsa.Model(
        **{"outcomes": {"cost": {}, name: {"role": "harm"}}, "willingness_to_pay": 800} | keys,
        currency="$",
        strategies={node: {"start": node} for node in tolls},
        nodes={node: {"toll": {"cost": c, name: d}} for node, (c, d) in tolls.items()},
    )


def test_totals_are_as_written_and_increments_are_what_is_averted():
    result = stpsa.psa(three_ways(), draws=1)
    for table in (stpsa.solve(three_ways()).icers(), result.icers()):
        assert table["effect"].tolist() == [6, 4, 7]
        assert table["status"].tolist() == ["frontier", "frontier", "dominated"]
        assert table.loc["B", ["incremental_effect", "icer"]].tolist() == [2, 500]
    assert result.net_benefit(800).iloc[0].tolist() == [-5300, -4700, -6200]
    assert result.outcomes["B", "daly"].tolist() == [4]


def test_the_conclusion_speaks_of_what_is_averted():
    def said(model):
        return " ".join(conclusion(None, stpsa.psa(model, draws=1)).sentences)

    assert "$800 per DALY averted, 'B' is the best" in said(three_ways())
    assert "it averts 2 DALYs but costs $1,000 more" in said(three_ways())
    assert "it adds 2 DALYs but costs $1,000 less" in said(three_ways(willingness_to_pay=450))
    assert "per unit of falls averted" in said(three_ways("falls"))
    alone = three_ways(outcomes={"cost": {"role": "other"}, "daly": {"role": "harm"}})
    assert said(alone).startswith("'B' is the best strategy, with the lowest expected daly.")


def test_on_the_plane_better_is_to_the_right():
    ax = stpsa.plot_plane(stpsa.psa(three_ways(), draws=1), ax=detached_axes())
    assert (ax.get_title(loc="left"), ax.get_xlabel()) == (
        "Compared with C",
        "Incremental daly averted",
    )
    frontier = next(line for line in ax.get_lines() if line.get_label() == "Frontier")
    assert frontier.get_xydata().tolist() == [[1, -100], [3, 900]]


def test_exported_effects_are_negated_for_programs_that_want_more(tmp_path):
    stpsa.export_draws(stpsa.psa(three_ways(), draws=2), tmp_path)
    assert pd.read_csv(tmp_path / "effect.csv").iloc[0].tolist() == [1, -6, -4, -7]
    back = stpsa.cea(tmp_path / "draws.csv", wtp=800)
    pd.testing.assert_frame_equal(back.icers(), stpsa.solve(three_ways()).icers())
    assert "per DALY averted" in conclusion(None, back).decision[0]


@pytest.mark.parametrize("name", ["daly", "falls", "score"])
def test_a_saved_icer_table_keeps_the_direction_of_a_harm(name, tmp_path):
    result = stpsa.psa(three_ways(name), draws=2)
    write_draws(result, tmp_path)
    back = stpsa.cea(tmp_path / "tables/icers.csv", wtp=800)
    assert back.to_dict()["frontier"] == ["B"]
    pd.testing.assert_frame_equal(back.icers(), result.icers())


def test_what_is_said_of_the_effect_does_not_pass_to_another_column(read_results):
    text = "strategy,cost,effect,effect_unit,ly\nA,5,-6,minus daly,1\nB,15,-4,minus daly,2"
    assert read_results(text, effect="ly").icers()["effect"].tolist() == [1, 2]


@pytest.mark.parametrize(
    ("text", "effect", "best", "warning"),
    [
        ("strategy,cost,DALYs\nA,5,6\nB,15,4", None, "B", None),
        ("strategy,cost,Total DALYs\nA,5,6\nB,15,4", "Total DALYs", "B", None),
        ("strategy,cost,Effect (DALYs)\nA,5,6\nB,15,4", None, "B", None),
        ("strategy,DALY\nA,6\nB,4", None, "B", None),
        ("cost_A,daly_A,cost_B,daly_B\n5,6,15,4\n5,7,15,5", None, "B", None),
        (",A,B\nCost,5,15\nDALYs,6,4", None, "B", None),
        ("strategy,cost,daly\nA,5,-6\nB,15,-4", None, "B", None),
        ("strategy,cost,DALYs averted\nA,5,6\nB,15,4", None, "A", None),
        ("strategy,cost,DALYs,QALYs\nA,5,6,2\nB,15,4,1", None, "A", None),
        ("strategy,cost,x,Incremental x averted\nA,5,6,\nB,15,4,2", "x", "B", None),
        ("strategy,cost,DALYs,effect_role\nA,5,6,effect\nB,15,4,effect", None, "A", None),
        ("strategy,cost,deaths\nA,5,6\nB,15,4", "deaths", "B", "less is better"),
        ("strategy,cost,DALYs\nA,0,0\nB,15,4", None, "A", "If more is better, rename"),
        ("strategy,cost,DALYs\nA,0,0\nB,15,-4", None, "A", "If these are increments"),
        ("strategy,cost,effect,effect_unit\nA,5,6,DALY\nB,15,4,DALY", None, "A", "name its column"),
    ],
)
def test_results_from_elsewhere_are_not_ranked_the_wrong_way(text, effect, best, warning, tmp_path):
    (path := tmp_path / "results.csv").write_text(text)
    with pytest.warns(stpsa.StpsaWarning, match=warning) if warning else nullcontext():
        assert stpsa.cea(path, effect=effect).to_dict(100)["frontier"] == [best]


def test_risk_attitude_is_refused_for_a_harm_and_works_beside_one():
    with pytest.raises(stpsa.UsageError, match=r"'daly' is a harm.*--outcome"):
        stpsa.certainty_equivalents(three_ways())
    amounts = {"daly": 0.2, "spend": 10, "years": 1}
    model = stpsa.Model(
        outcomes={"daly": {"role": "harm"}, "spend": {"role": "cost"}, "years": {"role": "other"}},
        start="Ill",
        nodes={"Ill": {"accrue": amounts, "rates": {"Dead": 0.1}}, "Dead": None},
    )
    table = stpsa.certainty_equivalents(model, "years", range=(0.1, 0.5), points=3)
    assert table["utility"].tolist() == approx((1 / (table["risk_aversion"] + 0.1)).tolist())


def test_saved_draws_keep_their_roles(tmp_path):
    result = draws(twin(has_roles=True))
    result.save(tmp_path / "draws.nc")
    back = stpsa.load_draws(tmp_path / "draws.nc")
    assert back.units == back.model.units == result.units
    pd.testing.assert_frame_equal(back.icers(), result.icers())


def test_draws_saved_with_no_cost_keep_that_meaning(tmp_path):
    nodes = {"A": {"toll": {"QALY": 1, "Cost": 1}}, "B": {"toll": {"QALY": 2, "Cost": 900}}}
    strategies = {name: {"start": name} for name in nodes}
    model = stpsa.Model(outcomes={"QALY": {}, "Cost": None}, nodes=nodes, strategies=strategies)
    stpsa.psa(model, draws=2).save(tmp_path / "new.nc")
    assert stpsa.load_draws(tmp_path / "new.nc").to_dict(10)["frontier"] == ["A"]

    dataset = xr.load_dataset(tmp_path / "new.nc", group="posterior", engine="h5netcdf")
    units = json.loads(dataset.attrs["units"])
    del units["roles"]
    dataset.attrs["units"] = json.dumps(units)
    dataset.to_netcdf(tmp_path / "old.nc", group="posterior", engine="h5netcdf")
    with pytest.warns(stpsa.StpsaWarning, match="Run the model again for 'Cost'"):
        old = stpsa.load_draws(tmp_path / "old.nc")
    assert old.to_dict(10)["frontier"] == ["B"]
    assert old.model.units == old.units
    assert np.array_equal(old.effects, [[1, 1], [2, 2]])
