"""Recodes where they meet selections, typing tools and downloads."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import mixcore
from mixcore.handover.scoring import read_for, scored_rows
from mixcore.handover.snippet import snippet
from mixcore.handover.workbook import classified_rows, named_model
from mixcore.io.options import ReadOptions
from mixcore.project.choices import changed
from mixcore.recodes import Reverse, Scale
from mixcore.results.dataset import Dataset, File


@pytest.fixture(scope="module")
def ratings():
    generator = np.random.default_rng(0)
    values = generator.choice([2, 4], (200, 1)) + generator.normal(size=(200, 4))
    return pd.DataFrame(values.round().clip(1, 5).astype(int), columns=list("abcd"))


def fitted(table, recodes):
    return mixcore.EMMD(2, n_init=1, random_state=0).fit(mixcore.recode(table, recodes))


def test_a_typing_tool_scores_a_file_with_only_some_of_the_reversed_items(ratings):
    result = mixcore.Result(fitted(ratings, Reverse(list("abcd"))), ratings)
    model, tool = named_model(result), result.typing_tool(2)
    file = ratings[[name[0] for name in tool.columns]].to_csv(index=False).encode()
    rows, _ = scored_rows(model, read_for(model, file, {}))
    assert rows["class"].tolist() == (tool.predict(result.table) + 1).tolist()


@pytest.mark.parametrize("is_raw", [True, False])
def test_a_result_exports_the_table_that_it_was_given_and_its_snippet_starts_from_it(ratings, is_raw):
    model = fitted(ratings, Scale("mean", ["a", "b"]))
    table = ratings if is_raw else mixcore.recode(ratings, model.recodes_)
    result, names = mixcore.Result(model, table), {"table": table}
    pd.testing.assert_frame_equal(classified_rows(result)[table.columns], table)
    exec(snippet(result), names)
    assert names["model"].labels_.tolist() == model.labels_.tolist()


def with_rows(table, **options):
    """With recodes that were made before any row was left out."""
    whole = Dataset.of(File("ratings.csv", table.to_csv(index=False).encode()), ReadOptions())
    whole = changed(whole, "recoded", recodes=(Reverse("a"), Scale("mean", ["b", "c"], reverse=["c"])))
    return whole, changed(whole, "chose rows", options=replace(whole.options, **options))


@pytest.mark.parametrize("option", ["only_rows", "drop_rows", "leave_out"])
def test_ratings_score_the_same_without_the_rows_that_have_the_lowest_answers(ratings, option):
    is_high = ratings.min(axis=1) > 2
    ways = {
        "only_rows": (np.flatnonzero(is_high) + 1).tolist(),
        "drop_rows": (np.flatnonzero(~is_high) + 1).tolist(),
        "leave_out": {"side": ["low"]},
    }
    whole, part = with_rows(ratings.assign(side=np.where(is_high, "high", "low")), **{option: ways[option]})
    assert part.table.to_numpy().tolist() == whole.table[is_high].to_numpy().tolist()
    assert part.learnt_recodes == whole.learnt_recodes


@pytest.mark.parametrize(("code", "options"), [(8, {"drop_rows": "1"}), (6, {"leave_out": {"a": [6]}})])
def test_a_code_whose_row_is_left_out_is_no_end_of_the_ratings(ratings, code, options):
    whole, part = with_rows(ratings.assign(a=[code, *ratings["a"][1:]]), **options)
    assert (whole.learnt_recodes[0].answers, part.learnt_recodes[0].answers) == ((1, code), (1, 5))
