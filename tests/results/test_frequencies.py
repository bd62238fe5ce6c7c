"""A table of patterns with their frequencies shows what the table of all its cases shows."""

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score, silhouette_score

from mixcore import AutoMixture, Result
from mixcore.analysis.class_tree import class_tree
from mixcore.explore.directions import directions
from mixcore.metrics import gower_distances
from mixcore.plots import flow
from mixcore.results.comparison import baseline_partitions, cross_table, label_scores
from mixcore.results.latent import axis_correlations
from mixcore.results.shortlist import grouping_line


@pytest.fixture(scope="module")
def pair():
    """One model's result on the patterns, one of which never occurs, and on the cases; and each case's pattern."""
    rng = np.random.default_rng(0)
    truth = rng.choice(3, 900, p=[0.6, 0.3, 0.1])
    chances = np.array([[0.05] * 6, [0.9, 0.9, 0.9, 0.9, 0.1, 0.1], [0.2, 0.2, 0.9, 0.9, 0.9, 0.9]])
    table = pd.DataFrame(np.where(rng.random((900, 6)) < chances[truth], "yes", "no"), columns=list("abcdef"))
    patterns = table.assign(truth=truth).value_counts().reset_index()
    counts = np.append(patterns.pop("count").to_numpy()[:-1], 0)
    places = np.arange(len(counts)).repeat(counts)
    results = []
    for rows, weights in ((patterns, counts), (patterns.iloc[places].reset_index(drop=True), None)):
        model = AutoMixture(kinds={"truth": "ignore"}, max_components=4).fit(rows, sample_weight=weights)
        results.append(Result(model, rows, sample_weight=weights, label_column="truth"))
    return *results, places


def test_classes_count_cases(pair):
    tabulated, listed, _ = pair
    assert tabulated.classes["rows"].tolist() == np.bincount(listed.labels).tolist()
    assert tabulated.class_sizes == [size.replace("rows", "cases") for size in listed.class_sizes]
    assert tabulated.class_sizes[0] in tabulated._repr_html_()


def test_scores_count_cases(pair):
    tabulated, listed, _ = pair
    ours, theirs = ((one.table["truth"], one.labels, one.dataset.cases) for one in (tabulated, listed))
    assert label_scores(*ours) == pytest.approx(label_scores(*theirs))
    assert label_scores(*ours)["adjusted Rand"] == pytest.approx(adjusted_rand_score(*theirs[:2]))
    assert cross_table(*ours[:2], "xyz", ours[2]).to_numpy().tolist() == pd.crosstab(*theirs[1::-1]).to_numpy().tolist()
    distances = gower_distances(listed.table[list("abcdef")])
    assert tabulated.silhouette == pytest.approx(silhouette_score(distances, listed.labels, metric="precomputed"))


def test_maps_count_cases(pair):
    tabulated, listed, places = pair
    planes = tabulated.dataset.famd_plane, listed.dataset.famd_plane
    for ours, theirs in zip(*planes, strict=True):
        assert ours.title == theirs.title
        np.testing.assert_allclose(ours.values[places], theirs.values, atol=1e-6)
    for ours, theirs in zip(*map(directions, (tabulated.dataset, listed.dataset), planes), strict=True):
        np.testing.assert_allclose([*ours.head, ours.strength], [*theirs.head, theirs.strength], atol=1e-6)
    np.testing.assert_allclose(tabulated.coordinates().iloc[places], listed.coordinates(), atol=1e-3)


def test_bands_count_cases(pair):
    tabulated, listed, places = pair
    two, three = class_tree(tabulated.model, tabulated.weights)[1:3]
    expected = pd.crosstab(two.labels[places], three.labels[places], normalize=True)
    np.testing.assert_allclose(two.shared_with(three), expected)
    assert sum(flow([tabulated, tabulated]).data[0].link.value) == len(places)
    line = grouping_line(listed.dataset, three.labels[places], two.labels[places])
    assert grouping_line(tabulated.dataset, three.labels, two.labels) == line


def test_the_tree_ends_where_the_items_can_determine_no_more_classes(pair):
    items = pair[1].table[list("abef")]
    model = AutoMixture().fit(items)
    assert max(model.fits_) > 3
    assert [level.size for level in class_tree(model)] == [1, 2, 3]  # 14 parameters, for 15 free shares of patterns


def test_latent_axes_count_cases(pair):
    tabulated, listed, places = pair
    points = tabulated.coordinates().to_numpy()
    found = axis_correlations(tabulated.table[["a"]], {}, points, tabulated.weights)
    expected = [np.corrcoef(listed.table["a"] == "yes", axis)[0, 1] for axis in points[places].T]
    np.testing.assert_allclose(found.iloc[0], expected)


def test_baselines_are_fitted_to_the_cases(pair):
    tabulated, listed, places = pair
    ours, theirs = (baseline_partitions(result.dataset, 3)[0] for result in (tabulated, listed))
    assert adjusted_rand_score(ours.labels[places], theirs.labels) > 0.99
