"""Adjusters and covariates: their likelihoods against SciPy's maxima, and all that must follow them."""

import io

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats
from sklearn.metrics import adjusted_rand_score

import mixcore
from benchmarks.common import match_classes
from benchmarks.steering import COLUMNS, POLCA, shifted_table, survey
from mixcore import DEMMD, EMMD, AutoMixture, InputError, analysis, plots, selection
from mixcore.base.inputs import needed_kinds, roles_of
from mixcore.data.encoded import encode_table
from mixcore.data.known import Roles
from mixcore.metrics import micro_precision
from mixcore.models.em.base import em_model
from mixcore.results.maps import famd_axes
from mixcore.utils.paths import ASSETS


def maximum(log_densities, n_parameters, start=None):
    """`log_densities(parameters)` has a line for each class, with the class's log weight added."""
    start = np.zeros(n_parameters) if start is None else start
    return -optimize.minimize(lambda x: -special.logsumexp(log_densities(x), axis=0).sum(), start).fun


@pytest.fixture(scope="module")
def two_classes():
    """Two measurements that part the classes, beside which any other column can be tried."""
    rng = np.random.default_rng(0)
    labels, site = rng.integers(2, size=500), rng.integers(3, size=500)
    table = pd.DataFrame({"x": rng.normal(9 * labels + 5 * site), "site": np.array(list("abc"))[site]})
    return table, labels, site, rng.normal(1.2 * labels + 0.9 * (site == 1) - site / 2, size=(2, 500))


def log_softmax_at(logits, codes):
    return np.take_along_axis(special.log_softmax(logits, axis=1), codes[:, None], 1)[:, 0]


@pytest.mark.parametrize("margin", ["categorical", "ordered", "linked", "poisson", "negative_binomial"])
def test_a_shifted_column_reaches_the_maximum_that_scipy_finds(two_classes, margin):
    table, labels, site, hidden = two_classes
    codes, answers, rng = np.digitize(hidden[0], [-0.5, 0.8]), hidden.sum(axis=0) > 0.3, np.random.default_rng(1)
    counts, design = (
        rng.poisson(np.exp(1 + (labels + site if margin == "poisson" else hidden[0]) / 2)),
        np.column_stack([labels, site == 1, site == 2, site >= 0]),
    )
    is_seen, options = rng.random(500) > 0.15, {"margins": {"x": "plain", "y": margin}}

    def linked(x):
        of_y, of_z = np.pad(design @ x[:8].reshape(4, 2), ((0, 0), (1, 0))), design @ x[8:12]
        pairs = np.pad(design[:, [0, 3]] @ x[12:].reshape(2, 2), ((0, 0), (1, 0)))
        cells = special.softmax(np.stack([of_y, of_y + of_z[:, None] + pairs], axis=2), axis=(1, 2))[range(500), codes]
        return np.log(np.where(is_seen, cells[range(500), answers * 1], cells.sum(axis=1)))

    def negative_binomial(x):
        sizes = np.exp(x[4:])[labels]
        return stats.nbinom.logpmf(counts, sizes, sizes / (sizes + np.exp(design @ x[:4])))

    log_density, n_parameters = {
        "categorical": (lambda x: log_softmax_at(np.pad(design @ x.reshape(4, 2), ((0, 0), (1, 0))), codes), 8),
        "ordered": (lambda x: log_softmax_at(np.outer(design @ x[:4], range(3)) + [0, 0, 1] * x[4:], codes), 5),
        "linked": (linked, 16),
        "poisson": (lambda x: stats.poisson.logpmf(counts, np.exp(design @ x)), 4),
        "negative_binomial": (negative_binomial, 6),
    }[margin]
    table = table.assign(
        y=counts if margin in ("poisson", "negative_binomial") else pd.Categorical(codes, ordered=True)
    )
    if margin == "linked":
        table["z"] = pd.Series(answers).where(is_seen)
        options = {"margins": {"x": "plain"}, "direct_effects": [("y", "z")]}
    model = EMMD(2, covariance="EII", adjust_for=["site"], regularize=False, tol=1e-7, **options).fit(table)

    # The classes are nine deviations apart, so each row's class is as good as known.
    residuals = table["x"] - design @ np.linalg.lstsq(design, table["x"])[0]
    of_x = stats.norm.logpdf(residuals, scale=residuals.std(ddof=0)).sum() - 500 * stats.entropy(np.bincount(labels))
    assert model.log_likelihood_ == pytest.approx(
        of_x + maximum(lambda x: log_density(x)[None], n_parameters), abs=0.02
    )
    assert model.n_parameters_ == 6 + n_parameters
    shifts = model.parameters().query("parameter == 'shift' and column == 'x' and `class` == 0")
    reference = table["site"].value_counts().index[0]
    expected = [5 * ("abc".index(detail[-1]) - "abc".index(reference)) for detail in shifts["detail"]]
    assert shifts["value"].tolist() == pytest.approx(expected, abs=0.3)

    drawn = model.sample(20_000)[0]
    for cells in (table, drawn):
        cells["y"] = cells["y"].astype(float)
    np.testing.assert_allclose(*(cells.groupby("site")[["x", "y"]].mean() for cells in (drawn, table)), 0.12, 0.1)
    errors = selection.standard_errors(model, table).query("column == 'y' and parameter != 'shift'")
    resampled = selection.bootstrap(model, table, 40, n_jobs=1).loc[errors.index]
    assert 0.7 < np.median(errors["standard_error"] / resampled["standard_error"]) < 1.4


def test_a_numeric_adjuster_enters_as_a_natural_cubic_spline():
    from scipy.interpolate import CubicSpline

    ages = np.random.default_rng(0).normal(40, 10, 300)
    encoded = encode_table(pd.DataFrame({"x": np.sin(ages), "age": ages}), roles=Roles(("age",)))
    (terms,), values = encoded.schema.adjusters, encoded.schema.shift_terms(encoded.rows)
    standardised = ((ages - terms.centre) / terms.scale)[encoded.inverse_index.argsort()]
    inside = (standardised > terms.knots[0]) & (standardised < terms.knots[-1])
    curve = CubicSpline(terms.knots, [1, -2, 0.5, 3], bc_type="natural")(standardised[inside])
    design = np.vstack([values[:, inside], np.ones(inside.sum())]).T
    np.testing.assert_allclose(design @ np.linalg.lstsq(design, curve)[0], curve, atol=1e-9)
    np.testing.assert_allclose(values.mean(axis=1), np.zeros(3), atol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("n_groups", [1, 3])
@pytest.mark.parametrize(("columns", "adjuster"), [("mixed", "a clinic and an age"), ("skewed amounts", "six clinics")])
def test_the_verdict_finds_what_lies_beyond(columns, adjuster, n_groups):
    table, unshifted, groups = shifted_table(COLUMNS[columns], adjuster, n_groups, 0, 600)
    table = table.mask(np.random.default_rng(0).random(table.shape) < 0.01)
    model = AutoMixture(adjust_for=[name for name in table if name not in unshifted]).fit(table)
    assert (model.n_components_, adjusted_rand_score(groups, model.labels_) > 0.85) == (n_groups, True)
    assert "Every row has a class" in " ".join(model.warnings_)


def test_shifts_are_estimated_within_classes_whose_shares_differ_and_on_all_rows():
    rng = np.random.default_rng(0)
    site = rng.choice(3, 6000, p=[0.5, 0.495, 0.005])
    labels = rng.random(6000) < np.array([0.3, 0.7, 0.5])[site]
    table = pd.DataFrame(rng.normal(size=(6000, 2)) + np.outer(labels, [5, 2]) + np.outer(site, [-9, 9]))
    model = AutoMixture(adjust_for="site").fit(table.assign(site=site))
    assert adjusted_rand_score(labels, model.labels_) > 0.97
    assert adjusted_rand_score(labels[site == 2], model.labels_[site == 2]) > 0.8


def test_penguins_beyond_their_species_are_the_sexes_and_the_map_shows_that():
    birds = pd.read_csv(ASSETS / "examples" / "penguins.csv").dropna(subset="sex")
    table = birds.drop(columns=["sex", "year"])
    for model in (AutoMixture(2), EMMD(2)):
        assert micro_precision(birds["sex"], model.set_params(adjust_for=["species"]).fit_predict(table)) > 0.85
    across = pd.Series(famd_axes(table, needed_kinds(model), roles=roles_of(model))[0].values, birds.index)
    assert across.groupby(birds["species"]).mean().abs().max() < 0.05
    assert abs(across.corr(birds["sex"] == "male")) > 0.7


def test_columns_that_an_adjuster_determines_are_left_out_and_drawn_again(two_classes):
    table, labels, *_ = two_classes
    table = table.assign(
        rate=table["site"].map({"a": 1.5, "b": 2.25, "c": 7.0}), noise=two_classes[3][0] - 1.2 * labels
    )
    model = AutoMixture(adjust_for=["site"]).fit(table)
    assert (model.ties_["columns"].tolist(), adjusted_rand_score(labels, model.labels_)) == ([("rate",)], 1)
    assert model.sample(200)[0].groupby("site")["rate"].agg(set).tolist() == [{1.5}, {2.25}, {7.0}]
    with pytest.raises(InputError, match="nothing lies beyond"):
        AutoMixture(adjust_for=["x"]).fit(table[["x"]].assign(twice=2 * table["x"]))


@pytest.mark.parametrize(("name", "covariate", "size", "value"), POLCA)
def test_covariates_reach_polcas_maxima_and_coefficients(shared, name, covariate, size, value):
    table = pd.read_csv(shared.SHARED / "data" / "lca" / f"{name}.csv")
    table = table[[*table.columns[: {"cheating": 4, "election": 12}[name]], covariate]].dropna()
    model = EMMD(size, covariates=[covariate], regularize=False, kinds=dict.fromkeys(table.columns[:-1], "nominal"))
    assert model.fit(table).log_likelihood_ == pytest.approx(value, abs=0.01)
    expected = {"cheating": (10, [0.1134, -0.8425]), "election": (112, [-3.81813, 1.16155, 0.79327, -0.57436])}[name]
    assert model.n_parameters_ == expected[0]
    assert analysis.covariate_effects(model, table)["estimate"].tolist() == pytest.approx(expected[1], abs=0.01)


def test_with_classes_that_are_plain_to_see_the_odds_and_errors_are_a_logistic_regressions():
    rng = np.random.default_rng(0)
    age, site = rng.normal(50, 10, 3000), rng.integers(2, size=3000)
    labels = rng.random(3000) < special.expit(-5.5 + 0.08 * age + site)
    table = pd.DataFrame({"x": rng.normal(12 * labels), "age": age, "site": np.array(["A", "B"])[site]})
    model = EMMD(2, covariates=["age", "site"], regularize=False).fit(table)
    design = np.column_stack([np.ones(3000), age, site])
    best = optimize.root(lambda x: design.T @ (labels - special.expit(design @ x)), np.zeros(3)).x
    shares = special.expit(design @ best)
    errors = np.sqrt(np.linalg.inv(design.T * shares * (1 - shares) @ design).diagonal())
    lines = analysis.covariate_effects(model, table)
    np.testing.assert_allclose(lines["estimate"], best, 1e-3)
    np.testing.assert_allclose(lines["standard_error"], errors, 0.05)
    assert (lines["level"].tolist()[2], lines.attrs["references"]) == ("B", {"site": "A"})
    np.testing.assert_allclose(analysis.covariate_effects(model, table, reference=1)["estimate"], -best, 1e-3)
    table_errors = selection.standard_errors(model, table).query("`class` == 1")["standard_error"]
    assert table_errors.iloc[0] == pytest.approx(np.sqrt((shares * (1 - shares)).sum()) / 3000, rel=0.05)

    at_sites = [special.expit(best @ [np.ones(3000), age, np.full(3000, code)]).mean() for code in (0, 1)]
    assert plots.shares(model, "site").data[1].y == pytest.approx(at_sites, abs=0.015)
    np.testing.assert_allclose(model.predict_proba(table.assign(x=np.nan))[:, 1], shares, atol=1e-3)
    drawn, classes = model.sample(20_000)
    assert pd.Series(classes).groupby(drawn["site"]).mean().tolist() == pytest.approx(at_sites, abs=0.03)


@pytest.mark.parametrize("make", [DEMMD, AutoMixture, lambda **options: EMMD(3, algorithm="sem", **options)])
def test_every_em_estimator_takes_covariates_with_weights_and_gaps(make):
    table, labels = survey(0, 900, 1.0)
    table.loc[:29, "score"], table.loc[:2, "site"] = np.nan, None
    weights = np.arange(900) % 2 + 1
    model = make(covariates=["score", "site"]).fit(table, sample_weight=weights)
    assert sum("counts as a level of its own" in note or "column's average" in note for note in model.warnings_) == 2
    first, *others = match_classes(labels, model.labels_)
    lines = analysis.covariate_effects(model, table, sample_weight=weights, reference=first)
    slopes = lines[(lines["column"] == "score") & lines["level"].isna()].set_index("class")["estimate"]
    assert slopes[others].tolist() == pytest.approx([1, -1], abs=0.35)
    assert np.diff(analysis.fit_table(model, table, sample_weight=weights)["log_likelihood"][:3]).min(initial=1) > 0


def test_known_columns_are_saved_scored_and_described():
    table = shifted_table(COLUMNS["mixed"], "a clinic and an age", 3, 1, 400)[0]
    model, file = AutoMixture(adjust_for=["clinic"], covariates=["age", "clinic"]).fit(table), io.BytesIO()
    mixcore.save(model, file)
    loaded = mixcore.load(file)
    np.testing.assert_array_equal(loaded.predict_proba(table), model.predict_proba(table))
    np.testing.assert_allclose(loaded.predict_proba(table[5:6]), model.predict_proba(table)[5:6], atol=1e-12)
    assert 'may shift with "clinic"' in loaded.describe()
    assert "clinic" not in set(analysis.class_profiles(loaded, table)["column"])
    assert analysis.bivariate_residuals(loaded, table).max(axis=None) < 8
    assert len(analysis.fewest_columns(loaded, table)) < 8
    with pytest.warns(mixcore.MixcoreWarning, match="never saw"):
        assert len(loaded.predict(table.assign(clinic="new"))) == 400
    with pytest.raises(InputError, match='lacks the adjuster or covariate "age"'):
        loaded.predict(table.drop(columns="age"))
    with pytest.raises(InputError, match="had a say"):
        analysis.outcomes(loaded, table, "age")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"adjust_for": ["sitte"]}, 'adjust_for names "sitte".*Did you mean "site"'),
        ({"covariates": ["one"]}, "fewer than two"),
        ({"covariates": ["site", "twin"]}, '"twin" follows'),
        ({"adjust_for": ["id"]}, "Merge the levels"),
        ({"covariates": np.ones(500)}, "names of columns"),
        ({"covariates": ["site"], "outliers": "trim"}, "outliers takes no"),
        ({"covariates": ["site"], "equal_proportions": True}, "equal_proportions"),
        ({"adjust_for": ["site"], "covariance": "subspace"}, "adjust_for"),
        ({"adjust_for": ["site"], "margins": {"n": "zero_inflated_poisson"}}, "cannot have the margin"),
    ],
)
def test_what_cannot_be_done_is_refused_by_name(two_classes, options, message):
    table = two_classes[0].assign(one=1, twin=lambda rows: rows["site"] == "a", id=[f"p{at}" for at in range(500)])
    with pytest.raises(InputError, match=message):
        EMMD(2, **options).fit(table.assign(n=np.arange(500) % 7))


def test_groups_with_the_same_classes_other_sizes_and_other_profiles_are_told_apart():
    for expected, (slope, is_flipped) in enumerate([(0, False), (1.5, False), (0, True)]):
        table = survey(3, 800, slope)[0].drop(columns="score")
        table.loc[(table["site"] == "B") & is_flipped, "item 0"] ^= True
        table.loc[0, "site"] = None
        model = EMMD(3, kinds={"site": "ignore"}).fit(table)
        with pytest.warns(mixcore.MixcoreWarning, match="missing in 1 row"):
            nested = analysis.same_classes(model, table, "site")
        is_rejected = (nested["p_value"] < 0.01).tolist()
        assert (nested["bic"].argmin(), is_rejected[2], is_rejected[1]) == (expected, expected == 2, expected == 1)
        assert ("no difference", "other shares", "profiles differ")[expected] in nested.attrs["sentence"]

    complete = table.dropna()
    fits = [EMMD(3, kinds={"site": "ignore"}).fit(complete), EMMD(3, covariates="site").fit(complete)]
    apart = [EMMD(3).fit(rows.drop(columns="site")) for _, rows in complete.groupby("site")]
    values = [*(fit.log_likelihood_ for fit in fits), sum(fit.log_likelihood_ for fit in apart)]
    assert nested["log_likelihood"].tolist() == pytest.approx(values, abs=0.3)
    assert nested["n_parameters"].tolist() == [29, 31, 58]


@pytest.mark.parametrize("n_adjusters", [1, 3])
def test_large_counts_that_follow_numbers_are_one_population(n_adjusters):
    rng = np.random.default_rng(0)
    known = pd.DataFrame(rng.normal(size=(1000, n_adjusters))).add_prefix("z")
    rates = np.exp(4 + 0.7 * known.sum(axis=1) / np.sqrt(n_adjusters))
    table = known.assign(**{name: rng.poisson(rates) for name in "abc"})
    model = DEMMD(adjust_for=list(known), kinds=dict.fromkeys("abc", "count"), max_components=4)
    assert model.fit(table).n_components_ == 1


def test_a_new_value_of_an_adjuster_with_few_values_is_read_as_the_nearest():
    rng = np.random.default_rng(0)
    labels, years = rng.integers(2, size=600), rng.integers(1, 11, 600)
    table = pd.DataFrame({"x": rng.normal(8 * labels + 2 * years), "y": rng.normal(labels), "year": years})
    model, last = EMMD(2, adjust_for="year").fit(table), table[years == 10]
    assert model.score_samples(last.assign(year=11)) == pytest.approx(model.score_samples(last))
    assert np.isfinite(model.score_samples(last.assign(year=np.nan))).all()
    assert "apart from the shift" in analysis.same_classes(model, table, "year").attrs["sentence"]
    assert EMMD(1, adjust_for="year").fit(table[:12]).n_components_ == 1


def test_the_fit_table_takes_covariates_under_a_diagonal_covariance():
    table = survey(0, 300, 1.0, "mixed")[0]
    model = AutoMixture(3, max_components=3, covariates=["score"]).fit(table)
    assert em_model(model).classes.is_factored
    assert analysis.fit_table(model, table)["log_likelihood"].iloc[2] == pytest.approx(model.log_likelihood_, abs=1)


@pytest.mark.parametrize("seed", range(4))
def test_bounds_on_a_few_rows_are_met(seed):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(rng.normal(size=(8, 3)) + 5 * (np.arange(8) < 2)[:, None]).round()
    assert AutoMixture(min_components=3).fit(table).n_components_ >= 3
