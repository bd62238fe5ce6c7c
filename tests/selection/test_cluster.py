"""The parallel work on a real Dask cluster, on loopback."""

import os
import signal

import joblib
import pandas as pd
from distributed import Client, LocalCluster

from mixcore import EMMD
from mixcore.cli import main
from mixcore.data.designs import shape_design
from mixcore.selection import bootstrap, sweep

TABLE = shape_design("C223").sample(200)[0]


def test_a_cluster_gives_the_local_results_even_when_a_worker_is_lost(tmp_path):
    model, command = EMMD(2).fit(TABLE), ["benchmark", "B4", "--repetitions", "4", "--out"]
    settings = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    local = {"scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}, "local_directory": str(tmp_path)}
    with LocalCluster(n_workers=2, threads_per_worker=1, **settings, **local) as cluster:
        with Client(cluster) as client, joblib.parallel_config(backend="dask"):
            workers = list(client.run(os.getpid).values())
            cells = sweep(EMMD(), TABLE, [2, 3], ["EEE", "VVV"]).table
            intervals = bootstrap(
                model, TABLE, 200, callback=lambda done, _: done == 1 and os.kill(workers[0], signal.SIGTERM)
            )
            assert workers[0] not in client.run(os.getpid).values()
        n_tasks = cluster.scheduler.n_tasks
        assert main([*command, str(tmp_path / "there.csv"), "--scheduler", cluster.scheduler_address]) == 0
        assert cluster.scheduler.n_tasks > n_tasks > 0
    pd.testing.assert_frame_equal(cells, sweep(EMMD(), TABLE, [2, 3], ["EEE", "VVV"]).table)
    pd.testing.assert_frame_equal(intervals, bootstrap(model, TABLE, 200))
    main([*command, str(tmp_path / "here.csv")])
    pd.testing.assert_frame_equal(
        *(pd.read_csv(tmp_path / name).drop(columns="seconds") for name in ("here.csv", "there.csv"))
    )
