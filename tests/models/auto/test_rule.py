"""The verdict's measures, each against something independent."""

import numpy as np
import pytest
from scipy import integrate, stats
from scipy.special import polygamma

from mixcore.models.auto.no_groups import least_visible
from mixcore.models.auto.separation import PointCloud


@pytest.mark.parametrize(("n_rows", "n_columns"), [(40, 3), (100, 10)])
def test_the_least_visible_distance_is_where_the_expected_gain_is_clear(n_rows, n_columns):
    gap = least_visible(n_rows, n_columns)

    def divergence(x):
        density = (stats.norm.pdf(x, -gap / 2) + stats.norm.pdf(x, gap / 2)) / 2
        return density * (np.log(density) - stats.norm.logpdf(x, 0, np.sqrt(1 + gap**2 / 4)))

    gain = 2 * n_rows * integrate.quad(divergence, -15, 15)[0] - (n_columns + 1) * np.log(n_rows)
    assert gain == pytest.approx(6, abs=0.01)


def separation(points, labels):
    none = np.empty((0, len(labels)))
    return PointCloud(points, 0 * points, none, none, np.ones(len(labels))).distances(labels, 2)[0, 1]


def test_separation_is_the_mahalanobis_distance_between_gaussians():
    rng, labels = np.random.default_rng(0), np.arange(3000) % 2
    root = np.array([[1.0, 0], [3, 0.5]])
    points = root @ (rng.normal(size=(2, 3000)) + np.outer([3, 4], labels))
    assert separation(points, labels) == pytest.approx(5, abs=0.15)
    one = rng.normal(size=(1, 3000))
    assert separation(one, (one[0] > 0).astype(int)) == pytest.approx(2 * np.sqrt(2 / (np.pi - 2)), abs=0.06)


def test_classes_with_one_centre_are_parted_by_their_spreads():
    labels = np.arange(4000) % 2
    points = np.random.default_rng(0).normal(size=(5, 4000)) * 15.0**labels
    # The logarithm of a chi-squared variable with five degrees has the variance ψ′(5/2).
    assert separation(points, labels) == pytest.approx(np.log(225) / np.sqrt(polygamma(1, 2.5)), rel=0.06)
