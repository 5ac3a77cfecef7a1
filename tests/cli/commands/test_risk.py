import io

import pytest

from tests.support import ROOT


@pytest.fixture
def ask(cli, monkeypatch):
    def run(typed, **options):
        monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(typed), encoding="utf-8"))
        return cli("risk", "ask", "--json", **options)

    return run


def test_convert_goes_both_ways(cli, tmp_path):
    a = cli("risk", "convert", "--p", 0.18, "--json", "--out", tmp_path).json["a"]
    assert a == pytest.approx(0.156, abs=5e-4)
    assert cli("risk", "convert", "--a", a, "--json").json["p"] == pytest.approx(0.18)
    assert (tmp_path / "figures" / "survival-choice.svg").exists()
    assert "risk seeking" in cli("risk", "convert", "--a", -0.01).out
    assert "either" in cli("risk", "convert", status=2).err


def test_questions_close_in_on_the_risk(ask):
    found = ask(b"no\nno\nyes\nyes\nno\nno\n")  # 50, 25, 12, 18, 21 and 19 in 100.
    assert (found.json["p_range"], found.json["p"]) == ([0.18, 0.19], 0.185)
    assert "Would you take it?" in found.err
    assert "warning" not in found.err


def test_slips_are_asked_again_and_can_be_taken_back(ask):
    found = ask(b"back\nyse\n\n\xff\ny\nb\n NO \r\nsame")
    assert found.json["p"] == 0.25
    assert found.err.count("not understood") == 3


def test_the_end_of_input(ask):
    assert "no answer" in ask(b"", status=2).err
    found = ask(b"n\n")
    assert found.json["p_range"] == [0, 0.5]
    assert "ended early" in found.err


@pytest.mark.parametrize(("answer", "p"), [(b"y\n", 0.995), (b"n\n", 0.005)])
def test_extreme_answers_give_a_finite_coefficient(ask, answer, p):
    found = ask(answer * 7)
    assert found.json["p"] == p
    assert "rough" in found.err


def test_equivalents(cli, tmp_path):
    model = ROOT / "configs" / "hip_risk.yaml"
    found = cli("risk", "equivalents", model, "--points", 3, "--json", "--out", tmp_path).json
    assert found["toss_ups"][0]["value"] == pytest.approx(0.3996, abs=5e-5)
    assert len(found["table"]) == 6
    assert "toss-up at p = 0.3996" in (tmp_path / "equivalents.html").read_text(encoding="utf-8")
