"""Illustrative results in the layouts that reports use. A costs 1,000 for 4; B 5,000 for 4.5."""

import openpyxl
import pandas as pd
import pytest

from stpsa import DataError, StpsaWarning, UsageError, cea, write_cea

ROWS = "A,1000,4\nB,5000,4.5\n"
WIDE = "1000,4,5000,4.5"


@pytest.mark.parametrize(
    "text",
    [
        *(
            f"{label},{cost},{effect}\n{ROWS}"
            for label in ("Regimen", "", "Trial", "Cost-saving plan")
            for cost, effect in (
                ("Total cost", "Total QALYs"),
                ("Expected discounted costs (£)", "Expected discounted QALYs"),
                ("Cost per patient", "QALYs per patient"),
                ("Lifetime cost", "Lifetime QALYs"),
                ("cost_mean", "qaly_mean"),
            )
        ),
        "Total cost,Total QALYs,Regimen\n1000,4,A\n5000,4.5,B\n",
        "Country,Regimen,Cost,QALYs,Status\nUK,A,1000,4,ND\nUK,B,5000,4.5,D\n",
        "Scenario,Regimen,Cost,QALYs\nBase,A,1000,4\nBase,B,5000,4.5\n",
        "Regimen,Comparator,Cost,QALYs\nA,-,1000,4\nB,A,5000,4.5\n",
        "Regimen,Total cost,Total QALYs,Incremental cost,Incremental QALYs,ICER,Cost per QALY\n"
        "A,1000,4,-,-,Reference,250\nB,5000,4.5,4000,0.5,8000,1111\n",
        "Regimen,Cost,Incr,QALYs,Incr\nA,1000,,4,\nB,5000,4000,4.5,0.5\n",
        ",Total,,Incremental,\nRegimen,Cost,QALYs,Cost,QALYs\nA,1000,4,,\nB,5000,4.5,4000,0.5\n",
        "Regimen,Undiscounted cost,Undiscounted QALYs,Discounted cost,Discounted QALYs\n"
        "A,1,2,1000,4\nB,3,5,5000,4.5\n",
        "Regimen,Drug cost,Drug QALYs,Care cost,Care QALYs,Total cost,Total QALYs\n"
        "A,1,2,3,4,1000,4\nB,5,6,7,8,5000,4.5\n",
        'Regimen,Cost,QALYs\nA,"1,000",4.000\nB,"5,000",4.500\n',
        ",A,B\nTotal cost,1000,5000\nTotal QALYs,4,4.5\nIncremental cost,,4000\nICER,,8000\n",
        "Results,2024\nOutcome,Unit,A,B,Difference\nCosts,£,1000,5000,4000\nQALYs,y,4,4.5,0.5\n",
        ",Regimen,A,B,B vs A\n,Total QALYs,4,4.5,0.5\n,Total cost,1000,5000,4000\n",
        f"cost_A,qaly_A,cost_B,qaly_B,cost_B_sd,qaly_B_sd\n{WIDE},1,1\n",
        f"Cost A,QALY A,Cost B,QALY B,Cost B vs A,QALY B vs A\n{WIDE},4000,0.5\n",
        f"Cost A,QALY A,Cost B,QALY B,Cost B-A,QALY B-A,Cost/QALY\n{WIDE},4000,0.5,8000\n",
    ],
)
def test_means(read_results, text):
    found = read_results(text)
    assert (found.strategies, found.values.tolist()) == (
        ("A", "B"),
        [[[1000], [4]], [[5000], [4.5]]],
    )
    assert "ceac" not in found.to_dict()


@pytest.mark.parametrize(
    "text",
    [
        "Sim,Regimen,Total cost,Total QALYs\n1,A,1000,4\n1,B,5000,4.5\n2,A,1,2\n2,B,3,4\n",
        f"cost_A,qaly_A,cost_B,qaly_B,Best\n{WIDE},A\n1,2,3,4,B\n",
        f",cost_A,qaly_A,cost_B,qaly_B\nSim 1,{WIDE}\nSim 2,1,2,3,4\n",
        *(
            f"{heading},cost_A,qaly_A,cost_B,qaly_B\n{one},{WIDE}\n{two},1,2,3,4\n"
            for heading, one, two in (
                ("", "result.1", "result.2"),
                ("", "V1", "V2"),
                ("file", "out_1.rds", "out_2.rds"),
                ("seed", "s1", "s2"),
                ("RNG seed", "abc", "xyz"),
                ("id", "a", "b"),
                ("label", "chain1_7", "chain2_7"),
            )
        ),
        "Draw,1,2\ncost_A,1000,1\nqaly_A,4,2\ncost_B,5000,3\nqaly_B,4.5,4\n",
        ",1,2\ncost_A,1000,1\nqaly_A,4,2\ncost_B,5000,3\nqaly_B,4.5,4\n",
        "draw,1,1,2,2\nstrategy,A,B,A,B\ncost,1000,5000,1,3\nqaly,4,4.5,2,4\n",
    ],
)
def test_draws(read_results, text):
    found = read_results(text)
    assert found.strategies == ("A", "B")
    assert found.values.tolist() == [[[1000, 1], [4, 2]], [[5000, 3], [4.5, 4]]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Total cost,Total QALYs\n1,2\n3,4\n", "no column for 'strategy'"),
        ("Year,Mean cost,Mean QALYs\n10,1,2\n20,3,4\n", "If 'Year' lists the strategies, name it"),
        (f",cost_A,qaly_A,cost_B,qaly_B\nAge 60,{WIDE}\nAge 70,{WIDE}\n", "no column for"),
        (f"Subgroup,cost_A,qaly_A,cost_B,qaly_B\nG1,{WIDE}\nG2,{WIDE}\n", "no column for"),
        ("strategy,cost,effect,effect_role\nA,1,2,harm\nB,3,4,effect\n", "line 3.*every row"),
        ("Regimen,Drug cost,Drug QALYs\n" + ROWS, "no column for"),
        ("Regimen,Total cost,Total QALYs\n" + ROWS * 2, "'A' is also on line 2"),
        (f"Subgroup,cost_A,qaly_A,cost_B,qaly_B\nMen,{WIDE}\nWomen,{WIDE}\n", "no column for"),
        ("Draw,1,2,3\nCost,4,5,6\nQALYs,7,8,9\n", "no column for"),
        (",Mean,SD\nCost,1000,50\nQALYs,4,0.1\n", "'Mean' sums up"),
        (f"Sim,cost_A,qaly_A,cost_B,qaly_B\nMean,{WIDE}\n1,{WIDE}\n2,{WIDE}\n", "is no draw"),
        ("strategy,cost,cures\n" + ROWS, "no column for 'effect'.*--effect none"),
        ("strategy,spend,qaly\n" + ROWS, "no column for 'cost'.*--cost none"),
        ("strategy,cost,ICER\n" + ROWS, "no column for 'effect'"),
        (f"cost_A,cures_A,cost_B,cures_B\n{WIDE}\n", "no column for 'effect'"),
        (",A,B\nCost,1000,5000\nCures,4,4.5\n", "no column for 'effect'"),
    ],
)
def test_one_layout_is_not_taken_for_another(read_results, text, message):
    with pytest.raises(DataError, match=message):
        read_results(text)


def test_a_name_that_only_looks_derived_is_not_dropped_in_silence(read_results):
    assert read_results(f"cost_A,qaly_A,cost_A lower,qaly_A lower\n{WIDE}\n").strategies == (
        "A",
        "A lower",
    )
    with pytest.warns(StpsaWarning, match="'Incremental dose' is not taken"):
        read_results(f"cost_Dose,qaly_Dose,cost_Incremental dose,qaly_Incremental dose\n{WIDE}\n")
    with pytest.warns(StpsaWarning, match="2 draws of one strategy, 'Drug'"):
        read_results("Dose,Drug cost,Drug QALYs\n10,1,2\n20,5,6\n")


@pytest.mark.parametrize("other", ["Partial", "Resurfacing"])
def test_total_is_a_strategy(read_results, other):
    header = f"cost_Total,qaly_Total,cost_{other},qaly_{other}"
    for text in (
        f"{header}\n{WIDE}\n",
        f"label,{header}\nV1,{WIDE}\nV2,{WIDE}\n",
        f",{header},Best\nresult.1,{WIDE},Total\nresult.2,{WIDE},{other}\n",
    ):
        found = read_results(text)
        assert (found.strategies, found.costs[:, 0].tolist()) == (("Total", other), [1000, 5000])


def test_the_numbers_tell_a_sum_from_a_strategy(read_results):
    header = "cost_A,qaly_A,cost_B,qaly_B,cost_Total,qaly_Total"
    with pytest.warns(StpsaWarning, match="'Total' is not taken for a strategy"):
        assert read_results(f"{header}\n{WIDE},6000,8.5\n").strategies == ("A", "B")
    with pytest.warns(StpsaWarning, match="is taken for a strategy"):
        assert read_results(f"{header}\n{WIDE},7000,5\n").strategies == ("A", "B", "Total")
    with pytest.warns(StpsaWarning, match="'Mean' is not taken for a strategy"):
        found = read_results(f"A cost,A QALY,B cost,B QALY,Mean cost,Mean QALY\n{WIDE},3000,4.25\n")
    assert found.strategies == ("A", "B")


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("strategy,cost\nA,5000\nB,1000\n", {}),
        ('Regimen,Total cost\nA,"5,000"\nB,"1,000"\n', {}),
        ("Regimen,Drug cost,Total cost,Incremental cost\nA,1,5000,\nB,2,1000,-4000\n", {}),
        ("cost_A,cost_B\n5000,1000\n", {}),
        (",A,B\nTotal cost,5000,1000\n", {}),
        ("strategy,cost,qaly\nA,5000,9\nB,1000,1\n", {"effect": "none"}),
    ],
)
def test_costs_only(read_results, text, options):
    found = read_results(text, **options)
    assert (found.units.outcomes, found.costs.tolist()) == (("cost",), [[5000], [1000]])
    assert found.to_dict()["frontier"] == ["B"]


@pytest.mark.parametrize(("outcome", "best", "evpi"), [("cost", "A", 1), ("qaly", "B", 1)])
def test_draws_of_one_outcome(read_results, tmp_path, outcome, best, evpi):
    frame = pd.DataFrame({"draw": [1, 1, 2, 2], "arm": list("ABAB"), outcome: [1, 7, 5, 3]})
    wide = read_results(f"{outcome}_A,{outcome}_B,p\n1,7,0.1\n5,3,0.2\n")
    for found in (cea(frame.assign(p=frame.draw / 10)), wide):
        results = found.to_dict()
        assert (results["frontier"], results["evpi"]) == ([best], [evpi])
        assert results["ceac"] == {"A": [0.5], "B": [0.5]}
        assert found.inputs["p"].tolist() == [0.1, 0.2]
    with pytest.raises(UsageError, match="nothing to compare"):
        cea(frame, cost="none", effect="none")


@pytest.mark.parametrize(
    ("text", "lacking"),
    [
        ("strategy,qaly,Spend\nA,1,USD 100\nB,2,USD 900\n", "cost"),
        ("strategy,qaly,Bill\nA,1,Rs 100\nB,2,Rs 900\n", "cost"),
        ("strategy,qaly,Total\nA,1,100\nB,2,900\n", "cost"),
        ("strategy,qaly,x,x\nA,1,1,100\nB,2,2,900\n", "cost"),
        ("draw,arm,qaly,Bill\n1,A,1,free\n1,B,2,free\n2,A,1,R5\n2,B,2,R9\n", "cost"),
        ("draw,cost_A,cost_B,benefit1,benefit2\n1,1,2,3,4\n2,1,2,5,6\n", "effect"),
        ("draw,cost_A,cost_B,x,y\n1,1,2,3,4\n2,1,2,5,6\n", "effect"),
        ("draw,cost_A,cost_B,benefit\n1,1,2,3\n2,1,2,5\n", "effect"),
        ("cost_A,cost_B,x\n1,2,3\n", "effect"),
    ],
)
def test_a_column_that_could_be_the_other_outcome_is_not_dropped(read_results, text, lacking):
    with pytest.raises(DataError, match=f"no column for '{lacking}'.*--{lacking} none"):
        read_results(text)
    assert read_results(text, **{lacking: "none"}).values[:, :, 0].tolist() == [[1], [2]]


@pytest.mark.parametrize(
    "text",
    [
        "strategy,cost,SD,Source\nA,1,5,Smith 2020\nB,2,6,Jones 2021\n",
        "label,cost_A,cost_B,p_death\ns1,1,2,0.1\ns2,1,2,0.2\n",
        "cost_A,cost_B,parameter:x,parameter:y\n1,2,3,4\n1,2,5,6\n",
    ],
)
def test_columns_that_could_not_be_the_other_outcome(read_results, text):
    assert read_results(text).values[:, :, 0].tolist() == [[1], [2]]


def test_many_draws_with_codes_for_labels(read_results):
    rows = "".join(f"x{k * 7919:x}z,{WIDE}\n" for k in range(30))
    assert read_results(f",cost_A,qaly_A,cost_B,qaly_B\n{rows}").values.shape == (2, 2, 30)


@pytest.mark.parametrize("loose", ["QALYs gained", "Lifetime QALYs", "Undiscounted QALYs"])
def test_a_guess_between_effects_is_announced(read_results, loose):
    text = f"strategy,cost,{loose},LYs\nA,1,0,7\nB,2,0.5,8\n"
    with pytest.warns(StpsaWarning, match=f"'LYs' is taken.*'{loose}'.*--effect"):
        assert read_results(text).effects.tolist() == [[7], [8]]
    assert read_results(text, effect=loose).effects.tolist() == [[0], [0.5]]


@pytest.mark.parametrize(
    "text",
    [
        "Dose,Total cost,Total QALYs\n10,1,2\n20,3,4\n40,5,6\n",
        "Country,Interval (years),Cost,QALYs\nUK,10,1,2\nUK,20,3,4\nUK,40,5,6\n",
        "draw,Dose,cost,qaly\n1,10,1,2\n1,20,3,4\n1,40,5,6\n",
        "Dose,Drug cost,Drug QALYs,Total cost,Total QALYs\n10,0,0,1,2\n20,0,0,3,4\n40,0,0,5,6\n",
    ],
)
def test_strategies_that_are_numbers(read_results, text):
    found = read_results(text)
    assert found.strategies == ("10", "20", "40")
    assert found.values[:, :, 0].tolist() == [[1, 2], [3, 4], [5, 6]]


def test_a_rare_currency_code_may_name_a_strategy(read_results):
    assert read_results(f"cost_INR,qaly_INR,cost_DOAC,qaly_DOAC\n{WIDE}\n").strategies == (
        "INR",
        "DOAC",
    )


def test_the_page_for_costs_only(read_results, tmp_path):
    write_cea(read_results("strategy,cost\nOld,5000\nNew,1234\n"), tmp_path / "out")
    (page,) = (tmp_path / "out").glob("*.html")
    assert "1,234" in page.read_text(encoding="utf-8")


def test_results_outrank_inputs_on_other_sheets(tmp_path):
    book = openpyxl.Workbook()
    for name, rows in {
        "Prices": [["Item", "Cost"], ["Visit", 10]],
        "States": [["State", "Cost", "Utility"], ["Ill", 10, 0.5]],
        "Results": [["Strategy", "Cost", "QALYs"], ["A", 1, 2]],
    }.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(tmp_path / "b.xlsx")
    assert cea(tmp_path / "b.xlsx").strategies == ("A",)
