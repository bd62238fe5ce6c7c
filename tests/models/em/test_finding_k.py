from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score

from benchmarks.common import match_classes
from benchmarks.shared_tables import NAMES
from mixcore import DEMMD, EMMD, InputError, MixcoreWarning
from mixcore.datasets.designs import PEEL, SHAPES, TRILLIUM, regular_design, shape_design
from mixcore.distributions.registry import FAMILIES
from mixcore.models.em.search.settings import SearchSettings
from tests import oracle


@pytest.mark.slow(but=["C343"])
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("shape", SHAPES)
def test_the_true_k_on_each_shape(shape, family):
    design = shape_design(shape, family)
    table, labels = design.sample(600, 100)
    model = DEMMD(family, kinds=design.kinds).fit(table)
    assert model.n_components_ == len(design.weights)
    assert np.mean(match_classes(labels, model.labels_)[labels] == model.labels_) > 0.93


@pytest.mark.parametrize("family", FAMILIES)
def test_one_blob_is_one_class(family):
    assert DEMMD(family).fit(regular_design(1, 3, "BPM", 0, family).sample(400)[0]).n_components_ == 1


@pytest.mark.slow(but=["eel"])
@pytest.mark.parametrize("design", [TRILLIUM, PEEL], ids=["trillium", "peel"])
def test_parameters_are_recovered(design):
    table, labels = design.sample(18_000)
    model = DEMMD(design.family).fit(table)
    assert model.n_components_ == 3
    fitted, order = oracle.fitted_design(model, design), match_classes(labels, model.labels_)
    np.testing.assert_allclose(fitted.weights[order], design.weights, atol=0.02)
    np.testing.assert_allclose(fitted.centres[order], design.centres, atol=0.08)
    np.testing.assert_allclose(fitted.scales[order], design.scales, atol=0.2)
    if design is TRILLIUM:
        np.testing.assert_allclose(fitted.skews[order], design.skews, atol=0.2)
    else:
        np.testing.assert_allclose(1 / fitted.degrees[order], 1 / design.degrees, atol=0.04)


@pytest.mark.slow
@pytest.mark.parametrize("share", [0.02, 0.002])
def test_a_small_distinct_class_is_found_among_many_rows(share):
    design = replace(regular_design(4, 4, "BPM", 8), weights=np.array([0.4, 0.3, 0.3 - share, share]))
    table, labels = design.sample(60_000)
    model = DEMMD().fit(table)
    assert model.n_components_ == 4
    assert np.mean(model.labels_[labels == 3] == 3) > 0.95
    assert model.history_["n_components"].max() <= 300


@pytest.mark.slow
def test_a_needless_class_does_not_win_because_the_rung_below_is_rough():
    design = replace(regular_design(4, 7, "BPM", 8), weights=np.array([0.4, 0.3, 0.28, 0.02]))
    for seed in range(25):
        table, labels = design.sample(6000, seed)
        model, from_the_truth = DEMMD().fit(table), EMMD(4, init=labels).fit(table)
        assert model.n_components_ == 4
        assert model.bic() == pytest.approx(from_the_truth.bic(), abs=2)


def test_tables_with_no_continuous_column():
    rng = np.random.default_rng(0)
    labels = rng.integers(0, 3, 800)
    table = pd.DataFrame(
        {f"item {i}": np.where(rng.random(800) < 0.8, labels, rng.integers(0, 3, 800)) for i in range(6)}
    )
    assert adjusted_rand_score(labels, DEMMD().fit_predict(table)) > 0.9
    counts = rng.poisson(np.array([1, 12, 40])[labels])[:, None]
    assert DEMMD(kinds=["count"]).fit(counts).n_components_ == 3


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("change", ["far class", "wild value", "rounding", "collinear"])
def test_awkward_columns_do_not_hide_or_invent_classes(change, family):
    table, labels = regular_design(3, 2, "", 6).sample(400)
    if change == "far class":
        table.loc[labels == 2, "x1"] += 1e4
    elif change == "wild value":
        table.loc[0, "x1"] = 1e9
    elif change == "rounding":
        table = table.round()
    else:
        table = table.assign(copy=table["x1"], total=table["x1"] + table["x2"])
    model = DEMMD(family, kinds=dict.fromkeys(table, "continuous")).fit(table)
    assert model.n_components_ == 3 + (change == "wild value")
    assert adjusted_rand_score(labels, model.labels_) > 0.93


@pytest.mark.parametrize(("n_rows", "n_columns", "n_classes"), [(3000, 15, 4), (1000, 10, 6)])
def test_columns_of_pure_noise_do_not_hide_classes(n_rows, n_columns, n_classes):
    labels, values = np.arange(n_rows) % n_classes, np.random.default_rng(1).normal(size=(n_rows, n_columns))
    values[:, :2] += 8 * np.column_stack([labels, labels % 2])
    assert adjusted_rand_score(labels, DEMMD().fit_predict(values)) > 0.99
    assert adjusted_rand_score(labels, EMMD(n_classes).fit_predict(values)) > 0.99


def test_a_class_on_a_spike_keeps_its_floor_and_is_reported():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"dose": np.append(np.zeros(200), rng.normal(20, 4, 200).round()), "x": rng.normal(size=400)})
    with pytest.warns(MixcoreWarning, match=r'single value of column "dose" \(0\)'):
        parameters = DEMMD(kinds={"dose": "continuous"}).fit(table).parameters()
    variances = parameters.query("parameter == 'covariance' and column == 'dose' and detail == 'dose'")["value"]
    assert variances.min() == pytest.approx(1 / 12, rel=0.05)


def test_a_wide_class_does_not_blur_a_narrow_one():
    rng = np.random.default_rng(0)
    narrow, wide = rng.normal(0, 0.01, (200, 2)), rng.normal(50, 10, (400, 2))
    variances = (
        DEMMD().fit(np.vstack([narrow, wide])).parameters().query("parameter == 'covariance' and column == detail")
    )
    np.testing.assert_allclose(variances["value"], [*wide.var(axis=0), *narrow.var(axis=0)], rtol=0.03)


def test_a_simpler_covariance_model_finds_classes_that_many_columns_hide():
    labels = np.arange(900) % 3
    values = np.random.default_rng(0).normal(size=(900, 15)) + 2 * labels[:, None]
    with pytest.warns(MixcoreWarning, match="Try the covariance model EEE"):
        DEMMD().fit(values)
    for covariance, n_parameters in (("EEE", 2 + 45 + 120), ("VVI", 2 + 45 + 45)):
        model = DEMMD(covariance=covariance).fit(values)
        assert (model.n_components_, model.n_parameters_) == (3, n_parameters)
        assert adjusted_rand_score(labels, model.labels_) > 0.99


def test_no_level_or_rate_is_ever_impossible():
    rng = np.random.default_rng(0)
    group = np.repeat([0, 1], 100)
    table = pd.DataFrame({"x": rng.normal(30 * group), "flag": group, "events": rng.poisson(8 * group)})
    model = DEMMD(kinds={"events": "count"}).fit(table)
    assert model.parameters().query("parameter in ('probability', 'rate')")["value"].min() > 1e-4


@pytest.fixture(scope="module")
def fitted():
    table = shape_design("C524").sample(500, 7)[0]
    return table, DEMMD().fit(table)


def test_the_ladder_reaches_one_and_every_rung_is_a_model(fitted):
    table, model = fitted
    ladder = model.ladder_.set_index("n_components")
    assert set(range(1, model.n_components_competition_ + 1)) <= set(ladder.index)
    assert ladder.index.max() > model.n_components_competition_
    assert ladder["bic"].idxmin() == ladder["selected"].idxmax() == model.n_components_
    for size, rung in ladder.iterrows():
        other = model.with_components(size)
        assert other.n_components_ == other.ladder_.query("selected")["n_components"].item() == size
        assert (other.bic(table), other.icl(table)) == pytest.approx((rung["bic"], rung["icl"]))
        np.testing.assert_array_equal(other.labels_, other.predict(table))
    assert model.n_components_ == ladder["bic"].idxmin()
    with pytest.raises(InputError, match="no fit with K = 99"):
        model.with_components(99)


def test_the_history_starts_with_a_class_per_row_and_only_falls(fitted):
    competition = fitted[1].history_.query("phase == 'competition'")
    assert (competition["n_components"].iloc[0], competition["beta"].iloc[0]) == (500, 1)
    assert competition["n_components"].is_monotonic_decreasing
    assert competition["n_components"].nunique() >= 5


def test_each_way_of_selecting_picks_its_own_rung(shared):
    real = shared.load("liver")
    by_icl = DEMMD(select="icl", kinds=real.kinds).fit(real.table)
    assert by_icl.icl() == by_icl.ladder_["icl"].min()
    real = shared.load("breast_cancer")
    by_stop = DEMMD(select="competition", kinds=real.kinds).fit(real.table)
    assert (
        by_stop.n_components_
        == by_stop.n_components_competition_
        > by_stop.ladder_.set_index("n_components")["bic"].idxmin()
    )


def test_a_result_at_the_largest_k_allowed_says_so(fitted):
    with pytest.warns(MixcoreWarning, match="K = 3 is the largest allowed"):
        assert DEMMD(max_components=3).fit(fitted[0]).n_components_ == 3


@pytest.mark.slow(but=["gaussian"])
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("name", NAMES)
def test_every_real_table_fits(shared, name, family):
    real = shared.load(name)
    model = DEMMD(family, kinds=real.kinds, max_components=8).fit(real.table)
    assert np.isfinite(model.ladder_[["log_likelihood", "bic", "icl"]]).all(axis=None)
    assert model.n_components_ > 1
    assert model.score_samples(real.table).sum() == pytest.approx(model.log_likelihood_)


def test_rough_splits_of_a_large_table_end_where_exact_ones_do(monkeypatch):
    table = np.exp(regular_design(2, 2, "", 5).sample(4000)[0] / 2)
    monkeypatch.setattr("mixcore.models.em.demmd.PUBLISHED", SearchSettings(sample_rows=100))
    exact = DEMMD().fit(table)
    monkeypatch.setattr("mixcore.models.em.demmd.PUBLISHED", SearchSettings(sample_rows=100, many_rows=1000))
    rough = DEMMD().fit(table)
    assert rough.ladder_["converged"].sum() < exact.ladder_["converged"].sum()
    assert (rough.n_components_, rough.converged_) == (exact.n_components_, True)
    assert rough.bic() < exact.bic() + 5
