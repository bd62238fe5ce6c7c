import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.datasets import load_iris
from sklearn.metrics import adjusted_rand_score

from benchmarks.common import match_classes, published_copula
from benchmarks.copula_designs import copula_table
from mixcore import EMMD, FitCancelled, InputError, MixcoreWarning, SurveyWeights
from mixcore.data.titles import Titles
from mixcore.datasets.benchmark_designs import COPULA_CORRELATIONS, COPULA_KINDS, bivariate_poisson, copula_example
from mixcore.datasets.simulate import with_missing_cells
from mixcore.models.options import STRUCTURES
from mixcore.plots.copula import circle_figure
from mixcore.selection import sweep
from tests.models.test_awkward_tables import awkward_tables

SHORT = {"burn_in": 100, "n_draws": 200}
TABLE, LABELS = copula_example(300)


@pytest.fixture(scope="module")
def example():
    table, labels = copula_example(2000, 1)
    model = published_copula(kinds=COPULA_KINDS, burn_in=200, n_draws=500).fit(table)
    return table, model, match_classes(labels, model.labels_)


def test_example_2_10_is_recovered(example):
    _, model, order = example
    np.testing.assert_allclose(np.array(model.correlations_)[order], COPULA_CORRELATIONS, atol=0.12)
    lines = model.parameters().query("parameter in ('mean', 'deviation', 'rate')")
    truth = np.array([[-2, 1, 5], [2, 1, 15]])[order.argsort()].ravel()
    np.testing.assert_allclose(lines["value"], truth, rtol=0.06)
    assert ((lines["low"] < lines["value"]) & (lines["value"] < lines["high"])).all()
    assert (model.converged_, model.n_parameters_) == (True, 15)
    assert model.acceptance_rates_.between(0.2, 1).all()


def test_a_classs_map_is_the_pca_of_its_own_rows(example):
    table, model, _ = example
    for label, class_map in enumerate(model.class_maps(table)):
        np.testing.assert_allclose(class_map.loadings @ class_map.loadings.T, model.correlations_[label], atol=1e-12)
        np.testing.assert_allclose((class_map.loadings**2).sum() / 3, class_map.explained)
        assert class_map.explained.is_monotonic_decreasing
        own, others = class_map.coordinates[model.labels_ == label], class_map.coordinates[model.labels_ != label]
        assert np.linalg.norm(own.mean()) < 0.1 < 3 < np.linalg.norm(others.mean())
        # The continuous column's latent value is known exactly, so it can be read back from the map.
        x = class_map.coordinates @ (class_map.loadings.loc["x"] / np.sqrt(3 * class_map.explained))
        assert np.corrcoef(x, table["x"])[0, 1] == pytest.approx(1)


@pytest.mark.slow
def test_no_label_on_the_circle_covers_another(example):
    class_map = example[1].class_maps(TABLE)[0]
    crowded = pd.DataFrame(np.tile(class_map.loadings.iloc[0], (30, 1)), columns=class_map.loadings.columns)
    figure = circle_figure(type(class_map)(None, crowded, None), "axis 1", "axis 2", "black", Titles())
    assert np.diff(sorted(label.y for label in figure.layout.annotations)).min() > 0.14


def test_samples_have_the_models_dependence(example):
    table, model, _ = example
    drawn = model.sample(20_000)[0]
    for rows in (table, drawn):
        rows["yes"] = rows["binary"] == "yes"
    low, drawn_low = (rows.query("x < 0").corr(numeric_only=True) for rows in (table, drawn))
    np.testing.assert_allclose(drawn_low, low, atol=0.06)


@pytest.mark.slow
def test_simulation_4_2_is_classified_nearly_as_well_as_is_possible():
    model = published_copula(kinds=["count", "count"], **SHORT).fit(bivariate_poisson(1500)[0])
    table, labels = bivariate_poisson(50_000, 1)
    assert np.mean(model.predict(table) != 1 - labels) == pytest.approx(0.095, abs=0.015)


@pytest.mark.slow(but=["liver"])
@pytest.mark.parametrize(
    ("name", "n_classes", "structure", "least"),
    [
        ("liver", 2, "homoscedastic", -7940),
        ("forest_fires", 3, "homoscedastic", -15900),
        ("wine", 2, "heteroscedastic", -34520),
    ],
)
def test_the_papers_tables(shared, name, n_classes, structure, least):
    real = shared.load(name)
    model = published_copula(n_classes, structure, kinds=real.kinds, n_chains=1, **SHORT).fit(real.table)
    assert -model.bic() / 2 >= least
    if name == "wine":
        assert np.mean((model.labels_ == 1) == (real.labels == "red")) >= 0.91


@pytest.mark.parametrize(("structure", "n_parameters"), list(zip(STRUCTURES, (19, 16, 13), strict=True)))
def test_each_structure_with_nominal_columns_and_missing_cells(structure, n_parameters):
    colours = np.where(np.random.default_rng(0).random(300) < 0.7, np.array(["red", "blue"])[LABELS], "green")
    table = with_missing_cells(TABLE.assign(colour=colours), 0.15).reindex(range(301))
    model = published_copula(2, structure, kinds=COPULA_KINDS, **SHORT).fit(table)
    assert adjusted_rand_score(LABELS, model.labels_[:300]) > 0.85
    assert model.n_parameters_ == n_parameters
    assert list(model.correlations_[0]) == ["x", "count", "binary"]
    assert model.correlations_[0].equals(model.correlations_[1]) == (structure != "heteroscedastic")
    np.testing.assert_allclose(model.predict_proba(table)[-1], model.weights_)
    alone = [model.score_samples(table.iloc[[row]])[0] for row in range(20)]
    np.testing.assert_allclose(alone, model.score_samples(table)[:20], atol=1e-10)


def test_order_units_and_weights_change_nothing():
    options = {"kinds": COPULA_KINDS, "burn_in": 20, "n_draws": 40}
    first = published_copula(**options).fit(pd.concat([TABLE, TABLE[:50]]))
    other = TABLE.assign(x=1000 * TABLE["x"] + 5).iloc[::-1, ::-1]
    second = published_copula(**options).fit(other, sample_weight=1 + (other.index < 50))
    np.testing.assert_allclose(second.predict_proba(other)[::-1], first.predict_proba(TABLE), atol=1e-6)


def test_survey_weights_widen_no_interval_of_a_share_past_one():
    table = pd.DataFrame({"x": np.random.default_rng(0).normal(size=200), "claims": 0})
    table.loc[[66, 133, 199], "claims"] = 9, 9, 7
    model = published_copula(1, margins={"claims": "zero_inflated_poisson"}, kinds={"claims": "count"}, **SHORT)
    model.fit(table, sample_weight=SurveyWeights(np.where(table.index < 10, 20, 1)))
    assert model.parameters().query("parameter == 'extra zeros'")["high"].item() == 1


@pytest.mark.slow
def test_twenty_discrete_columns():
    rng, labels = np.random.default_rng(0), np.arange(400) % 2
    latent = (
        0.6 * rng.normal(size=(400, 1))
        + 0.8 * rng.normal(size=(400, 20))
        + np.outer(labels, np.resize([1.5, -1.5], 20))
    )
    with pytest.warns(MixcoreWarning, match="not identifiable"):
        model = published_copula(2, "homoscedastic", n_chains=1, **SHORT).fit(np.digitize(latent, [-0.5, 0.5]))
    assert adjusted_rand_score(labels, model.labels_) > 0.95
    assert np.mean(model.correlations_[0].to_numpy()[np.triu_indices(20, 1)]) == pytest.approx(0.36, abs=0.08)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (TABLE.assign(twice=2 * TABLE["x"]), {}, '"x", "twice" are almost perfectly correlated'),
        (TABLE.assign(count=TABLE["count"].where(TABLE.index > 0, 10**9)), {}, "varies .* times as much"),
        (TABLE[LABELS == 0][:40], {"n_components": 6}, "classes are empty or nearly so"),
        (TABLE, {"burn_in": 0, "n_draws": 10}, "chains have not mixed"),
    ],
)
def test_awkward_cases_give_a_result_and_a_warning(table, options, message):
    with pytest.warns(MixcoreWarning, match=message):
        model = published_copula(kinds=COPULA_KINDS, **(SHORT | options)).fit(table)
    assert np.isfinite(model.bic())
    assert all(np.isfinite(class_map.coordinates).all(axis=None) for class_map in model.class_maps(table))


@pytest.mark.parametrize("tight", [0.3, 0.003])
def test_a_tight_class_gets_its_own_spread(tight):
    rng = np.random.default_rng(0)
    parts = rng.normal(0, tight, (160, 3)), rng.normal(12, 3, (150, 3))
    model = published_copula().fit(np.vstack(parts))
    deviations = model.parameters().query("parameter == 'deviation'")["value"]
    np.testing.assert_allclose(deviations, np.ravel([part.std(axis=0, ddof=1) for part in parts]), rtol=0.04)
    assert model.converged_


def test_the_papers_prior_stays_as_an_option_and_widens_a_tight_class():
    rng = np.random.default_rng(0)
    table = np.vstack([rng.normal(0, 0.3, (160, 1)), rng.normal(12, 3, (150, 1))])
    found = published_copula(prior="paper").fit(table).parameters().query("parameter == 'deviation'")["value"].iloc[0]
    # The conjugate posterior of that class's variance, in standardised units.
    own, n_prior = (table[:160, 0] - table.mean()) / table.std(), 2.6 * table.std() / np.ptp(table)
    scale = 0.36 + 80 * own.var() + 0.5 * n_prior * 160 / (n_prior + 160) * own.mean() ** 2
    assert found == pytest.approx(table.std() * np.sqrt(scale / (1.28 + 80 - 0.75)), rel=0.04)
    assert found > 2 * 0.3


def test_on_iris_the_chains_stop_mixed_and_near_ems_fit():
    table = load_iris(as_frame=True).data
    model = published_copula(3).fit(table)
    assert model.converged_
    assert model.n_iter_ < 1500
    assert 0 < model.bic() - EMMD(3).fit(table).bic() < 10


@pytest.mark.slow(but=["1"])
@pytest.mark.parametrize("size", [1, 3])
def test_k_shrinks_to_the_true_one_and_never_climbs(size):
    (table, labels, kinds), snapshots = copula_table(size, 500, 0, is_skewed=False), []
    model = published_copula("auto", kinds=kinds).fit(table, callback=snapshots.append)
    sizes = [snapshot.n_components for snapshot in snapshots if snapshot.phase != "start"]
    assert sizes == sorted(sizes, reverse=True)
    assert (sizes[0], sizes[-1], model.n_components_) == (8, size, size)
    assert adjusted_rand_score(labels, model.labels_) > 0.8


@pytest.mark.slow(but=["settings0"])
@pytest.mark.parametrize("settings", [{"n_components": 2, "burn_in": 50, "n_draws": 100}, {"n_components": "auto"}])
def test_adapted_margins_fit_skewed_money_and_overdispersed_counts(settings):
    table, labels, kinds = copula_table(2, 600, 0, is_skewed=True)
    model = published_copula(**settings, margins="auto", kinds=kinds).fit(table)
    assert list(model.weights_) == pytest.approx(sorted(np.bincount(labels) / len(labels), reverse=True), abs=0.04)
    assert adjusted_rand_score(labels, model.labels_) > 0.7
    assert model.margins_.loc[["visits", "calls"], "margin"].str.contains("negative_binomial").all()
    assert model.bic() < published_copula(2, kinds=kinds, **SHORT).fit(table).bic() - 200
    assert model.sample(5000)[0][["size", "spend"]].min(axis=None) > 0
    assert list(model.class_maps(table)[0].loadings.index) == list(table)


def test_impossible_requests_and_cancelling():
    with pytest.raises(InputError, match="structure is 'full'"):
        published_copula(structure="full").fit(TABLE)
    with pytest.raises(FitCancelled, match="iteration 3"):
        published_copula().fit(TABLE, callback=lambda snapshot: snapshot.iteration == 3)


@pytest.mark.slow
def test_the_sweep_finds_the_true_k_and_structure():
    table = copula_example(600)[0]
    result = sweep(published_copula(kinds=COPULA_KINDS, burn_in=60, n_draws=100, n_chains=1), table, range(1, 4))
    assert (len(result.table), result.best("bic"), result.best("icl")) == (9, *[(2, "heteroscedastic")] * 2)
    assert result.model(2, "heteroscedastic").bic(table) == pytest.approx(result.table["bic"].min())


@pytest.mark.slow
@settings(max_examples=40)
@given(
    case=awkward_tables(),
    n_classes=st.integers(1, 4),
    structure=st.sampled_from(list(STRUCTURES)),
    ordinal=st.booleans(),
)
def test_any_small_table_gives_a_finite_result_or_an_input_error(case, n_classes, structure, ordinal):
    table, kinds = case
    kinds = [kind.replace("nominal", "ordinal") for kind in kinds] if ordinal else kinds
    try:
        model = published_copula(n_classes, structure, kinds=kinds, burn_in=16, n_draws=16).fit(table)
    except InputError:
        assert len(table.drop_duplicates()) < n_classes or (table.nunique() < 2).any()
        return
    assert np.isfinite([model.bic(), model.icl(), *model.parameters()["value"]]).all()
