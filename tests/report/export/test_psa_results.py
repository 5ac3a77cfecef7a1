import csv
import json

import numpy as np
import pandas as pd
import pytest

from stpsa.analysis.cea.draws import Draws, load_draws
from stpsa.errors import DataError, StpsaWarning
from stpsa.report.export.files import write_files
from stpsa.report.export.psa_results import write_draws
from stpsa.spec.units import Units

NAMES = ("=1+1", "+a", "-b", "@c", "\t=d", 'é, "f"', "wtp")


@pytest.fixture
def draws():
    values = np.random.default_rng(0).normal(-5, 1, (len(NAMES), 2, 30))
    return Draws(NAMES, Units(("cost", "qaly"), "month"), values, {}, 3.0, 1)


def test_the_files_hold_the_results_at_full_precision(draws, tmp_path):
    write_draws(draws, tmp_path / "new", [2, 1])
    results = json.loads((tmp_path / "new/results.json").read_bytes())
    assert results["format"] == 1
    assert load_draws(tmp_path / "new/draws.nc").to_dict([2, 1]).items() <= results.items()
    icers = pd.read_csv(tmp_path / "new/tables/icers.csv", converters={"cost": float})
    assert icers["cost"].tolist() == [row["cost"] for row in results["table"]]
    assert set(icers["effect_unit"]) == {"months"}


def test_no_cell_is_a_formula(draws, tmp_path):
    write_draws(draws, tmp_path)
    texts = set()
    for path in (tmp_path / "tables").iterdir():
        with path.open(encoding="utf-8-sig", newline="") as file:
            rows = csv.reader(file, quoting=csv.QUOTE_NONNUMERIC)
            texts |= {cell for row in rows for cell in row if isinstance(cell, str)}
    assert {"'=1+1", NAMES[-2]} <= texts
    assert not any(text.lstrip().startswith(tuple("=+-@")) for text in texts)


def test_a_page_that_no_longer_matches_is_pointed_out(draws, tmp_path):
    (tmp_path / "report.html").touch()
    with pytest.warns(StpsaWarning, match="earlier run"):
        write_draws(draws, tmp_path)


def test_a_full_disk_changes_nothing(tmp_path):
    def fail(path):
        raise OSError(28, "No space left on device")

    (tmp_path / "first").write_bytes(b"old")
    with pytest.raises(DataError, match=r"second.*No space"):
        write_files(tmp_path, {"first": b"new", "second": fail})
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {"first": b"old"}


def test_a_file_is_no_folder(draws, tmp_path):
    (tmp_path / "out").touch()
    with pytest.raises(DataError, match="not a folder"):
        write_draws(draws, tmp_path / "out")
