"""A code for no answer is neither averaged in nor made the top of a scale, and a real value is never taken for one."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from mixcore import EMMD, infer_kinds, read_table
from mixcore.handover.scoring import read_for
from mixcore.io.options import ReadOptions
from mixcore.io.reader import read
from tests.io.test_meaning import N, doubts_of, file_of, notes, table_of

AGREEMENT = ["Strongly disagree", "Disagree", "Neutral", "Agree", "Strongly agree"]
MEASURED = np.random.default_rng(0).normal(26, 4, 19).round(1).tolist()


@pytest.mark.parametrize(
    ("answers", "code"),
    [
        *((MEASURED, code) for code in (-999, -99, -9, -1, 99, 999.9, 9999, -999.99)),
        *(([1, 2, 3, 4, 5], code) for code in (-1, -8, 77, 98)),
        ([value - 26 for value in MEASURED], -9999),
        ([0, 150, 4000, 90_000, 310], -99),
    ],
)
def test_a_repeated_far_code_is_missing_with_a_note_and_a_way_back(answers, code):
    content = file_of(c=[*answers, code])
    typed = np.resize([*answers, code], N)
    reading = read(content, ReadOptions())
    np.testing.assert_allclose(reading.table["c"], np.where(typed == code, np.nan, typed))
    (note,) = reading.findings.remarks
    assert f'{np.sum(typed == code)} cell(s) with "{code}"' in note.text
    np.testing.assert_allclose(read_table(content, **note.change)["c"], typed)


@pytest.mark.parametrize(
    "cells",
    [
        [*range(18, 71), 99],
        [9, 19, 29, 99],
        [10, 25, 99],
        [*(whole + 0.99 for whole in range(4, 30)), 99.99],
        [1, 2, 3, 9],
        [-5, 0, 5, 10, 15],
        [-1, 0, 0, 0, 0, 1, 2, 3, 4],
        [*np.linspace(20, 30, N - 1).round(2), 999],
    ],
    ids=["age", "prices", "tiers", "many prices", "other", "steps", "through zero", "once"],
)
def test_what_could_be_an_answer_stays(cells):
    assert table_of(cells)["c"].notna().all()


def test_real_values_are_not_taken_for_codes():
    rng = np.random.default_rng(0)
    makers = [
        lambda: rng.lognormal(rng.uniform(0, 4), rng.uniform(0.3, 1.5), 300),
        lambda: rng.normal(rng.uniform(0, 100), rng.uniform(1, 25), 300),
        lambda: rng.negative_binomial(0.5, rng.uniform(0.02, 0.5), 300),
        lambda: rng.standard_t(2, 300) * rng.uniform(1, 20),
    ]
    table = pd.DataFrame({f"c{index}": makers[index % 4]().round() for index in range(100)})
    assert read_table(table.to_csv(index=False).encode()).notna().all(axis=None)


def test_a_nine_is_a_code_throughout_a_battery():
    scale = [1, 2, 3, 4, 5, 3, 4, 9]
    table = read_table(file_of(a=scale, b=scale[::-1], c=[*scale, 2, 8]))
    assert table[["a", "b", "c"]].max().tolist() == [5, 5, 5]


@pytest.mark.parametrize("code", ["99", "-9", "9", "999.0", "*"])
@pytest.mark.parametrize("steps", [AGREEMENT, ["No", "Yes"]], ids=["scale", "pair"])
def test_a_code_among_words_is_missing(steps, code):
    column = table_of([*steps, code])["c"]
    assert column[: len(steps) + 1].isna().tolist() == [False] * len(steps) + [True]
    assert infer_kinds(column.to_frame())["c"] == ("ordinal" if len(steps) > 2 else "binary")
    assert table_of([*steps, code], not_missing=[code])["c"].notna().all()


@pytest.mark.parametrize(
    ("steps", "code"),
    [
        (["18-24", "25-44", "45-64", "65+"], "99"),
        (["18-24", "25-44", "45-64", "65+"], "-1"),
        (["1 - Never", "2 - Sometimes", "3 - Often"], "97 - Has no car"),
    ],
)
def test_a_code_is_no_end_of_numbered_steps(steps, code):
    assert table_of([*steps, code])["c"].cat.categories.tolist() == steps


def test_a_code_beside_labelled_ends_is_missing():
    assert table_of(["1 - Poor", "2", "3", "4", "5 - Superb", "999"])["c"].max() == 5
    assert table_of(["0 - Never", *"123456789", "10 - Always"])["c"].notna().all()


@pytest.mark.parametrize("stray", ["It varies", "0", "-"])
def test_no_remedy_puts_a_stray_level_on_the_scale(stray):
    content = file_of(c=[*AGREEMENT, stray])
    (doubt,) = doubts_of(content)
    assert read_table(content, **doubt.change)["c"].cat.categories.tolist() == AGREEMENT


def test_among_categories_a_code_is_a_question():
    table = table_of(["North", "South", "West", "99"])
    assert table["c"].notna().all()
    assert "missing={'c': ['99']}" in notes(table)


@pytest.mark.parametrize(
    ("labels", "code"),
    [
        (dict(enumerate(AGREEMENT, 1)), 9),
        ({1: "Low", 5: "High"}, 9),
        (dict(enumerate(AGREEMENT, 1)) | {97: "No car"}, 97),
    ],
)
def test_a_code_beyond_the_value_labels_is_missing(labels, code, tmp_path):
    stored = pd.DataFrame({"c": [1, 2, 3, 4, 5, code] * 20})
    pyreadstat.write_sav(stored, tmp_path / "survey.sav", variable_value_labels={"c": labels})
    column = read_table(tmp_path / "survey.sav")["c"]
    assert (column.isna().sum(), column.max()) == (20, labels[5])


@pytest.mark.parametrize("mark", ["*", "********", ".a", "…"])
def test_a_mark_among_numbers_is_missing(mark):
    table = table_of(["1.000", "2.000", "3.000", mark])
    assert (table["c"].isna().sum(), table["c"].max(), infer_kinds(table)["c"]) == (30, 3, "ordinal")


def test_a_dash_among_words_may_mean_none():
    content = file_of(c=["Mild", "Moderate", "Severe", "-"])
    assert read_table(content)["c"].notna().all()
    assert [doubt.change for doubt in doubts_of(content)] == [{"missing": {"c": ["-"]}}]


def test_stars_that_are_the_answers_stay():
    assert table_of(["*", "**", "***"])["c"].notna().all()


def test_a_model_remembers_the_codes():
    model = EMMD(1).fit(read_table(file_of(a=[*MEASURED, -999], b=[*AGREEMENT, "99"])))
    assert read_for(model, b"x,a,b\n0.5,-999,99\n", {}).table[["a", "b"]].isna().all(axis=None)


def test_a_code_that_only_the_scored_file_has_is_missing():
    model = EMMD(1).fit(read_table(file_of(a=MEASURED)))
    assert read_for(model, file_of(a=[*MEASURED, -999]), {}).table["a"].isna().sum() == N / 20


def test_the_shared_files_with_codes(shared):
    def table(name):
        return read_table(shared.SHARED / "inputs" / "faults" / name)

    assert table("minus_999.csv")["bmi"].min() > 10
    assert set(infer_kinds(table("mplus_stars.dat")).values()) == {"binary"}
    assert [column.max() for _, column in table("export99.csv").filter(like="Q").items()] == [
        *["Strongly agree"] * 4,
        *["Always"] * 2,
        *[5, 5, 10],
    ]


def test_a_labelled_code_that_is_missing_raises_no_question(tmp_path):
    stored = pd.DataFrame({"c": [*MEASURED, 999] * 3})
    pyreadstat.write_sav(stored, tmp_path / "survey.sav", variable_value_labels={"c": {999: "Scale broke"}})
    reading = read(tmp_path / "survey.sav", ReadOptions())
    assert reading.table["c"].isna().sum() == 3
    assert reading.findings.doubted_cells == set()
