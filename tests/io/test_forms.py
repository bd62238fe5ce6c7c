"""One small case for each way in which people save a table."""

import io
import re

import numpy as np
import pandas as pd
import pytest

from mixcore import InputError, MixcoreWarning, read_table
from mixcore.io import reader
from mixcore.io.options import ReadOptions

CLEAN = "mass,visits,town\n1200.5,3,Zürich\n-7.25,0,Bern\n88.0,12,Bern\n14.75,1,Zürich\n"
TWIN = pd.DataFrame(
    {"mass": [1200.5, -7.25, 88, 14.75], "visits": [3, 0, 12, 1], "town": ["Zürich", "Bern", "Bern", "Zürich"]}
)
HEADER, *ROWS = CLEAN.splitlines()
SEMICOLONS = CLEAN.replace(",", ";")


def lines(*parts):
    return "\n".join(parts) + "\n"


def read(content, **options):
    return read_table(content.encode() if isinstance(content, str) else content, **options)


def notes(table):
    return " ".join(table.attrs["notes"])


FORMS = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")},
    "semicolons": SEMICOLONS,
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", " | "),
    "spaces": " " + CLEAN.replace(",", "   "),
    "space after the comma": CLEAN.replace(",", ", "),
    "sep line": "sep=;\r\n" + SEMICOLONS,
    "decimal commas": SEMICOLONS.replace(".", ","),
    "quoted decimal commas": lines(HEADER, *('"{}",{}'.format(*row.split(",", 1)).replace(".", ",") for row in ROWS)),
    "spaces and decimal commas": CLEAN.replace(",", " ").replace(".", ","),
    "thousands commas": CLEAN.replace("1200.5", '"1,200.5"'),
    "thousands points": SEMICOLONS.replace(".", ",").replace("1200", "1.200"),
    "thousands spaces": SEMICOLONS.replace(".", ",").replace("1200", "1\u202f200"),
    "thousands apostrophes": CLEAN.replace("1200", "1'200"),
    "currency": CLEAN.replace("1200.5", "$1200.5").replace("-7.25", "-$7.25").replace("88.0", "$ 88.0"),
    "percent": CLEAN.replace("88.0", "88.0 %").replace("14.75", "14.75%"),
    "units in the cells": lines(HEADER, *(row.replace(",", " kg,", 1) for row in ROWS)),
    "a line of units": lines(HEADER, "(kg),(per year),", *ROWS),
    "wide digits": CLEAN.replace("88.0", "８８．０"),
    "unicode minus": CLEAN.replace("-", "−"),
    "accountants' minus": CLEAN.replace("-7.25", "(7.25)"),
    "exponents": CLEAN.replace("1200.5", "1.2005E+03"),
    "title": "Clinic visits\n\n" + CLEAN,
    "padded titles": "Clinic visits,,\nExported:,2024-01-31,\n,,\n" + CLEAN,
    "title with commas": "Visits, by town, 2024\n\n" + CLEAN,
    "comments": "# made by a script\n# on Monday\n" + CLEAN,
    "note below": CLEAN + "Source: the registry\n",
    "padded notes below": CLEAN + ",,\nSource:,the registry,\n* provisional,,\n",
    "total below": CLEAN + "Total,16,\n",
    "empty rows": lines(HEADER, "", ROWS[0], ",,", *ROWS[1:], ",,", ""),
    "empty columns": lines(*("," + line.replace(",", ",,", 1) + "," for line in (HEADER, *ROWS))),
    "trailing separators": lines(HEADER, *(row + "," for row in ROWS)),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "doubled line ends": CLEAN.replace("\n", "\r\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.strip(),
    "all quoted": lines(*('"' + line.replace(",", '","') + '"' for line in (HEADER, *ROWS))),
    "space after a quote": CLEAN.replace("Bern", '"Bern" '),
    "line break in a name": CLEAN.replace("town", '"town\n"'),
    "pandas index": TWIN.to_csv(),
    "r index": lines('"",' + HEADER, *(f'"{number}",{row}' for number, row in enumerate(ROWS, 1))),
    "r write.table": lines(HEADER, *(f'"{number}",{row}' for number, row in enumerate(ROWS, 1))).replace(",", " "),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_twin(form):
    pd.testing.assert_frame_equal(read(FORMS[form]), TWIN)


def test_paths_bytes_and_open_files(tmp_path):
    path = tmp_path / "misnamed.xlsx"
    path.write_text(CLEAN, encoding="utf-8")
    for source in (path, str(path), io.BytesIO(CLEAN.encode()), io.StringIO(CLEAN)):
        pd.testing.assert_frame_equal(read_table(source), TWIN)


@pytest.mark.parametrize(("page", "words"), [("cp1251", ["Москва", "Новосибирск"]), ("cp1250", ["Wrocław", "Kraków"])])
def test_other_code_pages_are_guessed_aloud(page, words):
    with pytest.warns(MixcoreWarning, match=f"read as {page}.*set the encoding"):
        assert read(lines("n,town", f"1.5,{words[0]}", f"2.5,{words[1]}").encode(page))["town"].tolist() == words


def test_a_guess_is_shown_unless_it_is_unicode_or_changes_no_letter():
    for content in (CLEAN.encode(), CLEAN.encode("utf-16-le"), CLEAN.replace("ü", "u").encode()):
        assert "not UTF-8" not in notes(read(content))
    damaged = 3 * CLEAN.encode() + b"1,2,\xff"
    assert re.search(r'not UTF-8.*If "Z.*" looks wrong', notes(read(damaged)))
    with pytest.raises(InputError, match="Line 16 is not valid utf-8"):
        read(damaged, encoding="utf-8")


@pytest.mark.parametrize("rows", [ROWS, ["a,x", "b,y", "a,y", "b,x"]])
def test_no_header(rows):
    with pytest.warns(MixcoreWarning, match="first line is read as data"):
        table = read(lines(*rows))
    assert (len(table), table.columns[0]) == (4, "column 1")
    assert len(read(lines(*rows), header=True)) == 3


@pytest.mark.parametrize("names", [["2019", "2020", "2021"], ["0", "1", "2"]])
def test_numbers_as_names(names):
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(9, 3)), columns=names)
    pd.testing.assert_frame_equal(read(table.to_csv(index=False)), table)


def test_blank_and_repeated_names():
    table = read(lines("a,,a,a (2)", "1,2,3,4", "5,6,7,8"))
    assert list(table.columns) == ["a", "column 2", "a (3)", "a (2)"]


def test_row_names_are_kept():
    assert read(lines(",x", "Ann,1.5", "Bo,2.5"))["row id"].tolist() == ["Ann", "Bo"]


def test_quoted_line_breaks_and_separators_stay_in_their_cell():
    assert read('n,text\n1,"a,\r\n\r\nb ""c"""\n2,d;e\n')["text"].tolist() == ['a,\r\n\r\nb "c"', "d;e"]


@pytest.mark.parametrize(
    ("content", "values"),
    [
        ("x\n1,5\n2,25\n", [1.5, 2.25]),
        ('x\n1.5\n""\n2\n', [1.5, np.nan, 2]),
        ("x\nNew York\nOslo\n", ["New York", "Oslo"]),
    ],
)
def test_one_column(content, values):
    pd.testing.assert_frame_equal(read(content), pd.DataFrame({"x": values}))


@pytest.mark.parametrize("last", ["Ann,,", "Ann,NA,NA", ",,2.5", "NA,NA,NA"])
def test_a_sparse_last_row_is_a_row_and_not_a_note(last):
    assert len(read(lines("name,x,y", "Bo,1.5,2.5", "Cy,2.5,3.5", "Di,0.5,1.5", last))) == 4


def test_whatever_is_left_out_is_reported():
    table = read("Clinic visits\n" + lines(HEADER, ROWS[0], ",,", *ROWS[1:], "Source: the registry"))
    for expected in ('above the table: "Clinic visits"', 'below the table: "Source: the registry"', "1 empty row"):
        assert expected in notes(table)


def test_each_guess_can_be_overridden():
    assert read(CLEAN.encode("mac_roman"), encoding="mac_roman").equals(TWIN)
    assert read(CLEAN.replace(",", "~"), separator="~").equals(TWIN)
    assert read(lines("1,2,3", HEADER, *ROWS, "9,9,x"), skip_rows=1, skip_footer=1).equals(TWIN)
    assert len(read(CLEAN + "Total,16,\n", skip_footer=0)) == 5
    assert len(read(CLEAN, header=False)) == 5
    assert len(read(CLEAN + ",,\n", keep_empty_rows=True)) == 5
    assert read(CLEAN, text_columns=["visits"])["visits"].tolist() == ["3", "0", "12", "1"]
    assert read('x,size\n1,"5\n2,6\n', quotes=False)["size"].tolist() == ['"5', "6"]


def test_an_ambiguous_mark_is_reported_and_can_be_settled():
    content = lines("x;g", "1.234;a", "2.500;b")
    with pytest.warns(MixcoreWarning, match='"x" is ambiguous: in "1.234".*set the decimal mark'):
        assert read(content)["x"].tolist() == [1.234, 2.5]
    assert read(content, decimal=",")["x"].tolist() == [1234, 2500]
    settled = read(lines("x;y", "1.234;0,5", "2.500;1,25"))
    assert settled["x"].tolist() == [1234, 2500]
    assert "ambiguous" not in notes(settled)


def test_short_lines_are_padded_with_a_warning():
    with pytest.warns(MixcoreWarning, match="fewer than 3 cells, first line 3"):
        assert read(lines(HEADER, ROWS[0], "5.5,2", *ROWS[1:]))["town"].isna().sum() == 1


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "file is empty"),
        ("\ufeff \n,,\n", "file is empty"),
        (HEADER, "column names but no rows"),
        (lines(HEADER, *ROWS, "1,2,Basel, Stadt", *ROWS), "Line 6 has 4 cells where the table has 3"),
        (lines(HEADER, ROWS[0], '5,6,"Bern', *ROWS), "quotation mark.*line 3"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR" + bytes(range(256)), "not look like a text table"),
        (lines(HEADER, *ROWS, "1,2,Bern\x00", *ROWS * 20), "line 6 has a NUL"),
        ('[{"a": 1}]', "JSON"),
        (b"\x1f\x8b\x08", "compressed"),
        (b"PK\x03\x04 cut short", "Excel file cannot be read"),
        (b"PAR1\x15 cut short", "Parquet file cannot be read"),
        (b"$FL2 cut short", "SPSS file cannot be read"),
    ],
)
def test_a_file_that_cannot_be_read_says_why(content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.parametrize(
    "options",
    [
        {"encoding": "klingon"},
        {"encoding": "ascii"},
        {"decimal": "x"},
        {"separator": "::"},
        {"skip_rows": 99},
        {"header": 0},
    ],
)
def test_a_bad_option_is_refused(options):
    with pytest.raises(InputError, match=next(iter(options))[:4]):
        read(CLEAN, **options)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"Cannot open.*absent\.csv"):
        read_table(tmp_path / "absent.csv")


BODY = [f"p{index},{20 + index * 7 % 11}.5,{30 + index * 5 % 13}.25" for index in range(12)]


@pytest.mark.parametrize(
    ("content", "names"),
    [
        (lines("name,a,b", *BODY, "", "Mean,20.1,20.3", "SD,5.0,4.9", "Max,9,9"), ["name", "a", "b"]),
        (lines("n,name,a,b", *(f"{i % 3},{row}" for i, row in enumerate(BODY)), ",Total,1,2"), ["n", "name", "a", "b"]),
        (lines("Station,Oslo,north", "Year,2020,1", "", "name,a,b", *BODY), ["name", "a", "b"]),
        (lines("name,2022,2021", *BODY), ["name", "2022", "2021"]),
        (lines("name,400.5,401.0,401.5", *(row + ",1.5" for row in BODY)), ["name", "400.5", "401.0", "401.5"]),
        (lines("# name a b", *BODY).replace(",", " "), ["name", "a", "b"]),
    ],
)
def test_the_table_is_found_among_summaries_and_odd_headers(content, names):
    table = read(content)
    assert (list(table.columns), len(table)) == (names, 12)


@pytest.mark.parametrize("rows", [[*BODY, "Maria de la Cruz,2.1,"], [*BODY, "Max,2.5,3.5"], ["p,<0.5,<0.5", *BODY]])
def test_a_row_that_only_resembles_a_note_is_kept(rows):
    assert len(read(lines("name,a,b", *rows))) == 13


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (lines("id,weight", "101,70,5", "102,81,2"), "one more cell than the header"),
        (lines("name,a,b", *BODY[:6], "Subtotal,1.5,2.5", *BODY[6:]), "Row 7 looks like a total"),
        (lines("a,b", *["1.5,2", "2.5,4"] * 3, "12,18"), "Row 7 looks like a total"),
        (lines("a\tb", *["23.681\tx", "45.120\ty"] * 5, "950\tx"), "ambiguous"),
        (lines("a,b", "0.86,x", "45%,y", "0.5,x"), "check that they share a scale"),
        (lines("a,b", *(f"{value},x" for value in [1, 2, 3, 4, 5, 9])), '"9" in 1 row'),
    ],
)
def test_what_may_be_a_misread_is_flagged(content, message):
    with pytest.warns(MixcoreWarning, match=message):
        read(content)


def test_money_and_spreadsheet_errors():
    table = read(lines("a\tb", "$69,138\t1.5", "$ -\t#DIV/0!", "$7,500\t\\N", "$1,250\t2.5"))
    pd.testing.assert_frame_equal(table, pd.DataFrame({"a": [69138, 0, 7500, 1250], "b": [1.5, np.nan, np.nan, 2.5]}))


@pytest.mark.parametrize(
    ("content", "n_rows"),
    [
        (lines("name,a,b", *BODY[:6], "Subtotal,1.5,2.5", *BODY[6:]), 12),
        (lines("a,b", *["1.5,2", "2.5,4"] * 3, "12,18", "", "Source: the registry"), 6),
    ],
)
def test_the_remedy_for_a_total_leaves_it_out(content, n_rows):
    (doubt,) = [
        doubt for doubt in reader.read(content.encode(), ReadOptions()).findings.doubts if "total" in doubt.text
    ]
    table = read(content, **doubt.change)
    assert (len(table), "like a total" in str(table.attrs["notes"])) == (n_rows, False)


def test_a_row_of_dashes_for_units_is_no_person():
    assert len(read(lines("name,a,b", ",-,-", *BODY))) == 12
    assert len(read(lines("name,a,b", ",-,-", *BODY, "z,-,1.5"))) == 14
