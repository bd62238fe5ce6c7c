"""Files as survey tools, spreadsheets and statistics packages write them."""

import gzip
import io
import lzma
import tracemalloc
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyreadstat
import pytest
from pyarrow import parquet

from mixcore import InputError, infer_kinds, read_table
from mixcore.io import formats, limits, sizes

ROWS = [[20 + row * 7 % 50, ["Agree", "Disagree", "Neutral"][row % 3], row * 1.37 + 0.01] for row in range(40)]


def text_of(*lines):
    return pd.DataFrame(lines).to_csv(index=False, header=False).encode()


def workbook_of(merged=(), **sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, lines in sheets.items():
        sheet = book.create_sheet(name)
        for line in lines:
            sheet.append(line)
    for cells in merged:
        sheet.merge_cells(cells)
    book.save(file)
    return file.getvalue()


def fitted(table):
    return [name for name, kind in infer_kinds(table).items() if kind != "ignore"]


@pytest.mark.parametrize("n_header_rows", [2, 3])
def test_qualtrics(n_header_rows):
    names = ["Status", "Progress", "Duration (in seconds)", "Finished", "Q1", "Q2", "Q3"]
    questions = ["Response Type", "Progress", "Duration (in seconds)", "Finished", "Age?", "I like it", "Spend?"]
    header = [names, questions, [f'{{"ImportId":"{name}"}}' for name in names]][:n_header_rows]
    rows = [[int(row < 2), 100 - row % 3, 60 + row * 11, int(row % 8 > 0), *cells] for row, cells in enumerate(ROWS)]
    table = read_table(text_of(*header, *rows))
    assert (len(table), fitted(table), table.attrs["questions"]["Q2"]) == (40, ["Q1", "Q2", "Q3"], "I like it")
    assert "2 row(s) as previews" in table.attrs["notes"][1]
    assert len(read_table(text_of(*header, *rows), leave_out={"Status": [1], "Finished": [0]})) == 34
    if n_header_rows == 3:
        assert list(read_table(text_of(*header[:2], [""] * 7, header[2], *rows))) == names


def test_a_survey_tools_records_are_found_after_the_answers_too():
    names = ["StartDate", "Progress", "Finished", "ResponseId", "UserLanguage", "DistributionChannel"]
    rows = [[*cells, "2024-01-02", 100 - row % 3, row % 2, f"R_{row}", "EN", "web"] for row, cells in enumerate(ROWS)]
    assert fitted(read_table(text_of(["Q1", "Q2", "Q3", *names], *rows))) == ["Q1", "Q2", "Q3"]


def test_a_lone_status_or_progress_is_data():
    assert fitted(read_table(text_of(["Progress", "Status", "spend"], *ROWS))) == ["Progress", "Status", "spend"]


def test_surveymonkey():
    header = [["Alter", "Meinung", "Was nutzen Sie?", ""], ["Open-Ended Response", "Response", "Bus", "Bahn"]]
    rows = [[*cells[:2], "Bus" * (row % 2), "Bahn" * (row % 4 == 0)] for row, cells in enumerate(ROWS)]
    table = read_table(text_of(*header, *rows))
    assert fitted(table) == ["Alter", "Meinung", "Was nutzen Sie? Bus", "Was nutzen Sie? Bahn"]
    assert table.iloc[:, 2:].sum().tolist() == [20, 10]
    assert list(read_table(text_of(*header, *rows), header_rows=1)) == header[1]


@pytest.mark.parametrize("upper", [["", "North", "", "South", ""], ["", "North", "North", "South", "South"]])
def test_two_rows_of_names_are_joined(upper):
    rows = [[cells[1], cells[0], cells[2], cells[0] + 1, cells[2] * 2] for cells in ROWS]
    table = read_table(text_of(upper, ["view", "in", "out", "in", "out"], *rows))
    assert (list(table), len(table)) == (["view", "North in", "North out", "South in", "South out"], 40)


@pytest.mark.parametrize("first", [["Refused", "Agree", "Refused"], ["<18", "Unheard of", "<0.5"]])
def test_an_odd_first_row_is_no_header(first):
    assert len(read_table(text_of(["age", "view", "spend"], first, *ROWS))) == 41


def test_merged_cells():
    lines = [["Site", "Price", None, None], [None, "2023", "2024", "Staff"]]
    lines += [[{0: "Kiel", 20: "Ulm"}.get(row), cells[2], cells[2] * 2, cells[0]] for row, cells in enumerate(ROWS)]
    table = read_table(workbook_of(["A1:A2", "B1:C1", "A3:A22", "A23:A42"], data=lines))
    assert list(table) == ["Site", "Price 2023", "Price 2024", "Staff"]
    assert table["Site"].value_counts().to_dict() == {"Kiel": 20, "Ulm": 20}


def test_a_codebook_is_told_by_its_content_and_gives_the_questions():
    names = [f"v{number}" for number in range(24)]
    codebook = [["Name", "Frage"], *([name, f"Wie oft {name}?"] for name in names)]
    table = read_table(workbook_of(Blatt1=codebook, Blatt2=[names, *np.resize([1, 2, 3, 4, 5], (30, 24)).tolist()]))
    assert (table.shape, table.attrs["questions"]["v3"]) == ((30, 24), "Wie oft v3?")


def test_a_legend_is_set_aside_and_a_sparse_column_is_not():
    legend = {2: ["", "Key", ""], 3: ["", "A", "agrees"], 4: ["", "D", "disagrees"]}
    lines = [[*cells, *legend.get(row, [""] * 3)] for row, cells in enumerate([["age", "view", "spend"], *ROWS])]
    table = read_table(text_of(*lines))
    assert fitted(table) == ["age", "view", "spend"]
    assert "E3 to F5" in table.attrs["notes"][1]
    sparse = [[*cells, "", row * 0.3 if row % 5 == 0 else ""] for row, cells in enumerate(ROWS)]
    assert "bonus" in fitted(read_table(text_of(["age", "view", "spend", "", "bonus"], *sparse)))


@pytest.mark.parametrize(
    ("encoding", "words"),
    [
        ("cp932", ["部署", "セールス", "サポート", "経理"]),
        ("cp932", ["都市", "東京", "大阪", "ﾅｺﾞﾔ"]),
        ("cp950", ["職業", "學生", "教師", "工程師"]),
        ("gbk", ["职业", "学生", "教师", "工程师"]),
        ("cp949", ["직업", "학생", "교사", "회사원"]),
        ("cp1251", ["Город", "Тула", "Самара", "Пермь"]),
        ("cp1252", ["Größe", "Ärzte", "Übung", "Öl"]),
    ],
)
def test_code_pages(encoding, words):
    content = f"x,{words[0]}\n" + "".join(f"{row}.5,{words[1 + row % 3]}\n" for row in range(9))
    assert read_table(content.encode(encoding))[words[0]].tolist()[:3] == words[1:]


@pytest.mark.parametrize("write", [pyreadstat.write_sav, pyreadstat.write_dta])
def test_value_labels_keep_their_order_and_missing_takes_a_code_or_a_label(write, tmp_path):
    steps = {1: "Very safe", 2: "Fairly safe", 3: "Not very safe", 4: "Not safe at all"}
    labels = {"safe": {**steps, 7: "Abroad", 8: "Can't say"}}
    write(pd.DataFrame({"safe": [1, 2, 3, 4, 7, 8] * 5}), tmp_path / "survey", variable_value_labels=labels)
    for declared in (7, "7", "Abroad"):
        column = read_table(tmp_path / "survey", missing={"safe": [declared]})["safe"]
        assert column.dtype == pd.CategoricalDtype(steps.values(), ordered=True)
        assert column.isna().sum() == 10


def test_an_old_stata_file_takes_an_encoding(tmp_path):
    towns = ["Αθήνα", "Πάτρα"]
    pd.DataFrame({"town": [town.encode("cp1253").decode("latin-1") for town in towns]}).to_stata(tmp_path / "old.dta")
    assert read_table(tmp_path / "old.dta", encoding="cp1253")["town"].tolist() == towns
    assert "not UTF-8" in read_table(tmp_path / "old.dta").attrs["notes"][1]


def test_spss_portable(tmp_path):
    stored = pd.DataFrame(ROWS, columns=["AGE", "VIEW", "SPEND"])
    pyreadstat.write_por(stored, tmp_path / "table.por")
    np.testing.assert_allclose(read_table(tmp_path / "table.por")["SPEND"], stored["SPEND"])


def ods_of(rows):
    spaces = " ".join(f'xmlns:{own}="urn:oasis:names:tc:opendocument:xmlns:{own}:1.0"' for own in ("office", "table"))
    body = f'<office:body><office:spreadsheet><table:table table:name="S">{rows}</table:table></office:spreadsheet>'
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml", f"<office:document-content {spaces}>{body}</office:body></office:document-content>"
        )
    return file.getvalue()


def test_opendocument_is_read_unless_it_repeats_past_a_limit():
    row = '<table:table-row table:number-rows-repeated="{}"><table:table-cell office:value-type="float" '
    row += 'office:value="2.5" table:number-columns-repeated="2"/></table:table-row>'
    assert read_table(ods_of(row.format(3))).to_numpy().tolist() == [[2.5, 2.5]] * 3
    with pytest.raises(InputError, match="rows, which is the limit"):
        read_table(ods_of(row.format(10**9)))


def test_merged_cells_of_opendocument():
    def cell(value, spanned=""):
        return f'<table:table-cell office:value-type="string" office:string-value="{value}" {spanned}/>'

    covered, down = "<table:covered-table-cell/>", 'table:number-rows-spanned="{}"'.format
    lines = [cell("Site", down(2)) + cell("Price", 'table:number-columns-spanned="2"') + covered]
    lines += [covered + cell("Food") + cell("Drink")]
    for row, (age, _, spend) in enumerate(ROWS):
        site = {0: cell("Kiel", down(15)), 15: cell("Ulm", down(25))}.get(row, covered)
        lines.append(site + cell(spend) + cell(age))
    table = read_table(ods_of("".join(f"<table:table-row>{line}</table:table-row>" for line in lines)))
    assert list(table) == ["Site", "Price Food", "Price Drink"]
    assert table["Site"].tolist() == ["Kiel"] * 15 + ["Ulm"] * 25


@pytest.mark.parametrize("pack", [gzip.compress, lzma.compress, bytes])
def test_an_r_file_is_named(pack):
    with pytest.raises(InputError, match=r"write\.csv"):
        read_table(pack(b"X\n\0\0\0\3" + bytes(range(200))))


def test_parquet_keeps_long_integers_and_the_order_of_numbers():
    ids = pd.array([2**62 + 1, None, 2**62 + 3], "Int64")
    stored = pd.DataFrame({"id": ids, "dose": pd.Categorical([50, 5, 500], ordered=True)})
    table = read_table(stored.assign(tag=pd.Categorical(["", "a", "b"])).to_parquet())
    assert (table["id"][2], table["tag"].isna().sum(), infer_kinds(table)["dose"]) == (2**62 + 3, 1, "ordinal")


def test_a_parquet_file_of_one_repeated_text_is_measured_unpacked():
    column = pa.DictionaryArray.from_arrays(pa.array([0] * 20_000), pa.array(["a" * 100_000]))
    parquet.write_table(pa.table({"text": column}), file := io.BytesIO(), store_schema=False)
    with pytest.raises(InputError, match="unpacks to 1,907 MB"):
        read_table(file.getvalue())


def test_too_many_lines_are_refused_without_loading_them(tmp_path):
    (tmp_path / "long.csv").write_bytes(b"1.5,2.5,3.5,4.5,5.5,6.5,7.5\n" * (limits.MAX_ROWS + 200))
    tracemalloc.start()
    with pytest.raises(InputError, match="rows, which is the limit"):
        read_table(tmp_path / "long.csv")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < (tmp_path / "long.csv").stat().st_size / 2


def test_line_breaks_in_quotes_are_no_rows():
    cell = '"' + "a\n" * 60_000 + '"'
    assert len(read_table(("x,text\n" + f"1.5,{cell}\n" * 40).encode())) == 40


def test_the_shared_survey_files(shared):
    def read(name, **options):
        return read_table(shared.SHARED / "inputs" / name, **options)

    assert read("checkboxes.csv").iloc[:, 2:8].sum().tolist() == [52, 64, 53, 65, 49, 15]
    assert read("multi_select_codes.csv").filter(like=": ").sum().tolist() == [
        41,
        39,
        44,
        51,
        43,
        60,
        59,
        44,
        50,
        46,
        52,
    ]
    assert read("multi_select_words.csv").filter(like="shops: ").sum().tolist() == [82, 70, 56, 64]
    assert read("missing_words.csv").isna().sum().tolist() == [0, 12, 15, 11, 24]
    assert read("durations.csv").iloc[0, :3].tolist() == [79, 2633, 2875]
    assert list(infer_kinds(read("worded_scales.csv")).values()) == ["ordinal"] * 8 + ["nominal"]
    assert fitted(read("qualtrics.csv")) == ["Q1", "Q2_1", "Q2_2", "Q3", "Q4"]
    assert fitted(read("zip_and_ids.csv")) == ["age", "annual_income"]
    assert fitted(read("side_notes.xlsx")) == ["age", "spend", "plan"]
    assert read("libreoffice.ods").shape == (80, 3)
    assert read("typed_columns.parquet")["user_id"].dropna().iloc[0] == 1800000000000431068
    assert read("missing_codes.csv")[["trust", "rating", "weight_kg"]].isna().sum().tolist() == [12, 10, 4]
    codes = {"health": [8, 9], "children": [-1], "smoker": [9]}
    assert all(
        f"missing={ {name: own} }" in str(read("missing_codes.csv").attrs["notes"]).replace("\\", "")
        for name, own in codes.items()
    )
    kinds = infer_kinds(read("missing_codes.csv", missing=codes))
    assert [kinds[name] for name in codes] == ["ordinal", "count", "binary"]


@pytest.mark.parametrize("kind", [pa.string_view(), pa.large_string()])
def test_parquet_text_of_any_type(kind):
    file = io.BytesIO()
    parquet.write_table(pa.table({"x": [1.5, 2.5, 3.5], "town": pa.array(["Oslo", None, "Bodø"], kind)}), file)
    assert read_table(file.getvalue())["town"].fillna("").tolist() == ["Oslo", "", "Bodø"]


def test_spss_durations_pass_a_day(tmp_path):
    table = pd.DataFrame({"stay": [36_000.0, 90_000, 176_430], "opens": [28_800.0, 30_600, 32_400]})
    pyreadstat.write_sav(table, tmp_path / "stays.sav", variable_format={"stay": "TIME8", "opens": "TIME8"})
    found = read_table(tmp_path / "stays.sav")
    assert (found["stay"].tolist(), infer_kinds(found)["opens"]) == (table["stay"].tolist(), "ignore")


@pytest.mark.parametrize("limit", ["MAX_ROWS", "MAX_CELLS"])
@pytest.mark.parametrize(
    ("top", "gap", "end"), [("", "", ""), ("", "", "\n"), ("Sales\n\n", ",,\n\n", "\n\nSource: our own records\n")]
)
def test_one_row_past_a_limit_is_refused_before_the_file_is_parsed(monkeypatch, limit, top, gap, end):
    def file_of(n_rows):
        lines = [f"{row}.5,{row % 7},yes" for row in range(n_rows)]
        return (top + "a,b,c\n" + "\n".join(lines[:500]) + "\n" + gap + "\n".join(lines[500:]) + end).encode()

    for module in (limits, sizes):
        monkeypatch.setattr(module, "MAX_ROWS", 1000 if limit == "MAX_ROWS" else 5000)
        monkeypatch.setattr(module, "MAX_CELLS", 3000 if limit == "MAX_CELLS" else 9000)
    monkeypatch.setattr(sizes, "_CHUNK", 999)
    assert len(read_table(file_of(1000))) == 1000
    monkeypatch.setattr(formats, "decode", None)
    with pytest.raises(InputError, match="which is the limit"):
        read_table(file_of(1001))
