"""Stop keeps what the page was showing."""

import numpy as np
import pandas as pd
import pytest

from mixcore import DEMMD, AutoMixture
from mixcore.io.options import ReadOptions
from mixcore.results.dataset import Dataset, File
from pages.runtime.state import Workspace


def skewed_groups():
    """Two groups, each of which a mixture of normals covers best with several classes."""
    rng = np.random.default_rng(0)
    points = rng.exponential(size=(600, 2)) @ [[1, 1], [0, 0.2]] + 30 * (np.arange(600) % 2)[:, None]
    content = pd.DataFrame(points.round(3), columns=["x", "y"]).to_csv(index=False).encode()
    return Dataset.of(File("skewed.csv", content), ReadOptions())


def stopped_after(model, is_last):
    """The result, the last snapshot before Stop, and the film."""
    space, fit, seen = Workspace(skewed_groups()), model.fit, []

    def fit_and_stop(table, y, weights, watch):
        def callback(snapshot):
            if seen and is_last(seen[-1]):
                watch.__self__.stop()
            else:
                seen.append(snapshot)
            return watch(snapshot)

        return fit(table, y, weights, callback)

    model.fit = fit_and_stop
    space.fit("find_k", model)
    job = space.attempt.job
    job.wait(120)
    space.collect()
    assert space.result.model.is_unfinished
    return space.result, seen[-1], job.recording.frames


def test_the_model_of_the_verdict_so_far_is_kept_and_not_the_one_with_the_best_bic():
    result, snapshot, frames = stopped_after(AutoMixture(family="gaussian", margins=None), lambda last: last.verdict)
    assert result.model.n_components_ == snapshot.verdict.n_components < len(frames[-1].ids)


@pytest.mark.parametrize("size", [12, 2])
def test_before_any_verdict_the_films_last_frame_is_kept(size):
    result, _, frames = stopped_after(DEMMD(), lambda last: last.n_components <= size)
    assert result.model.n_components_ == len(frames[-1].ids) <= size
