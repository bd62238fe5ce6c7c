"""Bounds on the classes' number and size, and the analyst's merges and splits."""

import io

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score

import mixcore
from benchmarks.shared_tables import load
from mixcore import DEMMD, EMMD, AutoMixture, InputError, SurveyWeights, analysis
from mixcore.handover.methods import method_words
from mixcore.selection import bootstrap, merge_classes, split_class


def groups(sizes, seed=0):
    labels, rng = np.repeat(np.arange(len(sizes)), sizes), np.random.default_rng(seed)
    return pd.DataFrame(rng.normal(7 * np.eye(6, 5)[labels]), columns=list("abcde")), labels


def shares(model, weights=None):
    return np.bincount(model.labels_, weights) / (len(model.labels_) if weights is None else np.sum(weights))


def test_groups_within_the_bounds_are_the_verdicts_own():
    table, labels = groups([120, 100, 80, 60])
    model = AutoMixture(min_components=4, max_components=6, min_share=0.05).fit(table)
    assert (model.verdict_.headline[:8], adjusted_rand_score(labels, model.labels_)) == ("4 groups", 1)
    assert all(other.n_components_ >= 4 and shares(other).min() >= 0.05 for other in model.shortlist_)


def test_more_segments_than_groups_are_cuts_within_them():
    table, labels = groups([300, 200])
    model = AutoMixture(min_components=4, max_components=6, min_share=0.1).fit(table)
    assert 4 <= model.n_components_ <= 6
    assert shares(model).min() >= 0.1
    assert (pd.crosstab(model.labels_, labels, normalize="index").max(axis=1) > 0.98).all()
    assert model.verdict_.headline.endswith(
        "segments, as asked. Gaps part them into 2 groups. The evidence is for 2 groups."
    )
    assert "4 to 6 classes of at least 10%" in method_words(model)


def test_a_continuum_gives_the_same_cuts_for_any_seed_and_says_so():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(500, 1)) + 0.6 * rng.normal(size=(500, 5)))
    one, other = (AutoMixture(min_components=3, min_share=0.2, random_state=seed).fit(table) for seed in (1, 2))
    assert "as asked. No gap parts them. The evidence is for one class." in one.verdict_.headline
    assert (shares(one).min() >= 0.2, adjusted_rand_score(one.labels_, other.labels_)) == (True, 1)


@pytest.mark.parametrize(("sizes", "least", "share"), [([400, 300, 15], 1, 0.05), ([4000, 3000, 1000], 4, 0.23)])
def test_a_small_group_or_a_tight_bound_holds_on_all_rows_with_their_weights(sizes, least, share):
    table, _ = groups(sizes)
    weights = np.random.default_rng(0).lognormal(0, 0.3, len(table))
    model = AutoMixture(min_components=least, min_share=share).fit(table, sample_weight=SurveyWeights(weights))
    assert (model.n_components_, shares(model, weights).min() >= share - 1e-9) == (max(least, 2), True)
    np.testing.assert_array_equal(model.predict(table), model.labels_)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["affairs", "bank", "churn", "countries", "students", "telco"])
def test_a_clients_bounds_hold_on_real_tables(shared, name):
    table = load(name).table
    model = AutoMixture(min_components=4, max_components=6, min_share=0.05).fit(table)
    assert (4 <= model.n_components_ <= 6, shares(model).min() >= 0.05) == (True, True)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"min_components": 5, "min_share": 0.25}, "would need 125%"),
        ({"min_components": 7, "max_components": 6}, "max_components is 6"),
        ({"min_components": 3, "n_components": 2}, "n_components is 2"),
        ({"min_share": 5}, "such as 0.05"),
        ({"min_components": 2, "min_share": 0.3}, "No model parts these rows into 2 to 60 classes of at least 30%"),
    ],
)
def test_bounds_that_cannot_be_met_are_refused(options, message):
    table = pd.DataFrame({"a": ["x"] * 90 + ["y"] * 10, "b": ["u"] * 95 + ["v"] * 5})
    with pytest.raises(InputError, match=message):
        AutoMixture(**options).fit(table)


def saved_again(model):
    mixcore.save(model, file := io.BytesIO())
    return mixcore.load(file)


@pytest.mark.parametrize("estimator", [AutoMixture(), DEMMD(), EMMD(3, "student")])
def test_a_merge_is_the_union_and_a_split_undoes_it(estimator):
    table, _ = groups([150, 100, 80])
    model = estimator.fit(table)
    merged = saved_again(merge_classes(model, table, [2, 1]))
    before = model.predict_proba(table)
    np.testing.assert_allclose(merged.predict_proba(table), np.column_stack([before[:, 1:].sum(axis=1), before[:, 0]]))
    assert (np.bincount(merged.labels_).tolist(), model.n_components_) == ([180, 150], 3)
    assert merged.log_likelihood_ == pytest.approx(model.log_likelihood_)
    assert "classes 2 and 3 were merged" in merged.describe()
    assert analysis.class_profiles(merged, table)["class"].max() == 1
    with pytest.raises(InputError, match="no merged class"):
        bootstrap(merged, table)
    np.testing.assert_array_equal(split_class(merged, table, 0).labels_, model.labels_)


def test_a_split_finds_the_groups_within_a_class_and_leaves_the_others():
    table, labels = groups([150, 100, 80])
    model = EMMD(2, init=labels > 0, covariance="EEE").fit(table)
    split = saved_again(split_class(model, table, 0))
    assert adjusted_rand_score(labels, split.predict(table)) == 1

    model = AutoMixture().fit(table)
    split = saved_again(split_class(model, table, 0))
    assert (
        split.verdict_.headline == "4 classes, as edited. Gaps part them into 3 groups. The evidence is for 3 groups."
    )
    assert adjusted_rand_score(labels[150:], split.labels_[150:]) == 1
    assert np.sort(np.bincount(split.labels_[:150]))[-2] >= 15
    assert split.with_components(3).verdict_.headline == model.verdict_.headline
    for edit, classes, message in ((split_class, 3, "no class 3"), (merge_classes, [1, 1], "two different")):
        with pytest.raises(InputError, match=message):
            edit(model, table, classes)
