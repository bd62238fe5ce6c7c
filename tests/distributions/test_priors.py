"""The engine asks the class prior for all that it needs, so a prior that depends on the row is one more class."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

from mixcore.data.encoded import encode_table
from mixcore.distributions.priors import ClassPrior
from mixcore.models.em.converge import converge, ignore
from mixcore.models.em.engine import Engine, ModelConstraints
from mixcore.models.em.starts import from_labels


def test_em_with_a_prior_for_each_stratum_reaches_the_maximum_that_scipy_finds():
    rng = np.random.default_rng(0)
    strata = rng.integers(2, size=600)
    labels = (rng.random(600) < 0.2 + 0.5 * strata).astype(int)
    values = rng.normal(3 * labels, 1 + 0.5 * labels)
    encoded = encode_table(pd.DataFrame({"x": values}))
    order = np.argsort(encoded.inverse_index)
    indicators = np.eye(2)[strata[order]].T

    @dataclass(frozen=True, eq=False)
    class ByStratum(ClassPrior):
        is_constant = False
        shares: np.ndarray  # (K, strata)

        def log_probabilities(self, block):
            return np.log(self.shares) @ indicators[:, block.index]

        def statistics(self, block, responsibilities):
            return responsibilities @ indicators[:, block.index].T

        def m_step(self, sizes, statistics, blocks):
            return ByStratum(sizes / sizes.sum(), statistics / statistics.sum(axis=0))

    engine = Engine(encoded.schema, encoded.rows, ModelConstraints(False))
    start = from_labels(engine, "gaussian", labels[order])
    start = start.replace(prior=ByStratum(start.weights, np.full((2, 2), 0.5)))
    fitted = converge(engine, start, 1e-8, 1000, ignore)[0]

    def deviance(parameters):
        share = special.expit(parameters[:2])[strata]
        densities = stats.norm.pdf(values[:, None], parameters[2:4], np.exp(parameters[4:]))
        return -np.log((1 - share) * densities[:, 0] + share * densities[:, 1]).sum()

    best = optimize.minimize(deviance, [0, 0, 0, 3, 0, 0])
    assert engine.e_step(fitted).log_likelihood == pytest.approx(-best.fun, abs=1e-5)
    np.testing.assert_allclose(fitted.prior.shares[1], special.expit(best.x[:2]), atol=1e-3)
