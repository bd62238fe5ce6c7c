"""Classes that were found beyond a column are described beyond it too, and say so."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from mixcore import EMMD, AutoMixture, analysis, plots
from mixcore.analysis.classified import classified
from mixcore.handover.workbook import profile_table
from mixcore.io.options import ReadOptions
from mixcore.plots.classes import column_figure
from mixcore.results.dataset import Dataset, File
from mixcore.results.result import Result
from mixcore.results.shortlist import grouping_line


@pytest.fixture(scope="module")
def confounded():
    """The smaller group is mostly at site B, which reverses its lead in four columns. `decoy` follows the site."""
    rng = np.random.default_rng(0)
    group = rng.random(700) < 0.4
    at_b = rng.random(700) < np.where(group, 0.8, 0.2)
    table = pd.DataFrame(
        {
            "x": rng.normal(9 * group + 40 * at_b),
            "grip": rng.normal(2 * group - 9 * at_b),
            "spend": rng.lognormal(3 + group - 3 * at_b, 0.4),
            "smokes": np.where(rng.random(700) < 0.7 + 0.25 * group - 0.65 * at_b, "yes", "no"),
            "rating": rng.binomial(4, 0.65 + 0.2 * group - 0.55 * at_b) + 1,
            "decoy": np.where(rng.random(700) < 0.1 + 0.8 * at_b, "yes", "no"),
            "site": np.where(at_b, "B", "A"),
        }
    )
    model = EMMD(2, adjust_for="site", margins="auto", kinds={"rating": "ordinal"}).fit(table)
    assert (model.labels_ == group).all()
    return table, model, np.column_stack([np.ones(700), group, at_b])


def differences(lines):
    lines = lines[lines["level"].isna() | (lines["level"] == "yes")]
    return lines.pivot(index="column", columns="class", values="estimate").diff(axis=1)[1]


def test_differences_are_those_of_an_analysis_of_covariance(confounded):
    table, model, design = confounded
    lines = analysis.class_profiles(model, table)
    numbers = table[["grip", "rating"]].assign(smokes=table["smokes"] == "yes").astype(float)
    assert (numbers.groupby(model.labels_).mean().diff().iloc[1] < 0).all()
    np.testing.assert_allclose(differences(lines)[list(numbers)], np.linalg.lstsq(design, numbers)[0][1], rtol=0.02)
    low, high = lines.loc[lines["column"] == "spend", "estimate"]
    assert high / low == pytest.approx(np.e, rel=0.1)
    assert (lines["column"].iloc[0], lines["column"].iloc[-1], {*lines["adjusted_for"]}) == ("x", "decoy", {"site"})


def test_words_and_figures_say_that_they_are_adjusted(confounded):
    table, model, _ = confounded
    line = analysis.class_rules(model, table).iloc[1]
    assert line["name"].startswith("High x, high")
    assert line["name"].endswith(" (adjusted)")
    assert line["description"].endswith(", adjusted for site.")
    assert line["rule"].startswith("adjusted x over")
    assert line["accuracy"] > 0.99
    assert plots.profiles(model, table).layout.title.text == "All values are adjusted for site"

    dataset = replace(
        Dataset.of(File("t.csv", table.to_csv(index=False).encode()), ReadOptions()), adjust_for=("site",)
    )
    run = Result.numbered(1, "Fixed K", "", dataset, model)
    assert run.classes["description"][1] == line["description"]
    assert {*profile_table(run)["adjusted for"]} == {"site"}
    by_site = (table["site"] == "B").to_numpy(int)
    assert grouping_line(dataset, model.labels_, by_site).startswith("Parted most by x and spend.")


def test_a_columns_figure_has_the_model_and_the_rows_on_one_footing(confounded):
    table, model, _ = confounded
    found = classified(model, table)
    figure = column_figure(found, "grip")
    assert figure.layout.xaxis.title.text == "grip, adjusted for site"
    bars, curve, other_bars, other_curve = (np.average(trace.x, weights=trace.y) for trace in figure.data)
    assert [other_bars - bars, other_curve - curve] == pytest.approx([2, 2], abs=0.25)
    bars, diamonds, *_ = column_figure(found, "smokes").data
    np.testing.assert_allclose(bars.y, diamonds.y, atol=0.03)


def test_a_slip_and_rows_that_lack_the_adjuster_do_not_upset_it(confounded):
    table, model, _ = confounded
    spoilt = table.assign(site=table["site"].mask(table.index < 60), grip=table["grip"].mask(table.index == 70, 1e6))
    again = EMMD(**model.get_params()).fit(spoilt)
    found, expected = (differences(analysis.class_profiles(*pair)) for pair in ((again, spoilt), (model, table)))
    np.testing.assert_allclose(found, expected, rtol=0.05, atol=0.01)


@pytest.mark.parametrize(("name", "adjuster", "truth"), [("training", "sex", "truth"), ("clinic", "clinic", "subtype")])
def test_the_shared_tables_get_their_differences_within_strata(shared, name, adjuster, truth):
    table = pd.read_csv(shared.SHARED / "inputs" / "faults" / f"{name}.csv")
    columns = [*table.select_dtypes("number")]
    model = AutoMixture(adjust_for=adjuster, max_components=3).fit(table[[*columns, adjuster]])
    groups = table[truth] == table[truth][model.labels_ == 1].mode()[0]
    design = np.column_stack([groups, pd.get_dummies(table[adjuster])]).astype(float)
    expected = np.linalg.lstsq(design, table[columns])[0][0]
    np.testing.assert_allclose(differences(analysis.class_profiles(model, table))[columns], expected, 0.05, 0.15)
    rules = analysis.class_rules(model, table)
    assert not rules["name"].str.contains("average").any()
    assert rules["accuracy"].min() > 0.9
