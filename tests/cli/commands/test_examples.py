from stpsa.io import examples
from tests.support import ROOT


def test_examples_are_listed_and_never_overwrite(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert cli("example", "--json").json["examples"]["stroke"] == "Recurrent stroke"
    cli("example", "stroke")
    written = tmp_path / "stroke.yaml"
    assert written.read_bytes() == (ROOT / "configs" / "stroke.yaml").read_bytes()
    written.write_text("mine")
    assert "not written" in cli("example", "stroke.yaml", status=2).err
    assert written.read_text() == "mine"
    assert "Did you mean 'stroke'" in cli("example", "strok", status=2).err


def test_examples_inside_the_package_come_first(tmp_path, monkeypatch):
    for folder in ("stpsa/configs", "configs"):
        (tmp_path / folder).mkdir(parents=True)
        (tmp_path / folder / "a.yaml").touch()
    monkeypatch.setattr(examples, "_PACKAGE", tmp_path / "stpsa")
    assert examples.examples() == {"a": tmp_path / "stpsa" / "configs" / "a.yaml"}
