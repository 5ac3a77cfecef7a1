import pytest

from stpsa import cea


@pytest.fixture
def read(tmp_path):
    def run(text, **options):
        (tmp_path / "results.csv").write_text(text, encoding="utf-8")
        return cea(tmp_path / "results.csv", **options)

    return run
