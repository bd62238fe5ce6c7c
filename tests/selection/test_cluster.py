"""The parallel work on a real Dask cluster, on loopback."""

import socket
import subprocess
import sys
import time
from contextlib import contextmanager

import joblib
import pandas as pd
import pytest
from distributed import Client, LocalCluster

from mixcore import EMMD, FitCancelled, InputError, MixcoreWarning
from mixcore.base.tasks import Tasks
from mixcore.cli import main
from mixcore.cli.cluster import connected
from mixcore.datasets.designs import shape_design
from mixcore.selection import bootstrap, sweep

TABLE = shape_design("C223").sample(200)[0]


@contextmanager
def dask(*arguments):
    """A scheduler or a worker in a process of its own, which nothing restarts."""
    local = "--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"
    process = subprocess.Popen([sys.executable, "-m", "dask", *arguments, *local])
    try:
        yield process
    finally:
        process.kill()
        process.wait()


def worker(address, folder):
    return dask("worker", address, "--no-nanny", "--nthreads=1", f"--local-directory={folder}")


@pytest.fixture
def cluster(tmp_path):
    settings = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path)}
    with (
        LocalCluster(n_workers=0, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}, **settings) as own,
        worker(own.scheduler_address, tmp_path) as first,
        worker(own.scheduler_address, tmp_path) as second,
    ):
        own.wait_for_workers(2, timeout=180)
        yield own, [first, second]


@pytest.mark.slow
def test_a_job_runs_again_after_the_scheduler_was_away_for_long(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as listener:
        port = listener.getsockname()[1]
    address, model = f"tcp://127.0.0.1:{port}", EMMD(2).fit(TABLE)

    def wait_for_worker():
        with Client(address, timeout=180, set_as_default=False) as client:
            client.wait_for_workers(1, timeout=180)

    with dask("scheduler", f"--port={port}") as scheduler, worker(address, tmp_path):
        wait_for_worker()
        with connected(address):
            client = Tasks.connection.client()
            with pytest.warns(MixcoreWarning, match="scheduler has gone"):
                kept = bootstrap(model, TABLE, 100, callback=lambda done, _: done == 3 and scheduler.kill())
            assert 3 <= kept.attrs["n_replicates"] < 100
            while client.status != "closed":
                time.sleep(0.1)
            client._loop_runner.stop()  # Dask leaves an idle thread when a client closes by itself
            with dask("scheduler", f"--port={port}"), worker(address, tmp_path):
                wait_for_worker()
                assert bootstrap(model, TABLE, 5).attrs["n_replicates"] == 5
                Tasks.connection.close()


@pytest.mark.slow
def test_a_cluster_gives_the_local_results_down_to_its_last_worker(cluster, tmp_path, monkeypatch):
    (cluster, workers), model = cluster, EMMD(2).fit(TABLE)
    with Client(cluster), joblib.parallel_config(backend="dask"):
        cells = sweep(EMMD(), TABLE, [2, 3], ["EEE", "VVV"]).table
        adapted = sweep(EMMD(margins="auto"), TABLE, [2, 3], ["VVI"]).table
        intervals = bootstrap(model, TABLE, 100, callback=lambda done, _: done == 1 and workers[0].kill())
    assert len(cluster.scheduler.workers) == 1
    pd.testing.assert_frame_equal(cells, sweep(EMMD(), TABLE, [2, 3], ["EEE", "VVV"]).table)
    pd.testing.assert_frame_equal(adapted, sweep(EMMD(margins="auto"), TABLE, [2, 3], ["VVI"]).table)
    pd.testing.assert_frame_equal(intervals, bootstrap(model, TABLE, 100))

    command, n_tasks = ["benchmark", "B4", "--repetitions", "4", "--out"], cluster.scheduler.n_tasks
    assert main([*command, str(tmp_path / "there.csv"), "--scheduler", cluster.scheduler_address]) == 0
    assert cluster.scheduler.n_tasks == n_tasks + 5  # with one for what they share
    main([*command, str(tmp_path / "here.csv")])
    pd.testing.assert_frame_equal(
        *(pd.read_csv(tmp_path / name).drop(columns="seconds") for name in ("here.csv", "there.csv"))
    )

    with connected(cluster.scheduler_address):
        with monkeypatch.context() as patch, pytest.raises(InputError, match="and this is 99"):  # noqa: PT012
            patch.setattr("mixcore.base.cluster.__version__", "99")
            bootstrap(model, TABLE, 5)

        monkeypatch.setattr("mixcore.base.cluster.PATIENCE_SECONDS", 1.0)
        with pytest.warns(MixcoreWarning, match="lost all its workers"):
            kept = bootstrap(model, TABLE, 100, callback=lambda done, _: done == 3 and workers[1].kill())
        assert 3 <= kept.attrs["n_replicates"] < 100
        with pytest.raises(InputError, match="lost all its"):
            bootstrap(model, TABLE, 100)
        with pytest.raises(FitCancelled):
            bootstrap(model, TABLE, 100, callback=lambda *_: True)


@pytest.mark.slow
def test_stopping_one_job_leaves_the_workers_of_another():
    ours = Tasks(40, 2, None).run(pow, [(2, power) for power in range(40)])
    assert next(ours) == 1
    assert list(Tasks(40, 2, lambda *_: True).run(pow, [(3, 2)] * 40)) == [9]
    assert list(ours) == [2**power for power in range(1, 40)]
