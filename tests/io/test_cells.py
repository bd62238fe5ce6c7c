"""Missing cells, spellings, stray words and codes."""

import csv
import io

import numpy as np
import pandas as pd
import pytest

from mixcore import MixcoreWarning, infer_kinds, read_table
from mixcore.handover.export import labelled_rows, to_csv
from mixcore.io.options import ReadOptions
from mixcore.io.reader import read

NUMBERS = [f"{value:.2f}" for value in np.linspace(10, 40, 30)]


def file_of(cells, name="c"):
    return pd.DataFrame({"x": np.linspace(0.1, 0.9, len(cells)), name: cells}).to_csv(index=False).encode()


def column(cells, **options):
    return read_table(file_of(cells), **options)["c"]


def test_spellings_are_one_level_with_a_notice():
    cells = ["Yes", "yes ", "YES", "No", "Yes", "no", "No"]
    with pytest.warns(MixcoreWarning, match='"YES", "yes" as "Yes"'):
        assert column(cells).tolist() == ["Yes", "Yes", "Yes", "No", "Yes", "No", "No"]
    assert column(cells, merge_spellings=False).nunique() == 5


def test_a_full_stop_or_wide_letters_are_only_spelling():
    assert column(["male", "male", "male.", "ｍａｌｅ", "female"]).nunique() == 2


def test_case_that_is_the_data_is_kept():
    assert column(["AA", "Aa", "aa", "Aa"]).nunique() == 3


def test_missing_words_and_real_levels():
    cells = ["NA", "?", ".", "", "None", "mild", "-", "mild"]
    assert column(cells).dropna().tolist() == ["None", "mild", "-", "mild"]
    assert column(cells, not_missing=["NA"])[0] == "NA"
    assert column(["1.5", "NA", "?", ".", "", "-", "2"]).dropna().tolist() == [1.5, 2]


def test_stray_words_are_reported_by_row_and_do_not_retype():
    with pytest.warns(MixcoreWarning, match='except "broken" in row 3, "5 or 6" in row 32'):
        values = column([*NUMBERS[:2], "broken", *NUMBERS[2:], "5 or 6"])
    assert values.dtype == float
    assert values.isna().sum() == 2


def test_many_words_keep_a_column_text_with_a_warning():
    with pytest.warns(MixcoreWarning, match='kept as text: 20 of its cells.*"low" in row 31'):
        assert column(NUMBERS + ["low"] * 20).dtype == "str"
    assert column(NUMBERS + ["low"] * 20, missing=["low"]).dtype == float


def test_an_open_ended_code_is_a_level():
    table = read_table(file_of(["0", "1", "2"] * 20 + ["3+"]))
    assert table["c"].notna().all()
    assert infer_kinds(table)["c"] == "ordinal"


@pytest.mark.parametrize("missing", [[-999], ["-999"], {"c": [-999]}])
def test_codes_can_be_declared_missing(missing):
    cells = [*NUMBERS, "-999", "-999.0"]
    with pytest.warns(MixcoreWarning, match=r'"-999" in 2 row\(s\)'):
        assert column(cells, interpret=False).min() == -999
    assert column(cells, missing=missing, interpret=False).isna().sum() == 2


def test_numbers_that_may_be_excel_dates_are_flagged_and_other_large_ones_are_not():
    with pytest.warns(MixcoreWarning, match='"c" may hold dates'):
        assert column(range(43_835, 44_400, 29)).min() == 43_835
    assert not read(file_of(range(30_000, 60_000, 997)), ReadOptions()).findings.doubts


def test_codes_kept_as_text_are_not_fitted_as_numbers():
    content = file_of(["1010", "2250", "4400", "8815", "3030", "7500", "6120", "5005"] * 5)
    assert infer_kinds(read_table(content))["c"] == "continuous"
    assert infer_kinds(read_table(content, text_columns=["c"]))["c"] == "ordinal"
    assert exported(content, text_columns=["c"])[1][1] == "1010"


def test_a_99_among_other_large_values_is_not_flagged():
    assert not read(file_of(["60", "85", "99", "72", "91"]), ReadOptions()).findings.doubts


@pytest.mark.parametrize("ids", [["007", "010", "123"], ["12345678901234567890", "12345678901234567891", "5"]])
def test_identifiers_keep_every_digit(ids):
    assert column(ids).tolist() == ids


def exported(content, **options):
    reading = read(content, ReadOptions(**options))
    probabilities = np.tile([0.25, 0.75], (len(reading.table), 1))
    return list(
        csv.reader(
            io.StringIO(to_csv(labelled_rows(reading, probabilities.argmax(axis=1), probabilities)).decode("utf-8-sig"))
        )
    )


def test_the_export_keeps_what_cleaning_removed():
    rows = exported(file_of([*NUMBERS, "refused", "-999"]), missing=[-999])
    assert [float(rows[-1][1]), rows[-2][1]] == [-999, "refused"]
    assert [row[1] for row in exported(file_of(["Yes", "YES", "NA", "no"]))[1:]] == ["Yes", "YES", "NA", "no"]
    assert [row[1] for row in exported(file_of(["007", "", "12"]))[1:]] == ["007", "", "12"]
    assert [row[1] for row in exported(file_of(["7", "", "12"]))[1:]] == ["7", "", "12"]


def test_the_export_never_overwrites_a_column():
    header, first, _ = exported(file_of(["a", "b"], name="Class"))
    assert header == ["x", "Class", "mixcore class", "mixcore probability 1", "mixcore probability 2"]
    assert first[1:] == ["a", "2", "0.25", "0.75"]


def test_text_never_becomes_a_formula_and_negative_numbers_stay_numbers():
    cells = ["=1+1", "+A1", "-2+3", "@SUM(A1)", "plain"]
    header, *rows = exported(file_of(cells, name="=cmd"))
    assert [header[1], *(row[1] for row in rows)] == ["'=cmd", "'=1+1", "'+A1", "'-2+3", "'@SUM(A1)", "plain"]
    assert [row[1] for row in exported(file_of(["-1.5", "-2e-3", *NUMBERS, "=x"]))[1:3]] == ["-1.5", "-0.002"]
