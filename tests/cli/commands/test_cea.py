from pathlib import Path

import stpsa
from tests.support import ROOT

MODEL = ROOT / "configs/chemotherapy.yaml"


def test_means_claim_nothing_about_uncertainty(cli, tmp_path):
    (tmp_path / "a.csv").write_text("strategy,cost,effect\n<b>,0,0\nB,10,2\n")
    results = cli("cea", tmp_path / "a.csv", "--wtp", 6, "--json", "--out", tmp_path).json
    assert results["table"][1]["icer"] == 5
    assert not {"ceac", "evpi"} & set(results)
    page = (tmp_path / "cea.html").read_text(encoding="utf-8")
    assert "EVPI" not in page and "<b>" not in page
    assert [path.name for path in tmp_path.glob("*/*.svg")] == ["plane.svg"]
    assert "'B' is the best" in " ".join(cli("cea", tmp_path / "a.csv", "--wtp", 6).out.split())


def test_draws_without_parameters_have_their_curves(cli, tmp_path):
    (tmp_path / "a.csv").write_text("cost_A,cost_B,qaly_A,qaly_B\n0,0,10,0\n0,0,0,6\n")
    shown = cli("cea", tmp_path / "a.csv", "--wtp", 1, "--out", tmp_path).out
    assert "would be worth 3 per person" in " ".join(shown.split())
    figures = {path.stem for path in tmp_path.glob("figures/*")}
    assert figures == {"plane", "ceac", "evpi", "expected_loss"}


def test_exported_draws_give_the_results_of_the_psa(cli, tmp_path):
    expected = cli("psa", MODEL, "--draws", 40, "--wtp", 2e4, "--json", "--out", tmp_path).json
    cli("export", MODEL, "--draws", 40, "--out", tmp_path / "model")
    files = cli("export", tmp_path / "draws.nc", "--out", tmp_path / "saved", "--json").json[
        "files"
    ]
    for file in map(Path, files):
        assert file.read_bytes() == (tmp_path / "model" / file.name).read_bytes()
    for source in (tmp_path / "draws.nc", files[0]):
        found = cli("cea", source, "--wtp", 2e4, "--json").json
        assert all(found[key] == expected[key] for key in ("table", "wtp", "ceac", "evpi"))
    assert stpsa.cea(files[0]).parameters.equals(stpsa.load_draws(tmp_path / "draws.nc").parameters)
    assert "--seed has no use" in cli("export", tmp_path / "draws.nc", "--seed", 0, status=2).err


def test_a_missing_file(cli, tmp_path):
    assert "no such file" in cli("cea", tmp_path / "none.csv", status=2).err
