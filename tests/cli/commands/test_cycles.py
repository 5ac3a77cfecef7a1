from tests.support import ROOT


def test_cycles(cli, tmp_path):
    out = cli("cycles", ROOT / "configs/cancer_aids.yaml", "--lengths", "1", "--out", tmp_path).out
    assert "half-cycle" in out and "7.475" in out
