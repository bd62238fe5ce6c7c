import itertools
import shutil

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from mixcore import CopulaMixture, InputError
from mixcore.datasets.designs import regular_design
from mixcore.datasets.simulate import with_missing_cells
from mixcore.datasets.truth import true_mixture
from mixcore.distributions.discrete.poisson import Poisson
from mixcore.distributions.registry import DISCRETE
from mixcore.models.copula.columns import CopulaColumns
from mixcore.models.copula.compiling import compile_kernels
from mixcore.models.copula.kernels import normal
from mixcore.models.copula.kernels.likelihood import condition
from mixcore.models.copula.margins import FAR, CountMargin
from mixcore.models.copula.model import CopulaModel
from mixcore.utils import kernel_cache
from tests import oracle


def copula_of(design, correlations):
    """The design's margins, joined by these correlations. Its columns are x..., count, then binary."""
    mixture, deviations = true_mixture(design), np.sqrt(design.scales.diagonal(axis1=1, axis2=2))
    tables = {group.name: group.values for group in mixture.discrete.parameter_groups()}
    discrete = [tables.get(name, np.empty((len(mixture), 0))) for name in ("probability", "rate")]
    parts = design.weights, design.centres, deviations, *discrete
    return CopulaModel(CopulaColumns(mixture.schema), "heteroscedastic", *parts, correlations, mixture.ids)


def random_correlations(n_classes, size):
    roots = np.random.default_rng(size).normal(size=(n_classes, size, size + 2))
    roots /= np.linalg.norm(roots, axis=2, keepdims=True)
    return roots @ roots.mT


def score(model, table):
    return model.score(model.schema.encode(table)[0])[0]


@pytest.mark.parametrize("missing", [0, 0.3])
def test_on_continuous_columns_it_is_the_gaussian_mixture(missing):
    design = regular_design(3, 4, "", 3)
    table = with_missing_cells(design.sample(80)[0], missing)
    deviations = np.sqrt(design.scales.diagonal(axis1=1, axis2=2))
    model = copula_of(design, design.scales / deviations[:, :, None] / deviations[:, None])
    np.testing.assert_allclose(
        score(model, table), special.logsumexp(oracle.log_joint(design, table), axis=0), atol=1e-10
    )


def test_with_no_correlations_it_is_the_independent_model():
    design = regular_design(3, 1, "BPM", 3)
    table = with_missing_cells(design.sample(80)[0], 0.2)
    model = copula_of(design, np.tile(np.eye(3), (3, 1, 1)))
    np.testing.assert_allclose(
        score(model, table), special.logsumexp(oracle.log_joint(design, table), axis=0), atol=1e-10
    )


def test_it_sums_to_one_over_a_discrete_space():
    design = regular_design(2, 0, "PBBM", 0)
    space = itertools.product(range(45), ["no", "yes"], ["no", "yes"], "abcd")
    table = pd.DataFrame(space, columns=["count", "binary1", "binary2", "nominal"])
    assert np.exp(score(copula_of(design, random_correlations(2, 3)), table)).sum() == pytest.approx(1, abs=1e-9)


@pytest.mark.parametrize(("discrete", "tolerance"), [("P", 1e-7), ("PB", 2e-3), ("PBB", 1e-2)])
def test_it_matches_scipys_rectangle_probabilities(discrete, tolerance):
    design = regular_design(1, 2, discrete, 0)
    correlations = random_correlations(1, 2 + len(discrete))
    model = copula_of(design, correlations)
    table = model.schema.decode(model.sample(12, np.random.default_rng(0))[0])
    own, cross, rest = correlations[0, :2, :2], correlations[0, 2:, :2], correlations[0, 2:, 2:]
    regression = cross @ np.linalg.inv(own)
    for (_, row), found in zip(table.iterrows(), score(model, table), strict=True):
        scores = (row[["x1", "x2"]].to_numpy(float) - model.means[0]) / model.deviations[0]
        shares = [stats.poisson.cdf(row["count"] + np.array([-1, 0]), design.rates["count"][0])]
        shares += [
            [0, levels[0, 0]] if row[name] == "no" else [levels[0, 0], 1] for name, levels in design.levels.items()
        ]
        lower, upper = stats.norm.ppf(shares).T
        distribution = stats.multivariate_normal(regression @ scores, rest - regression @ cross.T, seed=0)
        distribution.abseps, distribution.maxpts = 1e-8, 200_000
        continuous = stats.multivariate_normal.logpdf(scores, cov=own) - np.log(model.deviations[0]).sum()
        assert found == pytest.approx(continuous + np.log(distribution.cdf(upper, lower_limit=lower)), abs=tolerance)


@pytest.mark.parametrize("hidden", [[], ["x2"], ["count"], ["x1", "binary2"]])
def test_latent_means_and_missing_cells_match_brute_force(hidden):
    design, correlations = regular_design(1, 2, "PBB", 0), random_correlations(1, 5)
    model = copula_of(design, correlations)
    row = pd.DataFrame({"x1": [0.5], "x2": [-0.8], "count": [4], "binary1": ["yes"], "binary2": ["no"]})
    scores = (row[["x1", "x2"]].to_numpy()[0] - model.means[0]) / model.deviations[0]
    fixed = [index for index in (0, 1) if row.columns[index] not in hidden]
    latent = np.random.default_rng(0).multivariate_normal(np.zeros(5), correlations[0], 600_000)
    own = correlations[0][np.ix_(fixed, fixed)]
    latent += (scores[fixed] - latent[:, fixed]) @ np.linalg.solve(own, correlations[0][fixed])
    shares = stats.norm.cdf(latent)
    edges = stats.poisson.cdf([3, 4], design.rates["count"][0])
    matches = {
        "count": (edges[0] < shares[:, 2]) & (shares[:, 2] <= edges[1]),
        "binary1": shares[:, 3] > design.levels["binary1"][0, 0],
        "binary2": shares[:, 4] <= design.levels["binary2"][0, 0],
    }
    kept = np.all([match for name, match in matches.items() if name not in hidden], axis=0)
    rows = model.schema.encode(row.assign(**dict.fromkeys(hidden, np.nan)))[0]
    np.testing.assert_allclose(model.latent_means(rows)[0, :, 0], latent[kept].mean(axis=0), atol=0.025)
    continuous = stats.multivariate_normal.logpdf(scores[fixed], cov=own) - np.log(model.deviations[0, fixed]).sum()
    assert model.score(rows)[0][0] == pytest.approx(continuous + np.log(kept.mean()), abs=0.04)


@pytest.mark.parametrize(("lower", "upper"), [(-1, 2), (-FAR, FAR), (3, FAR), (8, 8.1), (45, FAR), (-300, -299.5)])
def test_intervals_hold_far_out_in_the_tails(lower, upper):
    distribution = stats.truncnorm(*(np.sign(edge) * np.inf if abs(edge) == FAR else edge for edge in (lower, upper)))
    lower, upper, shares = float(lower), float(upper), [0.01, 0.4, 0.99]
    points = [normal.mass_and_point(lower, upper, share)[1] for share in shares]
    np.testing.assert_allclose(points, distribution.ppf(shares), rtol=1e-7)
    assert normal.mass_and_slopes(lower, upper)[1] == pytest.approx(distribution.mean(), rel=1e-6, abs=1e-12)
    log_mass = stats.norm.logpdf(distribution.median()) - distribution.logpdf(distribution.median())
    assert normal.log_mass(lower, upper) == pytest.approx(log_mass, abs=1e-6)


def test_the_tabulated_normal_distribution_matches_scipys():
    points = np.random.default_rng(0).uniform(-8, 8, 2000)
    found = np.array([normal.cdf_and_density(point) for point in points]).T
    np.testing.assert_allclose(found, [stats.norm.cdf(points), stats.norm.pdf(points)], rtol=1e-7)


@pytest.mark.parametrize(
    ("name", "count", "rate"),
    [
        *(
            (name, count, rate)
            for name in ("poisson", "zero_inflated_negative_binomial")
            for count, rate in ((0, 0.01), (60, 2.0), (5000, 2.0), (3, 25.0), (10**6, 10**6 + 50.0))
        ),
        ("poisson", 3, 4000.0),  # next to a share of extra zeros, so small a mass would be lost in rounding
    ],
)
def test_a_counts_interval_holds_its_mass_however_extreme(name, count, rate):
    dispersion, zeros = (0, 0) if name == "poisson" else (0.01, 0.2)
    edges = CountMargin(name).edges(np.array([rate, dispersion, zeros]), np.array([count - 1.0, count]))
    distribution = stats.nbinom(100, 1 / (1 + rate * dispersion)) if dispersion else stats.poisson(rate)
    expected = (
        np.log(zeros + (1 - zeros) * distribution.pmf(0))
        if count == 0
        else distribution.logpmf(count) + np.log1p(-zeros)
    )
    assert normal.log_mass(*edges) == pytest.approx(expected, abs=2e-3)


def test_a_count_distribution_that_the_copula_lacks_is_refused_by_name(monkeypatch):
    monkeypatch.setitem(DISCRETE, "geometric", type("Geometric", (Poisson,), {"name": "geometric"}))
    table = pd.DataFrame({"visits": np.arange(60) % 7, "size": np.arange(60) / 7})
    with pytest.raises(InputError, match="cannot have the margin 'geometric' in a copula"):
        CopulaMixture(1, margins={"visits": "geometric"}, kinds={"visits": "count"}).fit(table)


def test_a_change_to_a_helper_renames_the_cached_kernels(tmp_path, monkeypatch):
    compile_kernels()
    assert condition.__qualname__ == f"condition_{kernel_cache.source_digest()}"
    monkeypatch.setattr(kernel_cache, "_KERNELS", shutil.copytree(kernel_cache._KERNELS, tmp_path / "kernels"))
    assert kernel_cache.is_compiled()
    with (tmp_path / "kernels" / "normal.py").open("a") as file:
        file.write("REMOTE = 1e-50")
    assert not kernel_cache.is_compiled()
