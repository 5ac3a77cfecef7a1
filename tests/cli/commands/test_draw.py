import pytest

from tests.support import ROOT

MODEL = ROOT / "configs/hip_simple.yaml"


@pytest.mark.parametrize(
    ("kind", "start"), [("svg", b"<?xml"), ("PNG", b"\x89PNG"), ("pdf", b"%PDF")]
)
def test_the_name_chooses_the_format(cli, tmp_path, kind, start):
    path = tmp_path / "new" / f"tree.{kind}"
    assert str(path) in cli("draw", MODEL, "--out", path).out
    assert path.read_bytes().startswith(start)


def test_options_reach_the_drawing(cli, tmp_path):
    path = tmp_path / "tree.svg"
    cli("draw", MODEL, "--out", path, "--strategy", "Surgery", "--set", "p_fatal=0.125")
    assert ">0.875<" in path.read_text("utf-8")
    assert "Conservative" not in path.read_text("utf-8")
    assert "Only part" in cli("draw", MODEL, "--out", path, "--limit", "2").err


def test_another_format_is_refused(cli, tmp_path):
    assert ".svg, .png or .pdf" in cli("draw", MODEL, "--out", tmp_path / "a.jpg", status=2).err
    assert not list(tmp_path.iterdir())
