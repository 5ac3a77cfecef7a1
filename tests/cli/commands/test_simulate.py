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
