import numpy as np
import pandas as pd
import pytest
from scipy import stats

from mixcore.datasets.benchmark_designs import BIVARIATE, UNIVARIATE
from mixcore.datasets.simulate import Design
from mixcore.datasets.truth import bayes_error
from mixcore.lab.copula_truth import COPULA_SIMULATIONS
from mixcore.lab.runner import run_benchmark
from mixcore.lab.scenarios import SCENARIOS

# The paper's Figure 1, where the densities cross twice or never.
UNEQUAL = [
    Design(np.array([weight, 1 - weight]), np.array([[5.28], [8.45]]), np.reshape(variances, (2, 1, 1)))
    for weight in (0.5, 0.9, 0.99)
    for variances in ([1.0, 9], [9.0, 1])
]


@pytest.mark.parametrize("design", [*UNIVARIATE.values(), *UNEQUAL])
def test_the_exact_overlap_against_numerical_integration(design):
    grid = np.linspace(-30, 40, 400_001)
    curves = design.weights[:, None] * stats.norm.pdf(grid, design.centres, np.sqrt(design.scales[:, 0]))
    assert bayes_error(design) == pytest.approx(np.trapezoid(curves.sum(axis=0) - curves.max(axis=0), grid), rel=1e-4)


@pytest.mark.parametrize(("name", "published"), {"B1": 0.15, "B5": 0.079, "B11": 0.066, "B15": 0.039}.items())
def test_the_simulated_overlap_against_table_10(name, published):
    assert bayes_error(BIVARIATE[name]) == pytest.approx(published, rel=0.1)


def test_the_simulated_overlap_with_unequal_covariances_against_numerical_integration():
    design, axis = BIVARIATE["B2"], np.linspace(-6, 8, 561)
    grid = np.stack(np.meshgrid(axis, axis), axis=-1)
    densities = [stats.multivariate_normal.pdf(grid, *own) for own in zip(design.centres, design.scales, strict=True)]
    assert bayes_error(design) == pytest.approx(0.5 * np.minimum(*densities).sum() * 0.025**2, rel=0.03)


@pytest.mark.parametrize(
    ("name", "overlap", "tolerance"), [("HD5a", 0.2, 0.03), ("HD8b", 0.2, 0.03), ("HD4a", 1e-4, 0.3)]
)
def test_high_dimensional_scenarios_have_their_overlap(name, overlap, tolerance):
    assert bayes_error(SCENARIOS[name].truth(), 400_000) == pytest.approx(overlap, rel=tolerance)


def test_u1_matches_table_6_and_both_implementations_agree():
    results = run_benchmark(["U1"], n_repetitions=60)
    summary = results.summary().set_index("method")
    assert summary["success"].tolist() == [1, 1]
    # A sum of four squares over 60 repetitions has a relative error of about 10%.
    np.testing.assert_allclose(summary.filter(like="MSE"), [[0.0004, 0.00077, 0.00037]] * 2, rtol=0.3)
    assert results.correlations("U1", 2000).min(axis=None) > 0.999

    own = results.estimates.query("method == 'EM, kmeans'")
    means, deviations = (own.query(f"parameter == '{name}'") for name in ("mean", "deviation"))
    errors = (means["estimate"] - means["truth"]).to_numpy().reshape(60, 4)
    assert summary.loc["EM, kmeans", "bias mean"] == pytest.approx(np.abs(errors.mean(axis=0)).sum())
    spreads = deviations["estimate"].to_numpy().reshape(60, 4)
    affinities = np.sqrt(0.6 * spreads / (0.09 + spreads**2)) * np.exp(-(errors**2) / (4 * (0.09 + spreads**2)))
    assert summary.loc["EM, kmeans", "Hellinger"] == pytest.approx(np.sqrt(1 - affinities).mean())


@pytest.mark.slow(but=["B17", "C343"])
@pytest.mark.parametrize("name", ["B17", "HD3b", "C343", "C223-student", "trillium", "Peel", "copula1", "copula2"])
def test_estimates_are_matched_to_their_true_values(name):
    results = run_benchmark([name], sizes=[1000], n_repetitions=1, has_peer=False)
    own = results.estimates.query(f"method == '{results.fits['method'][0]}' and parameter != 'degrees of freedom'")
    np.testing.assert_allclose(own["estimate"], own["truth"], atol=0.5, rtol=0.15)
    assert results.fits["Hellinger"][0] < 0.2
    assert results.fits["error rate"][0] < 0.13


def test_only_the_robust_methods_withstand_outliers():
    errors = run_benchmark(["outliers4"], n_repetitions=2).summary().set_index("method")["MSE deviation"]
    assert errors.filter(like="EM with").max() < 0.02 < 1 < errors[["EM, kmeans", "scikit-learn, kmeans"]].min()


def test_the_copula_simulations_densities_belong_to_their_samples():
    for truth in COPULA_SIMULATIONS.values():
        table, labels = truth.sample(20_000, 0)
        log_joint = truth.log_densities(table) + np.log(truth.weights)[:, None]
        chances = np.exp(log_joint[1] - np.logaddexp(*log_joint))
        for _, own in pd.DataFrame({"chance": chances, "label": labels}).groupby((4 * chances).astype(int).clip(0, 3)):
            assert own["label"].mean() == pytest.approx(own["chance"].mean(), abs=1.5 / np.sqrt(len(own)))


def test_stop_keeps_the_finished_repetitions_and_a_failure_is_counted():
    settings = {"starts": ["random"], "algorithms": ["cem"], "sizes": [30], "has_peer": False}
    whole = run_benchmark(["U9"], n_repetitions=20, **settings)
    part = run_benchmark(["B1", "U9"], n_repetitions=20, callback=lambda done, _: done == 9, **settings)
    assert (part.is_stopped, whole.is_stopped, len(part.fits)) == (True, False, 9)
    assert part.fits.query("scenario == 'U9'")["failure"].tolist() == whole.fits["failure"].tolist()[:4]
    assert 0 < whole.summary()["success"][0] < 1
    assert whole.table()["repetition"].nunique() == 20
