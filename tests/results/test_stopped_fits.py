"""What is said about a fit that was stopped."""

import numpy as np
import pandas as pd
import pytest

from mixcore import AutoMixture, FitCancelled
from mixcore.base.estimator import unfinished
from mixcore.handover.report import html_report
from mixcore.handover.workbook import workbook
from mixcore.io.options import ReadOptions
from mixcore.project.choices import changed
from mixcore.results.dataset import Dataset, File
from mixcore.results.result import Result


def test_a_search_that_was_stopped_before_its_covariates_has_a_report_without_odds():
    rng, groups = np.random.default_rng(0), np.arange(150) % 2
    table = pd.DataFrame(rng.normal(6 * np.eye(2, 3)[groups]), columns=list("abc")).assign(age=rng.normal(groups))
    data = Dataset.of(File("table.csv", table.to_csv(index=False).encode()), ReadOptions())
    data = changed(data, "steered", covariates=("age",))
    model, seen = data.configured(AutoMixture()), []
    with pytest.raises(FitCancelled):
        model.fit(data.table, callback=lambda snapshot: seen.append(snapshot) or snapshot.phase == "weighing")
    stopped = Result.numbered(1, "find_k", "", data, unfinished(model, data.table, None, seen[-1]))
    assert stopped.model.n_components_ == 2
    assert (stopped.covariate_effects, stopped.covariate_shares()) == (None, {})
    assert b"Class 2" in html_report(stopped)
    assert workbook(stopped)

    finished = Result.numbered(2, "find_k", "", data, data.configured(AutoMixture()).fit(data.table))
    assert ("age" in finished.covariate_effects["column"].tolist(), list(finished.covariate_shares())) == (
        True,
        ["age"],
    )
