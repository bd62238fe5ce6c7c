import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats
from sklearn.cluster import KMeans
from sklearn.metrics import adjusted_rand_score
from sklearn.mixture import GaussianMixture

from mixcore import EMMD, FitCancelled, InputError, MixcoreWarning
from mixcore.datasets.benchmark_designs import UNIVARIATE, with_outliers
from mixcore.datasets.designs import regular_design
from mixcore.datasets.simulate import with_missing_cells
from mixcore.distributions.covariance.models import COVARIANCES
from mixcore.distributions.registry import FAMILIES
from mixcore.models.options import STARTS
from mixcore.results.comparison import is_at_maximum
from tests import oracle
from tests.models.test_awkward_tables import awkward_tables
from tests.models.test_invariance import disguised

DESIGN = regular_design(3, 3, "BPM", 6)
TABLE, LABELS = DESIGN.sample(400)
VALUES = regular_design(3, 2, "", 3).sample(400)[0].to_numpy()


def values_of(model, parameter):
    return model.parameters().query("parameter == @parameter")["value"].to_numpy()


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("algorithm", ["em", "cem", "sem"])
def test_each_family_and_algorithm_with_missing_cells(family, algorithm):
    design = regular_design(3, 3, "BPM", 7, family)
    table, labels = design.sample(400)
    table = with_missing_cells(table, 0.1, 1)
    model = EMMD(3, family, algorithm=algorithm, max_iter=80).fit(table)
    best = adjusted_rand_score(labels, oracle.log_joint(design, table).argmax(axis=0))
    assert adjusted_rand_score(labels, model.labels_) > best - 0.05
    expected = special.logsumexp(oracle.log_joint(oracle.fitted_design(model, design), table), axis=0).sum()
    assert model.log_likelihood_ == pytest.approx(expected, abs=0.5 if family == "sal" else 1e-6)
    assert model.converged_


@pytest.mark.parametrize("init", STARTS)
def test_each_start_finds_clear_classes_in_any_units(init):
    other, _ = disguised(TABLE, DESIGN.kinds)
    first, second = (EMMD(3, init=init, n_init=3).fit(table) for table in (TABLE, other))
    assert adjusted_rand_score(LABELS, first.labels_) > 0.95
    np.testing.assert_array_equal(first.labels_[other.index], second.labels_)


@pytest.mark.parametrize("init", ["auto", "modes"])
def test_scenario_u7(init):
    design = UNIVARIATE["U7"]
    estimates = [np.sort(values_of(EMMD(4, init=init).fit(design.sample(2000, seed)[0]), "mean")) for seed in range(15)]
    assert ((estimates - design.centres[:, 0]) ** 2).sum(axis=1).mean() < 0.003


def test_textbook_em_follows_scikit_learn_step_by_step():
    labels = np.arange(400) % 3
    groups = [VALUES[labels == label] for label in range(3)]
    theirs = GaussianMixture(
        3,
        max_iter=7,
        tol=0,
        reg_covar=0,
        weights_init=[len(group) / 400 for group in groups],
        means_init=[group.mean(axis=0) for group in groups],
        precisions_init=[np.linalg.inv(np.cov(group.T, bias=True)) for group in groups],
    )
    with pytest.warns(Warning, match="converge"):
        theirs.fit(VALUES)
    with pytest.warns(MixcoreWarning, match="had not converged"):
        ours = EMMD(3, init=labels, max_iter=7, tol=0, accelerate=False, regularize=False).fit(VALUES)
    assert (ours.n_iter_, ours.converged_) == (7, False)
    assert ours.score(VALUES) == pytest.approx(theirs.score(VALUES), rel=1e-10)
    assert ours.history_["log_likelihood"].is_monotonic_increasing


def test_cem_with_round_equal_classes_is_k_means():
    values, labels = stats.zscore(VALUES), (VALUES[:, 0].argsort().argsort() * 3) // 400
    ours = EMMD(3, covariance="EII", algorithm="cem", init=labels, equal_proportions=True, regularize=False).fit(values)
    centres = np.array([values[labels == label].mean(axis=0) for label in range(3)])
    assert adjusted_rand_score(ours.labels_, KMeans(3, init=centres, tol=0).fit_predict(values)) == 1
    assert (ours.weights_.tolist(), ours.n_parameters_) == ([1 / 3] * 3, 7)


def test_sem_wanders_but_ends_beside_ems_maximum():
    by_em, by_sem = EMMD(3).fit(VALUES), EMMD(3, algorithm="sem", max_iter=400).fit(VALUES)
    assert (by_sem.history_["log_likelihood"].diff() < 0).mean() > 0.3
    assert by_sem.log_likelihood_ == pytest.approx(by_em.log_likelihood_, abs=1)


@pytest.mark.parametrize(("stopping", "tol"), [("absolute", 0.01), ("relative", 1e-5)])
def test_simple_stopping_rules_stop_at_the_first_small_gain(stopping, tol):
    options = {"init": "quantiles", "accelerate": False, "regularize": False}
    trace = EMMD(3, stopping=stopping, tol=tol, **options).fit(stats.zscore(VALUES)).history_["log_likelihood"]
    gains = (trace.diff() / (1 if stopping == "absolute" else trace.shift().abs())).to_numpy()
    assert gains[-1] < tol <= gains[1:-1].min()


def test_some_labels_may_be_unknown():
    partial = pd.Series(LABELS).map(dict(enumerate("abc"))).where(np.arange(400) < 40)
    assert adjusted_rand_score(LABELS, EMMD(3, init=partial).fit_predict(TABLE)) > 0.95


def test_a_vanishing_class_is_removed_and_reported():
    labels = np.where(LABELS == 0, 0, 1)
    labels[:2] = 2
    with pytest.warns(MixcoreWarning, match="1 of the 3 classes lost all its rows"):
        model = EMMD(3, covariance="EII", algorithm="cem", init=labels).fit(
            np.where(LABELS == 0, 0, 50)[:, None] + VALUES[:, :1] / 100
        )
    assert (model.n_components_, model.predict_proba(VALUES[:, :1]).shape[1]) == (2, 2)


def test_subspaces_work_with_more_columns_than_rows():
    rng, labels = np.random.default_rng(0), np.arange(130) % 3
    values = rng.normal(size=(130, 1024)) + 0.6 * rng.normal(size=(3, 1024))[labels]
    for label in range(3):
        values[labels == label] += rng.normal(size=((labels == label).sum(), label + 1)) @ rng.normal(
            0, 0.4, (label + 1, 1024)
        )
    model = EMMD(3, covariance="subspace").fit(values)
    assert adjusted_rand_score(labels, model.labels_) == 1
    assert model.dimensions_[model.labels_[:3]].tolist() == [1, 2, 3]
    assert model.n_parameters_ == 2 + 3 * 1024 + sum(
        rank * 1024 - rank * (rank + 1) // 2 + rank + 1 for rank in (1, 2, 3)
    )


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("outliers", ["noise", "trim"])
def test_four_percent_outliers_leave_the_deviations_within_a_tenth(outliers, seed):
    table, spoiled = with_outliers(regular_design(2, 1, "", 8).sample(2000, seed)[0], 0.04, seed)
    model = EMMD(2, outliers=outliers, trim=0.04).fit(table)
    np.testing.assert_allclose(np.sqrt(values_of(model, "covariance")), 1, rtol=0.1)
    assert np.sqrt(values_of(EMMD(2).fit(table), "covariance")).max() > 1.5
    flagged = np.flatnonzero(model.labels_ == -1)
    assert np.isin(flagged, spoiled).mean() > 0.7
    assert len(flagged) == 80 if outliers == "trim" else 45 < len(flagged) < 80
    np.testing.assert_array_equal(model.predict(table), model.labels_)
    assert model.bic(table) == pytest.approx(model.bic())
    assert model.predict(pd.DataFrame({"x1": [1e4, 0.0]})).tolist()[0] == -1


def test_the_noise_class_is_uniform_over_the_rows_box():
    design = regular_design(2, 2, "", 6)
    table = with_missing_cells(with_outliers(design.sample(500)[0], 0.1)[0], 0.1, 1)
    model = EMMD(2, outliers="noise").fit(table)
    share = model.outlier_proba(table).mean()
    classes = (1 - share) * np.exp(oracle.log_joint(oracle.fitted_design(model, design), table)).sum(axis=0)
    noise = share / (table.notna() * (table.max() - table.min())).replace(0, 1).prod(axis=1)
    assert model.log_likelihood_ == pytest.approx(np.log(classes + noise).sum(), abs=0.01)
    assert model.n_parameters_ == 11 + 2
    assert (model.sample(20_000)[1] == -1).mean() == pytest.approx(share, abs=0.01)


def test_trimming_does_not_single_out_rows_for_their_missing_cells():
    table = regular_design(3, 6, "", 9).sample(2000)[0]
    table.iloc[:1000, 1:] = np.nan
    flagged = EMMD(3, outliers="trim", trim=0.1).fit_predict(table) == -1
    assert flagged.sum() == 200
    assert 0.1 < flagged[:1000].sum() / 200 < 0.6


def test_a_fit_can_be_cancelled_while_it_tries_starts(monkeypatch):
    monkeypatch.setattr("mixcore.base.progress.HEARTBEAT_SECONDS", 0)
    with pytest.raises(FitCancelled, match="iteration 0"):
        EMMD(3).fit(TABLE, callback=lambda snapshot: snapshot.phase == "start")


@pytest.mark.parametrize(
    ("options", "table", "message"),
    [
        ({"n_components": 5}, TABLE[["nominal"]], "K is 5, but the fitted columns have only 4 distinct rows"),
        ({"n_components": 0}, TABLE, "n_components is 0"),
        ({"covariance": "XYZ"}, TABLE, "covariance is 'XYZ'. Use one of: 'VVV', 'EII'"),
        ({"covariance": "subspace", "family": "sal"}, TABLE, "sal family has no subspace model"),
        ({"covariance": "subspace"}, TABLE[["x1"]], "at least two continuous columns"),
        ({"outliers": "noise"}, TABLE[["nominal", "count"]], "noise class needs a continuous column"),
        ({"outliers": "trim", "trim": 0.9}, TABLE, "trim is 0.9"),
        ({"init": "rebmix"}, TABLE, "init is 'rebmix'"),
        ({"init": [0, 1]}, TABLE, "one label for each of 400 rows"),
        ({"init": LABELS, "n_components": 2}, TABLE, "3 different labels, but n_components is 2"),
        ({"tol": -1}, TABLE, "tol is -1"),
    ],
)
def test_an_impossible_request_gets_a_clear_message(options, table, message):
    with pytest.raises(InputError, match=message):
        EMMD(**options).fit(table)


@pytest.mark.slow
@settings(max_examples=150)
@given(
    case=awkward_tables(),
    options=st.fixed_dictionaries(
        {
            "n_components": st.integers(1, 5),
            "family": st.sampled_from(list(FAMILIES)),
            "covariance": st.sampled_from(list(COVARIANCES)),
            "algorithm": st.sampled_from(["em", "cem", "sem"]),
            "init": st.sampled_from(list(STARTS)),
            "outliers": st.sampled_from([None, "noise", "trim"]),
            "regularize": st.sampled_from([True, True, False]),
        }
    ),
)
def test_any_small_table_gives_a_finite_result_or_an_input_error(case, options):
    table, kinds = case
    try:
        model = EMMD(kinds=kinds, max_iter=30, **options).fit(table)
    except InputError:
        return
    assert np.isfinite([model.bic(), model.icl(), *model.score_samples(table)]).all()
    np.testing.assert_allclose(model.predict_proba(table).sum(axis=1), 1)


def test_full_covariances_from_too_few_rows_are_flagged_and_not_ranked():
    values = np.random.default_rng(0).normal(size=(60, 40)) + 3 * (np.arange(60) % 2)[:, None]
    full, diagonal = (EMMD(2, covariance=code).fit(values) for code in ("VVV", "VVI"))
    assert "fewer rows than its covariance needs" in full.warnings_[0]
    assert (is_at_maximum(full), is_at_maximum(diagonal)) == (False, True)
