import numpy as np
import pandas as pd
import pytest
from sklearn import metrics as peer

from mixcore import InputError
from mixcore.datasets.designs import shape_design
from mixcore.datasets.simulate import with_missing_cells
from mixcore.metrics.partitions import adjusted_rand, gower_distances, macro_precision, micro_precision, silhouette


def test_gower_by_hand():
    table = pd.DataFrame(
        {
            "x": [0.0, 2.5, 10, np.nan],
            "size": pd.Categorical(["s", "m", "l", None], ["s", "m", "l"], ordered=True),
            "colour": ["red", "red", None, "blue"],
        }
    )
    expected = [[0, 0.25, 1, 1], [0.25, 0, 0.625, 1], [1, 0.625, 0, 1], [1, 1, 1, 0]]
    np.testing.assert_allclose(gower_distances(table, {"x": "continuous"}), expected)


def test_the_silhouette_is_scikit_learns_with_repeated_rows_outliers_and_a_lone_row():
    table, labels = shape_design("C343").sample(120)
    table = with_missing_cells(table, 0.1).iloc[np.arange(150) % 120]
    labels = np.r_[labels, labels[:25], -1, -1, 0, 1, 7]
    kept = labels >= 0
    expected = peer.silhouette_score(gower_distances(table)[kept][:, kept], labels[kept], metric="precomputed")
    assert silhouette(table, labels) == pytest.approx(expected)
    assert np.isnan(silhouette(table, np.zeros(150)))
    with pytest.raises(InputError, match="each of the 150 rows"):
        silhouette(table, labels[1:])


def test_precision_matches_classes_to_groups():
    truth, labels = list("aaaabbbccc"), [2, 2, 2, 0, 0, 0, 1, 1, 1, 1]
    named = np.array(list("bca"))[labels]
    assert micro_precision(truth, labels) == peer.accuracy_score(truth, named)
    assert macro_precision(truth, labels) == pytest.approx(peer.precision_score(truth, named, average="macro"))
    assert micro_precision([*truth, None], [*labels, 0]) == 0.8
    assert (micro_precision(["a", "a", "b", "b"], [0, 0, 0, -1]), macro_precision(["a", "a", "b", "b"], [0] * 4)) == (
        0.5,
        0.25,
    )


def test_adjusted_rand_with_weights_is_scikit_learns_with_repeated_rows():
    first, second, times = np.random.default_rng(0).integers(1, 4, (3, 40))
    for one, other in ((first, second), (first, first), (0 * first, second), (0 * first, 0 * second)):
        expected = peer.adjusted_rand_score(one.repeat(times), other.repeat(times))
        assert adjusted_rand(one, other, times.astype(float)) == pytest.approx(expected)
