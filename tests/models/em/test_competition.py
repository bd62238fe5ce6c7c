import numpy as np
import pytest

from mixcore.data.encoded import encode_table
from mixcore.datasets.designs import regular_design
from mixcore.datasets.truth import true_mixture
from mixcore.distributions.continuous.gaussian import Gaussian
from mixcore.distributions.independent import DiscreteFeatures
from mixcore.models.em.competition import competing_weights, merge_superimposed, next_beta, seed, temperature
from mixcore.models.em.engine import Engine, ModelConstraints
from mixcore.models.em.starts.splitting import _two_humped_scores
from mixcore.models.em.stopping import Aitken


def test_equation_21_moves_weight_to_the_large_class_and_keeps_the_total():
    weights = competing_weights(np.array([0.7, 0.3]), np.array([0.8, 0.2]), 0.5)
    moved = 0.5 * 0.8 * 0.2 * np.log(4)  # for two classes, β·π₁·π₂·ln(π₁/π₂)
    np.testing.assert_allclose(weights, [0.7 + moved, 0.3 - moved])


def test_beta_is_the_smaller_of_algorithm_4s_two_terms():
    old = np.array([0.5, 0.5])
    assert next_beta(old, np.array([0.6, 0.4]), old, 10) == pytest.approx(np.exp(-1), abs=1e-3)
    assert next_beta(np.array([0.9, 0.1]), old, old, 10) == pytest.approx(0.1 / (0.5 * np.log(2)), abs=1e-3)


def test_the_temperature_starts_near_two_and_settles_at_one():
    assert temperature(1) == pytest.approx(1 + 3 * np.sin(1 / 3))
    assert abs(temperature(300) - 1) < 0.01


def test_seeds_sit_on_their_rows_and_halfway_on_discrete_columns():
    design = regular_design(2, 2, "BP", 4)
    encoded = encode_table(design.sample(25)[0], design.kinds)
    rows = encoded.rows
    mixture = seed(Engine(encoded.schema, rows, ModelConstraints()), rows, Gaussian)
    points = rows.continuous.T
    fifth_nearest = np.sort(((points - points[3]) ** 2).sum(axis=1))[5]
    np.testing.assert_allclose(mixture.continuous.centres, points)
    np.testing.assert_allclose(mixture.continuous.scales.matrices[3], fifth_nearest * np.eye(2))
    np.testing.assert_allclose(
        mixture.discrete.parts[0].probabilities[:, 1], (rows.codes[0] + rows.codes[0].mean()) / 2
    )
    np.testing.assert_allclose(mixture.discrete.parts[1].rates[:, 0], (rows.counts[0] + rows.counts[0].mean()) / 2)


@pytest.mark.parametrize(("shift", "n_left"), [(0.0, 2), (0.05, 2), (1.0, 3)])
def test_classes_merge_within_a_tolerance(shift, n_left):
    mixture = true_mixture(regular_design(2, 2, "BP", 4)).subset(np.array([0, 1, 1]))
    mixture.continuous.centres[2] += shift
    merged = merge_superimposed(
        mixture, DiscreteFeatures(mixture.schema, mixture.sample(9, np.random.default_rng(0))[0])
    )
    assert len(merged) == n_left
    assert merged.weights[0] == pytest.approx(mixture.weights[0])


@pytest.mark.parametrize("rate", [0.3, 0.99])
def test_aitken_stops_when_the_limit_is_within_the_tolerance(rate):
    stopping = Aitken(1e-3)
    step = next(step for step in range(10_000) if stopping.is_done(-100 - 50 * rate**step))
    assert 50 * rate**step < 1e-3 <= 50 * rate ** (step - 1)


def test_a_split_passes_over_a_column_on_which_the_class_rests():
    rng = np.random.default_rng(0)
    sides = np.arange(200) % 2
    values = np.array([np.full(200, 0.1), rng.normal(size=200), rng.normal(6 * sides, 0.5)])
    scores = _two_humped_scores(values, np.full((1, 200), 1 / 200), np.full(3, 1e-6))
    np.testing.assert_array_equal(scores[0] > 0, sides)
