"""A weight means the same everywhere, and none is dropped in silence."""

import io
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import GridSearchCV

import mixcore
from mixcore import DEMMD, EMMD, InputError, MixcoreWarning, SurveyWeights, analysis, plots, selection
from mixcore.storage.files import load_project

RNG = np.random.default_rng(0)
GROUPS = np.arange(240) % 2
TABLE = pd.DataFrame({"x": RNG.normal(5 * GROUPS), "y": RNG.normal(3 * GROUPS), "spend": RNG.normal(GROUPS)})
FITTED = TABLE[["x", "y"]]
FRACTIONS, WHOLE = RNG.lognormal(0, 0.8, 240), RNG.integers(1, 9, 240)
CALLS = {
    "bic": lambda model, X, **given: model.bic(X, **given),
    "icl": lambda model, X, **given: model.icl(X, **given),
    "score": lambda model, X, **given: model.score(X, **given),
    "outcomes": lambda model, X, **given: analysis.outcomes(model, X, "spend", **given)["standard_error"],
    "fit table": lambda model, X, **given: analysis.fit_table(model, X, **given)["bic"],
    "residuals": lambda model, X, **given: np.nan_to_num(plots.residuals(model, X, **given).data[0].z),
    "errors": lambda model, X, **given: selection.standard_errors(model, X, **given)["standard_error"],
    "sweep": lambda model, X, **given: selection.sweep(model, X[["x", "y"]], [1], "EEE", **given).table["bic"],
}


def reloaded(model):
    mixcore.save(model, file := io.BytesIO())
    return mixcore.load(file)


@pytest.fixture(scope="module")
def weighted():
    return EMMD(2).fit(FITTED, sample_weight=SurveyWeights(WHOLE))


@pytest.mark.parametrize("scale", [0.001, 40])
def test_fractional_weights_find_no_groups_in_noise(scale):
    rng = np.random.default_rng(1)
    noise, weights = rng.normal(size=(300, 2)), rng.lognormal(0, 1.2, 300)
    model = DEMMD().fit(noise, sample_weight=scale * weights)
    assert (model.n_components_, model.warnings_) == (1, [])
    assert model.solution_.criteria.n_rows == pytest.approx(weights.sum() ** 2 / (weights @ weights))


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_fractional_weights_are_a_surveys(call):
    plain, named = (
        call(EMMD(2).fit(FITTED, sample_weight=weights), TABLE, sample_weight=weights)
        for weights in (FRACTIONS, SurveyWeights(1000 * FRACTIONS))
    )
    np.testing.assert_allclose(plain, named, rtol=1e-6)


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_the_fitted_table_needs_its_weights_and_reads_them_as_the_fit_did(weighted, call):
    for model in (weighted, reloaded(weighted)):
        for table in (TABLE, TABLE.iloc[::-1, ::-1]):
            with pytest.raises(InputError, match="same sample_weight"):
                call(model, table)
        expected = call(model, TABLE, sample_weight=SurveyWeights(WHOLE))
        np.testing.assert_allclose(call(model, TABLE, sample_weight=WHOLE), expected)


@pytest.mark.parametrize("weights", [WHOLE, FRACTIONS, 1 * (np.arange(240) > 9)], ids=["whole", "fractions", "zeros"])
def test_criteria_on_the_weighted_table_are_the_fits(weights):
    model = EMMD(2).fit(FITTED, sample_weight=weights)
    assert model.bic(FITTED, sample_weight=weights) == pytest.approx(model.bic())
    assert f"Weighted shares: {np.average(model.labels_ == 0, weights=weights):.1%}" in model.describe()
    with pytest.raises(InputError, match="same sample_weight"):
        model.bic(FITTED)


def test_other_rows_need_no_weights(weighted):
    other = TABLE + 0.1
    with warnings.catch_warnings(action="error"):
        assert weighted.score(other) == pytest.approx(weighted.score_samples(other).mean())
        assert len(plots.scatter(weighted, TABLE).data) >= 2
    with pytest.warns(MixcoreWarning, match="count alike"):
        analysis.class_profiles(weighted, TABLE[:100])


def test_equal_weights_and_a_later_fit_leave_nothing_to_ask_for():
    model = EMMD(2).fit(FITTED, sample_weight=np.full(240, 0.5))
    assert model.bic(FITTED) == pytest.approx(model.fit(FITTED, sample_weight=WHOLE).fit(FITTED).bic(FITTED))


@pytest.mark.parametrize("method", ["fit", "fit_predict", "score"])
def test_weights_in_the_place_of_y_are_refused(method):
    with pytest.raises(InputError, match="place of y"):
        getattr(EMMD(2).fit(FITTED), method)(FITTED, SurveyWeights(WHOLE))


@pytest.mark.parametrize("weights", [FRACTIONS, SurveyWeights(pd.Series(WHOLE, np.arange(240)[::-1]))])
def test_a_grid_search_slices_survey_weights(weights):
    search = GridSearchCV(EMMD(), {"n_components": [2]}, cv=2, error_score="raise").fit(FITTED, sample_weight=weights)
    values = np.asarray(weights)
    half = EMMD(2).fit(FITTED[120:], sample_weight=SurveyWeights(values[120:]))
    expected = np.average(half.score_samples(FITTED[:120]), weights=values[:120])
    assert search.cv_results_["split0_test_score"][0] == pytest.approx(expected, rel=1e-10)


def test_an_earlier_formats_weighted_model_asks_for_its_weights():
    folder = Path(__file__).parents[1] / "storage" / "format_4"
    (run,) = load_project(folder / "survey.mixcore").results
    with pytest.raises(InputError, match="same sample_weight"):
        run.model.bic(run.dataset.table)
    assert run.model.bic(run.dataset.table, sample_weight=run.dataset.weights) == pytest.approx(run.model.bic())
    assert [mixcore.load(folder / f"{name}.mixcore").weighting_ for name in ("auto", "emmd_trimmed")] == [None, None]
