from unittest import mock

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge

from mixcore import EMMD, AutoMixture, plots
from mixcore.analysis.class_tree import class_colours, class_tree
from mixcore.models.auto.gaps import Gap
from mixcore.results.dataset import Dataset
from mixcore.results.maps import famd_axes
from mixcore.results.parting import Parting, left_out_fits


def test_each_row_is_predicted_by_a_ridge_regression_on_the_others():
    rng = np.random.default_rng(0)
    points = rng.normal(size=(30, 5))
    targets = points[:, :1] + rng.normal(size=(30, 1))
    points, targets = points - points.mean(axis=0), targets - targets.mean()

    def by_refitting(penalty):
        others = [np.delete(np.arange(30), row) for row in range(30)]
        models = [Ridge(penalty, fit_intercept=False).fit(points[rows], targets[rows, 0]) for rows in others]
        return np.array([model.predict(points[[row]]) for row, model in enumerate(models)])

    expected = min(map(by_refitting, 30 * np.logspace(-4, 1, 6)), key=lambda fit: np.square(fit - targets).sum())
    np.testing.assert_allclose(left_out_fits(points, targets, np.ones(30))[0], expected, atol=1e-9)


def parting_of(table, labels):
    model = EMMD(labels.max() + 1, covariance="EII").fit(table)
    return Parting(model, table, labels, np.ones(len(table))), famd_axes(table, model.kinds_)


def test_noise_in_many_columns_shows_no_gap_and_real_groups_do():
    rng, labels = np.random.default_rng(0), np.arange(200) % 2
    table = pd.DataFrame(rng.normal(size=(200, 150)))

    def overlap():
        return parting_of(table, labels)[0].gaps()[0].heights.min(axis=0).sum() / 100

    assert overlap() > 0.5  # the discriminant of these very rows would leave under 0.1
    table.iloc[:, :10] += 3 * labels[:, None]
    assert overlap() < 0.03


@pytest.mark.parametrize("size", [2, 3, 5])
def test_the_resting_view_parts_classes_that_the_first_axes_hide(size):
    rng, labels = np.random.default_rng(0), np.arange(600) % size
    common = rng.normal(size=(600, 2)).repeat(5, axis=1) + 0.3 * rng.normal(size=(600, 10))
    turns = 2 * np.pi * labels / size
    parting, start = parting_of(
        pd.DataFrame(np.c_[common, rng.normal([7 * np.cos(turns), 7 * np.sin(turns)]).T]), labels
    )

    def share_nearest_to_their_own(axes):
        points = np.column_stack([axis.values / axis.values.std() for axis in axes])
        means = np.array([points[labels == label].mean(axis=0) for label in range(size)])
        return (np.linalg.norm(points[:, None] - means, axis=2).argmin(axis=1) == labels).mean()

    assert share_nearest_to_their_own(start) < 0.75
    assert share_nearest_to_their_own(parting.axes(start)) > 0.98


def test_a_class_keeps_its_colour_at_every_k_whichever_is_the_result():
    dataset = Dataset.example("Palmer penguins")
    model = AutoMixture(kinds=dataset.kinds).fit(dataset.table)
    gentoos = (dataset.table["species"] == "Gentoo").to_numpy()
    tree, colours = class_tree(model), set()
    for size in (2, 3, 4):
        other = model.with_components(size)
        assert [level.colours for level in class_tree(other)] == [level.colours for level in tree]
        assert class_colours(other) == tree[size - 1].colours
        colours.add(class_colours(other)[np.bincount(other.labels_[gentoos]).argmax()])
    assert len(colours) == 1
    bars = [trace for trace in plots.criteria(model).data if trace.type == "bar"]
    assert [len(bar.x) for bar in bars] == model.ladder_["n_components"].tolist()
    assert bars[2].text[0] == f"{model.shares_[0]:.0%}"


@pytest.mark.parametrize("n_parted", [0, 1, 2, 9, 10])
def test_of_many_pairs_those_on_both_sides_of_the_threshold_are_drawn(n_parted):
    errors = [*np.linspace(1, 1.9, 10 - n_parted), *np.linspace(9, 20, n_parted)]
    gaps = [Gap((place, place + 1), *[np.ones(60)] * 3, 30, 0.5, value) for place, value in enumerate(errors)]
    parting = parting_of(pd.DataFrame(np.eye(4)), np.arange(4) % 2)[0]
    parting._model.verdict_ = mock.Mock(gaps=gaps)
    shown = parting.gaps()
    assert len(shown) == 6
    assert set(gaps[max(9 - n_parted, 0) : 11 - n_parted]) <= set(shown)
