from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from threadpoolctl import threadpool_limits

from mixcore import DEMMD, EMMD, MDGMM, CopulaMixture
from mixcore.datasets.designs import regular_design, shape_design
from mixcore.datasets.simulate import with_missing_cells
from mixcore.distributions.registry import FAMILIES


def disguised(table, kinds):
    """The table with shuffled rows and columns and new units, and the change in each row's log density."""
    rng = np.random.default_rng(0)
    other = table.iloc[rng.permutation(len(table)), rng.permutation(table.shape[1])].copy()
    change = np.zeros(len(table))
    for name in (name for name, kind in kinds.items() if kind == "continuous"):
        factor = rng.choice([-1, 1]) * 10 ** rng.uniform(-6, 6)
        other[name] = factor * (other[name] + 100 * rng.normal())
        change -= np.log(abs(factor)) * other[name].notna()
    return other, change


def assert_same_fit(family, table, kinds):
    other, change = disguised(table, kinds)
    first, second = DEMMD(family, kinds=kinds).fit(table), DEMMD(family, kinds=kinds).fit(other)
    np.testing.assert_array_equal(first.labels_[other.index], second.labels_)
    assert second.log_likelihood_ == pytest.approx(first.log_likelihood_ + change.sum(), abs=1e-3)


@pytest.mark.slow(but=["300-"])
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(("n_rows", "missing"), [(300, 0), (300, 0.1), (4000, 0)])
def test_order_and_units_change_nothing(family, n_rows, missing):
    design = shape_design("C343", family)
    assert_same_fit(family, with_missing_cells(design.sample(n_rows)[0], missing), design.kinds)


@pytest.mark.slow(but=["heart"])
@pytest.mark.parametrize("name", ["heart", "australian", "forest_fires", "tictactoe", "mushroom"])
def test_order_and_units_change_nothing_where_there_are_many_optima(shared, name):
    real = shared.load(name)
    assert_same_fit("gaussian", real.table, real.kinds)


def test_reordering_the_columns_of_an_array_changes_nothing(shared):
    values = shared.load("pima").table.to_numpy()
    values = np.vstack([values, values * 1.01])  # enough rows for seeds to be sampled
    np.testing.assert_array_equal(DEMMD().fit_predict(values), DEMMD().fit_predict(values[::-1, ::-1])[::-1])


@pytest.mark.parametrize("family", FAMILIES)
def test_a_row_scores_the_same_alone_as_in_a_batch(family):
    table = with_missing_cells(shape_design("C343", family).sample(200)[0], 0.15)
    model = DEMMD(family).fit(table)
    alone = [table.iloc[[row]] for row in range(25)]
    np.testing.assert_allclose([model.score_samples(row)[0] for row in alone], model.score_samples(table)[:25])
    np.testing.assert_allclose(
        [model.predict_proba(row)[0] for row in alone], model.predict_proba(table)[:25], atol=1e-10
    )


@pytest.mark.parametrize("n_rows", [200, 5000])
def test_a_weight_is_the_row_that_many_times(n_rows):
    design = shape_design("C343")
    table = design.sample(n_rows)[0]
    weights = np.random.default_rng(0).integers(0, 4, n_rows)
    weighted = DEMMD(kinds=design.kinds).fit(table, sample_weight=weights)
    repeated = DEMMD(kinds=design.kinds).fit(table.loc[table.index.repeat(weights)])
    pd.testing.assert_frame_equal(weighted.ladder_, repeated.ladder_)
    np.testing.assert_array_equal(weighted.labels_, repeated.predict(table))


@pytest.mark.slow(but=["EMMD", "Copula"])
@pytest.mark.parametrize(
    "model",
    [
        EMMD(3, "sal", max_iter=3, init="kmeans"),
        MDGMM(3, dimensions=[2], init="nsep", max_iter=1, margins=None),
        CopulaMixture(2, burn_in=0, n_draws=4, n_chains=1, margins=None),
    ],
    ids=lambda model: type(model).__name__,
)
def test_the_number_of_threads_changes_no_digit(model):
    table = with_missing_cells(regular_design(3, 3, "P", 6).sample(25_000)[0], 0.1, 0)
    fits, n_pools = [], []
    for n_threads in (1, 3):
        with (
            threadpool_limits(n_threads),
            mock.patch("mixcore.utils.threads.ThreadPoolExecutor", wraps=ThreadPoolExecutor) as pool,
        ):
            fits.append(clone(model).fit(table))
        n_pools.append(pool.call_count)
    assert n_pools[0] == 0 < n_pools[1]
    assert fits[0].log_likelihood_ == fits[1].log_likelihood_
    np.testing.assert_array_equal(fits[0].labels_, fits[1].labels_)
