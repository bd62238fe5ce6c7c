"""The factor model's geometry and M-step, against the same model written as full matrices."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from sklearn.decomposition import FactorAnalysis

from mixcore.data.encoded import encode_table
from mixcore.distributions.covariance.factor import FactorScales
from mixcore.distributions.covariance.scales import Scales
from mixcore.distributions.independent import Independent
from mixcore.distributions.mixture import Mixture
from mixcore.distributions.priors import ClassPrior
from mixcore.distributions.registry import FAMILIES
from mixcore.models.em.converge import converge
from mixcore.models.em.engine import Engine, ModelConstraints

MODELS = [("EEI", 2), ("VEI", 2), ("VEI", 0), ("VVI", 0)]


def problem(family, diagonal, n_factors, missing, n_classes=2):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(300, 2)) @ rng.normal(size=(2, 7)) + rng.standard_t(6, (300, 7))
    values[:100] += 3
    encoded = encode_table(pd.DataFrame(values).mask(rng.random(values.shape) < missing))
    volumes = np.linspace(1, 1.5 if diagonal == "VEI" else 1, n_classes)
    noise, loadings = rng.uniform(0.3, 1, (1, 7)), rng.normal(0, 0.3, (1, 7, n_factors))
    scales = FactorScales(volumes, noise.repeat(n_classes, 0), loadings.repeat(n_classes, 0), 0 * volumes, diagonal)
    continuous = FAMILIES[family].starting_at(np.arange(n_classes)[:, None] * np.ones(7), scales)
    if family == "sal":
        continuous = continuous.replace(skews=rng.normal(0, 0.3, (n_classes, 7)))
    weights = np.full(n_classes, 1 / n_classes)
    return encoded, Mixture(encoded.schema, ClassPrior(weights), continuous, Independent(()), np.arange(n_classes))


@pytest.mark.parametrize("missing", [0, 0.3])
@pytest.mark.parametrize(("diagonal", "n_factors"), MODELS)
@pytest.mark.parametrize("family", FAMILIES)
def test_it_scores_and_moves_its_centres_as_full_matrices_do_and_em_climbs(family, diagonal, n_factors, missing):
    encoded, mixture = problem(family, diagonal, n_factors, missing)
    dense = mixture.replace(continuous=mixture.continuous.replace(scales=Scales.of(mixture.continuous.scales.matrices)))
    np.testing.assert_allclose(mixture.score(encoded.rows)[0], dense.score(encoded.rows)[0], atol=1e-9)

    engines = [Engine(encoded.schema, encoded.rows, ModelConstraints(False, name)) for name in ("factor", "VVV")]
    moved = [
        own.update_location(one, own.e_step(one).statistics) for own, one in zip(engines, (mixture, dense), strict=True)
    ]
    np.testing.assert_allclose(moved[0].centres, moved[1].centres, atol=1e-9)
    np.testing.assert_allclose(moved[0].means, moved[1].means, atol=1e-9)

    trace = []
    converge(engines[0], mixture, 0, 40, lambda _, own: trace.append(own), accelerate=False)
    assert np.diff(trace).min() > -1e-8


@pytest.mark.parametrize("family", FAMILIES)
def test_em_comes_to_rest_where_the_likelihood_is_flat(family):
    encoded, start = problem(family, "VEI", 1, 0.2)
    rows = replace(encoded.rows, cell_variances=0.02 * ~np.isnan(encoded.rows.continuous))
    engine = Engine(encoded.schema, rows, ModelConstraints(False, "factor"))
    mixture = converge(engine, start, 1e-9, 3000, lambda *_: None)[0].for_fitting(rows.total)
    distribution, rng = mixture.continuous, np.random.default_rng(1)
    for name, shape in (("loadings", (1, 7, 1)), ("noise", (1, 7)), ("volumes", (2,))):
        step, values = 1e-5 * rng.normal(size=shape), getattr(distribution.scales, name)
        up, down = (distribution.scales.replace(**{name: values * (1 + own)}) for own in (step, -step))
        up, down = (engine.e_step(mixture.replace(continuous=distribution.replace(scales=own))) for own in (up, down))
        assert (up.log_likelihood - down.log_likelihood) / 2e-5 == pytest.approx(0, abs=0.02)


def test_one_class_is_factor_analysis():
    encoded, start = problem("gaussian", "EEI", 2, 0, n_classes=1)
    engine = Engine(encoded.schema, encoded.rows, ModelConstraints(False, "factor"))
    mixture = converge(engine, start, 1e-8, 3000, lambda *_: None)[0]
    peer = FactorAnalysis(2, tol=1e-9, svd_method="lapack", max_iter=10_000).fit(encoded.rows.continuous.T)
    np.testing.assert_allclose(mixture.continuous.scales.matrices[0], peer.get_covariance(), atol=1e-3)
    assert mixture.n_parameters == 7 + 7 + 13
