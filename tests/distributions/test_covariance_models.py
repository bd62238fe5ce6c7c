import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, optimize

from mixcore import DEMMD, EMMD
from mixcore.data.encoded import encode_table
from mixcore.datasets.designs import regular_design
from mixcore.datasets.simulate import with_missing_cells
from mixcore.distributions.covariance.models import COVARIANCE_MODELS
from mixcore.distributions.covariance.subspace import fit_subspaces, scree_ranks
from mixcore.distributions.outliers import Noise
from mixcore.distributions.registry import FAMILIES
from mixcore.models.em.base import em_model
from mixcore.models.em.converge import _Steps
from mixcore.models.em.engine import ModelConstraints, by_posterior
from mixcore.models.em.outliers import make_engine
from mixcore.models.em.starts import from_labels
from mixcore.models.em.variants import by_classification


def assert_obeys(code, matrices):
    volume, shape, orientation = code
    volumes = np.linalg.det(matrices) ** (1 / matrices.shape[1])
    shapes = matrices / volumes[:, None, None]
    if volume == "E":
        np.testing.assert_allclose(volumes, volumes[0], rtol=1e-6)
    if shape != "V":
        spreads = np.linalg.eigvalsh(shapes)
        np.testing.assert_allclose(spreads / (1 if shape == "I" else spreads[0]), 1, rtol=1e-6)
    if orientation == "I":
        np.testing.assert_allclose(matrices * (1 - np.eye(matrices.shape[1])), 0, atol=1e-12)
    if orientation == "E":  # symmetric matrices share their axes exactly when they commute
        np.testing.assert_allclose(shapes @ shapes[0], shapes[0] @ shapes, atol=1e-6)
    if shape == "E" and orientation != "V":
        np.testing.assert_allclose(shapes - shapes[0], 0, atol=1e-6)


@pytest.mark.parametrize("row", range(28))
def test_mclusts_reference_values(shared, row):
    reference = pd.read_csv(shared.SHARED / "reference" / "mclust_loglik.csv").iloc[row]
    whole = pd.read_csv(shared.SHARED / "data" / f"{reference['data']}.csv")
    table = whole[reference["columns"].split()]
    table = (table - table.mean()) / table.std(ddof=0)
    model = EMMD(2, covariance=reference["covariance"], init=whole[reference["start"]], regularize=False).fit(table)
    assert model.n_parameters_ == reference["n_parameters"]
    assert model.log_likelihood_ > reference["log_likelihood"] - 0.05
    assert_obeys(reference["covariance"], em_model(model).classes.continuous.scales.matrices)


@pytest.mark.parametrize("code", COVARIANCE_MODELS)
def test_each_m_step_reaches_the_optimisers_minimum(code):
    roots = np.random.default_rng(1).normal(size=(3, 3, 8))
    scatters, sizes = 10 * roots @ roots.mT, np.array([30.0, 50, 90])
    copies = [{"I": 0, "E": 1, "V": 3}[letter] for letter in code]

    def loss(matrices):
        return sizes @ np.linalg.slogdet(matrices)[1] + np.trace(np.linalg.solve(matrices, scatters), 0, 1, 2).sum()

    def matrices_at(point):
        parts = np.split(point, np.cumsum([copies[0], 2 * copies[1]]))
        volumes, shapes, angles = (np.resize(part, (3, width)) for part, width in zip(parts, (1, 2, 3), strict=True))
        axes = np.array([linalg.expm(np.cross(np.eye(3), angle)) for angle in angles])
        return (axes * np.exp(volumes + np.column_stack([shapes, -shapes.sum(axis=1)]))[:, None]) @ axes.mT

    model, matrices = COVARIANCE_MODELS[code], None
    for _ in range(200):
        matrices = model.fit(scatters, sizes, matrices)
    size = np.dot(copies, [1, 2, 3])
    starts = np.random.default_rng(0).normal(0, 0.5, (3, size))
    best = min(
        optimize.minimize(lambda point: loss(matrices_at(point)), start, bounds=[(-5, 5)] * size, tol=1e-13).fun
        for start in starts
    )
    assert_obeys(code, matrices)
    assert loss(matrices) == pytest.approx(best, abs=1e-4)
    assert model.n_parameters(3, 3) == size == np.linalg.matrix_rank(model.directions(matrices).reshape(-1, 27))


@settings(max_examples=150)
@given(
    seed=st.integers(0, 10**6),
    family=st.sampled_from(list(FAMILIES)),
    covariance=st.sampled_from(list(COVARIANCE_MODELS)),
    regularize=st.sampled_from([True, False, "paper"]),
    variant=st.sampled_from(["plain", "missing", "rounded", "equal", "noise", "trim", "cem"]),
)
def test_em_never_lowers_its_objective(seed, family, covariance, regularize, variant):
    rng = np.random.default_rng(seed)
    design = regular_design(3, int(rng.integers(1, 5)), "BP", 3, family)
    table = with_missing_cells(design.sample(200, rng)[0], 0.2 * (variant in ("missing", "trim")), rng)
    if variant == "rounded":  # coarse enough for the floors to bind
        table, regularize = table.round().assign(x1=(table["x1"] / 3).round()), True
    encoded = encode_table(table, design.kinds)
    noise = Noise.around(encoded.rows, 0.05) if variant == "noise" else None
    constraints = ModelConstraints(regularize, covariance, variant == "equal", noise, 0.1 * (variant == "trim"))
    engine = make_engine(encoded.schema, encoded.rows, constraints)
    mixture = from_labels(engine, family, rng.integers(0, 3, len(encoded.rows))).for_fitting(200)
    steps = _Steps(engine, engine.covariance_m_step(mixture), by_classification if variant == "cem" else by_posterior)
    states = [steps.evaluate(mixture)]
    for index in range(15):
        if states[-1].statistics[:, 0].min() < 8:  # without a prior, such a class has no maximum
            break
        is_leap = index % 3 == 2 and variant != "cem"
        states.append(
            steps.squarem_step(*states[-3:]) if is_leap else steps.fit(states[-1].mixture, states[-1].statistics)
        )
    assert np.diff([state.objective for state in states]).min(initial=0) > -1e-7
    assert_obeys(covariance, states[-1].mixture.continuous.scales.matrices)


@pytest.mark.parametrize("code", COVARIANCE_MODELS)
def test_every_rung_of_the_ladder_obeys_the_model(code):
    model = DEMMD(covariance=code).fit(regular_design(3, 3, "P", 5).sample(200)[0])
    for size in model.ladder_["n_components"]:
        rung = model.with_components(size)
        assert_obeys(code, rung.solution_.model.classes.continuous.scales.matrices)
        assert rung.n_parameters_ == 5 * size - 1 + COVARIANCE_MODELS[code].n_parameters(size, 3)


def test_the_scree_test_takes_the_last_steep_drop():
    values = np.array([[10, 9.5, 5, 1.2, 1.1, 1], [10, 1.3, 1.2, 1.1, 1.05, 1], [10, 6, 5.9, 5.8, 0, 0]])
    assert scree_ranks(values, np.array([5, 5, 3])).tolist() == [3, 1, 1]


@pytest.mark.parametrize("n_columns", [12, 300])
def test_a_subspace_keeps_the_leading_eigenvalues_and_averages_the_rest(n_columns):
    rng = np.random.default_rng(0)
    axes = np.linalg.qr(rng.normal(size=(n_columns, n_columns)))[0]
    values = np.concatenate([[60, 40], rng.uniform(0.5, 1.5, n_columns - 2)])
    scales = fit_subspaces(((axes * values) @ axes.T)[None], np.array([500.0]), 0.0)
    expected = (axes * np.where(values > 2, values, values[2:].mean())) @ axes.T
    assert scales.ranks.tolist() == [2]
    np.testing.assert_allclose(scales.matrices[0], expected, atol=2e-3)
    np.testing.assert_allclose(scales.precisions[0] @ scales.matrices[0], np.eye(n_columns), atol=1e-9)
    assert scales.log_dets[0] == pytest.approx(np.linalg.slogdet(scales.matrices[0])[1])
