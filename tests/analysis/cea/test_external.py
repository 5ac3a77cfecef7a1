import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stpsa import DataError, StpsaError, StpsaWarning, UsageError, cea

LONG = "draw,strategy,cost,effect\n1,A,10,1\n1,B,30,2.5\n2,A,20,2\n2,B,50,3\n"
VALUES = [[[10, 20], [1, 2]], [[30, 50], [2.5, 3]]]
ROWS = "10,1,30,2.5\n20,2,50,3\n"


def means(*points):
    return "strategy,cost,effect\n" + "".join(f"S{k},{c},{e}\n" for k, (c, e) in enumerate(points))


def benefits(*draws):
    rows = (f"{d},S{k},0,{value}\n" for d, draw in enumerate(draws) for k, value in enumerate(draw))
    return "draw,strategy,cost,effect\n" + "".join(rows)


@pytest.mark.parametrize(
    ("points", "statuses", "icers"),
    [
        ([(5, 3)], "f", [None]),
        ([(5, 3), (10, 2), (20, 1)], "fdd", [None] * 3),
        ([(0, 0), (20, 1), (50, 2), (90, 3), (100, 6)], "feeef", [None] * 4 + [100 / 6]),
        ([(0, 0), (10, 1), (20, 2)], "fff", [None, 10, 10]),
    ],
)
def test_icer_tables(read_results, points, statuses, icers):
    table = read_results(means(*points)).to_dict()["table"]
    assert "".join(row["status"][0] for row in table) == statuses
    assert [row["icer"] for row in table] == icers


def test_several_switches(read_results):
    draws = read_results(means((0, 0), (10, 1), (30, 2), (60, 3)))
    frontier = draws.to_dict([9.99, 10.01, 19.99, 20.01, 29.99, 30.01])["frontier"]
    assert frontier == ["S0", "S1", "S1", "S2", "S2", "S3"]


def test_ties_are_split(read_results):
    assert read_results(benefits((1, 1), (2, 2))).to_dict(1)["ceac"] == {"S0": [0.5], "S1": [0.5]}


def test_the_ceac_is_not_the_decision(read_results):
    results = read_results(benefits((0, 1, 2), (0, 1, 2), (0, 5, 2), (0, -1, -2))).to_dict(1)
    assert results["ceac"] == {"S0": [0.25], "S1": [0.25], "S2": [0.5]}
    assert results["frontier"] == ["S1"]


def test_the_sign_of_evpi(read_results):
    assert read_results(benefits((10, 0), (0, 6))).to_dict(1)["evpi"] == [3]


def test_increments_in_opposite_quadrants_share_an_icer_but_not_a_decision(read_results):
    for sign in (1, -1):
        gains = read_results(means((0, 0), (1000 * sign, 0.1 * sign))).to_dict(20_000)[
            "net_benefit"
        ]
        assert gains["S1"] == pytest.approx([1000 * sign])


def test_the_order_of_rows_and_columns_changes_nothing(read_results):
    random = np.random.default_rng(0)
    frame = pd.DataFrame({"draw": np.repeat(range(12), 3), "strategy": list("ABC") * 12})
    frame = frame.assign(cost=random.random(36), effect=random.random(36), p=frame.draw / 7)
    expected = cea(frame)
    for seed in range(5):
        mixed = frame.sample(frac=1, random_state=seed).sample(frac=1, axis=1, random_state=seed)
        found = read_results(mixed.to_csv())
        assert found.to_dict(1)["ceac"] == expected.to_dict(1)["ceac"]
        assert np.array_equal(found.values[np.argsort(found.strategies)], expected.values)
        assert np.array_equal(found.inputs["p"], np.arange(12) / 7)


@pytest.mark.parametrize(
    "text",
    [
        LONG,
        LONG.replace("draw,strategy,cost,effect", "Sim,Intervention,Total costs (£),QALYs"),
        LONG.replace("draw,strategy,cost,effect", ".index,.strategy_names,.cost,.effect"),
        "PSA results\n\n" + LONG.replace(",", ";").replace(".", ",") + "\nSource: a trial\n",
        "cost_A,qaly_A,cost_B,qaly_B\n" + ROWS,
        "A cost,A effect,B cost,B effect\n" + ROWS,
        "Cost (A),QALYs (A),Total cost of B,QALYs for b\n" + ROWS,
        "c.A,e.A,c.B,e.B\n" + ROWS,
        "A,,B,\nCost,QALYs,Cost,QALYs\n" + ROWS,
        ",Cost,,QALYs,\nRun,A,B,B,A\n2,20,50,3,2\n1,10,30,2.5,1\n",
        "cost_A,qaly_A,cost_B,qaly_B,Inc cost,Inc QALY,ly_A\n" + ROWS.replace("\n", ",1,1,1\n"),
    ],
)
def test_layouts(read_results, text):
    draws = read_results(text)
    assert (draws.strategies, draws.values.tolist(), draws.inputs) == (("A", "B"), VALUES, {})
    assert "ceac" in draws.to_dict()


@pytest.mark.parametrize(
    "text",
    [
        'id,Strategy,meanCost,meanEffect,ICER\n1,A,"$1,000",1.5,NA\n2,B,"$3,000",2,4000\n',
        ",cost,effect\nA,$1000,1.5\nB,$3000,2\n",
        "Outcome,A,B\nCost ($),1000,3000\nQALYs,1.5,2\n",
        "Strategy,A,B\nCost ($),1000,3000\nQALYs,1.5,2\n",
        "cost_A ($),cost_B ($),effect_A,effect_B\n1000,3000,1.5,2\n",
    ],
)
def test_means(read_results, text):
    found = read_results(text)
    assert found.icers().loc["B", "icer"] == 4000
    assert found.units.currency == "$"
    assert set(found.to_dict()) == {"table", "units"}
    with pytest.raises(UsageError, match="Means alone"):
        found.evpi()


def test_a_strategy_may_be_called_incremental(read_results):
    found = read_results("strategy,cost,effect\nA,900,5\nB,600,6\nIncremental dosing,700,7\n")
    assert found.strategies == ("A", "B", "Incremental dosing")


def test_names_that_look_like_numbers_or_notes(read_results):
    names = ("1", "1.0", "007", "0.5", "NA", "None", "Total", "2. Drug: high dose")
    rows = "".join(f"{name};{k * k},5;1,234\n" for k, name in enumerate(names))
    found = read_results("strategy;cost;effect\n" + rows)
    assert found.strategies == names
    assert set(found.effects.ravel()) == {1.234}


def test_any_space_is_a_space(read_results):
    text = LONG.replace("1,A", "1,No\u00a0drug").replace("2,A", '2,"No\ndrug"')
    assert read_results(text).strategies == ("No drug", "B")


def test_further_columns(read_results):
    header, *rows = LONG.splitlines()
    extras = ["0.1,7,x,1,2", "0.1,8,x,2,NA", "0.2,7,x,3,2", "0.2,9,x,4,2"]
    lines = [header + ",delta,ly,note,NMB,q", *map(",".join, zip(rows, extras, strict=True))]
    with pytest.warns(StpsaWarning, match="line 3, q: 'NA' is not a number"):
        draws = read_results("\n".join(lines))
    assert draws.parameters.to_dict("list") == {"delta": [0.1, 0.2]}
    assert draws.outcomes["B", "ly"].tolist() == [8, 9]


def test_a_cost_with_no_effect_is_mentioned(read_results):
    with pytest.warns(StpsaWarning, match="'cost_drug' has no effect"):
        draws = read_results("cost_A,qaly_A,cost_drug\n1,2,3\n4,5,6\n")
    assert draws.inputs["cost_drug"].tolist() == [3, 6]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LONG.replace("2,B,50,3\n", ""), "line 4: Draw 2 has no row for 'B'"),
        (LONG + "1,A,1,1\n", "line 6: Draw 1 of 'A' is also on line 2"),
        ("strategy,cost,effect\nA,1,1\nA,2,2\n", "line 3: 'A' is also on line 2.*column 'draw'"),
        ("draw,cost_A,effect_A\n1,1,1\n1,2,2\n", "Draw 1 is also on line 2"),
        (LONG.replace("1,B", "1,"), "line 3, strategy: The cell is empty"),
        (LONG.replace("50", "NA"), "line 5, cost: 'NA' is not a number"),
        ("strategy,cost,effect,qaly\nA,1,1,2\n", "Both 'effect' and 'qaly'.*--effect"),
        ("strategy,cost_2020,qaly_2020\nA,1,1\nB,2,2\n", "no column for 'cost' or 'effect'"),
        ("inc_cost,inc_qaly\n1,1\n2,2\n", "add the comparator"),
        ("strategy,cost,effect\nA,$1,1\nB,£2,2\n", "several currencies"),
        ("strategy,cost,effect\nA,1,1\nB,2,2\nTotal,3,3\n", "sums up the others"),
        ("strategy,cost,effect\nA,900,5\nB,600,6\nIncremental,-300,1\n", "compares two others"),
        ("strategy,cost,effect\nA,900,5\nB,600,6\nB vs. A,-300,1\n", "compares two others"),
        ("strategy,cost,effect\n", "no results below the header"),
    ],
)
def test_faults_are_explained(read_results, text, message):
    with pytest.raises(DataError, match=message):
        read_results(text)


def test_columns_may_be_chosen(read_results):
    found = read_results("strategy,spend,qaly,cures\nA,1,2,3\n", cost="Spend", effect="cures")
    assert (found.units.outcomes, found.values.ravel().tolist()) == (("cost", "cures"), [1, 3])


def test_frames_workbooks_and_saved_draws(read_results, tmp_path):
    draws = read_results(LONG, wtp=5)
    draws.save(tmp_path / "saved")
    book = openpyxl.Workbook()
    book.active.append(["Notes", "on the model"])
    sheet = book.create_sheet("PSA")
    for row in [LONG.split()[0].split(","), *pd.read_csv(tmp_path / "results.csv").to_numpy()]:
        sheet.append(list(row))
    book.save(tmp_path / "book.xlsx")
    indexed = pd.read_csv(tmp_path / "results.csv", index_col=[0, 1])
    for source in (draws.outcomes, indexed, tmp_path / "saved", tmp_path / "book.xlsx"):
        assert cea(source).values.tolist() == VALUES
    assert cea(tmp_path / "saved", wtp=[1, 5]).willingness_to_pay == 5
    assert cea(tmp_path / "saved", wtp=[1, 2]).willingness_to_pay == 1
    assert cea(draws.icers()).costs.tolist() == [[15], [40]]
    book.copy_worksheet(sheet)
    book.save(tmp_path / "book.xlsx")
    with pytest.raises(DataError, match="several sheets"):
        cea(tmp_path / "book.xlsx")
    assert len(cea(tmp_path / "book.xlsx", sheet="psa")) == 2


CELLS = st.sampled_from(["", "1", "2.5", "A", "cost", "qaly", "draw", "strategy", "cost_A", "e_A"])
HEADERS = st.sampled_from(["", "strategy,cost,qaly\n", ",cost,e,draw\n", "cost_A,e_A,sim\n"])


@settings(derandomize=True, deadline=None, max_examples=300, database=None)
@given(HEADERS, st.lists(st.lists(CELLS, min_size=1, max_size=4), max_size=4))
@pytest.mark.filterwarnings("ignore::stpsa.errors.StpsaWarning")
def test_any_table_gives_a_result_or_our_error(tmp_path_factory, header, rows):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    path.write_text(header + "\n".join(map(",".join, rows)))
    try:
        assert np.isfinite(cea(path).values).all()
    except StpsaError as error:
        assert "any.csv" in str(error)


@pytest.mark.filterwarnings("ignore::stpsa.errors.StpsaWarning")
@pytest.mark.parametrize("seed", range(10))
def test_any_whole_table_is_accepted_with_its_numbers(tmp_path, seed):
    rng = np.random.default_rng(seed)
    values = rng.uniform(0, 50, size=(rng.integers(2, 5), 2, rng.integers(2, 6))).round(seed)
    rows = [
        f"{draw + 1},{'ABCD'[k]},{values[k, 0, draw]},{values[k, 1, draw]}"
        for draw, k in np.ndindex(values.shape[2], len(values))
    ]
    (tmp_path / "any.csv").write_text("\n".join(["draw,strategy,cost,qaly", *rows]))
    assert cea(tmp_path / "any.csv").values.tolist() == values.tolist()
