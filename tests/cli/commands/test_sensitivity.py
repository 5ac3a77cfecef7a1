import json

import pytest

MODEL = """\
currency: $
outcomes: {cost: {}, qaly: {}}
willingness_to_pay: 1000
parameters:
  gain: normal(0.5, 0.1)
  price: {value: 400, range: [300, 450]}
  risk: {dist: "beta(2, 18)", range: [-0.1, 0.3]}
  harm: 0.2
strategies: {$5 a_b$: {start: Wait}, Treat: {start: Treat}}
scenarios: {Dear: {set: {price: 600}}}
subgroups: {Low: {share: 0.5, set: {gain: 0.2}}, High: {share: 0.5, set: {gain: 0.8}}}
nodes:
  Wait:
  Treat: {toll: {cost: price, qaly: gain}, chance: {Harmed: risk, Wait: rest}}
  Harmed: {toll: {qaly: -harm}}
"""


@pytest.fixture
def model(tmp_path):
    (path := tmp_path / "model.yaml").write_text(MODEL)
    return path


def test_a_threshold_with_its_derivatives_and_draws(cli, model, tmp_path):
    flags = "--parameter", "price", "--range", -1, 2000, "--derivatives", "--draws", 300
    found = cli("threshold", model, *flags, "--json", "--out", tmp_path).json
    [row] = found["thresholds"]
    assert (row["value"], row["below"], row["above"]) == (pytest.approx(480), "Treat", "$5 a_b$")
    assert found["derivatives"][0]["derivative"] == pytest.approx(1000)
    assert found["draws"]["median"] == pytest.approx(480, abs=25)
    assert len(list(tmp_path.glob("figures/*"))) == 3


def test_no_threshold_names_the_range_and_the_best_in_it(cli, model):
    said = cli("threshold", model, "--parameter", "price", "--range", 500, 600).out
    assert "price from 500 to 600" in said
    assert "'$5 a_b$' is best throughout" in said


def test_a_multiplier_a_scenario_and_a_break_even_price(cli, model):
    [row] = cli("threshold", model, "--multiply", "price,harm", "--json").json["thresholds"]
    assert row["value"] == pytest.approx(500 / 420)
    found = cli("break-even", model, "--price", "price", "--scenario", "High", "--json").json
    assert found["value"] == pytest.approx(780)
    solved = cli("solve", model, "--scenario", "Dear", "--json").json
    assert solved["strategies"]["Treat"]["cost"] == 600


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ("threshold", "no threshold in price (300 to 450) and risk (0 to 0.3)"),
        ("break-even --price price", "is 480"),
        ("reversal", "draws level with 'Treat'"),
        ("gradients", "Elasticity"),
        ("oneway --parameter gain", "changes at 0.42"),
        ("tornado", "The range of risk is cut"),
        ("twoway --x gain --y price", "of the map"),
        ("sobol --draws 256", "First order"),
        ("scenarios", "Dear"),
        ("subgroups", "by 110 a person"),
    ],
)
def test_each_command_prints_and_writes(cli, model, tmp_path, words, said):
    assert said in " ".join(cli(*words.split(), model, "--out", tmp_path).out.split())
    [results] = tmp_path.glob("*.json")
    assert json.loads(results.read_bytes())["format"] == 1
    assert list(tmp_path.glob("figures/*.svg"))
    assert list(tmp_path.glob("tables/*.csv"))


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("threshold --derivatives", "--parameter"),
        ("threshold --parameter price,harm", "--multiply"),
        ("threshold --parameter price --range 2 1", "lower first"),
        ("oneway --parameter risk --range 2 3", "invalid over the whole range"),
        ("tornado --strategy Treat --comparator Treat", "two different"),
        ("tornado --spread 20", "20% is 0.2"),
        ("psa --scenario Deer", "Did you mean 'Dear'"),
    ],
)
def test_bad_input(cli, model, words, message):
    assert message in cli(*words.split(), model, status=2).err


def test_the_report_says_what_would_change_the_decision(cli, model, tmp_path):
    found = cli("run", model, "--draws", 50, "--json", "--out", tmp_path).json
    said = " ".join(found["conclusion"])
    assert "from 'Treat' if gain fell from 0.5 past 0.42 (to '$5 a_b$')" in said
    assert "gain can overturn 'Treat'" in said
    assert [bar["parameter"] for bar in found["tornado"]["bars"]] == ["gain", "price", "risk"]
    assert [row["value"] for row in found["thresholds"]] == pytest.approx([0.42, 1])
    assert (tmp_path / "figures/tornado.svg").exists()
