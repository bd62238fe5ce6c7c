import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.linear_model import LogisticRegression

from benchmarks.three_step import simulate
from mixcore import EMMD, InputError, MixcoreWarning, analysis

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


def test_standard_errors_match_a_bootstrap_of_all_three_steps(model):
    def lines(fitted, weights):
        parts = ((analysis.outcomes, "spend"), (analysis.predictors, "age"))
        found = pd.concat([function(fitted, TABLE, name, sample_weight=weights) for function, name in parts])
        return found[found["column"] != "(intercept)"]  # only replicates that keep the classes' order count

    rng, replicates = np.random.default_rng(0), []
    for weights in rng.multinomial(600, [1 / 600] * 600, 100):
        refitted = EMMD(3, init=model.labels_).fit_quietly(ITEMS, weights)
        if np.mean(refitted.labels_ == model.labels_) > 0.8:  # its classes are in the same order
            replicates.append(lines(refitted, weights)["estimate"])
    assert len(replicates) > 40
    ratios = lines(model, None)["standard_error"] / np.std(replicates, axis=0)
    assert ratios.between(0.75, 1.3).all()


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


def test_loosely_determined_classes_bring_a_warning():
    table = simulate(250, 0, "numbers")[0]
    assert (
        analysis.outcomes(EMMD(3, covariance="EII").fit(table.filter(regex="^x")), table, "spend").attrs["warnings"]
        == []
    )
    with pytest.warns(MixcoreWarning, match="may be too narrow"):
        analysis.outcomes(EMMD(3).fit(table.filter(regex="^x")), table, "spend")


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
