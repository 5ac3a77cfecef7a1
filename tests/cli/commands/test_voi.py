import json

import pandas as pd
import pytest

MODEL = """
outcomes: {cost: {}, qaly: {}}
willingness_to_pay: 100
parameters: {p: "beta(2, 2)", c: "normal(mean=50, sd=5)"}
start: Keep
strategies: {Keep: , Switch: {start: Switch}}
nodes:
  Keep:
  Switch: {toll: {cost: c, qaly: p}}
"""
EVPPI_OF_P = 100 * 3 / 32  # Half the mean absolute deviation of beta(2, 2), at 100.


@pytest.fixture
def model(tmp_path):
    path = tmp_path / "model.yaml"
    path.write_text(MODEL, encoding="utf-8")
    return path


def test_evppi_of_one_group_and_of_all(cli, model, tmp_path):
    one = cli("evppi", model, "--parameters", "p", "--wtp", 100, "--draws", 8192, "--json").json
    assert one["evppi"] == pytest.approx(EVPPI_OF_P, rel=0.01) and 0 < one["se"] < 0.1
    words = ("--wtp", "80,100", "--population", 10, "--draws", 8192, "--out", tmp_path)
    assert "nested" in cli("evppi", model, *words).out
    table = pd.read_csv(tmp_path / "tables/evppi.csv")
    assert table["parameters"].tolist() == ["p", "p", "c", "c"]
    assert table["population_evppi"][1] == pytest.approx(10 * EVPPI_OF_P, rel=0.01)


def test_evsi_finds_the_best_size(cli, model, tmp_path):
    costs = ("--population", 100, "--cost-per-patient", 5, "--draws", 8192, "--out", tmp_path)
    rows = cli("evsi", model, "--arm", "binomial:p", "--sizes", "1,20,400", *costs, "--json")
    assert [row["best"] for row in rows.json["table"]] == [False, True, False]
    assert rows.json["table"][0]["evsi"] == pytest.approx(5, rel=0.03)  # Half of 100 × (0.6 − 0.5).
    assert (tmp_path / "figures/enbs.svg").exists()


@pytest.mark.parametrize("arm", ["p", "normal:p,sigma=1", "normal:p,sd=1,sd=2", "normal:p,sd=x"])
def test_a_faulty_arm_is_explained(cli, model, arm):
    assert "--arm" in cli("evsi", model, "--arm", arm, status=2).err


def test_the_report_ranks_the_parameters(cli, model, tmp_path):
    cli("run", model, "--out", tmp_path / "report")
    table = pd.read_csv(tmp_path / "report/tables/evppi.csv")
    assert table["parameters"].tolist() == ["p", "c"]
    assert table["evppi"][0] == pytest.approx(EVPPI_OF_P, rel=0.05)
    rows = json.loads((tmp_path / "report/results.json").read_bytes())["evppi"]
    assert [row["parameters"] for row in rows] == list(table["parameters"])
    assert [row["evppi"] for row in rows] == pytest.approx(list(table["evppi"]))


def test_evppi_from_a_file_of_draws(cli, model, tmp_path):
    cli("export", model, "--draws", 4096, "--sampling", "sobol", "--out", tmp_path)
    words = ("evppi", tmp_path / "draws.csv", "--parameters", "p", "--wtp", 100)
    found = cli(*words, "--json").json
    assert found["method"] == "regression"
    assert found["evppi"] == pytest.approx(EVPPI_OF_P, rel=0.05)
    for option in (("--scenario", "Old"), ("--set", "p=0.5"), ("--draws", 500)):
        assert f"{option[0]} has no use with draws" in cli(*words, *option, status=2).err
    with pd.ExcelWriter(tmp_path / "draws.xlsx") as book:
        draws = pd.read_csv(tmp_path / "draws.csv").head(4096)
        for sheet, rows in (("Old", draws.head(2048)), ("New", draws)):
            rows.to_excel(book, sheet_name=sheet, index=False)
    found = cli("evppi", tmp_path / "draws.xlsx", "--sheet", "New", *words[2:], "--json").json
    assert found["evppi"] == pytest.approx(EVPPI_OF_P, rel=0.1)
    assert "no use with a model" in cli("evppi", model, "--sheet", "New", status=2).err
