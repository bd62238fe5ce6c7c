import datetime
import io
import zipfile
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest

from mixcore import InputError, MixcoreWarning, infer_kinds, read_table
from mixcore.io import limits
from mixcore.io.limits import check_size
from tests.io.test_forms import CLEAN, TWIN


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    stream = io.BytesIO()
    book.save(stream)
    return stream.getvalue()


ROWS = [list(TWIN.columns), *TWIN.to_numpy().tolist()]


def test_a_sheet_with_titles_margins_and_notes():
    rows = [["Clinic visits"], [], *([None, *row] for row in ROWS), [], [None, "Source: the registry"]]
    pd.testing.assert_frame_equal(read_table(workbook(data=rows)), TWIN)


def test_sheet_choice():
    content = workbook(cover=[["Read me"]], data=ROWS, other=[["a"], [1], [2]])
    with pytest.warns(MixcoreWarning, match=r'Read the sheet "data".*"cover", "other"'):
        assert read_table(content).equals(TWIN)
    assert list(read_table(content, sheet="other")) == list(read_table(content, sheet=2)) == ["a"]
    with pytest.raises(InputError, match=r'no sheet "nope".*"cover", "data", "other"'):
        read_table(content, sheet="nope")


def test_cell_types():
    rows = [["id", "day", "flag", "exact", "typed as text"]]
    rows += [[f"00{n}", datetime.date(2024, 1, n), n % 2 == 0, n + 0.125, f"{n},5"] for n in range(1, 8)]
    table = read_table(workbook(data=rows))
    assert table.iloc[0].tolist() == ["001", "2024-01-01", "FALSE", 1.125, 1.5]
    assert list(infer_kinds(table).values()) == ["ignore", "ignore", "binary", "continuous", "continuous"]


def test_numbers_typed_as_text_follow_the_other_text_cells_and_real_numbers_do_not():
    typed = [["price", "mass"], ["1,5", "3.750"], ["2,25", "4.100"]]
    assert read_table(workbook(data=typed))["mass"].tolist() == [3750, 4100]
    mixed = workbook(data=[[*row, real] for row, real in zip(typed, ["real", 1.125, 2.375], strict=True)])
    with pytest.warns(MixcoreWarning, match='"mass" is ambiguous'):
        read_table(mixed)
    assert read_table(mixed, decimal=",").iloc[0].tolist() == [1.5, 3750, 1.125]


def test_parquet():
    pd.testing.assert_frame_equal(read_table(TWIN.to_parquet()), TWIN)
    sizes = pd.Categorical(["b", "a", "c", "a"], ["c", "b", "a"], ordered=True)
    stored = TWIN.assign(size=sizes, price=[Decimal("1.50")] * 4).set_axis(list("wxyz"))
    table = read_table(stored.to_parquet())
    assert table["size"].dtype == sizes.dtype
    assert table.iloc[0][["price", "row id"]].tolist() == [1.5, "w"]


@pytest.mark.parametrize("write", [pyreadstat.write_sav, pyreadstat.write_dta])
def test_value_labels(write, tmp_path):
    stored = pd.DataFrame({"job": [1, 2, 3, 1] * 5, "trust": [1, 2, 3, np.nan] * 5, "income": [*range(100, 119), 999]})
    labels = {"job": {1: "nurse", 2: "cook", 3: "pilot"}, "trust": {1: "none", 3: "full"}, "income": {999: "top-coded"}}
    write(stored, tmp_path / "survey", variable_value_labels=labels)
    with pytest.warns(MixcoreWarning, match=r'"income" stays numeric.*999: top-coded'):
        table = read_table(tmp_path / "survey")
    assert table["job"].tolist()[:3] == ["nurse", "cook", "pilot"]
    assert list(table["trust"].cat.categories) == ["none", "2", "full"]
    assert table["trust"].isna().sum() == 5
    assert [infer_kinds(table)[name] for name in stored] == ["nominal", "ordinal", "continuous"]


def test_spss_ordinal_measure_and_user_missing(tmp_path):
    pyreadstat.write_sav(
        pd.DataFrame({"pain": [3, 1, 2, 9]}),
        tmp_path / "pain.sav",
        variable_value_labels={"pain": {1: "twinge", 2: "ache", 3: "agony", 9: "no answer"}},
        variable_measure={"pain": "ordinal"},
        missing_ranges={"pain": [9]},
    )
    pain = read_table(tmp_path / "pain.sav")["pain"]
    assert pain.dtype == pd.CategoricalDtype(["twinge", "ache", "agony"], ordered=True)
    assert pain.isna().tolist() == [False, False, False, True]


@pytest.mark.slow
def test_the_limits_are_at_least_the_promised_ones():
    assert limits.MAX_FILE_MB >= 200
    assert limits.MAX_ROWS >= 1_000_000
    wide = pd.DataFrame(np.random.default_rng(0).normal(size=(3, 2000))).add_prefix("c")
    assert read_table(wide.to_csv(index=False).encode()).shape == (3, 2000)


def test_an_oversized_file_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as stream:
        stream.truncate(50 * 2**30)
    with pytest.raises(InputError, match="51,200 MB, and the limit is 400 MB"):
        read_table(tmp_path / "huge.csv")


@pytest.mark.parametrize("content", [CLEAN.encode() * 100, TWIN.loc[[0] * 400].to_parquet(), workbook(data=ROWS * 100)])
@pytest.mark.parametrize(
    ("limit", "value", "message"),
    [("MAX_ROWS", 300, "300 rows"), ("MAX_COLUMNS", 2, "columns, and the limit is 2"), ("MAX_CELLS", 900, "900 cells")],
)
def test_too_many_rows_columns_or_cells(monkeypatch, content, limit, value, message):
    monkeypatch.setattr(limits, limit, value)
    with pytest.raises(InputError, match=message):
        read_table(content)


def test_a_workbook_that_unpacks_too_large_is_refused(monkeypatch):
    stream = io.BytesIO(workbook(data=ROWS))
    with zipfile.ZipFile(stream, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/padding.xml", bytes(3 * 2**20))
    monkeypatch.setattr(limits, "MAX_UNPACKED_MB", 2)
    with pytest.raises(InputError, match="unpacks to 3 MB"):
        read_table(stream.getvalue())


def test_one_far_off_cell_is_refused_before_the_sheet_is_loaded():
    book, stream = openpyxl.Workbook(), io.BytesIO()
    book.active["A1"] = book.active["CAA1000000"] = 1
    book.save(stream)
    with pytest.raises(InputError, match="cells, which is the limit"):
        read_table(stream.getvalue())


def test_a_file_just_past_the_limit_does_not_read_as_the_limit():
    with pytest.raises(InputError, match=r"400\.1 MB, and the limit is 400 MB"):
        check_size(400 * 2**20 + 1)
