import re
import shutil
import subprocess

import numpy as np
import pytest

from stpsa import Draws, cea, export_draws
from stpsa.spec.units import Units
from tests.support import ROOT

NAMES = ("=1+1", "'=2", 'a, "b"', "1.50", "手術 é", "-x")


@pytest.fixture
def draws():
    random = np.random.default_rng(0)
    units = Units(("qaly", "cost", "ly"), time_unit="month", currency="USD")
    inputs = {name: random.random(11) for name in ("p", "effect", "Cost", "draw", "chain", "nmb")}
    return Draws(NAMES, units, random.normal(size=(len(NAMES), 3, 11)), inputs)


def test_the_long_table_is_read_back_exactly(draws, tmp_path):
    export_draws(draws, tmp_path)
    back = cea(tmp_path / "draws.csv")
    assert back.strategies == NAMES
    assert np.array_equal(back.values, draws.values[:, [1, 0, 2]])
    assert back.parameters.equals(draws.parameters)
    assert back.to_dict()["units"] == {"cost": "USD", "effect": "months", "ly": ""}
    assert '"=' not in (tmp_path / "draws.csv").read_text(encoding="utf-8")


@pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")
def test_the_manuals_r_loads_the_matrices(draws, tmp_path):
    export_draws(draws, tmp_path, wtp=[1, 2])
    manual = (ROOT / "docs/other-results.md").read_text(encoding="utf-8")
    script = re.search(r"```text\n(.*?)```", manual, re.DOTALL)[1]
    script += """
        benefit <- k[2] * as.matrix(effect) - as.matrix(cost)
        evpi <- mean(apply(benefit, 1, max)) - max(colMeans(benefit))
        writeLines(c(names(cost), evpi, parameters$p[11]), useBytes = TRUE)
    """
    (tmp_path / "load.R").write_text(script)
    ran = subprocess.run(["Rscript", "load.R"], cwd=tmp_path, capture_output=True, encoding="utf-8")
    assert ran.stderr == ""
    *names, evpi, last = ran.stdout.splitlines()
    assert tuple(names) == NAMES
    assert float(evpi) == pytest.approx(draws.to_dict(2)["evpi"][0], rel=1e-12)
    assert float(last) == pytest.approx(draws.inputs["p"][-1], rel=1e-12)
