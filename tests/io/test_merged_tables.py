"""The kinds come from the table itself, so they hold after pandas has dropped its `attrs`."""

import numpy as np
import pandas as pd
import pytest

from mixcore import EMMD, infer_kinds, read_table
from tests.io.test_meaning import N, combinations, file_of

NUMBERS = [3, 1, 4, 15, 9, 2, 6]
CHOSEN, CELLS = combinations(["bus", "train", "car", "walk"], ";")
CODES = ["go: 1", "go: 2", "go: 3"]
LEGEND = "x,,key\n" + "".join(f"{row / 7:.2f},,{row if 0 < row < 5 else ''}\n" for row in range(N))
TABLES = {
    "records": (file_of(**dict.fromkeys(["id", "submitdate", "lastpage", "startlanguage", "seed"], NUMBERS)), {}, []),
    "bookkeeping": (file_of(interviewer=NUMBERS), {}, []),
    "several answers": (file_of(go=CELLS), {}, ["go: bus", "go: car", "go: train", "go: walk"]),
    "answers like decimals": (file_of(go=["1", "2,3", "1,3"]), {"read_as": {"go": "several answers"}}, CODES),
    "own boxes": (file_of(go=CELLS, **dict(zip("abcd", CHOSEN.T.astype(int), strict=True))), {}, [*"abcd"]),
    "legend": (LEGEND.encode(), {}, []),
    "people": (file_of(who=np.arange(50) ** 2), {"one_row_per": "who"}, []),
}


def fitted(table):
    return [name for name, kind in infer_kinds(table).items() if kind != "ignore"]


@pytest.mark.parametrize("name", TABLES)
def test_what_is_not_fitted_stays_so_after_a_merge(name):
    content, options, parts = TABLES[name]
    table = read_table(content, **options)
    merged = pd.DataFrame({"score": np.sqrt(table.index)}).merge(table, left_index=True, right_index=True)
    assert (merged.attrs, fitted(table), fitted(merged)) == ({}, ["x", *parts], ["score", "x", *parts])


def test_a_question_beside_its_follow_ups_is_fitted():
    table = pd.DataFrame({"car": ["Yes", "No", "Yes"] * 9, "car: new": [1, 0, 0] * 9, "car: used": [0, 0, 1] * 9})
    assert fitted(table) == list(table)


def test_a_few_heights_are_still_a_measurement():
    assert infer_kinds(pd.DataFrame({"Height": [64, 67, 73] * 9}))["Height"] == "continuous"


def test_a_legend_can_be_taken_into_the_table():
    assert list(read_table(LEGEND.encode(), read_as={"key": "plain"})) == ["x", "key"]


def test_the_shared_survey_records(shared):
    path = shared.SHARED / "inputs" / "faults" / "survey_records.csv"
    table = read_table(path)
    merged = table.merge(table[["ResponseId"]].assign(wave=1))
    assert fitted(merged) == fitted(pd.read_csv(path)) == ["q0", "q1", "q2"]
    assert fitted(table.merge(table, on="ResponseId")) == [f"q{item}_{side}" for side in "xy" for item in range(3)]
    np.testing.assert_array_equal(*(EMMD(2, random_state=0).fit(one).labels_ for one in (table, merged)))
