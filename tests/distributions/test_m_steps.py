"""Each M-step against a numerical optimiser of the function that it claims to maximise."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, special, stats

from mixcore.data.encoded import encode_table
from mixcore.datasets.designs import regular_design
from mixcore.datasets.simulate import with_missing_cells
from mixcore.datasets.truth import true_mixture
from mixcore.distributions.continuous.geometry import CompleteBlock
from mixcore.distributions.continuous.student import solve_degrees
from mixcore.distributions.covariance.m_step import CovarianceMStep
from mixcore.distributions.covariance.scales import floored
from mixcore.distributions.independent import DiscreteFeatures
from mixcore.distributions.registry import FAMILIES
from mixcore.models.em.converge import converge
from mixcore.models.em.engine import Engine, ModelConstraints
from tests import oracle

LOWER = np.tril_indices(2)


def matrix_from(entries):
    root = np.zeros((2, 2))
    root[LOWER] = entries
    return root @ root.T


def maximum(function, start):
    return optimize.minimize(lambda point: -function(point), start, method="BFGS", jac="3-point", tol=1e-9).x


def latent_moments(design, x):
    """E[1/w], E[w] and E[ln w] for each row, by quadrature over the latent scale w."""
    if design.family == "gaussian":
        return np.ones(len(x)), np.ones(len(x)), np.zeros(len(x))
    w = np.geomspace(1e-7, 1e5, 3000)[:, None]
    is_student = design.family == "student"
    prior = stats.invgamma(design.degrees[0] / 2, scale=design.degrees[0] / 2) if is_student else stats.expon
    residuals = x - design.centres[0] - (0 if is_student else w[:, :, None] * design.skews[0])
    distances = np.einsum("...a,ab,...b", residuals, np.linalg.inv(design.scales[0]), residuals)
    posterior = special.softmax(prior.logpdf(w) - distances / (2 * w), axis=0)  # the grid's w cancels w^(−g/2)
    return (posterior / w).sum(axis=0), (posterior * w).sum(axis=0), (posterior * np.log(w)).sum(axis=0)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("prior_rows", [0, 7])
def test_continuous_m_step_maximises_the_expected_complete_likelihood(family, prior_rows):
    current = regular_design(1, 2, "", 0, family)
    rng = np.random.default_rng(3)
    x = rng.standard_t(5, (40, 2)) + np.array([1, -0.5])
    shares = rng.uniform(0.1, 1, 40)
    over_w, times_w, log_w = latent_moments(current, x)
    prior_scatter = np.array([[2, 0.3], [0.3, 1]]) * (prior_rows > 0)

    def objective(point):
        centre, scale, skew = point[:2], matrix_from(point[2:5]), point[5:7] * (family == "sal")
        precision, residuals = np.linalg.inv(scale), x - centre
        terms = over_w * np.einsum("na,ab,nb->n", residuals, precision, residuals)
        terms += times_w * (skew @ precision @ skew) - 2 * residuals @ precision @ skew
        log_det = np.linalg.slogdet(scale)[1]
        return -0.5 * (shares @ (terms + log_det) + prior_rows * log_det + np.trace(prior_scatter @ precision))

    best = maximum(objective, np.array([0, 0, 1, 0, 1, 0, 0.0]))
    distribution, cells = true_mixture(current).continuous, CompleteBlock(x.T)
    statistics = distribution.evaluate(cells)[1](shares[None])
    distribution = distribution.update_location(statistics, [cells]).update_scale(
        statistics, CovarianceMStep(prior_scatter, prior_rows, np.full(2, 1e-12))
    )
    np.testing.assert_allclose(distribution.centres[0], best[:2], atol=1e-5)
    np.testing.assert_allclose(distribution.scales.matrices[0], matrix_from(best[2:5]), atol=1e-5)
    if family == "sal":
        np.testing.assert_allclose(distribution.skews[0], best[5:7], atol=1e-5)
    if family == "student":

        def loss(degrees):
            half = degrees / 2
            return -shares @ (half * np.log(half) - special.gammaln(half) - half * (log_w + over_w))

        expected = optimize.minimize_scalar(loss, bounds=(2, 200), options={"xatol": 1e-9}).x
        assert distribution.degrees[0] == pytest.approx(expected, rel=1e-4)


def test_degrees_of_freedom_solve_equation_4_within_their_bounds():
    degrees = np.array([0.5, 2, 2.1, 5, 40, 199, 5000])
    excess = np.log(degrees / 2) - special.digamma(degrees / 2)
    np.testing.assert_allclose(solve_degrees(excess), degrees.clip(2, 200), rtol=1e-8)


@pytest.mark.parametrize("family", FAMILIES)
def test_em_with_missing_cells_ends_at_the_maximum_of_the_observed_likelihood(family):
    design = regular_design(1, 2, "", 0, family)
    table = with_missing_cells(design.sample(150, 2)[0], 0.25, 5)
    mixture = true_mixture(design)
    rows = mixture.schema.encode(table)[0]
    distribution = converge(
        Engine(mixture.schema, rows, ModelConstraints(False)), mixture, 1e-9, 3000, lambda *_: None
    )[0].continuous

    # SAL's centre is left out: its likelihood has a peak on every row, which the fit smooths away.
    def likelihood(point):
        trial = replace(design, centres=point[None, :2], scales=matrix_from(point[2:5])[None])
        if family == "student":
            trial = replace(trial, degrees=point[5:6])
        if family == "sal":
            trial = replace(trial, centres=distribution.centres, skews=point[None, 5:7])
        return oracle.log_joint(trial, table).sum()

    extra = {"gaussian": list, "student": lambda: distribution.degrees, "sal": lambda: distribution.skews[0]}[family]()
    found = np.concatenate([distribution.centres[0], np.linalg.cholesky(distribution.scales.matrices[0])[LOWER], extra])
    assert likelihood(maximum(likelihood, found + 0.05)) - likelihood(found) < (0.05 if family == "sal" else 1e-5)


def test_sal_sums_with_missing_cells_give_the_gradient_of_the_observed_likelihood():
    """Fisher's identity: the expected complete score is the observed score."""
    design = regular_design(1, 4, "", 0, "sal")
    table = with_missing_cells(design.sample(40, 1)[0], 0.4, 2)
    mixture = true_mixture(design)
    engine = Engine(mixture.schema, mixture.schema.encode(table)[0], ModelConstraints(False))
    distribution, statistics = mixture.continuous, engine.e_step(mixture).statistics[:, 1:]
    precision, size = distribution.scales.precisions[0], distribution.sizes(statistics)[0]

    def slope(name, direction):
        moved = [replace(design, **{name: getattr(design, name) + step * direction}) for step in (1e-6, -1e-6)]
        return (oracle.log_joint(moved[0], table).sum() - oracle.log_joint(moved[1], table).sum()) / 2e-6

    vector = np.array([1.0, -2, 0.5, 3])
    matrix = np.outer(vector, vector) + np.diag([1.0, 2, 3, 4])
    by_scale = 0.5 * (precision @ distribution.scatters(statistics)[0] @ precision - size * precision)
    by_centre = precision @ (
        statistics[0, 1:5] - statistics[0, 0] * distribution.centres[0] - size * distribution.skews[0]
    )
    by_skew = precision @ (
        statistics[0, -6:-2] - size * distribution.centres[0] - statistics[0, -1] * distribution.skews[0]
    )
    assert np.vdot(by_scale, matrix) == pytest.approx(slope("scales", matrix), rel=1e-5)
    assert by_centre @ vector == pytest.approx(slope("centres", vector), rel=1e-5)
    assert by_skew @ vector == pytest.approx(slope("skews", vector), rel=1e-5)


def test_discrete_m_step_maximises_the_likelihood_with_its_prior():
    design = regular_design(2, 0, "MP", 0)
    encoded = encode_table(design.sample(50)[0], design.kinds)
    schema, features = encoded.schema, DiscreteFeatures(encoded.schema, encoded.rows)
    occurrences, events, exposure = np.array([0, 3.5, 1, 9]), 0.0, 12.0
    prior_exposure = 0.5 / schema.count_means[0]

    def objective(point):
        levels = (occurrences + schema.level_frequencies) @ special.log_softmax([0, *point[:3]])
        return levels + (events + 0.5) * point[3] - (exposure + prior_exposure) * np.exp(point[3])

    best = maximum(objective, np.zeros(4))
    levels, counts = features.m_step(np.array([[*occurrences, events, exposure]]) + features.pseudo_counts(1.0)).parts
    np.testing.assert_allclose(levels.probabilities[0], special.softmax([0, *best[:3]]), atol=1e-6)
    assert counts.rates[0, 0] == pytest.approx(np.exp(best[3]), rel=1e-5)


def test_flooring_is_the_constrained_maximum():
    scatter, floors = np.array([[0.5, 0.69], [0.69, 1.0]]), np.array([0.3, 0.05])

    def objective(point):
        scale = np.diag(floors) + matrix_from(point)
        return -np.linalg.slogdet(scale)[1] - np.trace(np.linalg.solve(scale, scatter))

    expected = np.diag(floors) + matrix_from(maximum(objective, np.array([1, 0.1, 1])))
    np.testing.assert_allclose(floored(scatter[None], floors[None]).matrices[0], expected, atol=1e-5)


def test_the_papers_prior_is_equation_28():
    design = regular_design(3, 2, "", 5)
    table = design.sample(90)[0]
    mixture = true_mixture(design)
    engine = Engine(mixture.schema, mixture.schema.encode(table)[0], ModelConstraints("paper"))
    fitted = engine.m_step(mixture, engine.e_step(mixture).statistics, engine.covariance_m_step(mixture))
    x, shares = table.to_numpy(), special.softmax(oracle.log_joint(design, table), axis=0)[0]
    scatter = shares.sum() * np.cov(x.T, aweights=shares, bias=True)
    expected = (scatter + np.cov(x.T, bias=True) / 3 ** (2 / 2)) / (shares.sum() + (2 + 2) + 2 + 1)
    np.testing.assert_allclose(fitted.continuous.scales.matrices[0], expected)


def test_a_sal_centre_never_lands_on_a_row():
    distribution = true_mixture(regular_design(1, 2, "", 0, "sal")).continuous
    x = np.array([[1.0, 2.0], [3.0, -1.0], [1.0, 2.0], [0.0, 4.0]])
    cells, shares = CompleteBlock(x.T), np.array([[1, 1e-14, 1, 1e-14]])
    statistics = distribution.evaluate(cells)[1](shares)
    guarded = distribution.update_location(statistics, [cells])
    np.testing.assert_allclose(distribution.update_location(statistics, []).centres[0], x[0], atol=1e-6)
    np.testing.assert_array_equal(guarded.centres, distribution.centres)
    np.testing.assert_allclose(guarded.skews[0], shares[0] @ (x - distribution.centres[0]) / statistics[0, -1])  # Eq. 5
