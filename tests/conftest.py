import os

import pytest

import stpsa

# Most of the suite's time is compiling, not running, and its processes already fill the cores.
os.environ.setdefault("XLA_FLAGS", "--xla_backend_optimization_level=0")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture
def read_results(tmp_path):
    def run(text, **options):
        (tmp_path / "results.csv").write_text(text, encoding="utf-8")
        return stpsa.cea(tmp_path / "results.csv", **options)

    return run
