import pytest

from tests.support import ROOT

MODEL = ROOT / "configs/calibrated_stroke.yaml"


@pytest.mark.slow
def test_posterior_draws_reach_the_psa(cli, tmp_path):
    results = cli("calibrate", MODEL, "--method", "mode", "--out", tmp_path, "--json").json
    assert results["targets"]["Strokes in 5 years"]["mean"] == pytest.approx(0.2, abs=0.02)
    before = cli("psa", MODEL, "--json")
    after = cli("psa", MODEL, "--with-draws", tmp_path / "posterior.csv", "--json")
    assert "not calibrated" in before.err and "not calibrated" not in after.err
    spreads = [run.json["strategies"]["Usual care"]["qaly"]["sd"] for run in (before, after)]
    assert spreads[1] < spreads[0] / 4
