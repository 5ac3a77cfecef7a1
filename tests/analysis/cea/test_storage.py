import json
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

from stpsa.analysis.base_case.solution import solve
from stpsa.analysis.cea.draws import Draws, load_draws
from stpsa.errors import DataError
from stpsa.fitting.bayes.arviz_support import import_arviz
from stpsa.model import Model
from stpsa.spec.units import Units

NAMES = ("draw", "chain", "strategy", "a/b", "dose é", "1", "outcomes")


@pytest.fixture
def draws():
    rng = np.random.default_rng(0)
    return Draws(
        strategies=("Wait / see", "Opération", "1"),
        units=Units(("years/life", "cost", "draw"), "month", "€", {"draw": "cases"}),
        values=rng.normal(size=(3, 3, 20)),
        inputs={name: rng.normal(size=20) for name in NAMES},
        willingness_to_pay=2.5,
        seed=2**70,
        decisions={"1": {"Then?": "Stop"}},
    )


@pytest.fixture
def saved(draws, tmp_path):
    draws.save(tmp_path / "draws.nc")
    return tmp_path / "draws.nc"


def test_round_trip_keeps_everything(draws, saved):
    loaded = load_draws(str(saved))
    assert loaded.outcomes.equals(draws.outcomes)
    assert loaded.parameters.equals(draws.parameters)
    assert (loaded.units, loaded.seed, loaded.model) == (draws.units, 2**70, None)
    assert loaded.to_dict() == draws.to_dict()
    loaded.save(saved)  # Loading left the file closed.
    assert [path.name for path in saved.parent.iterdir()] == ["draws.nc"]


def test_round_trip_of_one_draw_and_no_parameter(tmp_path):
    Draws(("A",), Units(("cost",)), np.ones((1, 1, 1)), {}).save(tmp_path / "one.nc")
    loaded = load_draws(tmp_path / "one.nc")
    assert (len(loaded), loaded.inputs, loaded.seed) == (1, {}, None)


def test_arviz_opens_the_file(draws, saved):
    posterior = import_arviz().from_netcdf(saved)["posterior"]
    assert_array_equal(posterior["parameters"].sel(parameter="a/b")[0], draws.inputs["a/b"])
    assert json.loads(posterior.attrs["versions"])["numpy"] == np.__version__
    posterior.close()


def test_reordered_axes_and_labels_give_the_same_answer(draws, saved, tmp_path):
    dataset = xr.load_dataset(saved, group="posterior", engine="h5netcdf")
    shuffled = dataset.isel(strategy=[2, 0, 1], outcome=[2, 1, 0]).transpose()
    shuffled.to_netcdf(tmp_path / "other.nc", group="posterior", engine="h5netcdf")
    loaded = load_draws(tmp_path / "other.nc")
    assert loaded.ceac()[list(draws.strategies)].equals(draws.ceac())


def test_a_newer_format_is_refused(saved):
    with h5py.File(saved, "r+") as file:
        file["posterior"].attrs["stpsa_format"] = 2
    with pytest.raises(DataError, match=r"draws\.nc: The draws are in format 2.*Upgrade"):
        load_draws(saved)


@pytest.mark.parametrize("keep", [0, 5, 3000, -200])
def test_a_truncated_file_is_refused(saved, keep):
    saved.write_bytes(saved.read_bytes()[:keep])
    with pytest.raises(DataError, match="not a whole file"):
        load_draws(saved)


def test_other_files_are_refused(tmp_path):
    with pytest.raises(DataError, match="no such file"):
        load_draws(tmp_path / "other.nc")
    xr.Dataset({"x": 1}).to_netcdf(tmp_path / "other.nc", engine="h5netcdf")
    with pytest.raises(DataError, match="stpsa's draws"):
        load_draws(tmp_path / "other.nc")


def test_a_failed_save_keeps_the_old_file(draws, saved, monkeypatch):
    def fail(self, path, **options):
        path.write_bytes(b"half")
        raise KeyboardInterrupt

    monkeypatch.setattr(xr.Dataset, "to_netcdf", fail)
    with pytest.raises(KeyboardInterrupt):
        replace(draws, seed=1).save(saved)
    assert load_draws(saved).seed == draws.seed


def test_a_file_of_format_1_stays_readable():
    loaded = load_draws(Path(__file__).with_name("draws_format_1.nc"))
    assert loaded.to_dict()["evpi"] == [2.5]  # B gains 5x − 10, where x is 1 or 3.
    assert solve(loaded.model).totals.loc["B"].tolist() == [10, 2]


def test_a_model_that_holds_functions_is_left_out(draws, tmp_path):
    model = Model(
        outcomes={"cost": {}},
        parameters={"x": 1},
        strategies={"A": {"start": "End"}},
        nodes={"End": {"toll": {"cost": lambda x: 2 * x}}},
    )
    replace(draws, model=model).save(tmp_path / "draws.nc")
    assert load_draws(tmp_path / "draws.nc").model is None
