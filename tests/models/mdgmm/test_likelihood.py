"""The integrated likelihood, the latent means and the identification, against sums over a grid."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from mixcore.models.mdgmm.architecture import COLUMNS, JUNCTION, Node
from mixcore.models.mdgmm.identify import identified, standardised
from mixcore.models.mdgmm.links import link_cells
from mixcore.models.mdgmm.pruning import narrowed
from mixcore.models.mdgmm.steps import e_step, m_step
from tests.models.mdgmm.networks import column_densities, grid, link_probabilities, random_network, table_of, transition

# name: continuous columns, discrete columns of each kind, then the arguments of random_network
SMALL = {
    "gllvm in 1-D": (0, 1, "gllvm", [2], (1,), {}),
    "gllvm in 2-D": (2, 1, "gllvm", [3], (2,), {}),
    "ddgmm, binomial": (0, 1, "ddgmm", [2], (2, 1), {"binomial": True}),
    "m1": (3, 1, "m1", [2], (2, 1), {}),
    "dgmm, one layer": (4, 0, "dgmm", [3], (2,), {}),
    "dgmm, two layers": (4, 0, "dgmm", [2, 2], (2, 1), {}),
    "m2 in 1-D": (2, 1, "m2", [2], (1,), {"discrete": [(1, 2)], "continuous": [(1, 2)]}),
    "m2 in 2-D": (3, 1, "m2", [2], (2, 1), {"discrete": [(2, 2)], "continuous": [(2, 1)]}),
    "m2, deep head": (3, 1, "m2", [2], (1,), {"discrete": [(2, 2), (1, 2)], "continuous": []}),
}
LARGE = {
    "m1, deep": (4, 3, "m1", [2, 3], (4, 3, 1), {}),
    "ddgmm, idle last layer": (0, 3, "ddgmm", [3, 1], (3, 2, 1), {}),
    "dgmm, three layers": (9, 0, "dgmm", [2, 2, 2], (4, 2, 1), {}),
    "m2": (7, 3, "m2", [2], (2, 1), {"discrete": [(3, 2)], "continuous": [(3, 1)]}),
}


def build(case, **settings):
    n_continuous, n_each, name, n_components, dimensions, options = (SMALL | LARGE)[case]
    return random_network(name, *table_of(n_continuous, n_each, **settings), n_components, dimensions, **options)


def by_grid(network, rows):
    """Each row's density, class probabilities and mean of the first shared variable."""
    architecture = network.architecture
    sizes = {architecture.top_node: 0} | architecture.dimensions
    grids = {node: grid(size, 141 if size == 1 else 41) for node, size in sizes.items()}
    moves = {
        node: transition(layer, grids[node][0], grids[architecture.parent(node)][0]) * grids[node][1]
        for node, layer in network.layers.items()
        if node != COLUMNS
    }
    points, volume = grids[architecture.top_node]
    prior = (stats.norm.pdf(points).prod(axis=1) * volume)[None]
    for depth in reversed(range(len(architecture.chains["tail"]))):
        prior = moves[Node("tail", depth)] @ prior.sum(axis=0)

    def through(head, message):
        for depth in range(len(architecture.chains[head])):
            message = message @ moves[Node(head, depth)].sum(axis=0)
        return message

    continuous, discrete = (grids[architecture.first(head)][0] for head in ("continuous", "discrete"))
    for values, cells in zip(rows.continuous.T, link_cells(rows).T, strict=True):
        joint = prior * through("discrete", link_probabilities(network, cells, discrete))
        if network.name == "dgmm":
            parts = [network.columns.take(np.array([index])) for index in range(len(network.columns))]
            joint = np.array([column_densities(part, values, continuous) for part in parts]) * joint.sum(axis=0)
        elif network.columns:
            joint = joint * through("continuous", column_densities(network.columns, values, continuous))
        yield joint.sum(), joint.sum(axis=1) / joint.sum(), joint.sum(axis=0) @ grids[JUNCTION][0] / joint.sum()


@pytest.mark.parametrize("case", SMALL)
def test_against_quadrature(case):
    network, rows = build(case)
    densities, probabilities, means = map(np.array, zip(*by_grid(network, rows), strict=True))
    prediction = network.predict(rows)
    np.testing.assert_allclose(
        prediction.log_densities, np.log(densities) + network.schema.log_jacobian(rows), atol=2e-3
    )
    np.testing.assert_allclose(prediction.probabilities[network.class_node].T, probabilities, atol=1e-3)
    np.testing.assert_allclose(prediction.coordinates[JUNCTION], means, atol=5e-3)


def test_four_dimensions_against_plain_monte_carlo():
    network, rows = random_network("gllvm", *table_of(0, 2), [1], (4,))
    layer = network.layers[JUNCTION]
    points = np.random.default_rng(0).multivariate_normal(layer.means[0], layer.noise[0], 100_000)
    expected = [link_probabilities(network, cells, points).mean() for cells in link_cells(rows).T[:5]]
    np.testing.assert_allclose(network.score(rows)[0][:5], np.log(expected), atol=0.04)


@pytest.mark.parametrize("case", [*SMALL, *LARGE])
@pytest.mark.parametrize("rotation", ["principal", "triangular"])
def test_identification_changes_no_density_and_meets_its_constraints(case, rotation):
    network, rows = build(case)
    fixed = identified(network, rotation)
    # Rotation turns the rule's nodes with it, so an integral changes within its own error.
    tolerance = 1e-9 if not network.links else 2e-3 if case in SMALL else 0.02
    np.testing.assert_allclose(fixed.score(rows)[0], network.score(rows)[0], atol=tolerance)
    np.testing.assert_allclose(standardised(network).score(rows)[0], network.score(rows)[0], atol=1e-8)

    paths, weights = fixed.paths, np.exp(fixed.paths.log_weights)
    second = np.tensordot(weights, paths.covariances + paths.means[:, :, None] * paths.means[:, None], 1)
    np.testing.assert_allclose(weights @ paths.means, 0, atol=1e-9)
    for node, places in paths.places.items():
        np.testing.assert_allclose(second[np.ix_(places, places)], np.eye(len(places)), atol=1e-9)
        users = [fixed.layers[user] for user in fixed.users(node)]
        is_outermost = node in map(fixed.architecture.first, ("continuous", "discrete"))
        if node == fixed.architecture.top_node:
            matrices = users[0].information()
        elif not is_outermost:
            matrices = [sum(np.tensordot(user.weights, user.information(), 1) for user in users)]
        else:
            matrices = []
        for matrix in matrices:
            np.testing.assert_allclose(matrix, np.diag(np.sort(matrix.diagonal())[::-1]), atol=1e-8)


def test_triangular_loadings():
    network = identified(build("m1, deep")[0], "triangular")
    loadings = np.vstack([network.columns.loadings[0], *(link.loadings.reshape(-1, 4) for link in network.links)])
    n_used = (np.abs(loadings) > 1e-9)[:, ::-1].cumsum(axis=1).astype(bool).sum(axis=1)
    assert sorted(n_used)[:4] == [1, 2, 3, 4]


@pytest.mark.parametrize("case", ["dgmm, one layer", "dgmm, two layers", "dgmm, three layers"])
@pytest.mark.parametrize("missing", [0, 0.2])
def test_exact_em_never_lowers_the_likelihood(case, missing):
    network, rows = build(case, n_rows=150, missing=missing)
    trace = []
    for _ in range(40):
        expectation = e_step(network, rows, np.random.default_rng(0))
        trace.append(expectation.log_likelihood)
        network = m_step(expectation, rows)
    assert np.diff(trace).min() > -1e-7
    assert trace[-1] > trace[0] + 50


@pytest.mark.parametrize("case", ["m1", "m2 in 2-D", "dgmm, two layers"])
def test_the_true_parameters_are_nearly_a_fixed_point_of_em_on_their_own_sample(case):
    network = standardised(build(case, n_rows=300)[0])
    rng = np.random.default_rng(0)
    rows = network.sample(12_000, rng)[0]
    stepped = m_step(e_step(replace(network, n_points=16), rows, rng), rows)
    for node, layer in network.layers.items():
        for part in ("weights", "means", "loadings", "noise"):
            np.testing.assert_allclose(getattr(stepped.layers[node], part), getattr(layer, part), atol=0.06)
    for link, other in zip(network.links, stepped.links, strict=True):
        centre = (
            (lambda values: values - values.mean(axis=1, keepdims=True)) if len(link.loadings[0]) > 1 else np.asarray
        )
        np.testing.assert_allclose(centre(other.parameters), centre(link.parameters), atol=0.12)


@pytest.mark.parametrize("case", [*LARGE, "gllvm in 2-D", "m1", "dgmm, one layer", "dgmm, two layers"])
def test_the_parameter_count_is_the_rank_of_the_map_to_the_distribution(case):
    """Each path makes the columns' predictors jointly Gaussian, and those Gaussians are all that the data see."""
    network, _ = build(case)
    if case == "dgmm, two layers":
        network, _ = random_network("dgmm", *table_of(7, 0), [2, 2], (2, 1))
    names = ("weights", "means", "loadings", "noise")

    def seen(network):
        paths, first = network.paths, network.architecture.first
        for path in range(len(paths)):
            blocks = [(link.intercepts, link.loadings, "discrete", 0 * link.intercepts) for link in network.links]
            blocks = [
                (a - a.mean(1, keepdims=True), b - b.mean(1, keepdims=True), c, d) if a.shape[1] > 1 else (a, b, c, d)
                for a, b, c, d in blocks
            ]
            if network.columns:
                own = network.columns.take(paths.components[COLUMNS][[path]])
                blocks.append((own.means, own.loadings, "continuous", own.noise))
            picks = np.eye(paths.means.shape[1])
            matrix = np.vstack([b.reshape(a.size, -1) @ picks[paths.places[first(head)]] for a, b, head, _ in blocks])
            yield np.concatenate([block[0].ravel() for block in blocks]) + matrix @ paths.means[path]
            noise = np.diag(np.concatenate([block[3].ravel() for block in blocks]))
            yield (matrix @ paths.covariances[path] @ matrix.T + noise).ravel()
        yield paths.log_weights - np.logaddexp.reduce(paths.log_weights)
        yield from (link.parameters[:, :, 1 : link.n_intercepts].ravel() for link in network.links)

    def moved(seed, length):
        rng, layers = np.random.default_rng(seed), {}
        for node, layer in network.layers.items():
            parts = {
                name: getattr(layer, name) + length * rng.standard_normal(getattr(layer, name).shape) for name in names
            }
            layers[node] = layer.replace(
                **parts | ({} if node == COLUMNS else {"noise": (parts["noise"] + parts["noise"].mT) / 2})
            )
        links = [
            replace(link, parameters=link.parameters + length * rng.standard_normal(link.parameters.shape))
            for link in network.links
        ]
        return np.concatenate(list(seen(replace(network, layers=layers, links=tuple(links)))))

    slopes = np.array([moved(seed, 1e-5) - moved(seed, -1e-5) for seed in range(network.n_parameters + 10)]) / 2e-5
    assert np.linalg.matrix_rank(slopes, 1e-5) == network.n_parameters


def variances(layer):
    return (layer.loadings**2).sum(axis=2) + (layer.noise if layer.noise.ndim == 2 else layer.noise.diagonal(0, 1, 2))


def test_merging_keeps_the_moments_and_narrowing_keeps_the_order_of_dimensions():
    for case in ("m1, deep", "dgmm, three layers"):
        network = standardised(build(case)[0])
        layer = network.layers[network.class_node]
        one = layer.merged(np.arange(2))
        np.testing.assert_allclose(one.means[0], layer.weights @ layer.means, atol=1e-12)
        np.testing.assert_allclose(
            (variances(one) + one.means**2)[0], layer.weights @ (variances(layer) + layer.means**2)
        )
    network, rows = build("m1, deep")
    sizes = []
    while network := narrowed(network, JUNCTION):
        sizes.append(list(network.architecture.dimensions.values()))
        assert np.isfinite(network.score(rows)[0]).all()
    assert sizes == [[3, 2, 1], [2, 1], [1]]
