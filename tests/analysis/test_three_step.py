import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.linear_model import LogisticRegression

from benchmarks.common import published_copula, published_mdgmm
from benchmarks.three_step import DESIGNS, one_table, simulate
from mixcore import EMMD, InputError, MixcoreWarning, Result, analysis, selection
from mixcore.analysis import misclassification
from mixcore.analysis.class_draws import drawn_classes

TABLE = simulate(600, 0, "items")[0]
ITEMS = TABLE.filter(regex="^x")


@pytest.fixture(scope="module")
def model():
    return EMMD(3).fit(ITEMS)


def test_classes_beyond_doubt_give_the_textbooks_answers():
    rng = np.random.default_rng(0)
    age, region = rng.normal(40, 10, 500), rng.choice(["north", "south", "west"], 500, p=[0.5, 0.3, 0.2])
    labels = rng.random(500) < stats.logistic.cdf((age - 45) / 10 + (region == "west"))
    table = pd.DataFrame({"x": 30 * labels + rng.normal(size=500), "age": age, "region": region})
    model = EMMD(2).fit(table[["x"]])
    means, groups = analysis.outcomes(model, table, "age"), table.groupby(model.labels_)["age"]
    np.testing.assert_allclose(means[["estimate", "standard_error"]], groups.agg(["mean", "sem"]), rtol=0.01)
    welch = stats.ttest_ind(*(own for _, own in groups), equal_var=False).statistic
    assert stats.norm.isf(means["p_value"][0] / 2) == pytest.approx(abs(welch), rel=0.01)

    odds, design = analysis.predictors(model, table, ["age", "region"]), np.c_[age, region == "south", region == "west"]
    logit = LogisticRegression(C=1e9, solver="newton-cholesky").fit(design, model.labels_)
    np.testing.assert_allclose(odds["estimate"], [*logit.intercept_, *logit.coef_[0]], atol=2e-3)
    terms, chances = np.c_[np.ones(500), design], logit.predict_proba(design).prod(axis=1)
    errors = np.sqrt(np.linalg.inv((terms.T * chances) @ terms).diagonal())
    np.testing.assert_allclose(odds["standard_error"], errors, rtol=0.1)
    assert (odds["level"].tolist()[2:], odds.attrs["references"]) == (["south", "west"], {"region": "north"})


def test_standard_errors_match_a_bootstrap_of_all_three_steps(model, monkeypatch):
    def lines(fitted, weights):
        parts = ((analysis.outcomes, "spend"), (analysis.predictors, "age"))
        found = pd.concat([function(fitted, TABLE, name, sample_weight=weights) for function, name in parts])
        return found[found["column"] != "(intercept)"]  # only replicates that keep the classes' order count

    errors = [lines(model, None)["standard_error"]]
    monkeypatch.setattr(misclassification, "_LOOSE", np.inf)  # the first order, which gives the same estimates sooner
    errors.append(lines(model, None)["standard_error"])
    rng, replicates = np.random.default_rng(0), []
    for weights in rng.multinomial(600, [1 / 600] * 600, 100):
        refitted = EMMD(3, init=model.labels_).fit(ITEMS, sample_weight=weights)
        if np.mean(refitted.labels_ == model.labels_) > 0.8:  # its classes are in the same order
            replicates.append(lines(refitted, weights)["estimate"])
    assert len(replicates) > 40
    assert all((own / np.std(replicates, axis=0)).between(0.75, 1.3).all() for own in errors)


@pytest.mark.parametrize("function", [analysis.outcomes, analysis.predictors])
def test_whole_weights_count_rows_and_the_scale_of_others_does_not_matter(model, function):
    times, columns, numbers = np.arange(600) % 3, ["spend", "churn"], ["estimate", "standard_error", "p_value"]
    weighted = function(model, TABLE, columns, sample_weight=times)
    repeated = function(model, TABLE.loc[TABLE.index.repeat(times)], columns)
    np.testing.assert_allclose(weighted[numbers], repeated[numbers], rtol=0.02, atol=1e-4)
    small, large = (function(model, TABLE, columns, sample_weight=scale * (times + 0.37)) for scale in (1, 1001))
    np.testing.assert_allclose(small[numbers], large[numbers], rtol=1e-5)


def test_missing_cells_cost_an_outcome_nothing_else_and_are_reported_for_the_odds(model):
    gapped = TABLE.assign(age=TABLE["age"].mask(TABLE.index < 50))
    together, alone = analysis.outcomes(model, gapped, ["spend", "age"]), analysis.outcomes(model, TABLE, "spend")
    np.testing.assert_allclose(together["estimate"][:3], alone["estimate"])
    with pytest.warns(MixcoreWarning, match=r'50 row\(s\) lack a value of "age"'):
        analysis.predictors(model, gapped, ["spend", "age"])


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ("x0", "was fitted"),
        ("absent", "lacks the column"),
        ([], "at least one"),
        ("same", "fewer than two"),
        ("name", "600 levels"),
        (["age", "months"], "follows from"),
    ],
)
def test_columns_that_cannot_be_used_are_explained(model, columns, message):
    table = TABLE.assign(same=1.0, name=[f"n{row}" for row in range(600)], months=12 * TABLE["age"])
    with pytest.raises(InputError, match=message):
        analysis.predictors(model, table, columns)


@pytest.mark.slow
@pytest.mark.parametrize("design", ["measurements, EMMD", "measurements, EMMD with covariates"])
def test_intervals_cover_where_the_classes_are_loosely_determined(design):
    assert np.mean([one_table(500, seed, DESIGNS[design])["all"] for seed in range(8)]) > 0.88


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["merged", "adjusted", "noise", "copula", "MDGMM"])
def test_every_kind_of_loose_model_gives_intervals_that_hold_the_mean_of_a_column_without_effect(kind):
    table = simulate(300, 0, "numbers")[0].assign(luck=np.random.default_rng(0).normal(size=300))
    fitted = table.filter(regex="^x|^member$" if kind == "adjusted" else "^x")
    model = {
        "adjusted": EMMD(3, adjust_for=["member"]),
        "noise": EMMD(3, outliers="noise"),
        "copula": published_copula(3, burn_in=10, n_draws=10),
        "MDGMM": published_mdgmm(3, max_iter=2),
    }.get(kind, EMMD(4))
    model.fit(fitted)
    model = selection.merge_classes(model, fitted, [2, 3]) if kind == "merged" else model
    lines = analysis.outcomes(model, table, "luck")
    assert (lines["estimate"].abs() < 3 * lines["standard_error"]).all()
    assert (lines["standard_error"] < 1).all()


@pytest.mark.parametrize("gap", [12, 2.5])
@pytest.mark.parametrize("covariate", ["level", "number"])
def test_a_column_that_parts_the_classes_perfectly_has_a_tiny_p_value(covariate, gap):
    rng = np.random.default_rng(0)
    number = rng.normal(size=300)
    table = pd.DataFrame(rng.normal(size=(300, 2)) + gap * (number > 0)[:, None], columns=["x", "y"])
    table[covariate] = np.where(number > 0, "north", "south") if covariate == "level" else number
    within, before = EMMD(2, covariates=[covariate]).fit(table), EMMD(2).fit(table[["x", "y"]])
    for lines in (analysis.covariate_effects(within, table), analysis.predictors(before, table, covariate)):
        assert max(lines["p_value"].iloc[-1], lines.attrs["tests"][covariate]) < 1e-10


@pytest.mark.parametrize("gap", [12, 2.5])
def test_a_covariates_p_value_is_that_of_the_ratio_to_a_fit_without_it(gap):
    rng = np.random.default_rng(0)
    site = rng.integers(3, size=1500)
    labels = rng.random(1500) < np.array([0.35, 0.45, 0.5])[site]
    table = pd.DataFrame(rng.normal(size=(1500, 2)) + gap * labels[:, None], columns=["x", "y"])
    without = EMMD(2, regularize=False).fit(table)
    table["site"] = np.array([*"ABC"])[site]
    model = EMMD(2, covariates=["site"], regularize=False).fit(table)
    ratio = stats.chi2.isf(analysis.covariate_effects(model, table).attrs["tests"]["site"], 2)
    assert ratio == pytest.approx(2 * (model.log_likelihood_ - without.log_likelihood_), rel=0.03)


def test_a_subgroup_with_other_class_sizes_gets_the_same_means():
    table, labels, _ = simulate(8000, 0, "items")
    model = EMMD(3).fit(table.filter(regex="^x"))
    lines = analysis.outcomes(model, table.assign(y=10.0 * labels)[table["age"] > 0.5], "y").sort_values("estimate")
    assert (abs(lines["estimate"] - [0, 10, 20]) < 3 * lines["standard_error"]).all()


def test_pairs_of_classes_and_another_reference_class():
    rng, groups = np.random.default_rng(0), np.arange(900) % 3
    table = pd.DataFrame({"x": rng.normal(20 * groups), "spend": rng.normal(0.3 * (groups == 2))})
    model = EMMD(3, kinds={"spend": "ignore"}).fit(table)
    spends = [table["spend"][model.labels_ == label] for label in range(3)]
    pairs = analysis.outcomes(model, table, "spend").attrs["pairs"]
    plain = np.array(
        [stats.ttest_ind(spends[one], spends[other], equal_var=False).pvalue for _, one, other, _ in pairs]
    )
    expected = np.maximum.accumulate(np.sort(plain) * [3, 2, 1])  # the classes are certain, so these are Welch's tests
    np.testing.assert_allclose(np.log(np.sort([pair[3] for pair in pairs])), np.log(expected), rtol=0.05, atol=0.01)

    first, last = (analysis.predictors(model, table, "spend", reference=label) for label in (0, 2))
    slopes, others = (lines[lines["column"] == "spend"].set_index("class") for lines in (first, last))
    expected = [-slopes["estimate"][2], slopes["estimate"][1] - slopes["estimate"][2]]
    np.testing.assert_allclose(others["estimate"][[0, 1]], expected)
    assert others["standard_error"][0] == pytest.approx(slopes["standard_error"][2])
    assert last.attrs["tests"]["spend"] == pytest.approx(first.attrs["tests"]["spend"])


def test_rows_that_lack_both_the_answers_and_the_column_change_no_estimate(model):
    padded = TABLE.reindex(range(750))
    with pytest.warns(MixcoreWarning, match="left out of the odds"):
        odds = analysis.predictors(model, padded, "age")
    np.testing.assert_allclose(odds["estimate"], analysis.predictors(model, TABLE, "age")["estimate"], atol=2e-3)
    means, expected = (analysis.outcomes(model, table, "spend")["estimate"] for table in (padded, TABLE))
    np.testing.assert_allclose(means, expected, atol=2e-3)


def test_a_chain_that_is_stuck_far_below_the_fit_gives_no_draws():
    """Five items split the rows one way and five, less sharply, another, on which a chain from k-means can settle."""
    rng = np.random.default_rng(0)
    sides = rng.random((2, 1500)) < 0.5
    chances = np.column_stack([0.15 + 0.7 * sides[0]] * 5 + [0.2 + 0.6 * sides[1]] * 5)
    table = pd.DataFrame(rng.random(chances.shape) < chances)
    result = Result(EMMD(2, init=sides[0].astype(int)).fit(table), table)
    agreements = [np.mean(draw.argmax(axis=0) == result.labels) for draw in drawn_classes(result)]
    assert len(agreements) == 36
    assert min(agreements) > 0.9


def test_a_column_that_one_class_lacks_is_still_compared_among_the_others():
    rng, labels = np.random.default_rng(0), np.repeat([0, 1, 2], [300, 200, 100])
    table = pd.DataFrame({"x": 30 * labels + rng.normal(size=600), "spend": labels + rng.normal(size=600)})
    table.loc[labels == 2, "spend"] = np.nan
    means = analysis.outcomes(EMMD(3).fit(table[["x"]]), table, "spend")["estimate"]
    np.testing.assert_allclose(means, table["spend"].groupby(labels).mean(), atol=1e-6)
