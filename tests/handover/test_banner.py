import io
from itertools import combinations

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy import stats

from mixcore import Result, SurveyWeights
from tests.handover.conftest import SCALE, customers, segmented


def lines_of(result, column, level=None):
    lines = result.banner().fillna({"level": "mean"})
    return lines[(lines["column"] == column) & (lines["level"] == (level or "mean"))]


@pytest.mark.parametrize("weighting", ["none", "survey", "frequencies"])
def test_the_figures_are_those_of_pandas(weighting):
    table, rng = customers(), np.random.default_rng(1)
    weights = {"none": np.ones(600), "survey": rng.lognormal(5, 0.6, 600), "frequencies": rng.integers(0, 4, 600)}
    weights = pd.Series(weights[weighting])
    result = segmented(table, None if weighting == "none" else weights)
    liking = table["=liking"].map(dict(zip(SCALE, range(1, 6), strict=True)))
    cases = [
        ("spend", None, table["spend"]),
        ("born", None, table["born"]),
        ("brand", "a*", (table["brand"] == "a*").where(table["brand"].notna())),
        ("=liking", None, liking),
        ("=liking", "top two", (liking > 3).where(liking.notna())),
    ]
    for column, level, values in cases:
        seen = pd.DataFrame({"sum": values.astype(float) * weights, "weight": weights, "class": result.labels}).dropna()
        sums, lines = seen.groupby("class").sum(), lines_of(result, column, level)
        means, overall = sums["sum"] / sums["weight"], sums["sum"].sum() / sums["weight"].sum()
        np.testing.assert_allclose(lines["estimate"], means)
        np.testing.assert_allclose(lines["overall"], overall)
        np.testing.assert_allclose(lines["index"], np.nan if column == "born" else 100 * means / overall)
        np.testing.assert_allclose(
            lines["base"], seen.groupby("class").size() if weighting == "survey" else sums["weight"]
        )
        np.testing.assert_allclose(
            lines["share_of_total"], sums["sum"] / sums["sum"].sum() if column == "spend" else np.nan
        )


def expected_letters(groups, test):
    p_values = {pair: test(*(groups[label] for label in pair)) for pair in combinations(range(len(groups)), 2)}
    letters = [set() for _ in groups]
    for n_done, pair in enumerate(sorted(p_values, key=p_values.get)):
        if p_values[pair] * (len(p_values) - n_done) >= 0.05:
            break
        low, high = sorted(pair, key=lambda label: groups[label].mean())
        letters[high].add("ABC"[low])
    return ["".join(sorted(own)) for own in letters]


def with_outsiders(fitted, columns, weights=None):
    table = pd.concat([fitted.table, pd.DataFrame(columns)], axis=1)
    return Result(fitted.model, table, sample_weight=weights, profile_columns=list(columns))


def test_letters_are_scipys_tests_of_the_repeated_rows():
    rng, table = np.random.default_rng(2), customers(300)
    counts = rng.integers(1, 4, 300)
    fitted = segmented(table, counts)
    shifts = 0.15 * fitted.labels
    numbers = {f"x{at}": rng.normal(shifts, 1 + fitted.labels / 2) for at in range(30)}
    ticks = {f"y{at}": 1 * (rng.normal(shifts) > 0.5) for at in range(30)}
    lines = with_outsiders(fitted, numbers | ticks, counts).banner().fillna({"level": "1"}).query("level == '1'")

    def welch(first, second):
        return stats.ttest_ind(first, second, equal_var=False).pvalue

    def pooled_z(first, second):
        return stats.chi2_contingency([np.bincount(first), np.bincount(second)], correction=False).pvalue

    found = set()
    for name, values in (numbers | ticks).items():
        groups = [values.repeat(counts * (fitted.labels == label)) for label in range(3)]
        letters = lines.loc[lines["column"] == name, "above"].tolist()
        assert letters == expected_letters(groups, welch if name in numbers else pooled_z)
        found |= {(name in numbers, any(letters))}
    assert len(found) == 4


def test_chance_gives_a_letter_to_one_line_in_twenty_under_survey_weights():
    """The values follow the weights, for which Kish's effective base alone would not be enough."""
    rng, table = np.random.default_rng(3), customers(900)
    weights = np.where(rng.random(900) < 0.2, 6.0, 1.0)
    fitted = segmented(table, SurveyWeights(weights))
    numbers = {f"x{at}": rng.normal(0, weights) for at in range(300)}
    lines = with_outsiders(fitted, numbers, SurveyWeights(weights)).banner()
    has_letter = lines[lines["column"].isin(numbers)].groupby("column")["above"].agg(any)
    assert 0.02 < has_letter.mean() < 0.08


def test_a_small_base_gets_no_letter():
    lines = lines_of(segmented(customers(100)), "spend")
    small = lines[lines["base"] < 30]
    assert 0 < len(small) < 3
    assert not any(small["above"])
    assert not any("ABC"[label] in "".join(lines["above"]) for label in small["class"])


def test_the_sheet_shows_them_as_numbers_with_years_as_years_and_text_as_text(result):
    file = io.BytesIO()
    result.to_excel(file)
    book = openpyxl.load_workbook(file)
    rows = list(book["banner"].rows)
    labels = [row[0].value for row in rows]
    spend, born = (rows[labels.index(name) + 1] for name in ("spend", "born"))
    lines = lines_of(result, "spend")
    np.testing.assert_allclose([cell.value for cell in spend[2::3]], lines["estimate"])
    np.testing.assert_allclose([cell.value for cell in spend[4::3]], lines["index"])
    assert [cell.value or "" for cell in spend[3::3]] == lines["above"].tolist()
    assert len({cell.fill.fgColor.rgb for cell in spend[2::3]}) > 1
    total = rows[labels.index("spend", labels.index("Each segment's share of the total"))]
    np.testing.assert_allclose([cell.value for cell in total[2::3]], lines["share_of_total"])
    assert ("," in spend[1].number_format, "," in born[1].number_format) == (True, False)
    assert rows[labels.index("joined") + 1][1].value.year == 2021
    assert {"=1+1", "=liking"} <= set(labels)
    assert not any(cell.data_type == "f" for sheet in book for row in sheet.rows for cell in row)
