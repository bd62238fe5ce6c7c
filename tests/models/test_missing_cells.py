import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score

from mixcore import DEMMD, EMMD, InputError, MixcoreWarning, selection
from mixcore.datasets.designs import regular_design
from mixcore.datasets.simulate import with_missing_cells
from mixcore.distributions.registry import FAMILIES
from tests import oracle


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("seed", [0, pytest.param(1, marks=pytest.mark.slow), pytest.param(2, marks=pytest.mark.slow)])
def test_a_fifth_missing_costs_little_against_the_true_model(family, seed):
    design = regular_design(3, 4, "BPM", 7, family)
    table, labels = design.sample(600, seed)
    table = with_missing_cells(table, 0.2, seed + 50)
    model = DEMMD(family).fit(table)
    best = adjusted_rand_score(labels, oracle.log_joint(design, table).argmax(axis=0))
    assert model.n_components_ == 3
    assert adjusted_rand_score(labels, model.labels_) > best - 0.05


@pytest.fixture(scope="module")
def fitted():
    table = regular_design(3, 2, "BPM", 6).sample(300)[0]
    return table, DEMMD().fit(table)


@pytest.mark.parametrize("family", FAMILIES)
def test_a_row_with_nothing_observed_gets_the_class_weights(family, fitted):
    table = fitted[0].reindex(range(301))
    with pytest.warns(MixcoreWarning, match="1 row.* no value"):
        model = DEMMD(family).fit(table)
    assert len(model.labels_) == 301
    np.testing.assert_allclose(model.predict_proba(table)[-1], model.weights_)
    assert model.score_samples(table)[-1] == pytest.approx(0, abs=1e-12)


def test_an_unseen_level_counts_as_missing_with_a_warning(fitted):
    table, model = fitted
    with pytest.warns(MixcoreWarning, match='"nominal".*never saw.*"new"'):
        unseen = model.predict_proba(table.assign(nominal="new"))
    np.testing.assert_array_equal(unseen, model.predict_proba(table.assign(nominal=None)))


def test_absent_levels_other_spellings_and_other_columns_change_nothing(fitted):
    table, model = fitted
    chosen = (table["nominal"] == "c").to_numpy()
    other = table[chosen].iloc[:, ::-1].assign(extra=1, binary=table["binary"].str.upper())
    other["nominal"] = pd.Categorical(other["nominal"], ["z", "c"])
    np.testing.assert_allclose(model.predict_proba(other), model.predict_proba(table)[chosen], atol=1e-12)


def test_an_absent_column_is_named(fitted):
    table, model = fitted
    with pytest.raises(InputError, match='lacks the fitted column "x2"'):
        model.predict(table.drop(columns="x2"))


def test_pandas_nullable_types_fit_like_plain_ones(fitted):
    table = with_missing_cells(fitted[0], 0.1)
    assert DEMMD().fit(table.convert_dtypes()).bic() == pytest.approx(DEMMD().fit(table).bic())


def nearly_empty_column(n_rows):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.choice(list("abcde"), (n_rows, 7)), columns=list("ABCDEFG"))
    return table.assign(x=pd.Series([0.5, 1.7, 3.1]))


@pytest.mark.parametrize("family", FAMILIES)
def test_a_search_on_a_sample_without_a_continuous_cell(family):
    model = DEMMD(family, kinds={"x": "continuous"}).fit(nearly_empty_column(40_000))
    centre = model.parameters().query("parameter in ('mean', 'centre')")["value"].item()
    assert 0.5 <= centre <= 3.1


def test_a_resample_without_a_continuous_cell():
    table = nearly_empty_column(30)
    intervals = selection.bootstrap(EMMD(1, kinds={"x": "continuous"}).fit(table), table, 60)
    low, high = intervals.query("parameter == 'mean'")[["low", "high"]].iloc[0]
    assert (low, high) == pytest.approx((0.5, 3.1))
