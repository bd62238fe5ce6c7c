"""Survey weights: each row is one respondent, whatever its weight."""

import numpy as np
import pandas as pd
import pytest

import mixcore
from benchmarks.structure import survey
from mixcore import EMMD, SurveyWeights, analysis, selection
from mixcore.data.encoded import encode_table
from mixcore.inference.resampling import simulated_like


def test_criteria_count_the_effective_size_on_any_scale():
    table, weights = survey(3, 0, 2)
    size = weights.weights.sum() ** 2 / (weights.weights**2).sum()
    models = [EMMD(2).fit(table, sample_weight=SurveyWeights(scale * weights.weights)) for scale in (1, 4096)]
    assert models[0].bic() == pytest.approx(models[1].bic())
    assert models[0].solution_.criteria.n_rows == pytest.approx(size) == weights.effective_size
    assert models[0].log_likelihood_ == pytest.approx(size * models[0].score(table, sample_weight=weights.weights))
    assert analysis.fit_statistics(models[0], table, sample_weight=weights)["bic"] == pytest.approx(models[0].bic())


def test_equal_weights_are_no_weights():
    table = survey(1, 0, 2)[0]
    weighted = EMMD(2).fit(table, sample_weight=SurveyWeights(np.full(len(table), 250)))
    assert weighted.bic() == pytest.approx(EMMD(2).fit(table).bic(), abs=0.01)


@pytest.mark.parametrize("method", [selection.standard_errors, selection.bootstrap])
def test_errors_of_a_mean_and_a_share_are_those_of_the_ratio_estimator(method):
    rng = np.random.default_rng(0)
    people = pd.DataFrame({"x": rng.normal(size=12_000), "yes": rng.random(12_000) < 0.3})
    chances = np.where((people["x"].abs() > 1) | people["yes"], 0.1, 0.8)  # of being asked
    is_asked = rng.random(12_000) < chances
    table, weights = people[is_asked], 1 / chances[is_asked]
    model = EMMD(1).fit(table, sample_weight=SurveyWeights(weights))
    lines = method(model, table, sample_weight=SurveyWeights(weights))
    shares = weights / weights.sum()
    expected = [np.linalg.norm(shares * (cells - shares @ cells)) for cells in table.to_numpy(float).T]
    found = [lines.loc[lines["parameter"] == name, "standard_error"].iloc[0] for name in ("mean", "probability")]
    np.testing.assert_allclose(found, expected, rtol=0.15)


def test_resamples_and_simulations_keep_each_respondents_weight():
    table, rng = pd.DataFrame({"a": list("xxxxyy")}), np.random.default_rng(0)
    weights = SurveyWeights([1, 1, 3, 3, 1, 0])
    rows, model = encode_table(table, None, weights).rows, EMMD(1).fit(table, sample_weight=weights)
    assert sorted(rows.n_copies) == [1, 2, 2]
    assert {rows.resample(rng).n_copies.sum() for _ in range(20)} == {5}
    np.testing.assert_allclose(
        np.sort(simulated_like(model.solution_.model, rows, rng).weights), np.array([1, 1, 1, 3, 3]) * 9 / 21
    )


@pytest.mark.slow(but=["AutoMixture", "DEMMD"])
@pytest.mark.parametrize(
    "model", [mixcore.AutoMixture(), mixcore.DEMMD(), mixcore.CopulaMixture("auto", burn_in=20, n_draws=20)], ids=str
)
def test_heavy_rows_make_no_class(model):
    surveys = [survey(6, seed) for seed in range(8)]
    assert sum(model.fit(table, sample_weight=weights).n_components_ > 1 for table, weights in surveys) <= 1


def test_a_sample_of_a_large_survey_claims_no_more_evidence_than_it_has():
    rng = np.random.default_rng(0)
    rows = encode_table(rng.normal(size=(5000, 1)), None, SurveyWeights(rng.lognormal(0, 1.2, 5000))).rows
    sample = rows.sample(1500, rng)
    assert sample.total <= min(rows.total, sample.total**2 / (sample.weights**2).sum()) + 1e-6


def test_one_row_with_all_the_weight_is_refused():
    with pytest.raises(mixcore.InputError, match="effective sample size is under 2"):
        EMMD(1).fit(np.arange(20.0)[:, None] / 3, sample_weight=SurveyWeights([1e6] + [1] * 19))
