import numpy as np
import pandas as pd
import prince
import pytest
from scipy.stats import ortho_group

from mixcore.analysis.profiles import sketch
from mixcore.data.titles import Titles
from mixcore.datasets.designs import regular_design
from mixcore.datasets.tictactoe import end_boards
from mixcore.models.copula.maps import principal_map
from mixcore.results.class_axes import class_axis
from mixcore.results.latent import aligned, axis_correlations, axis_meaning
from mixcore.results.maps import class_outlines, famd_axes


def test_famd_axes_match_prince():
    design = regular_design(3, 3, "BM", 4)
    table = design.sample(200)[0]
    expected = prince.FAMD(n_components=2, engine="scipy").fit(table).row_coordinates(table).to_numpy()
    for axis, column in zip(famd_axes(table, design.kinds), expected.T, strict=True):
        np.testing.assert_allclose(np.abs(axis.values), np.abs(column), atol=1e-6)


def test_one_column_still_gives_two_axes():
    first, second = famd_axes(pd.DataFrame({"a": list("xyxyx")}), {"a": "binary"})
    assert len(set(first.values.round(9))) == 2
    assert "random" in second.title


def test_outlines_are_the_weighted_mean_and_covariance():
    rng = np.random.default_rng(0)
    x, y = rng.multivariate_normal([5, -3], [[2, 1], [1, 3]], 500).T
    shares = rng.random((1, 500))
    centre_x, centre_y, a, b, c = class_outlines(x, y, shares)[0]
    np.testing.assert_allclose([centre_x, centre_y], np.average([x, y], axis=1, weights=shares[0]))
    root = np.array([[a, 0], [b, c]])
    np.testing.assert_allclose(root @ root.T, np.cov(x, y, aweights=shares[0], bias=True), rtol=1e-3)


def test_sketches_count_each_level_and_each_small_count():
    assert sketch(pd.Series(["high", "low", "high"]), "ordinal") == [0.5, 1]
    assert sketch(pd.Series([0, 0, 2]), "count") == [1, 0, 0.5]


def test_alignment_undoes_turns_and_flips_and_can_end_on_the_last_maps_axes():
    points = np.random.default_rng(0).standard_normal((50, 3))
    turned = [points @ ortho_group.rvs(3, random_state=seed) for seed in range(3)]
    for ends_in_place, anchor in ((False, turned[0]), (True, turned[-1])):
        np.testing.assert_allclose(aligned(turned, ends_in_place), [anchor] * 3, atol=1e-9)
    narrower = aligned([points, -points[:, :2]], True)
    np.testing.assert_allclose(narrower[1], np.c_[-points[:, :2], np.zeros(50)], atol=1e-9)
    assert np.abs(narrower[0][:, :2] + points[:, :2]).mean() < 0.2


def test_axis_correlations_are_pearsons():
    table = pd.DataFrame({"x": [1.5, 2.5, np.nan, 7.25, 3.0], "kind": list("abcab")})
    coordinates = np.array([[1.0, 3], [2, -1], [0, 0], [6, 4], [3, -2]])
    found = axis_correlations(table, {"x": "continuous"}, coordinates)
    assert found.loc["x", "axis 1"] == pytest.approx(table["x"].corr(pd.Series(coordinates[:, 0])))
    assert found.loc["kind = b", "axis 2"] == pytest.approx(np.corrcoef(table["kind"] == "b", coordinates[:, 1])[0, 1])
    assert axis_meaning(found["axis 2"], 0.7) == "rises with kind = a; falls with kind = b"


def test_the_enumerated_boards_are_the_published_ones(shared):
    real, boards = shared.load("tictactoe"), end_boards().replace({"empty": "b", "yes": "positive", "no": "negative"})
    assert sorted(map(tuple, boards.to_numpy())) == sorted(map(tuple, real.table.assign(won=real.labels).to_numpy()))


def test_a_classs_axis_is_named_by_its_columns_and_not_stretched_by_far_rows():
    correlations = np.array([[1, -0.8, 0], [-0.8, 1, 0], [0, 0, 1]])
    latent = np.random.default_rng(0).multivariate_normal(np.zeros(3), correlations, 300).T
    latent[:, :10] *= 1000
    axis = class_axis(principal_map(correlations, latent, ["spend", "age", "visits"], 2), "axis 1", Titles())
    assert axis.title == "spend − age (60%)"
    assert axis.limits[0] < axis.values[10:].min() < axis.values[10:].max() < axis.limits[1] < 12
