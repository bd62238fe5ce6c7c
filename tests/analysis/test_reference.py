"""Against poLCA's manual, StepMix, and statistics computed here by other means."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from mixcore import EMMD, MDGMM, AutoMixture, CopulaMixture, analysis
from mixcore.datasets.benchmark_designs import COPULA_KINDS, copula_example


def latent_classes(shared, name, size, left_out=()):
    table = pd.read_csv(shared.SHARED / "data" / "lca" / f"{name}.csv").dropna()
    items = table.drop(columns=list(left_out))
    kinds = dict.fromkeys(items, "nominal")
    return EMMD(size, regularize=False, n_init=30, tol=1e-10, max_iter=5000, kinds=kinds).fit(items), table


def test_entropy_and_bivariate_residuals_of_stouffer_and_tobys_table(shared):
    model, table = latent_classes(shared, "values", 2)
    assert analysis.fit_statistics(model, table)["entropy"] == pytest.approx(0.7193, abs=2e-4)
    residuals = analysis.bivariate_residuals(model, table).to_numpy()[np.triu_indices(4, 1)]
    np.testing.assert_allclose(residuals, [1.1722, 0.0033, 0.0101, 0.0379, 0.0165, 0.0559], atol=3e-4)


def test_g2_and_chi2_of_the_carcinoma_ratings(shared):
    found = analysis.fit_statistics(*latent_classes(shared, "carcinoma", 3))
    np.testing.assert_allclose(found[["g2", "chi2", "bic", "df"]], [15.26171, 20.50336, 697.1357, 104], atol=2e-3)
    assert found["sabic"] == pytest.approx(2 * 293.705 + 23 * np.log(120 / 24), abs=0.01)


def test_distal_means_of_the_cheating_survey(shared):
    lines = analysis.outcomes(*latent_classes(shared, "cheating", 2, ["GPA"]), "GPA")
    np.testing.assert_allclose(lines["estimate"], [2.4625, 1.6258], atol=3e-4)


def test_one_class_has_the_statistics_of_independence():
    rng = np.random.default_rng(0)
    first = rng.integers(3, size=300)
    table = pd.DataFrame({"a": first, "b": np.where(rng.random(300) < 0.2, first, rng.integers(4, size=300))})
    counts = table.value_counts().reset_index()
    model = EMMD(1, regularize=False, kinds=["nominal"] * 2).fit(table)
    found = analysis.fit_statistics(model, counts, sample_weight=counts["count"])
    pearson, g2 = (stats.chi2_contingency(pd.crosstab(table["a"], table["b"]), lambda_=power) for power in (1, 0))
    np.testing.assert_allclose(found[["chi2", "g2", "df"]], [pearson.statistic, g2.statistic, pearson.dof])
    assert analysis.bivariate_residuals(model, table).loc["a", "b"] == pytest.approx(pearson.statistic / 6)
    assert np.isnan(found["entropy"])


def test_residuals_see_the_dependence_that_a_model_lacks_and_a_copula_has():
    table = copula_example(600)[0]
    plain, copula = (
        analysis.bivariate_residuals(model.set_params(kinds=COPULA_KINDS).fit(table), table).max(axis=None)
        for model in (EMMD(2), CopulaMixture(2))
    )
    assert copula < 3 < 8 < plain


@pytest.mark.parametrize("estimator", [AutoMixture(max_components=3), MDGMM(2, max_iter=2), EMMD(2, outliers="noise")])
def test_tables_for_every_family(estimator):
    table = copula_example(200)[0].mask(np.random.default_rng(0).random((200, 3)) < 0.05)
    model = estimator.set_params(kinds=COPULA_KINDS).fit(table)
    lines = analysis.fit_table(model, table)
    assert lines.loc[2, "bic"] == pytest.approx(model.bic())
    assert list(lines.index) == ([1, 2, 3] if isinstance(model, AutoMixture) else [2])
    probabilities = model.predict_proba(table)
    expected = pd.DataFrame(probabilities).groupby(probabilities.argmax(axis=1)).mean()
    np.testing.assert_allclose(analysis.classification_table(model, table), expected, atol=0.01)
