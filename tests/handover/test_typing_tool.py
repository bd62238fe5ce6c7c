import io
import shutil
import subprocess

import numpy as np
import openpyxl
import pandas as pd
import pytest

import mixcore
from mixcore import EMMD, InputError, Result, analysis
from mixcore.cli import main
from mixcore.handover import typing_workbook
from mixcore.recodes import MergeLevels
from tests.conftest import skip_unless
from tests.handover.conftest import customers

# From the libraries that read the workbooks here.
pytestmark = pytest.mark.filterwarnings("ignore:.*extension is not supported", "ignore:.*load_merged_cells")


def test_the_stated_accuracy_is_that_of_new_rows(result):
    new = customers(5000, seed=1)
    truth = result.model.predict(new)
    for tool in result.typing_tools[1::2]:
        is_right = pd.Series(tool.predict(new[tool.columns]) == truth)
        assert tool.accuracy == pytest.approx(is_right.mean(), abs=0.035)
        np.testing.assert_allclose(tool.recalls, is_right.groupby(truth).mean(), atol=0.1)
    shares, tool = analysis.fewest_columns(result), result.typing_tool()
    assert (list(shares.index), shares.iloc[-1]) == (tool.columns, tool.accuracy)
    assert shares.iloc[-2] < 0.9 <= shares.iloc[-1]


def test_choosing_among_many_columns_does_not_flatter_it():
    rng = np.random.default_rng(0)
    table, new = (pd.DataFrame(rng.normal(size=(size, 60))).add_prefix("x") for size in (80, 3000))
    result = Result(EMMD(2, covariance="EII", n_init=1).fit(table), table)
    tool = result.typing_tool(8)
    on_own_rows, on_new = (np.mean(tool.predict(rows) == result.model.predict(rows)) for rows in (table, new))
    assert on_own_rows > on_new + 0.15
    assert tool.accuracy < on_new + 0.08


def test_a_frequency_counts_as_so_many_people():
    patterns = pd.DataFrame(np.indices([2, 2, 2, 2]).reshape(4, -1).T, columns=list("abcd"))
    counts = np.array([200, 40, 8, 40, 150])[patterns.sum(axis=1)]
    result = Result(EMMD(2).fit(patterns, sample_weight=counts), patterns, sample_weight=counts)
    tool = result.typing_tool(6)
    assert (len(tool.columns), tool.n_rows, tool.accuracy) == (4, counts.sum(), pytest.approx(1, abs=0.01))


def test_what_cannot_be_a_tool_is_refused(result):
    for n_columns in (0, 26, 2.5, "6", True):
        with pytest.raises(InputError, match="from 1 to 25 questions"):
            result.to_typing_tool(io.BytesIO(), n_columns)
    table = result.table[["spend", "visits"]]
    with pytest.raises(InputError, match="one class"):
        Result(EMMD(1).fit(table), table).to_typing_tool(io.BytesIO())


def test_predict_scores_a_file_of_just_the_questions(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    customers(300).to_csv("all.csv", index=False)
    flags = "--save m.mixcore --typing-tool t.xlsx --questions 3 --deck d.pptx --total spend"
    assert main(f"fit all.csv --k 3 --profile born {flags}".split()) == 0
    assert (tmp_path / "d.pptx").exists()
    questions = list(pd.read_excel("t.xlsx", "List", header=1, engine="calamine"))[1:4]
    tool = mixcore.load("m.mixcore").typing_tools_[2]
    assert tool.columns == questions

    short = customers(50, seed=2)[questions[::-1]].astype(object).assign(id=range(50))
    short.loc[0, questions], short.loc[1, "visits"] = None, 9999
    short.to_csv("short.csv", index=False)
    capsys.readouterr()
    assert main(["predict", "m.mixcore", "short.csv", "--out", "out.csv"]) == 0
    notes, classes = capsys.readouterr().err, pd.read_csv("out.csv")["class"]
    assert classes.fillna(0).tolist() == (tool.predict(short) + 1).tolist()
    assert classes.isna().sum() == 1
    assert all(words in notes for words in ("typing tool of 3 questions", "does not know", "no known answer"))

    assert main(["predict", "m.mixcore", "all.csv", "--questions", "3", "--out", "out.csv"]) == 0
    assert pd.read_csv("out.csv")["class"].tolist() == (tool.predict(customers(300)) + 1).tolist()
    short.drop(columns=questions[0]).to_csv("short.csv", index=False)
    assert main(["predict", "m.mixcore", "short.csv"]) != 0
    assert "typing tool's first questions" in capsys.readouterr().err


def test_a_saved_model_keeps_the_tool_and_recodes_a_short_raw_file(tmp_path):
    raw = customers(300)[["brand", "visits", "member"]]
    table = mixcore.recode(raw, MergeLevels("brand", {"a*": "a", "ab": "a"}))
    result = Result(EMMD(2, kinds={"visits": "count"}).fit(table), table)
    result.to_typing_tool(tmp_path / "tool.xlsx", 2)
    assert "must be recoded" in pd.read_excel(tmp_path / "tool.xlsx", header=None, engine="calamine").iloc[2, 0]
    mixcore.save(result.model, tmp_path / "m.mixcore")
    raw[["brand", "visits"]].to_csv(tmp_path / "short.csv", index=False)
    assert (
        main(
            [
                "predict",
                *(str(tmp_path / name) for name in ("m.mixcore", "short.csv")),
                "--out",
                str(tmp_path / "o.csv"),
            ]
        )
        == 0
    )
    assert pd.read_csv(tmp_path / "o.csv")["class"].tolist() == (result.typing_tool(2).predict(table) + 1).tolist()


def fill_in(result, answers, path):
    """Paste the answers into the list, and give the first person's on the other sheet."""
    result.to_typing_tool(path, answers.shape[1])
    book = openpyxl.load_workbook(path)
    for row, cells in enumerate(answers.astype(object).to_numpy().tolist()):
        for column, value in enumerate(cells):
            places = [book["List"].cell(3 + row, 2 + column)] + (
                [] if row else [book["One person"].cell(9 + column, 2)]
            )
            for cell in places if pd.notna(value) else ():
                cell.value = value
                cell.data_type = "s" if isinstance(value, str) else cell.data_type
    book.save(path)


def recalculated(folder):
    skip_unless(shutil.which("soffice"), "LibreOffice is not installed")
    command = [
        "soffice",
        f"-env:UserInstallation={(folder / 'profile').as_uri()}",
        "--headless",
        "--convert-to",
        "xlsx",
    ]
    files = sorted(folder.glob("*.xlsx"))
    subprocess.run([*command, "--outdir", folder / "out", *files], check=True, capture_output=True, timeout=300)
    options = {"sheet_name": None, "header": None, "engine": "calamine", "keep_default_na": False}
    return {file.stem: pd.read_excel(folder / "out" / file.name, **options) for file in files}


def assert_agrees(sheets, result, answers):
    """Returns the list's column of checks."""
    size, typed = answers.shape[1], result.typing_tool(answers.shape[1]).apply(answers)
    names = np.array([*(result.names.get(label, f"Segment {label + 1}") for label in range(result.size)), ""])
    segments, probabilities, checks = sheets["List"].iloc[2 : 2 + len(answers), 1 + size : 4 + size].T.to_numpy()
    assert segments.tolist() == names[typed.labels].tolist()
    np.testing.assert_allclose(
        pd.to_numeric(probabilities, errors="coerce"), typed.probabilities.max(axis=1), atol=1e-6
    )
    assert sheets["One person"].iloc[3:6, 1].tolist() == [segments[0], pytest.approx(probabilities[0]), checks[0]]
    return checks.tolist()


@pytest.mark.slow
def test_libreoffice_gives_every_row_of_three_real_tables_pythons_class(shared, tmp_path, monkeypatch):
    cases = {}
    for name, size, n_columns in (("business/campaign", 4, 4), ("business/personality", 3, 6), ("lca/gss82", 3, 3)):
        table = mixcore.read_table(shared.SHARED / "data" / f"{name}.csv")
        result = Result(EMMD(size, covariance="VVI", n_init=1).fit(table), table)
        answers = table[result.typing_tool(n_columns).columns]
        answers = answers.mask(np.random.default_rng(0).random(answers.shape) < 0.05)
        monkeypatch.setattr(typing_workbook, "N_LISTED", len(table))
        fill_in(result, answers, tmp_path / f"{len(cases)}.xlsx")
        cases[str(len(cases))] = result, answers
    for key, sheets in recalculated(tmp_path).items():
        checks, answers = assert_agrees(sheets, *cases[key]), cases[key][1]
        assert [check == "OK" for check in checks] == answers.notna().all(axis=1).tolist()
        assert sheets["List"].iloc[0, 0].startswith("Paste")


@pytest.mark.slow
def test_libreoffice_takes_text_as_text_and_flags_what_it_does_not_know(result, tmp_path, monkeypatch):
    answers = customers(120, seed=3)[result.typing_tool(6).columns].dropna().reset_index(drop=True).astype(object)
    answers.loc[0, "brand"], answers.loc[1, "brand"], answers.loc[2, "spend"] = "a?", "*", "lots"
    answers.loc[3, "visits"], answers.loc[4, ["visits", "=liking"]] = -9, [999, "Maybe"]
    answers.loc[5, "=liking"], answers.loc[6, "visits"], answers.loc[7, "visits"] = " strongly  AGREE ", "7", 25
    answers.loc[8, "joined"], answers.loc[9] = None, None
    monkeypatch.setattr(typing_workbook, "N_LISTED", len(answers) - 1)
    fill_in(result, answers, tmp_path / "tool.xlsx")
    sheets = recalculated(tmp_path)["tool"]
    checks = assert_agrees(sheets, result, answers[:-1])
    assert checks[:4] == [f"Unknown answer to {name}" for name in ("brand", "brand", "spend", "visits")]
    assert checks[4].endswith(" and 1 more")
    assert checks[5:] == ["OK"] * 3 + ["1 of 6 answers missing", ""] + ["OK"] * (len(checks) - 10)
    assert sheets["List"].iloc[0, 0].startswith("Some rows below have no formulas")
    np.testing.assert_allclose(sheets["Accuracy"].iloc[5:8, 2].astype(float), result.typing_tool(6).recalls)
