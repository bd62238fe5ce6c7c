from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import approx_fprime
from sklearn.linear_model import LogisticRegression

from mixcore.models.mdgmm.integration import normal_rule
from mixcore.models.mdgmm.links import MultinomialLink, link_cells
from mixcore.models.mdgmm.regression import LOADING_PRECISION, WeightedPoints, newton_update
from tests.models.mdgmm.networks import link_probabilities, random_network, table_of

TABLE, KINDS = table_of(0, 2, 60)
NETWORKS = [random_network("gllvm", TABLE, KINDS, [1], (2,), binomial) for binomial in (False, True)]
CELLS = link_cells(NETWORKS[0][1])
LINKS = [*NETWORKS[0][0].links, NETWORKS[1][0].links[-1]]
POINTS = np.random.default_rng(2).standard_normal((2, CELLS.shape[1]))
WEIGHTS = np.random.default_rng(3).uniform(0.5, 2, CELLS.shape[1])
each_link = pytest.mark.parametrize("link", LINKS, ids=lambda link: type(link).__name__)


def values(link, points=POINTS):
    return link.log_likelihoods(CELLS[link.column_indices], points[:, None])[:, 0]


@pytest.mark.parametrize("network", [network for network, _ in NETWORKS])
def test_likelihoods_are_scipys(network):
    expected = [
        link_probabilities(network, cells, point[None])[0] for cells, point in zip(CELLS.T, POINTS.T, strict=True)
    ]
    np.testing.assert_allclose(sum(values(link).sum(axis=0) for link in network.links), np.log(expected))


@each_link
def test_derivatives_in_z_against_finite_differences(link):
    gradients, information = link.latent_derivatives(CELLS[link.column_indices], POINTS)
    for axis, step in enumerate(1e-5 * np.eye(2)[:, :, None]):
        slopes = (values(link, POINTS + step) - values(link, POINTS - step)).sum(axis=0) / 2e-5
        higher, lower = (
            link.latent_derivatives(CELLS[link.column_indices], POINTS + side)[0] for side in (step, -step)
        )
        np.testing.assert_allclose(gradients[:, axis], slopes, atol=1e-6)
        np.testing.assert_allclose(information[:, axis], (lower - higher) / 2e-5, atol=1e-6)


@each_link
def test_derivatives_in_the_parameters_against_finite_differences(link):
    def at(flat):
        return replace(link, parameters=flat.reshape(link.parameters.shape))

    def gradient_at(flat):
        return at(flat).parameter_derivatives(CELLS[link.column_indices], POINTS, WEIGHTS)[0].ravel()

    flat, width = link.parameters.ravel(), link.parameters.shape[2]
    gradient, information = link.parameter_derivatives(CELLS[link.column_indices], POINTS, WEIGHTS)
    expected = approx_fprime(flat, lambda flat: values(at(flat)).sum(axis=0) @ WEIGHTS, 1e-7)
    np.testing.assert_allclose(gradient.ravel(), expected, atol=1e-3)
    hessian = approx_fprime(flat, gradient_at, 1e-7)
    for index, block in enumerate(information.reshape(-1, width, width)):
        own = slice(index * width, (index + 1) * width)
        # For a gap kept as a logarithm, the information leaves out the term that vanishes at the optimum.
        left_out = np.diag(gradient.ravel()[own] * np.isin(np.arange(width), range(1, link.n_intercepts)))
        np.testing.assert_allclose(block - left_out, -hessian[own, own], atol=1e-3)


@each_link
def test_newton_steps_reach_the_optimum_from_afar(link):
    draws = WeightedPoints(np.arange(len(WEIGHTS)), POINTS, WEIGHTS)
    near, far = (
        newton_update(replace(link, parameters=scale * link.parameters), CELLS, draws, 60) for scale in (1, -3)
    )
    np.testing.assert_allclose(values(near), values(far), atol=0.03)
    if isinstance(link, MultinomialLink):
        seen = CELLS[link.column_indices[0]] >= 0
        peer = LogisticRegression(C=1 / LOADING_PRECISION, tol=1e-8)
        peer.fit(POINTS.T[seen], CELLS[link.column_indices[0], seen], WEIGHTS[seen])
        np.testing.assert_allclose(near.loadings[0], peer.coef_, atol=0.01)


@each_link
def test_draws_follow_the_likelihood(link):
    point = np.array([[0.4], [-0.7]])
    drawn = link.draw(point.repeat(20_000, axis=1), np.random.default_rng(0))[0]
    levels = np.arange(drawn.max() + 1.0)
    expected = link.log_likelihoods(
        np.tile(levels, (len(link.column_indices), 1)), point.repeat(len(levels), axis=1)[:, None]
    )
    np.testing.assert_allclose(np.bincount(drawn) / len(drawn), np.exp(expected[0, 0]), atol=0.012)


@pytest.mark.parametrize("size", [1, 2, 3, 4, 5, 9, 20])
@pytest.mark.parametrize("n_points", [16, 64, 128])
def test_the_rule_has_the_normal_moments_and_no_node_far_out(size, n_points):
    nodes, weights = normal_rule(size, n_points)
    squares = (nodes**2).sum(axis=0)
    np.testing.assert_allclose(nodes @ weights, 0, atol=1e-12)
    np.testing.assert_allclose((nodes * weights) @ nodes.T, np.eye(size), atol=1e-4)
    np.testing.assert_allclose([weights.sum(), squares**2 @ weights], [1, size * (size + 2)])
    assert size > 5 or (weights * np.exp(squares / 2)).max() < 5  # the volume that one node stands for
