import numpy as np
import pandas as pd
import pytest
from scipy import stats

from mixcore import DEMMD, EMMD, FitCancelled, InputError, MixcoreWarning, read_table
from mixcore.datasets.designs import regular_design
from mixcore.datasets.examples import EXAMPLES
from mixcore.datasets.simulate import Design
from mixcore.distributions.covariance.models import CovarianceModel
from mixcore.selection import likelihood_ratio_test, sweep

ALIKE = Design(
    np.array([0.5, 0.3, 0.2]), np.array([[0.0, 0], [6, 0], [0, 6]]), np.tile([[1, 0.6], [0.6, 1]], (3, 1, 1))
)
TABLE = ALIKE.sample(400)[0]
SMALL = range(1, 5), ["EII", "VVV"]


@pytest.fixture(scope="module")
def result():
    return sweep(EMMD(), TABLE, range(1, 6))


@pytest.mark.parametrize("criterion", ["bic", "icl", "caic", "mdl", "awe"])
def test_the_true_k_and_model_win(result, criterion):
    assert len(result.table) == 70
    assert result.best(criterion) == (3, "EEE")
    assert not result.warnings(criterion)


def test_every_criterion_follows_its_formula(result):
    cells = result.table.set_index(["n_components", "model"])
    model = result.model(4, "VVV")
    fit, entropy = model.score_samples(TABLE).sum(), stats.entropy(model.predict_proba(TABLE), axis=1).sum()
    one_class = stats.multivariate_normal.logpdf(TABLE, TABLE.mean(), TABLE.cov(ddof=0)).sum()
    expected = {
        "aic": -2 * fit + 2 * 23,
        "bic": -2 * fit + 23 * np.log(400),
        "caic": -2 * fit + 23 * (np.log(400) + 1),
        "mdl": -2 * fit + 3 * np.log(400) + 5 * np.log(400 * model.weights_).sum(),
        "icl": -2 * fit + 23 * np.log(400) + 2 * entropy,
        "clc": -2 * fit + 2 * entropy,
        "awe": -2 * (fit - entropy) + 2 * 23 * (1.5 + np.log(400)),
        "nec": entropy / (fit - one_class),
    }
    assert cells.loc[(4, "VVV"), list(expected)].to_dict() == pytest.approx(expected, rel=1e-4)
    assert cells.loc[(1, "VVV"), "nec"] == 1


def test_any_cell_is_a_fitted_estimator(result):
    for line in result.table.sample(8, random_state=0).itertuples():
        model = result.model(line.n_components, line.model)
        assert (model.bic(TABLE), model.covariance) == (pytest.approx(line.bic), line.model)
        np.testing.assert_array_equal(model.labels_, model.predict(TABLE))
        assert (np.diff(model.weights_) <= 0).all()


@pytest.mark.parametrize("sizes", [[1, 2], [3, 4]])
def test_a_winner_at_the_edge_is_reported(sizes):
    with pytest.warns(MixcoreWarning, match="the edge of the range"):
        assert sweep(EMMD(), TABLE, sizes, ["EEE"]).table["n_components"].tolist() == sizes


@pytest.mark.parametrize("seed", [0, pytest.param(1, marks=pytest.mark.slow), pytest.param(2, marks=pytest.mark.slow)])
def test_old_faithful_has_mclusts_answer_although_a_third_class_is_slow_to_form(seed):
    table = read_table(EXAMPLES["Old Faithful"].content())
    found = sweep(EMMD(random_state=seed), table, range(1, 6))
    ladder = DEMMD(covariance="EEE").fit(table)
    assert (found.best(), ladder.n_components_) == ((3, "EEE"), 3)
    assert [found.table["bic"].min(), ladder.bic()] == pytest.approx([2314.3] * 2, abs=0.1)


@pytest.mark.parametrize(
    "options", [{"n_jobs": 0}, {"n_jobs": "two"}, {"callback": 3}, {"n_components": [[1, 2]]}, {"models": [["VVV"]]}]
)
def test_bad_arguments_are_named(options):
    with pytest.raises(InputError, match=next(iter(options)).replace("models", "covariance")):
        sweep(EMMD(), TABLE, **options)


def test_failed_cells_do_not_lose_the_sweep(monkeypatch):
    fit = CovarianceModel.fit

    def failing(model, scatters, sizes, previous):
        return 1 / 0 if model.code == "EII" and len(sizes) == 2 else fit(model, scatters, sizes, previous)

    monkeypatch.setattr(CovarianceModel, "fit", failing)
    with pytest.warns(MixcoreWarning, match="3 of the 8 cells have no result"):
        result = sweep(EMMD(), TABLE, [1, 2, 3, 401], ["EII", "EEE"])
    assert result.best() == (3, "EEE")
    for cell, message in (((2, "EII"), "ZeroDivisionError"), ((401, "EEE"), "only 400 distinct rows")):
        with pytest.raises(InputError, match=message):
            result.model(*cell)


def test_a_collapsed_class_never_wins_without_regularisation():
    table = pd.concat([TABLE[:100], TABLE[:1].loc[[0] * 30] + 20])
    result = sweep(EMMD(regularize=False), table, range(1, 5), ["EEE", "VVV"])
    assert result.best()[1] == "EEE"
    assert result.table["status"].str.contains("collapsed").any()


def test_models_that_cannot_differ_are_fitted_once():
    assert sweep(EMMD(), TABLE[["x1"]], [2]).table["model"].tolist() == ["EVV", "VVV"]
    assert len(sweep(EMMD(), regular_design(2, 0, "BPM", 0).sample(100)[0], [2]).table) == 1


def test_stopping_keeps_the_finished_cells():
    seen = []
    result = sweep(EMMD(), TABLE, *SMALL, callback=lambda done, planned: seen.append((done, planned)) or done == 4)
    assert (result.is_stopped, len(result.table)) == (True, 3)
    assert seen == [(done, 13) for done in range(1, 5)]
    with pytest.raises(FitCancelled):
        sweep(EMMD(), TABLE, *SMALL, callback=lambda *_: True)


@pytest.mark.slow
def test_the_number_of_workers_changes_nothing():
    for study in (
        lambda n_jobs: sweep(EMMD(), TABLE, *SMALL, n_jobs=n_jobs).table,
        lambda n_jobs: likelihood_ratio_test(EMMD(), TABLE[:60], 3, 19, n_jobs=n_jobs),
    ):
        pd.testing.assert_frame_equal(study(1), study(2), check_exact=True)


def test_the_likelihood_ratio_test_stops_at_the_true_k():
    table = likelihood_ratio_test(EMMD(covariance="EEE"), TABLE, n_replicates=39)
    assert (table.attrs["n_components"], table["rejected"].tolist()) == (3, [True, True, False])
    assert table["p_value"].tolist()[:2] == [1 / 40, 1 / 40]
    fits = [EMMD(size, covariance="EEE").fit(TABLE).log_likelihood_ for size in (2, 3)]
    assert table["statistic"][1] == pytest.approx(2 * (fits[1] - fits[0]), abs=0.2)


def test_too_few_replicates_to_ever_reject_are_refused():
    with pytest.raises(InputError, match="19 or more"):
        likelihood_ratio_test(EMMD(), TABLE, n_replicates=10)
