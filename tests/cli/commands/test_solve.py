import subprocess
import sys

import pytest

import stpsa
from tests.support import ROOT

SIMPLE = ROOT / "configs/hip_simple.yaml"
UNCERTAIN = """\
time_unit: month
outcomes: {cost: {}, qaly: {}}
parameters:
  gain: normal(mean=1, sd=1)
strategies:
  "Old \\e[2J[b]": {start: Old}
  New: {start: New}
nodes:
  Old:
  New: {toll: {cost: 100, qaly: gain}}
"""


@pytest.fixture
def uncertain(tmp_path):
    (tmp_path / "model.yaml").write_text(UNCERTAIN)
    return tmp_path / "model.yaml"


def test_solve_with_a_parameter_set(cli):
    results = cli("solve", SIMPLE, "--set", "p_fatal=1/2", "--json").json
    assert results["strategies"]["Surgery"] == {"qaly": pytest.approx(0.5 / 0.04386)}


def test_solve_with_details(cli):
    words = ("solve", ROOT / "configs/stroke.yaml", "--details", "--iterations", 2)
    assert "9.0715" in cli(*words).out
    assert cli(*words, "--json").json["time_in_states"][0]["Medical"] == pytest.approx(1 / 0.12606)


def test_psa_against_the_normal_closed_form(cli, uncertain, tmp_path):
    results = cli(
        "psa", uncertain, "--draws", 50_000, "--wtp", "0,100", "--json", "--out", tmp_path
    ).json
    assert results["ceac"]["New"] == pytest.approx([0, 0.5], abs=0.01)
    assert results["evpi"] == pytest.approx([0, 39.894], rel=0.02)
    assert len(stpsa.load_draws(tmp_path / "draws.nc")) == 50_000


@pytest.mark.parametrize("command", ["solve", "psa", "run"])
def test_tables_state_the_unit_and_keep_names_inert(cli, uncertain, command, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    out = cli(command, uncertain).out
    assert "qaly (months)" in out and r"Old \x1b[2J[b]" in out and "\x1b" not in out
    assert (tmp_path / "reports/model/report.html").exists() == (command == "run")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["solve", "missing.yaml"], "missing.yaml"),
        (["solve", SIMPLE, "--set", "p_fatl=0.1"], "Did you mean 'p_fatal'"),
        (["solve", SIMPLE, "--set", "p_fatal=0,1"], "decimal point"),
        (["check", SIMPLE, "--set", "p_fatal=2"], "from 0 to 1"),
        (["psa", SIMPLE, "--draws", "0"], "whole number"),
        (["psa", SIMPLE, "--seed", "-1"], "whole number"),
        (["psa", SIMPLE, "--wtp", "50,000"], "thousands"),
    ],
)
def test_bad_input_exits_with_2(cli, words, message):
    result = cli(*words, "--json", status=2)
    assert message in result.err and not result.out


def test_solving_from_the_command_line_needs_no_heavy_import():
    script = "import sys; from stpsa.cli.app import app; app(sys.argv[1:], standalone_mode=False);"
    script += "print(sorted({'jax', 'pandas', 'matplotlib', 'arviz'} & set(sys.modules)))"
    done = subprocess.run(
        [sys.executable, "-c", script, "solve", SIMPLE], capture_output=True, text=True
    )
    assert "15.857" in done.stdout and done.stdout.endswith("[]\n")


def test_the_matrix_and_the_trace(cli):
    results = cli(
        "solve", ROOT / "configs/anticoagulation.yaml", "--details", "--trace", "--json"
    ).json
    assert results["matrix"][1]["Dead"] == pytest.approx(0.4)
    assert results["trace"][2]["Disabled"] == pytest.approx(0.24)
