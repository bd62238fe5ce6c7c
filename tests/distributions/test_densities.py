import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from mixcore.datasets.designs import SHAPES, regular_design, shape_design
from mixcore.datasets.simulate import with_missing_cells
from mixcore.datasets.truth import bayes_error, true_mixture
from mixcore.distributions import blocks
from mixcore.distributions.continuous.incomplete import invert_small
from mixcore.distributions.continuous.sal import bessel_terms
from mixcore.distributions.registry import FAMILIES
from tests import oracle


def score(design, table):
    mixture = true_mixture(design)
    return mixture.score(mixture.schema.encode(table)[0])


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("n_continuous", [1, 2, 5, 35])
@pytest.mark.parametrize("missing", [0, 0.3])
def test_densities_and_probabilities_match_scipy(family, n_continuous, missing):
    design = regular_design(3, n_continuous, "BPM", 3, family)
    table = with_missing_cells(design.sample(60)[0], missing, 1)
    expected = oracle.log_joint(design, table)
    log_densities, probabilities = score(design, table)
    np.testing.assert_allclose(log_densities, special.logsumexp(expected, axis=0), atol=1e-8)
    np.testing.assert_allclose(probabilities, special.softmax(expected, axis=0), atol=1e-8)


@pytest.mark.parametrize("n_continuous", [1, 2, 3, 6])
def test_sal_density_is_the_integral_over_its_latent_scale(n_continuous):
    design = regular_design(1, n_continuous, "", 0, "sal")
    table = design.sample(4)[0]
    parameters = design.centres[0], design.scales[0], design.skews[0]
    expected = [oracle.sal_by_integration(row, *parameters) for row in table.to_numpy()]
    np.testing.assert_allclose(score(design, table)[0], expected, atol=1e-7)


@pytest.mark.parametrize("n_columns", [1, 2, 3, 4, 11, 40])
def test_bessel_recurrence_matches_scipy(n_columns):
    x, order = np.geomspace(1e-4, 1e4, 50), n_columns / 2 - 1
    log_values, below, above = bessel_terms(n_columns, x)
    np.testing.assert_allclose(log_values, np.log(special.kve(order, x)) - x, rtol=1e-10, atol=1e-10)
    np.testing.assert_allclose(below, special.kve(order - 1, x) / special.kve(order, x), rtol=1e-10)
    np.testing.assert_allclose(above, special.kve(order + 1, x) / special.kve(order, x), rtol=1e-10)


def test_a_row_on_a_sal_centre_has_a_finite_density():
    design = regular_design(2, 4, "", 3, "sal")
    assert np.isfinite(score(design, pd.DataFrame(design.centres, columns=design.continuous_names))[0]).all()


@pytest.mark.parametrize("size", [1, 3, 8, 12])
def test_small_inverses_match_lapack(size):
    roots = np.random.default_rng(size).normal(size=(2, 5, size, size + 2))
    matrices = roots @ roots.mT
    inverses, log_dets = invert_small(np.moveaxis(matrices, 1, 3))
    np.testing.assert_allclose(np.moveaxis(inverses, 3, 1), np.linalg.inv(matrices), atol=1e-9)
    np.testing.assert_allclose(log_dets, np.linalg.slogdet(matrices)[1], atol=1e-10)


def test_sparse_features_and_small_blocks_change_nothing(monkeypatch):
    design = regular_design(3, 3, "BPM", 3)
    table = with_missing_cells(design.sample(300)[0], 0.2)
    monkeypatch.setattr("mixcore.distributions.independent.SPARSE_RATIO", 0)
    monkeypatch.setattr(blocks, "_BLOCK_ROWS", 17)
    np.testing.assert_allclose(score(design, table)[0], special.logsumexp(oracle.log_joint(design, table), axis=0))


@pytest.mark.parametrize("family", FAMILIES)
def test_simulated_rows_follow_the_stated_law(family):
    design = regular_design(1, 3, "BPM", 0, family)
    table = design.sample(20_000)[0]
    direction = np.array([1.0, -2.0, 0.5])
    spread = np.sqrt(direction @ design.scales[0] @ direction)
    distribution = stats.norm(0, spread)
    if family == "student":
        distribution = stats.t(design.degrees[0], 0, spread)
    elif family == "sal":
        skew = direction @ design.skews[0]
        kappa = (np.sqrt(2 * spread**2 + skew**2) - skew) / (np.sqrt(2) * spread)
        distribution = stats.laplace_asymmetric(kappa, 0, spread / np.sqrt(2))
    projected = (table[design.continuous_names].to_numpy() - design.centres[0]) @ direction
    assert stats.kstest(projected, distribution.cdf).pvalue > 0.001
    shares = table["nominal"].value_counts(normalize=True).sort_index()
    np.testing.assert_allclose(shares, design.levels["nominal"][0], atol=0.015)
    assert table["count"].mean() == pytest.approx(design.rates["count"][0], rel=0.02)


@pytest.mark.parametrize("family", FAMILIES)
def test_the_ten_shapes_really_overlap(family):
    for name in SHAPES:
        assert 0.02 < bayes_error(shape_design(name, family), 20_000, 1) < 0.03, name
