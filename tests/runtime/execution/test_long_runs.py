import json
import os
import signal
import subprocess
import sys
import time
import tracemalloc
from contextlib import contextmanager

import numpy as np
import pytest

import stpsa
from stpsa.analysis.psa import monte_carlo as psa_module
from stpsa.analysis.psa.runner import runner_for
from stpsa.analysis.sampling.streams import BLOCK
from stpsa.runtime.execution import cluster as cluster_module
from tests.support import ROOT, example, from_text

MODEL = """\
outcomes: {cost: {}, qaly: {}}
willingness_to_pay: 100
tables: {bonus: {file: bonus.csv, index: x, column: y}}
parameters:
  p: beta(2, 3)
  price: gamma(mean=40, sd=10)
  extra: 0
strategies: {Old: {start: Old}, New: {start: New}}
nodes:
  Old: {toll: {qaly: p > 0.9}}
  New: {toll: {cost: price + extra}, chance: {Cured: p, Same: rest}}
  Cured: {toll: {qaly: bonus(price)}}
  Same:
"""


@pytest.fixture
def model(tmp_path):
    (tmp_path / "bonus.csv").write_text("x,y\n0,1\n50,2\n")
    return from_text(tmp_path, MODEL)


def test_summaries_are_those_of_the_same_draws(model):
    count, wtp = 9 * BLOCK + 5, [0, 100, 300]
    kept, summed = stpsa.psa(model, draws=count), stpsa.psa_summaries(model, draws=count, wtp=wtp)
    exact, found = kept.summary(), summed.summary()
    np.testing.assert_allclose(
        found[["mean", "sd", "mcse"]], exact[["mean", "sd", "mcse"]], rtol=1e-11
    )
    assert (abs(found - exact)[["lower", "upper"]].max(axis=1) <= exact["mcse"]).all()
    np.testing.assert_allclose(summed.ceac(), kept.ceac(wtp))
    assert summed.to_dict()["evpi"] == pytest.approx(kept.to_dict()["evpi"], rel=1e-11)
    with pytest.raises(stpsa.UsageError, match="were not kept"):
        summed.evpi(7)


def test_the_memory_of_summaries_does_not_grow_with_the_draws(model):
    count = 150 * BLOCK
    stpsa.psa_summaries(model, draws=3 * BLOCK)
    tracemalloc.start()
    stpsa.psa_summaries(model, draws=count)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    workers = os.cpu_count() or 1
    assert peak < workers * 60 * 8 * BLOCK


def test_patients_inside_a_psa_scatter_about_each_draws_exact_mean():
    model = example("calibrated_stroke")
    simulated, exact = stpsa.psa(model, draws=40, patients=3000), stpsa.psa(model, draws=40)
    gaps = simulated.effects[0] - exact.effects[0]
    assert (
        abs(gaps.mean()) < 4 * gaps.std() / 40**0.5 and 0 < gaps.std() < exact.effects[0].std() / 10
    )


def stop_at(draws):
    def progress(task, done, total):
        if done >= draws:
            raise KeyboardInterrupt

    return progress


def test_a_stopped_run_goes_on_and_never_mixes_in_other_blocks(model, tmp_path, monkeypatch):
    options = {"draws": 6 * BLOCK, "checkpoints": tmp_path / "blocks"}
    whole = stpsa.psa(model, draws=6 * BLOCK)
    with pytest.raises(KeyboardInterrupt):
        stpsa.psa(model, **options, progress=stop_at(3 * BLOCK))
    damaged = sorted((tmp_path / "blocks").iterdir())[1]
    damaged.write_bytes(damaged.read_bytes()[:5000])
    firsts, solved = [], psa_module._solved
    monkeypatch.setattr(psa_module, "_solved", lambda *a: firsts.append(a[2]) or solved(*a))
    np.testing.assert_array_equal(stpsa.psa(model, **options).values, whole.values)
    assert sorted(first // BLOCK for first in firsts if first < 3 * BLOCK) == [1]

    assert stpsa.psa(model.with_values(extra=1000), **options).costs[1].min() > 1000
    assert (stpsa.psa(model, **options, seed=1).costs[1] != whole.costs[1]).all()
    (tmp_path / "bonus.csv").write_text("x,y\n0,0\n")
    assert not stpsa.psa(stpsa.load(tmp_path / "model.yaml"), **options).effects[1].any()


def start(*words, cwd):
    command, environment = (
        [sys.executable, "-m", *map(str, words)],
        {**os.environ, "PYTHONPATH": str(ROOT)},
    )
    return subprocess.Popen(
        command, cwd=cwd, env=environment, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
@pytest.mark.slow
def test_the_same_command_goes_on_after_a_kill(model, tmp_path):
    words = ("stpsa", "psa", "model.yaml", "--draws", "1e7", "--summaries", "--out", "out")
    killed = start(*words, cwd=tmp_path)
    wait_for(lambda: any((tmp_path / "out").glob("unfinished-psa/*0.npz")))
    killed.send_signal(signal.SIGKILL)
    killed.wait()
    assert not (tmp_path / "out/results.json").exists()
    assert start(*words, cwd=tmp_path).wait() == 0
    found, expected = (
        json.loads((tmp_path / "out/results.json").read_text()),
        stpsa.psa_summaries(model, draws=10**7).to_dict(),
    )
    assert {key: found[key] for key in expected} == expected
    assert not (tmp_path / "out/unfinished-psa").exists()


@contextmanager
def local_cluster(folder, workers):
    """A scheduler and worker processes on loopback: a client, and all the processes."""
    from distributed import Client

    shared = (
        "--scheduler-file",
        "address.json",
        "--host",
        "127.0.0.1",
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
    )
    processes = [start("distributed.cli.dask_scheduler", *shared, "--port", 0, cwd=folder)]
    processes += [
        start("distributed.cli.dask_worker", *shared, "--no-nanny", "--nthreads", 1, cwd=folder)
        for _ in range(workers)
    ]
    try:
        with Client(
            scheduler_file=str(folder / "address.json"), set_as_default=False, timeout=120
        ) as client:
            client.wait_for_workers(workers, timeout=120)
            yield client, processes
    finally:
        for process in processes:
            process.kill()
            process.wait()


@pytest.fixture
def cluster(tmp_path_factory):
    """Away from the model's files."""
    with local_cluster(tmp_path_factory.mktemp("cluster"), 2) as (client, processes):
        yield client, processes[1:]


@pytest.mark.slow
def test_dask_gives_the_same_results_even_if_a_worker_is_killed(model, cluster, tmp_path):
    client, workers = cluster
    (tmp_path / "bonus.csv").unlink()
    client.run(exec, "import stpsa, jax; jax.config.update('jax_enable_x64', False)", {})
    few = {"draws": 2000, "evaluations": 2**16}
    for analysis in (
        lambda **on: stpsa.evppi(model, "p", **few, **on).to_numpy(),
        lambda **on: stpsa.evsi(
            model, stpsa.Arm("binomial", "p"), sizes=[20], draws=2000, **on
        ).to_numpy(),
        lambda **on: stpsa.psa(model, draws=70, patients=50, **on).values,
    ):
        np.testing.assert_array_equal(analysis(scheduler=client.scheduler.address), analysis())
    with pytest.raises(stpsa.ModelError, match="Draw"):
        stpsa.psa(
            stpsa.Model(
                **model.to_dict() | {"parameters": {"p": "normal(0.5, 1)", "price": 1, "extra": 0}}
            ),
            scheduler=client,
        )

    def kill_one(task, done, total):
        if done == 3 * BLOCK:
            workers[0].kill()

    found = stpsa.psa(model, draws=60 * BLOCK, scheduler=client, progress=kill_one)
    assert workers[0].wait(timeout=10) != 0 and len(client.nthreads()) == 1
    np.testing.assert_array_equal(found.values, stpsa.psa(model, draws=60 * BLOCK).values)


@pytest.mark.skipif(sys.platform == "win32", reason="needs signals")
@pytest.mark.parametrize("ending", ["SIGKILL", "SIGTERM", "SIGSTOP"])
@pytest.mark.slow
def test_a_lost_scheduler_is_an_error_that_loses_no_block(ending, model, tmp_path, monkeypatch):
    options = {"draws": 40 * BLOCK, "checkpoints": tmp_path / "blocks"}
    with local_cluster(tmp_path, 1) as (client, [scheduler, _]):
        address = client.scheduler.address
        client.close()

        def lose(task, done, total):
            if done == 3 * BLOCK:
                scheduler.send_signal(getattr(signal, ending))
                if ending == "SIGTERM":
                    scheduler.wait()
                monkeypatch.setattr(cluster_module, "_ASKING_SECONDS", 0.2)
                monkeypatch.setattr(cluster_module, "_SILENT_SECONDS", 1)

        with pytest.raises(stpsa.UsageError, match=r"scheduler was lost.*kept in .*blocks"):
            stpsa.psa(model, **options, scheduler=address, progress=lose)
    with pytest.raises(stpsa.UsageError, match=r"scheduler was lost.*With --out"):
        stpsa.psa(model, scheduler=client)
    kept, firsts, solved = len(list(options["checkpoints"].iterdir())), [], psa_module._solved
    monkeypatch.setattr(psa_module, "_solved", lambda *a: firsts.append(a[2]) or solved(*a))
    resumed = stpsa.psa(model, **options)
    assert kept >= 3 and len(firsts) == 40 - kept
    np.testing.assert_array_equal(resumed.values, stpsa.psa(model, draws=40 * BLOCK).values)


def test_blocks_fetched_before_a_loss_are_kept_or_finish_the_run(model, tmp_path, monkeypatch):
    def numbered(_model, _spec, block):
        return (np.array([block]),)

    fetches, in_background = [], cluster_module._in_background
    monkeypatch.setattr(
        cluster_module,
        "_in_background",
        lambda call: fetches.append(in_background(call)) or fetches[-1],
    )
    with local_cluster(tmp_path, 1) as (client, [scheduler, _]):
        address = client.scheduler.address
        short = runner_for(model, address)(numbered, None, 4)
        long = runner_for(model, client, tmp_path / "blocks")(numbered, None, 100)
        next(short), next(long)
        wait_for(lambda: all(fetch.done() for fetch in fetches))
        client.close()
        scheduler.kill()
        assert [block.item() for [block] in short] == [1, 2, 3]
        with pytest.raises(stpsa.UsageError, match="scheduler was lost"):
            next(long)
    assert len(list((tmp_path / "blocks").iterdir())) == 16
    monkeypatch.setattr(cluster_module, "_CONNECTING_SECONDS", 0.2)
    with pytest.raises(stpsa.UsageError, match="No Dask scheduler answers"):
        stpsa.psa(model, scheduler=address)
