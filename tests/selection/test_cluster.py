"""The parallel work on a real Dask cluster, on loopback."""

import subprocess
import sys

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


@pytest.fixture
def cluster(tmp_path):
    """A scheduler and two worker processes. Nothing restarts a worker that is killed."""
    settings = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path)}
    with LocalCluster(n_workers=0, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}, **settings) as own:
        command = [sys.executable, "-m", "dask", "worker", own.scheduler_address, "--no-nanny", "--nthreads=1"]
        command += ["--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
        workers = [subprocess.Popen([*command, f"--local-directory={tmp_path}"]) for _ in range(2)]
        try:
            own.wait_for_workers(2, timeout=180)
            yield own, workers
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()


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
        Tasks.connection.client().close()  # as it does by itself once its scheduler has been away for ten seconds
        assert bootstrap(model, TABLE, 5).attrs["n_replicates"] == 5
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
