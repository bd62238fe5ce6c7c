"""The fixed-K search reaches the maximum where that is hard."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.metrics import adjusted_rand_score

from benchmarks.enumeration import POLCA, complete_rows
from benchmarks.shared_tables import SHARED
from mixcore import EMMD, InputError, selection
from tests.conftest import skip_unless

MAXIMA = {
    (case, size): maximum
    for case, (_, _, covariates, maxima) in POLCA.items()
    if not covariates
    for size, maximum in maxima.items()
}


@pytest.mark.parametrize(("name", "size"), MAXIMA)
def test_latent_classes_reach_the_published_maximum(name, size):
    skip_unless(SHARED.exists(), "it needs the folder named shared")
    table = complete_rows(name)
    model = EMMD(size, regularize=False, kinds=dict.fromkeys(table, "nominal")).fit(table)
    assert model.log_likelihood_ == pytest.approx(MAXIMA[name, size], abs=0.01)


@pytest.mark.parametrize("seed", range(4))
def test_students_start_finds_two_distant_cauchy_groups(seed):
    groups = [stats.multivariate_t([centre, 0], df=1, seed=2 * seed + index) for index, centre in enumerate((0, 50))]
    model = EMMD(2, "student").fit(np.vstack([group.rvs(500) for group in groups]))
    assert adjusted_rand_score(np.repeat([0, 1], 500), model.labels_) > 0.9


def test_standard_errors_refuse_a_cem_fit():
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(100, 2)))
    with pytest.raises(InputError, match="CEM's estimates are biased"):
        selection.standard_errors(EMMD(2, algorithm="cem").fit(table), table)
