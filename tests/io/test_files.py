import pytest

from stpsa.errors import DataError
from stpsa.io.files import atomic_path


def test_makes_folders_and_a_file_with_normal_permissions(tmp_path):
    path, plain = tmp_path / "a" / "b" / "plot.svg", tmp_path / "plain"
    with atomic_path(path) as temporary:
        temporary.write_text("new")
        assert temporary.suffix == ".svg"
        assert not path.exists()
    plain.touch()
    assert path.read_text() == "new"
    assert path.stat().st_mode == plain.stat().st_mode
    assert list(path.parent.iterdir()) == [path]


def test_a_failure_leaves_the_old_file_and_nothing_else(tmp_path):
    path = tmp_path / "report.html"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_path(path) as temporary:
        temporary.write_text("half")
        raise KeyboardInterrupt
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]


def test_paths_that_cannot_be_written(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(DataError, match="cannot be written"), atomic_path(tmp_path / "file" / "x"):
        pass
    with pytest.raises(DataError, match="is a folder"), atomic_path(tmp_path):
        pass
