"""A segment's share is the same wherever it is shown, and an edit leaves the other classes alone."""

import io
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import mixcore
from mixcore import EMMD, AutoMixture, SurveyWeights, plots
from mixcore.analysis.covariates import shares_along
from mixcore.base.estimator import unfinished
from mixcore.cli import main
from mixcore.io.options import ReadOptions
from mixcore.results.dataset import Dataset, File
from mixcore.results.result import Result
from mixcore.selection import merge_classes, split_class


def saved_again(model):
    mixcore.save(model, file := io.BytesIO())
    return mixcore.load(file)


def with_a_small_group():
    rng = np.random.default_rng(0)
    groups = rng.choice(3, 600, p=[0.55, 0.4, 0.05])
    return pd.DataFrame(rng.normal(6 * np.eye(3, 4)[groups]), columns=list("abcd")).assign(age=rng.normal(groups))


def tree_shares(model, size):
    (bars,) = (bars for bars in plots.criteria(model).data if bars.type == "bar" and len(bars.x) == size)
    return np.array(bars.x) / np.sum(bars.x)


@pytest.mark.parametrize("is_weighted", [False, True])
def test_a_class_that_is_held_to_a_share_has_that_share_everywhere(is_weighted):
    table = with_a_small_group().drop(columns="age")
    weights = np.random.default_rng(1).lognormal(0, 0.4 * is_weighted, len(table))
    model = AutoMixture(min_components=3, max_components=4, min_share=0.12)
    model = saved_again(model.fit(table, sample_weight=SurveyWeights(weights) if is_weighted else None))
    shares, parameters = np.bincount(model.labels_, weights) / weights.sum(), model.parameters()
    assert shares.min() >= 0.12 - 1e-9
    assert model.warnings_ == []
    np.testing.assert_array_equal(model.predict(table), model.labels_)
    np.testing.assert_array_equal(model.predict_proba(table).argmax(axis=1), model.labels_)
    np.testing.assert_allclose(model.weights_, shares)
    np.testing.assert_allclose(model.verdict_.classes["share"], shares)
    np.testing.assert_allclose(parameters.loc[parameters["parameter"] == "weight", "value"], shares)
    drawn, labels = model.sample(20_000)
    np.testing.assert_allclose(np.bincount(labels) / len(labels), shares, atol=0.01)
    np.testing.assert_allclose(drawn.mean(), np.average(table, axis=0, weights=weights), atol=0.1)
    np.testing.assert_allclose(tree_shares(model, model.n_components_), shares)
    for size in range(2, model.n_components_ + 2):
        labels = (model if size == model.n_components_ else model.with_components(size)).labels_
        np.testing.assert_allclose(tree_shares(model, size), np.bincount(labels, weights) / weights.sum())

    dataset = Dataset.of(File("table.csv", table.assign(w=weights).to_csv(index=False).encode()), ReadOptions())
    run = Result.numbered(1, "Find K", "", replace(dataset, weight_column="w" if is_weighted else None), model)
    np.testing.assert_allclose(run.classes["share"], shares)
    assert run.class_headings[-1] == f"Class {len(shares)} ({shares[-1]:.0%})"


def test_the_curves_of_held_shares_average_to_those_shares():
    table = with_a_small_group()
    model = AutoMixture(3, max_components=3, min_share=0.12, covariates="age").fit(table)
    curves = shares_along(model, "age")
    averages = [np.interp(table["age"], curves.index, curve).mean() for _, curve in curves.items()]
    np.testing.assert_allclose(averages, np.bincount(model.labels_) / len(table), atol=0.01)


def test_edits_move_no_row_of_another_class():
    cloud = pd.DataFrame(np.random.default_rng(0).normal(size=(600, 3)), columns=list("abc"))
    table = cloud[:300]
    for model in (
        AutoMixture(min_components=4, max_components=4, min_share=0.2).fit(table),
        EMMD(4, covariance="EII").fit(table),
    ):
        for edit, classes in ((merge_classes, [1, 2]), (split_class, 2), (split_class, 0), (merge_classes, [0, 3])):
            edited = saved_again(edit(model, table, classes))
            np.testing.assert_array_equal(edited.predict(table), edited.labels_)
            crossed = pd.crosstab(model.predict(cloud), edited.predict(cloud)).to_numpy() > 0
            assert crossed.sum() == max(model.n_components_, edited.n_components_)
            for old in np.setdiff1d(range(model.n_components_), classes):
                new = crossed[old].argmax()
                np.testing.assert_allclose(edited.predict_proba(cloud)[:, new], model.predict_proba(cloud)[:, old])
                assert edited.weights_[new] == pytest.approx(model.weights_[old])
            model = edited


@pytest.mark.parametrize("make", [EMMD, AutoMixture])
def test_a_single_class_with_covariates_is_split_into_two_with_odds(make):
    table = with_a_small_group()[:200]
    model = make(1, covariates="age").fit(table)
    split = saved_again(split_class(model, table, 0))
    assert "Odds ratios" in split.describe()
    older = table["age"].groupby(split.labels_).mean().argmax()
    assert shares_along(split, "age")[older].is_monotonic_increasing


def test_a_fit_that_was_stopped_before_its_covariates_saves_and_loads():
    table, model, seen = with_a_small_group()[:200], AutoMixture(max_components=3, covariates="age"), []
    with pytest.raises(mixcore.FitCancelled):
        model.fit(table, callback=lambda snapshot: seen.append(snapshot) or snapshot.verdict is not None)
    stopped = saved_again(unfinished(model, table, None, seen[-1]))
    assert stopped.n_components_ > 1
    with pytest.raises(mixcore.InputError, match="stopped before"):
        shares_along(stopped, "age")


def test_split_csv_gives_a_model_that_saves_and_loads(shared, tmp_path):
    source, target = shared.SHARED / "inputs" / "faults" / "split.csv", tmp_path / "model.mixcore"
    options = "--k 1 --covariates cov --weights w --split 1"
    main(["fit", str(source), *options.split(), "--save", str(target)])
    model = mixcore.load(target)
    assert model.n_components_ == 2
    np.testing.assert_array_equal(model.predict(pd.read_csv(source)), model.labels_)
