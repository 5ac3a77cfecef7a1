import pytest

from tests.support import ROOT


def test_simulate(cli, tmp_path):
    words = ("simulate", ROOT / "configs/stroke.yaml", "--patients", "1e4", "--histories", 2)
    results = cli(*words, "--json", "--out", tmp_path).json
    qaly = results["strategies"]["Medical"]["qaly"]
    assert qaly["mean"] == pytest.approx(9.325, abs=4 * qaly["mcse"])
    assert results["histories"][0] == {
        "strategy": "Medical",
        "patient": 0,
        "time": 0,
        "node": "Well",
    }
    assert (tmp_path / "figures/histogram-1.svg").exists()


def test_cycles(cli, tmp_path):
    out = cli("cycles", ROOT / "configs/cancer_aids.yaml", "--lengths", "1", "--out", tmp_path).out
    assert "half-cycle" in out and "7.475" in out


def test_the_matrix_and_the_trace(cli):
    results = cli(
        "solve", ROOT / "configs/anticoagulation.yaml", "--details", "--trace", "--json"
    ).json
    assert results["matrix"][1]["Dead"] == pytest.approx(0.4)
    assert results["trace"][2]["Disabled"] == pytest.approx(0.24)
