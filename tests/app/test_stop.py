"""Stop keeps what the page was showing."""

import threading

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score

from benchmarks.shape_designs import rings
from mixcore import DEMMD, EMMD, AutoMixture, load
from mixcore.handover.report import html_report
from mixcore.io.options import ReadOptions
from mixcore.results.dataset import Dataset, File
from mixcore.storage.files import model_bytes
from pages.runtime.workspace import Workspace


def dataset_of(points):
    content = pd.DataFrame(points.round(3)).add_prefix("x").to_csv(index=False).encode()
    return Dataset.of(File("points.csv", content), ReadOptions())


def skewed_groups(n_rows=600):
    """Two groups, each of which a mixture of normals covers best with several classes."""
    points = np.random.default_rng(0).exponential(size=(n_rows, 2)) @ [[1, 1], [0, 0.2]]
    return points + 30 * (np.arange(n_rows) % 2)[:, None]


def stopped_after(model, points, is_last):
    """The result, the last snapshot before Stop, and the film."""
    space, fit, seen = Workspace(dataset_of(points)), model.fit, []
    is_noted = threading.Event()

    def fit_and_stop(table, y, weights, watch):
        def callback(snapshot):
            is_noted.wait(120)
            if seen and is_last(seen[-1]):
                space.runner.stop_fit()
            else:
                seen.append(snapshot)
            return watch(snapshot)

        return fit(table, y, weights, callback)

    model.fit = fit_and_stop
    space.fit("find_k", model)
    is_noted.set()
    job = space.runner.attempt.job
    job.wait(120)
    space.collect()
    assert space.table.result.model.solution_.is_unfinished
    return space.table.result, seen[-1], job.recording.frames


def test_while_all_rows_are_refitted_the_model_of_the_verdict_so_far_is_kept():
    model = AutoMixture(family="gaussian", margins=None)
    result, snapshot, _ = stopped_after(model, skewed_groups(2000), lambda last: last.verdict)
    assert result.model.n_components_ == snapshot.verdict.n_components


def test_classes_that_were_joining_are_kept_joined():
    points, groups = rings(2, 2, np.random.default_rng(0))
    result = stopped_after(AutoMixture(), points, lambda last: (last.phase, last.n_components) == ("join", 2))[0]
    assert adjusted_rand_score(groups, load(model_bytes(result.model)).predict(result.dataset.table)) > 0.98
    assert b"stopped before it had finished" in html_report(result)


def test_more_than_thirty_classes_are_kept_outside_a_competition():
    points = np.random.default_rng(0).normal(size=(400, 2))
    result, snapshot, _ = stopped_after(EMMD(35), points, lambda last: last.phase == "em")
    assert result.model.n_components_ == snapshot.n_components > 30


@pytest.mark.parametrize("size", [12, 2])
def test_before_any_verdict_the_films_last_frame_is_kept(size):
    result, _, frames = stopped_after(DEMMD(), skewed_groups(), lambda last: last.n_components <= size)
    assert result.model.n_components_ == len(frames[-1].ids) <= size
