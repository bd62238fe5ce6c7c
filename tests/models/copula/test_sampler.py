"""The sampler's target, against posteriors computed without it."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from benchmarks.common import published_copula
from mixcore.data.columns import CategoricalColumn, ContinuousColumn, CountColumn
from mixcore.data.rows import Rows
from mixcore.data.schema import Schema
from mixcore.distributions.continuous.drawing import draw_continuous
from mixcore.models.copula.chains import Observations
from mixcore.models.copula.columns import CopulaColumns
from mixcore.models.copula.draws import Relabeller
from mixcore.models.copula.mixing import effective_sizes, split_r_hat
from mixcore.models.copula.priors import PaperPrior, WeakPrior
from mixcore.models.copula.sampler import Sampler, independent_start


@pytest.mark.slow
def test_the_posterior_of_a_two_by_two_table_matches_quadrature():
    occurrences = np.array([[9, 2], [3, 6]])
    table = pd.DataFrame([(a, b) for a in (0, 1) for b in (0, 1) for _ in range(occurrences[a, b])], columns=["a", "b"])
    # Under Jeffreys' prior the angle of a share is uniform, and so is the correlation itself.
    shares, correlations = np.sin((np.arange(60) + 0.5) * np.pi / 120) ** 2, (np.arange(200) + 0.5) / 100 - 1
    a, b = stats.norm.ppf(shares)[:, None, None], stats.norm.ppf(shares)[:, None]
    angles = (np.arange(4000) + 0.5) * np.pi / 4000 - np.pi / 2
    slopes = (
        np.exp(-(a**2 + b**2 - 2 * a * b * np.sin(angles)) / (2 * np.cos(angles) ** 2)) / 8000
    )  # Plackett's identity
    first, second = shares[:, None, None], shares[:, None]
    both = (
        np.maximum(first + second - 1, 0)
        + slopes.cumsum(axis=2)[:, :, np.searchsorted(angles, np.arcsin(correlations))]
    )
    cells = np.maximum([both, first - both, second - both, 1 - first - second + both], 1e-12)
    posterior = special.softmax(np.tensordot(occurrences.ravel(), np.log(cells), 1))

    found = published_copula(1, burn_in=200, n_draws=1500, n_chains=20).fit(table).parameters()
    over_correlation = posterior.sum(axis=(0, 1))
    expected = [
        over_correlation @ correlations,
        *correlations[np.searchsorted(over_correlation.cumsum(), [0.025, 0.975])],
    ]
    np.testing.assert_allclose(found.iloc[-1][["value", "low", "high"]].astype(float), expected, atol=0.02)
    assert found["value"][1] == pytest.approx(posterior.sum(axis=(1, 2)) @ shares, abs=0.005)


SCHEMA = Schema(
    (
        ContinuousColumn("x", 0, 1, 0),
        ContinuousColumn("gapped", 0, 1, 0),
        CountColumn("count", 2.0, 2.0),
        CategoricalColumn("grade", "ordinal", (0, 1, 2), (1 / 3,) * 3),
        CategoricalColumn("colour", "nominal", (0, 1, 2), (1 / 3,) * 3),
    )
)


class MilderPrior(WeakPrior):
    """With the real power, a tenth of the deviations would lie under 10⁻¹⁰."""

    power = 0.3


def prior_draws(rng, n_draws, structure, is_weak):
    """Two classes' parameters, straight from Eq. 10 to 14 with b₀ = 0 and N₀ = 1, or from the weak prior."""
    shape = (n_draws, 2)
    deviations = stats.invgamma(1.28, scale=0.36).rvs((*shape, 2), rng) ** 0.5
    means = deviations * rng.standard_normal((*shape, 2))
    if is_weak:
        deviations, means = 2.6 / 4 * stats.chi(0.7).rvs((*shape, 2), rng), rng.normal(0, 2.6, (*shape, 2))
    covariances = stats.invwishart(5, np.eye(4)).rvs(shape, rng)
    scales = np.sqrt(covariances.diagonal(axis1=2, axis2=3))
    correlations = covariances / scales[..., None] / scales[..., None, :]
    return {
        "weights": rng.dirichlet([0.5] * 2, n_draws),
        "deviations": deviations,
        "means": means,
        "counts": np.stack(
            [rng.exponential(2.0, shape), *np.array([rng.exponential(1.0, shape), rng.random(shape)]) * is_weak], -1
        ),
        "grades": rng.dirichlet([0.5] * 3, shape),
        "colours": rng.dirichlet([0.5] * 3, shape),
        "correlations": {
            "heteroscedastic": correlations,
            "homoscedastic": correlations[:, [0, 0]],
            "independent": 0 * correlations + np.eye(4),
        }[structure],
    }


@pytest.mark.slow(but=["heteroscedastic-True"])
@pytest.mark.parametrize(
    ("structure", "is_weak"),
    [("heteroscedastic", True), ("heteroscedastic", False), ("homoscedastic", True), ("independent", False)],
)
def test_sweeps_leave_the_joint_law_of_parameters_and_data_unchanged(structure, is_weak):
    """Draw parameters from the prior and a table from them, so that they are a posterior draw for that
    table. After sweeps with the right target they still are, and every statistic keeps its mean."""
    rng, n_tables, n_rows, n_chains = np.random.default_rng(1), 300, 14, 6
    prior, changes, rates = prior_draws(rng, n_tables, structure, is_weak), [], []
    layout = CopulaColumns(SCHEMA, ("zero_inflated_negative_binomial",) * is_weak)
    for truth in ({name: values[index] for name, values in prior.items()} for index in range(n_tables)):
        labels = rng.choice(2, n_rows, p=truth["weights"])
        latent = draw_continuous(labels, np.zeros((2, 4)), truth["correlations"], rng).T
        continuous = truth["means"][labels].T + truth["deviations"][labels].T * latent[:2]
        means, dispersions, zeros = truth["counts"][labels].T
        distribution = stats.nbinom(1 / dispersions, 1 / (1 + means * dispersions)) if is_weak else stats.poisson(means)
        counts = distribution.ppf(((stats.norm.cdf(latent[2]) - zeros) / (1 - zeros)).clip(1e-99))
        grades = (stats.norm.cdf(latent[3])[:, None] > truth["grades"][labels].cumsum(axis=1)[:, :2]).sum(axis=1)
        codes = np.array([grades, [rng.choice(3, p=truth["colours"][label]) for label in labels]])
        continuous[1, :4], counts[3:6], codes[0, 5:8], codes[1, 0] = np.nan, np.nan, -1, -1
        data = Observations(layout, Rows(continuous, codes, counts[None], np.ones(n_rows)), "paper")
        data.centres, data.continuous, data.blurs = np.zeros(2), continuous.T.copy(), np.full((n_rows, 2), 1e-14)
        data.prior = (MilderPrior if is_weak else PaperPrior)(np.full(2, 2.6))

        chains = independent_start(data, np.tile(labels, (n_chains, 1)), 2)
        sampler = Sampler(data, structure, chains, rng)
        sampler.stop_adapting()
        chains.weights[:], chains.correlations[:], chains.latent[:] = truth["weights"], truth["correlations"], latent.T
        chains.slopes[:], chains.shifts[:] = 1 / truth["deviations"], truth["means"] / truth["deviations"]
        chains.counts[:], chains.probabilities[:] = (
            truth["counts"][:, None],
            np.hstack([truth["grades"], truth["colours"]]),
        )
        chains.bounds = data.slots.bounds(chains.probabilities, chains.counts)
        before = statistics(chains)
        # The pass over the rows is also judged alone: later steps refit the parameters, and hide its faults.
        sampler.update_rows(moves_classes=True)
        of_rows = statistics(chains) - before
        for _ in range(8):
            sampler.sweep()
        changes.append(np.append(statistics(chains) - before, of_rows))
        rates.append(sampler.acceptance_rates())
    moves = np.array(changes)[:, np.abs(changes).max(axis=0) > 1e-12]
    assert moves.shape[1] > 15
    assert np.abs(stats.ttest_1samp(moves, 0).statistic).max() < 3.7
    assert pd.DataFrame(rates).mean().min() > 0.15  # a sampler that never moved would pass too


def statistics(chains):
    """Bounded functions of the state, averaged over the rows and the chains."""

    def by_row(values):
        return values[np.arange(len(values))[:, None], chains.labels]

    latent = chains.latent * by_row(chains.stretches) - by_row(chains.offsets)
    correlations, pairs = by_row(chains.correlations), list(itertools.combinations(range(4), 2))
    distances = np.einsum("rna,rnab,rnb->rn", latent, np.linalg.inv(correlations), latent)
    together = (chains.labels[:, :, None] == chains.labels[:, None]).astype(float)
    parts = [
        *(by_row(values) for values in (chains.weights[..., None], chains.probabilities**2)),
        np.tanh(np.log(by_row(chains.slopes))),
        np.tanh(by_row(chains.counts[:, :, 0]) / 2),
        np.tanh(by_row(chains.shifts) ** 2 / 4),
        np.stack([*(correlations[..., a, b] ** 2 for a, b in pairs), np.linalg.det(correlations)], axis=2),
        np.tanh((together @ latent) ** 2 / together.sum(axis=2, keepdims=True) / 3),  # grows if a margin roams too far
        np.tanh(latent**2),
        np.stack([np.tanh(correlations[..., a, b] * latent[..., a] * latent[..., b]) for a, b in pairs], axis=2),
        stats.chi2.cdf(distances, 4)[..., None],
    ]
    return np.concatenate(parts, axis=2).mean(axis=(0, 1))


def test_switched_labels_are_put_back():
    rng = np.random.default_rng(0)
    truth, relabeller = rng.integers(0, 3, 200), Relabeller(200, 3)
    relabeller.orders(truth[None])
    for _ in range(10):
        switches = np.array([rng.permutation(3) for _ in range(4)])
        noisy = np.where(rng.random((4, 200)) < 0.3, rng.integers(0, 3, (4, 200)), truth)
        np.testing.assert_array_equal(relabeller.orders(np.take_along_axis(switches, noisy, axis=1)), switches)


@pytest.mark.parametrize("memory", [0.0, 0.5, 0.9])
def test_effective_sizes_of_an_autoregression(memory):
    noise = np.random.default_rng(0).standard_normal((4, 5000, 10))
    for step in range(1, 5000):
        noise[:, step] += memory * noise[:, step - 1]
    assert effective_sizes(noise).mean() == pytest.approx(20_000 * (1 - memory) / (1 + memory), rel=0.1)
    assert split_r_hat(noise).max() < 1.02


def test_r_hat_sees_chains_that_disagree_and_a_chain_that_drifts():
    noise = np.random.default_rng(0).standard_normal((2, 4000, 1))
    assert split_r_hat(noise + np.array([0, 2])[:, None, None])[0] == pytest.approx(np.sqrt(1 + 4 / 3), rel=0.03)
    assert split_r_hat(noise[:1] + np.linspace(0, 4, 4000)[:, None])[0] > 1.4


def test_a_wide_table_has_the_posterior_of_the_textbook():
    """Past 48 columns the sums and the margins take another path."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(1500, 1)) + rng.normal(size=(1500, 50)) * rng.uniform(1, 2, 50))
    model = published_copula(1).fit(table)
    np.testing.assert_allclose(model.correlations_[0], table.corr(), atol=0.03)
    means = model.parameters().query("parameter == 'mean'").set_index("column").loc[table.columns]
    np.testing.assert_allclose(means["value"], table.mean(), atol=0.02)
    assert ((means["high"] - means["low"]) / (3.92 * table.sem())).mean() == pytest.approx(1, abs=0.08)
