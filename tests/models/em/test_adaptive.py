"""margins="auto" and covariance="auto": the answers, the likelihood, and everything that a fitted model offers."""

import io
import pickle
from dataclasses import replace
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from sklearn.metrics import adjusted_rand_score

import mixcore
from benchmarks.everyday_designs import DESIGNS
from mixcore import DEMMD, EMMD, InputError, selection
from mixcore.data.encoded import encode_table
from mixcore.datasets.simulate import with_missing_cells
from mixcore.distributions.registry import FAMILIES
from mixcore.models.em.search.settings import ADAPTIVE
from tests.models.test_awkward_tables import awkward_tables

AUTO = {"margins": "auto", "covariance": "auto"}


def customers(n_rows=500, seed=0):
    """Two groups, in columns of every sort. `noise` and `region` do not tell them apart."""
    rng = np.random.default_rng(seed)
    labels = (rng.random(n_rows) < 0.4).astype(int)
    columns = {
        "income": np.exp(rng.normal(3 + 2.5 * labels, 0.7)),
        "spend": np.exp(rng.normal(2 + 2 * labels, 0.8)) * (rng.random(n_rows) < 0.7),
        "visits": rng.negative_binomial(1.5, 1.5 / (2.5 + 8 * labels)),
        "rating": 1 + np.digitize(rng.normal(1.5 * labels), [-0.7, 0.3, 1.2, 2]),
        "noise": rng.normal(size=n_rows),
        "region": rng.choice(list("abc"), n_rows),
    }
    return pd.DataFrame(columns), labels


def values_of(model, parameter, column, name="value", table=None):
    table = model.parameters() if table is None else table
    return table.loc[(table["parameter"] == parameter) & (table["column"] == column), name].to_numpy()


@pytest.fixture(scope="module")
def fitted():
    return DEMMD(**AUTO).fit(customers()[0])


@pytest.mark.slow
def test_it_finds_the_groups_of_everyday_tables():
    missed = []
    for key, design in DESIGNS.items():
        table, labels = design.sample(0)
        model = DEMMD(**AUTO).fit(table)
        if model.n_components_ != key[1] or adjusted_rand_score(labels, model.labels_) < 0.8:
            missed.append(key)
    assert len(missed) <= 0.1 * len(DESIGNS), missed


def test_it_says_what_it_chose_and_why(fitted):
    margins = fitted.margins_
    assert list(margins.index) == list(customers()[0])
    assert margins["margin"].tolist()[:4] == ["log", "log+mass", "negative_binomial", "ordered"]
    assert margins.index[margins["idle"]].tolist() == ["noise", "region"]
    assert "lower than with" in margins.loc["income", "reason"]
    assert "ln(x)" in fitted.describe()
    assert DEMMD().fit(customers()[0][["income", "region"]]).margins_["margin"].tolist() == ["plain", "categorical"]


def test_the_likelihood_is_scipys_in_the_users_units():
    table = customers()[0][["income", "spend", "visits", "noise"]]
    margins = {"income": "log", "spend": "log+mass", "visits": "negative_binomial", "noise": "idle"}
    model = EMMD(2, covariance="VVI", margins=margins).fit(table)
    new = with_missing_cells(customers(seed=1)[0], 0.15)

    def lognormal(column):
        lines = model.parameters().query("parameter == 'transformed covariance' and column == detail == @column")
        deviations, medians = np.sqrt(lines["value"].to_numpy()), values_of(model, "median", column)
        return stats.lognorm.logpdf(new[[column]], deviations, scale=medians)

    zeros = values_of(model, "probability", "spend")[1::2]
    rates, sizes = values_of(model, "rate", "visits"), values_of(model, "size", "visits")
    noise = values_of(model, "mean", "noise"), np.sqrt(values_of(model, "covariance", "noise"))
    cells = [
        lognormal("income"),
        np.where(new[["spend"]] == 0, np.log(zeros), np.log1p(-zeros) + lognormal("spend")),
        stats.nbinom.logpmf(new[["visits"]], sizes, sizes / (sizes + rates)),
        stats.norm.logpdf(new[["noise"]], *noise),
    ]
    expected = np.logaddexp(*(np.nansum(cells, axis=0) + np.log(model.weights_)).T)
    np.testing.assert_allclose(model.score_samples(new), expected, atol=1e-8)
    assert model.log_likelihood_ == pytest.approx(model.score_samples(table).sum())
    assert model.n_parameters_ == 1 + (4 + 1) + (4 + 2 + 1) + 4 + 2


@pytest.mark.parametrize("margin", ["plain", "log", "power", "bounded", "asinh"])
@pytest.mark.parametrize("sign", [1, -1])
def test_each_transformed_density_integrates_to_one_and_draws_follow_it(margin, sign):
    values = sign * np.random.default_rng(0).beta(2, 5, (400, 1))
    model = EMMD(1, margins={0: margin}).fit(values)
    grid = np.linspace(-8, 8, 400_001)
    cumulative = np.exp(model.score_samples(grid[:, None])).cumsum() * (grid[1] - grid[0])
    assert cumulative[-1] == pytest.approx(1, abs=2e-3)
    drawn = model.sample(20_000)[0][0]
    points = np.quantile(drawn, [0.1, 0.5, 0.9])
    np.testing.assert_allclose(np.interp(points, grid, cumulative), [0.1, 0.5, 0.9], atol=0.015)


@pytest.mark.parametrize("family", FAMILIES)
def test_whole_numbers_as_intervals_get_a_close_lower_bound_on_their_probability(family):
    counts = np.random.default_rng(0).poisson(np.exp(np.random.default_rng(1).normal(2.5, 0.5, (600, 1))))
    model = EMMD(1, family, margins={0: "log"}).fit(counts)
    assert 0.97 < np.exp(model.score_samples(np.arange(2000)[:, None])).sum() <= 1


def test_one_rating_cut_from_a_hidden_scale_keeps_its_shares():
    table = customers()[0][["rating"]]
    model = EMMD(1, margins={"rating": "thresholds"}, regularize=False).fit(table)
    assert model.log_likelihood_ == pytest.approx(EMMD(1, regularize=False).fit(table).log_likelihood_, abs=1e-3)
    assert model.n_parameters_ == 4
    shares = [own["rating"].value_counts(normalize=True).sort_index() for own in (model.sample(50_000)[0], table)]
    np.testing.assert_allclose(*shares, atol=0.01)


def test_a_trait_sums_to_one_and_is_recovered_from_its_own_draws():
    table = DESIGNS["ratings with a style", 1].sample(0)[0].iloc[:, :4].clip(2, 4)
    model = EMMD(1, margins=dict.fromkeys(table, "trait"), regularize=False).fit(table)
    space = pd.MultiIndex.from_product([[2, 3, 4]] * 4, names=table.columns).to_frame(index=False)
    probabilities = np.exp(model.score_samples(space))
    assert probabilities.sum() == pytest.approx(1)
    drawn = model.sample(100_000)[0]
    assert stats.chisquare(drawn.value_counts().sort_index(), 100_000 * probabilities).pvalue > 0.001
    again = EMMD(1, margins=dict.fromkeys(table, "trait")).fit(drawn)
    np.testing.assert_allclose(again.parameters()["value"], model.parameters()["value"], atol=0.05)


@pytest.mark.parametrize("name", ["overdispersed counts", "recency frequency spend"])
def test_the_guess_between_count_and_continuous_changes_nothing(name):
    table = DESIGNS[name, 3].sample(1)[0].round()
    counts, measured = (DEMMD(**AUTO, kinds=dict.fromkeys(table, kind)).fit(table) for kind in ("count", "continuous"))
    assert counts.margins_["margin"].equals(measured.margins_["margin"])
    assert counts.log_likelihood_ == pytest.approx(measured.log_likelihood_, abs=0.05)


def test_order_and_weights_are_as_for_every_model(fitted):
    table = customers()[0]
    shuffled = table.sample(frac=1, random_state=0).iloc[:, ::-1]
    assert DEMMD(**AUTO).fit(shuffled).log_likelihood_ == fitted.log_likelihood_
    times = np.arange(len(table)) % 3
    weighted, repeated = (
        DEMMD(**AUTO).fit(table, sample_weight=times),
        DEMMD(**AUTO).fit(table.loc[table.index.repeat(times)]),
    )
    assert weighted.log_likelihood_ == pytest.approx(repeated.log_likelihood_)


@pytest.mark.slow(but=["auto"])
@pytest.mark.parametrize("covariance", ["auto", "factor", "VVV", "EVE"])
@pytest.mark.parametrize("family", FAMILIES)
def test_every_family_fits_a_table_with_gaps(family, covariance):
    table, labels = customers()
    model = EMMD(2, family, covariance, margins="auto").fit(with_missing_cells(table, 0.1))
    assert adjusted_rand_score(labels, model.labels_) > 0.8
    assert np.isfinite(model.parameters()["value"]).all()


@pytest.mark.slow(but=["algorithm0", "outliers0"])
@pytest.mark.parametrize(
    "options",
    [
        {"algorithm": "cem"},
        {"algorithm": "sem", "max_iter": 30},
        {"outliers": "noise"},
        {"outliers": "trim"},
        {"equal_proportions": True},
        {"init": "modes"},
        {"init": np.where(np.arange(500) < 40, customers()[1], -1)},
    ],
    ids=lambda options: next(iter(options)),
)
def test_the_fixed_k_options_work_with_it(options):
    table, labels = customers()
    model = EMMD(2, **AUTO, **options).fit(table)
    assert adjusted_rand_score(labels, model.labels_) > 0.8
    assert (model.predict(table) == model.labels_).all()
    lines = selection.bootstrap(model, table, 60)
    assert np.isfinite(lines["standard_error"]).all()
    logs = np.log(table["income"]).groupby(labels)  # with known classes, a median's error is exp(mean)·sem
    errors = values_of(model, "median", "income", "standard_error", lines)
    np.testing.assert_allclose(errors, np.exp(logs.mean()) * logs.sem(), rtol=0.3)
    binomial = 0 if "equal_proportions" in options else stats.sem(labels)
    np.testing.assert_allclose(lines.query("parameter == 'weight'")["standard_error"], binomial, rtol=0.3, atol=1e-12)


def test_draws_are_in_the_users_units(fitted):
    table, drawn = customers()[0], fitted.sample(20_000)[0]
    assert (drawn["spend"] == 0).mean() == pytest.approx((table["spend"] == 0).mean(), abs=0.02)
    assert drawn[["income", "spend", "visits"]].min().min() == 0
    assert (drawn["visits"] % 1 == 0).all()
    assert stats.ks_2samp(drawn["income"], table["income"]).pvalue > 0.05


def test_both_kinds_of_interval_agree_with_each_other_and_with_known_classes(fitted):
    table, labels = customers()
    quick, resampled = selection.standard_errors(fitted, table), selection.bootstrap(fitted, table, 100)
    pd.testing.assert_frame_equal(quick.iloc[:, :5], fitted.parameters())
    assert 0.85 < (quick["standard_error"] / resampled["standard_error"]).median() < 1.15
    logs = np.log(table["income"]).groupby(labels)
    expected = np.exp(stats.norm.interval(0.95, logs.mean(), logs.sem()))
    for intervals in (quick, resampled):
        ends = [values_of(fitted, "median", "income", end, intervals) for end in ("low", "high")]
        np.testing.assert_allclose(ends, expected, rtol=0.04)


@pytest.mark.parametrize("name", ["lognormal money", "ratings with a style", "zero heavy counts"])
def test_score_errors_match_the_bootstrap_for_factors_traits_and_extra_zeros(name):
    table = DESIGNS[name, 1].sample(0, 1500)[0].iloc[:, :5]
    model = EMMD(1, **AUTO).fit(table)
    ratios = (
        selection.standard_errors(model, table)["standard_error"][1:]
        / selection.bootstrap(model, table, 80, "parametric")["standard_error"][1:]
    )
    assert ratios.between(0.7, 1.4).mean() > 0.9


def test_overlap_is_the_error_on_its_own_draws(fitted):
    drawn, labels = fitted.sample(100_000)
    assert selection.overlap(fitted)[0] == pytest.approx(np.mean(fitted.predict(drawn) != labels), abs=0.002)
    assert 0.8 < selection.hellinger(fitted)[0, 1] < 1
    assert selection.discriminant_projection(fitted, drawn).shape == (100_000, 2)


def test_a_sweep_fits_each_cell_adaptively():
    result = selection.sweep(EMMD(margins="auto"), customers()[0], [1, 2, 3], ["auto"])
    assert result.best() == (2, "auto")


def test_it_is_saved_whole(fitted):
    file, table = io.BytesIO(), customers(seed=1)[0]
    mixcore.save(fitted, file)
    loaded = mixcore.load(file)
    pd.testing.assert_frame_equal(loaded.margins_, fitted.margins_)
    np.testing.assert_array_equal(
        loaded.with_components(1).score_samples(table), fitted.with_components(1).score_samples(table)
    )


def test_k_shrinks_in_the_snapshots_and_ends_on_the_result():
    snapshots = []
    model = DEMMD(**AUTO).fit(customers()[0], callback=snapshots.append)
    sizes = [own.n_components for own in snapshots if own.phase != "start"]
    assert sizes[0] > 20
    assert sizes[-1] == model.n_components_ == 2
    assert sizes == sorted(sizes, reverse=True)


def test_a_large_table_is_searched_on_a_sample_and_fitted_on_all():
    table, labels = customers(12_000)
    model = DEMMD(**AUTO).fit(table)
    assert adjusted_rand_score(labels, model.labels_) > 0.9
    assert model.log_likelihood_ == pytest.approx(model.score_samples(table).sum())
    np.testing.assert_allclose(values_of(model, "median", "income"), np.exp([3, 5.5]), rtol=0.03)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"margins": "best"}, "margins is 'best'"),
        ({"margins": {"wage": "log"}}, "which the table lacks"),
        ({"margins": {"income": "poisson"}}, "cannot have the margin 'poisson'. Use one of: auto, plain"),
        ({"margins": {"region": "idle"}, "kinds": {"region": "ignore"}}, "not fitted"),
        ({"margins": dict.fromkeys(customers()[0], "idle")}, "every column to idle"),
        ({"margins": "auto", "covariance": "subspace"}, "takes no margins"),
    ],
)
def test_an_impossible_margin_gets_a_clear_message(options, message):
    with pytest.raises(InputError, match=message):
        DEMMD(**options).fit(customers()[0])


@pytest.mark.slow
@settings(max_examples=60, deadline=None, derandomize=True)
@given(awkward_tables(), st.sampled_from(list(FAMILIES)), st.sampled_from(["auto", "factor", "VVV"]), st.integers(0, 3))
def test_any_small_table_gives_a_finite_result_or_an_input_error(case, family, covariance, size):
    table, kinds = case
    options = {"family": family, "covariance": covariance, "margins": "auto", "kinds": kinds}
    try:
        model = (EMMD(size, max_iter=20, **options) if size else DEMMD(**options)).fit(table)
    except InputError:
        return
    assert np.isfinite([model.bic(), model.icl(), *model.score_samples(table)]).all()
    assert np.isfinite(model.score_samples(model.sample(20)[0])).all()


@pytest.mark.parametrize("noise", [0.7, 1.5, 5])
def test_the_shortfall_of_ratings_is_their_distance_to_the_exact_likelihood(noise):
    rng = np.random.default_rng(0)
    hidden = (rng.normal(size=(800, 1)) + noise * rng.normal(size=(800, 3))) / np.hypot(1, noise)
    encoded = encode_table(np.digitize(hidden, [-1.2, -0.4, 0.4, 1.2]), dict.fromkeys(range(3), "ordinal"))
    model, rows = EMMD(1, margins=dict.fromkeys(range(3), "thresholds")), encoded.rows
    fitter = model._adaptive_fitter(encoded, rows, "gaussian", ADAPTIVE, rng, Mock())
    fit = fitter.fit_from(np.ones((1, len(rows))), "start")
    cuts = stats.norm.ppf([np.cumsum([0, *own.frequencies]).clip(1e-15, 1 - 1e-15) for own in encoded.schema.columns])
    own = fit.model.classes.continuous
    gaussian = stats.multivariate_normal(own.centres[0], own.scales.matrices[0])
    exact = [gaussian.cdf(cuts[range(3), row + 1], lower_limit=cuts[range(3), row]) for row in rows.codes.T]
    gap = np.log(exact) @ rows.weights - fit.criteria.log_likelihood
    assert fitter.engines.shortfall(fit) == pytest.approx(gap, rel=0.2, abs=0.5)


def test_a_heavy_survey_weight_is_no_point_mass():
    rng = np.random.default_rng(0)
    model = EMMD(1, margins="auto").fit(rng.normal(size=(600, 4)), sample_weight=rng.lognormal(-0.5, 1, 600))
    assert not model.margins_["margin"].str.contains("mass").any()


@pytest.mark.parametrize("outliers", ["noise", "trim"])
def test_outlier_probabilities_go_through_the_margins(outliers):
    table = customers()[0].iloc[:400]
    model = EMMD(2, outliers=outliers, margins="auto").fit(table)
    np.testing.assert_array_equal(model.outlier_proba(table) > 0.5, model.labels_ < 0)


@pytest.mark.parametrize("select", ["bic", "competition"])
def test_a_named_covariance_model_is_kept_though_a_simpler_one_fits_better(select):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(300, 4)) + 6 * rng.integers(3, size=(300, 1))
    model = DEMMD(select=select, margins="auto", covariance="VVV").fit(values)
    sizes = model.ladder_["n_components"]
    assert {model.with_components(size).covariance_ for size in sizes} == {"VVV"}


def test_a_trial_is_dropped_only_if_it_does_not_reach_its_goal():
    table, labels = customers()
    encoded = encode_table(table)
    fitter = DEMMD(**AUTO)._adaptive_fitter(encoded, encoded.rows, "gaussian", ADAPTIVE, None, Mock())
    start = np.eye(2)[labels[np.argsort(encoded.inverse_index)]].T
    fit = fitter.fit_from(start, "start")
    assert fitter.challenge(fit.criteria.bic + 1, fit.structure, start, "start", 9).criteria == fit.criteria
    assert fitter.challenge(fit.criteria.bic - 1, fit.structure, start, "start", 9) is None


def test_a_sweep_of_whole_estimators_can_be_pickled():
    result = selection.sweep(EMMD(margins="auto"), customers(100)[0], [1, 2], ["auto"])
    assert pickle.loads(pickle.dumps(result)).model(2, "auto").bic() == result.model(2, "auto").bic()


def test_a_favoured_structure_does_not_keep_items_out_of_a_trait():
    rng = np.random.default_rng(0)
    encoded = encode_table(
        np.digitize(rng.normal(size=(500, 1)) + rng.normal(size=(500, 6)), [-1, 0, 1]), ["ordinal"] * 6
    )
    chooser = EMMD(1, **AUTO)._adaptive_fitter(encoded, encoded.rows, "gaussian", ADAPTIVE, rng, Mock()).chooser
    single = np.ones((1, len(encoded.rows)))
    whole = next(option for option in chooser.propose(single) if option.options[0].has_trait)
    partial = replace(whole, discriminating=replace(whole.discriminating, options=whole.discriminating.options[:3]))
    proposals = chooser.propose(single, favoured=partial)
    n_items = [sum(option.has_trait for option in structure.options) for structure in proposals]
    assert next(filter(None, n_items)) == 6


def test_a_named_transform_gets_no_needless_direct_effect_where_transforms_are_avoided():
    rng = np.random.default_rng(0)
    labels = np.arange(600) % 2
    values = rng.lognormal(size=(600, 3)) * (rng.random((600, 3)) < np.array([0.2, 0.9])[labels, None])
    encoded = encode_table(np.column_stack([values[:, :2], rng.normal(5 * labels)]))
    model = EMMD(2, margins={0: "log+mass", 1: "log+mass"})
    chooser = model._adaptive_fitter(encoded, encoded.rows, "gaussian", ADAPTIVE, rng, Mock()).chooser
    classes = np.eye(2)[labels[np.argsort(encoded.inverse_index)]].T
    assert chooser.propose(np.ones((1, 600)))[0].discriminating.links  # the zeros go together in the whole table
    assert not chooser.propose(classes, is_plain=True)[0].discriminating.links
