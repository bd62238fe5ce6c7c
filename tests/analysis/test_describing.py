import re

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import accuracy_score, precision_score, recall_score

import mixcore
from mixcore import EMMD, InputError, analysis, plots, selection

SCALE = ["Strongly disagree", "Disagree", "Neutral", "Agree", "Strongly agree"]


@pytest.fixture(scope="module")
def fitted():
    """Only the rows that are high in both spend and visits make up the last class."""
    rng, labels = np.random.default_rng(0), np.repeat([0, 1, 2], [300, 200, 100])
    table = pd.DataFrame(
        {
            "spend": rng.normal(np.array([150, 50, 150])[labels], 8).round(2),
            "visits": rng.poisson(np.array([1, 20, 20])[labels]),
            "liking": np.array(SCALE)[np.array([3, 0, 1])[labels] + rng.integers(2, size=600)],
            "noise": np.where(rng.random(600) < 0.1, np.nan, rng.normal(size=600)),
        }
    )
    return EMMD(3, covariance="VVI", kinds={"visits": "count"}).fit(table), table, labels


def test_profiles_are_the_means_of_each_class_and_agreeing_is_opposite_to_disagreeing(fitted):
    model, table, labels = fitted
    lines = analysis.class_profiles(model, table).fillna({"level": "mean"}).set_index(["column", "level"]).sort_index()
    expected = table.groupby(labels)["noise"].agg(["mean", "sem"])
    np.testing.assert_allclose(lines.loc[("noise", "mean"), ["estimate", "standard_error"]], expected, rtol=0.01)
    np.testing.assert_allclose(lines.loc[("liking", "top two"), "estimate"], [1, 0, 0], atol=1e-3)
    assert lines.loc[("liking", "mean"), "contrast"].round().tolist() == [1, -1, 0]


def test_rules_are_short_and_hold_on_the_table(fitted):
    model, table, labels = fitted
    rules = analysis.class_rules(model, table.assign(liking=np.nan))
    query = rules["rule"][2].replace("over", ">").replace("at most", "<=")
    assert query.count(" and ") == 1
    assert np.mean(table.eval(query) == (labels == 2)) > 0.99
    assert (rules["accuracy"] > 0.98).all()
    assert rules["name"].is_unique


def test_a_rules_accuracy_is_that_of_the_printed_rule():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(4500, 6))).add_prefix("x").mask(rng.random((4500, 6)) < 0.03)
    table["born"], weights = (1972 + 9 * (table["x0"] + rng.normal(size=4500))).round(), rng.lognormal(size=4500)
    model = EMMD(3, covariance="EII", n_init=1).fit(table, sample_weight=weights)
    rules = analysis.class_rules(model, table, sample_weight=weights)
    assert re.search(r"born \D+19\d\d", " ".join(rules["rule"]))
    assert "against 197" in " ".join(rules["description"])
    for label, line in rules.iterrows():
        query = re.sub(r"(\w+) (over \S+) but", r"\1 \2 and \1", line["rule"])
        pair = model.labels_ == label, table.eval(query.replace("over", ">").replace("at most", "<="))
        expected = [score(*pair, sample_weight=weights) for score in (accuracy_score, precision_score, recall_score)]
        assert line[["accuracy", "precision", "recall"]].tolist() == pytest.approx(expected)


def test_a_large_class_that_no_path_picks_out_is_all_but_the_others():
    rng, corners = np.random.default_rng(0), np.repeat([[0, 0], [0, 9], [9, 0], [9, 9]], [54, 54, 54, 38], axis=0)
    table = pd.DataFrame(rng.normal(corners), columns=["x", "y"])
    model = EMMD(4, covariance="EII", n_init=1).fit(table)
    for _ in range(2):
        model = selection.merge_classes(model, table, (0, 1))
    line = analysis.class_rules(model, table).iloc[0]
    query = line["rule"].replace("any row except where ", "").replace("over", ">")
    assert (~table.eval(query)).tolist() == (model.labels_ == 0).tolist()
    assert line[["accuracy", "precision", "recall"]].tolist() == [1, 1, 1]


def test_a_rule_names_the_plainest_of_the_levels_that_say_the_same():
    rng, has_line = np.random.default_rng(0), np.arange(90) % 3 > 0
    offered = {name: np.where(has_line, rng.choice(["Yes", "No"], 90), "No line at all") for name in "abcd"}
    table = pd.DataFrame(offered | {"line": np.where(has_line, rng.choice(["Copper", "Fibre"], 90), "None")})
    model = EMMD(2, init=(~has_line).astype(int)).fit(table)
    assert analysis.class_rules(model, table)["rule"].tolist() == ["line is not None", "line is None"]


def test_the_fewest_columns_do_give_the_same_classes(fitted):
    model, table, _ = fitted
    shares = analysis.fewest_columns(model, table, 0.99)
    assert set(shares.index) in ({"spend", "visits"}, {"spend", "liking"})
    assert shares.iloc[0] < 0.99 <= shares.iloc[1]


def test_the_public_figures(fitted):
    model, table, labels = fitted
    bars = [trace for trace in plots.profiles(model, table).data if trace.type == "bar"]
    assert [trace.name for trace in bars] == ["Class 1", "Class 2", "Class 3"]
    assert plots.profiles(model, table).layout.yaxis.ticktext[-1] == "noise"
    agreeing = plots.ratings(model, table).data[0]
    np.testing.assert_allclose([agreeing.base[3], agreeing.base[4] + agreeing.x[4]], [0, 1], atol=1e-3)
    assert plots.outcomes(model, table.assign(age=labels + table["noise"]), "age").data[0].x[0] < 0
    assert sum(len(trace.x) for trace in plots.scatter(model, table).data) == 600
    assert plots.distribution(model, table, "liking").data[1].y[0] < 0.01
    assert np.shape(plots.residuals(model, table).data[0].z) == (3, 3)
    with pytest.raises(InputError, match="only one K"):
        plots.criteria(model)
    assert mixcore.plots.criteria(mixcore.DEMMD(max_components=3).fit(table)).data[0].name == "ICL"


def test_some_of_the_rows_keep_the_fitted_scale(fitted):
    model, table, labels = fitted
    whole, part = (
        analysis.class_profiles(model, own).query("column == 'liking' and `class` == 0")
        for own in (table, table[labels == 0].assign(noise=np.nan))
    )
    np.testing.assert_allclose(part["estimate"], whole["estimate"], atol=1e-3)


def test_residuals_of_a_wide_table_are_those_of_the_most_telling_columns_unless_others_are_named(monkeypatch):
    monkeypatch.setattr("mixcore.analysis.dependence._MOST_COLUMNS", 2)
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(200, 4)) + np.outer(np.arange(200) % 2, [0, 4, 0, 6]), columns=[*"abcd"])
    model = EMMD(2, covariance="EEI").fit(table)
    with pytest.warns(mixcore.MixcoreWarning, match="Of the 4 fitted columns, the 2 that"):
        assert list(analysis.bivariate_residuals(model, table)) == ["b", "d"]
    assert analysis.bivariate_residuals(model, table, [*"abc"]).count().sum() == 6


def test_one_row_that_the_model_rules_out_does_not_make_a_residual_huge():
    answers = np.random.default_rng(0).integers(2, size=(1000, 1)).repeat(4, axis=1)
    table = pd.DataFrame(answers)
    model = EMMD(2, regularize=False).fit(table)
    table.iloc[0, 0] = 1 - table.iloc[0, 0]
    assert analysis.bivariate_residuals(model, table).max(axis=None) < 4
