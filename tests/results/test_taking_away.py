import io
import re

import numpy as np
import openpyxl
import pandas as pd
import pytest
from sklearn.metrics import mutual_info_score

from mixcore import EMMD, InputError, selection
from mixcore.analysis.words import class_sentences
from mixcore.handover.portraits import telling_rows
from mixcore.handover.report import html_report
from mixcore.handover.snippet import snippet
from mixcore.handover.workbook import workbook
from mixcore.handover.xlsx import to_xlsx
from mixcore.io.options import ReadOptions
from mixcore.plots.classes import column_figure
from mixcore.results.dataset import Dataset, File
from mixcore.results.parameters import listed_parameters
from mixcore.results.result import Result
from tests.storage.samples import ESTIMATORS, dataset, runs

pytestmark = pytest.mark.xdist_group("samples")


@pytest.mark.parametrize("name", [*ESTIMATORS, "emmd_from_labels", "emmd_from_a_sweep"])
def test_the_snippet_gives_the_same_model(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / dataset().file.name).write_bytes(dataset().file.content)
    exec(snippet(runs()[name]), variables := {})
    np.testing.assert_array_equal(variables["classes"], runs()[name].model.labels_ + 1)
    assert variables["model"].log_likelihood_ == runs()[name].model.log_likelihood_


@pytest.mark.slow
@pytest.mark.parametrize("name", ["emmd", "copula", "mdgmm", "auto"])
def test_every_family_has_a_workbook_and_a_report(name):
    run = runs()[name]
    sheets = pd.read_excel(io.BytesIO(workbook(run)), None, engine="openpyxl")
    assert sheets["rows"]["id"].tolist() == run.dataset.table["id"].tolist()
    np.testing.assert_allclose(sheets["rows"].filter(regex="^probability"), run.probabilities, atol=1e-6)
    assert sheets["rows"].filter(like="axis").notna().all(axis=None)
    assert sheets["rows"].filter(like="axis").shape[1] >= 2
    assert (sheets["classes"]["name"][0], len(sheets["parameters"])) == ("größte", len(run.model.parameters()))
    assert list(sheets["profile"])[2:4] == ["größte", "Class 2"]
    report = html_report(run).decode()
    assert all(word in report for word in ("größte", "<th>seed</th><td>0</td>", "scikit-learn", "SABIC", "Rule:"))


@pytest.mark.parametrize("margins", [None, "auto"])
def test_the_parameters_of_many_measurements_are_listed_without_their_covariances(margins, monkeypatch):
    monkeypatch.setattr("mixcore.results.parameters.MOST_PAIRED", 1)
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(np.arange(90)[:, None] % 3 * 9, size=(90, 2)), columns=["x", "y"])
    model = EMMD(3, margins=margins, n_init=1).fit(table)
    result = Result(selection.merge_classes(model, table, (0, 2)), table)
    whole = result.model.parameters()
    expected = whole[whole["detail"].isna() | (whole["detail"] == whole["column"])].reset_index(drop=True)
    assert len(expected) == len(whole) - 3
    pd.testing.assert_frame_equal(listed_parameters(result), expected)


def test_a_workbook_holds_no_formula_and_cuts_no_cell():
    cells = ["=1+1", "{=1+1}", "http://example.org", 10**18, np.inf, None, True]
    sheet = openpyxl.load_workbook(io.BytesIO(to_xlsx({"rows": pd.DataFrame({"=a": cells})}))).active
    assert [cell.value for cell in sheet["A"]] == ["=a", *cells[:3], str(10**18), "inf", None, True]
    assert not any(cell.data_type == "f" or cell.hyperlink for cell in sheet["A"])
    markup = '<r></r></is></c><c r="B2"><f>1+1</f></c><c r="C2" t="inlineStr"><is><r></r>'
    sheet = openpyxl.load_workbook(io.BytesIO(to_xlsx({"rows": pd.DataFrame({"a": [markup]})}))).active
    assert [cell.value for cell in sheet[2]] == [markup]
    with pytest.raises(InputError, match="Use CSV"):
        to_xlsx({"rows": pd.DataFrame({"a": ["x" * 40_000]})})


@pytest.fixture(scope="module")
def plain_run():
    rng, labels = np.random.default_rng(0), (np.arange(1000) >= 600).astype(int)
    table = pd.DataFrame(
        {
            "noise": 1e6 * rng.standard_normal(1000),
            "colour": np.where(rng.random(1000) < 0.1 + 0.7 * labels, "red", "blue"),
            "weight": (50 + 20 * labels + 2 * rng.standard_normal(1000)).round(2),
        }
    )
    table.loc[3, "noise"], table.loc[5, "weight"], table.loc[7, ["weight", "colour"]] = 6e6, 60.0, np.nan
    table.loc[100:300, "noise"] = np.nan
    data = Dataset.of(File("plain.csv", table.to_csv(index=False).encode()), ReadOptions())
    return Result.numbered(1, "", "", data, EMMD(2, covariance="EEI", kinds=data.kinds).fit(data.table))


def test_columns_are_ranked_and_classes_described(plain_run):
    ranking, table, labels = (
        plain_run.ranking,
        plain_run.dataset.table.drop(7),
        np.delete(plain_run.model.labels_, 7),
    )
    assert list(ranking.index) == ["weight", "colour", "noise"]
    assert ranking["colour"] == pytest.approx(
        mutual_info_score(labels, table["colour"]) / mutual_info_score(labels, labels), abs=0.01
    )
    assert ranking["noise"] < 0.01
    sentence = class_sentences(plain_run.profiles, 2, plain_run.dataset.titles)[1]
    assert sentence.startswith("Marked by high weight (69.")
    assert "and colour = red (" in sentence
    assert "noise" not in sentence
    assert plain_run.suggested_names == ["Low weight, colour blue", "High weight, colour red"]


def test_telling_rows_are_not_picked_for_their_missing_cells(plain_run):
    rows = telling_rows(plain_run)
    assert (set(rows["outlying"][:2]), set(rows["uncertain"])) == ({3, 5}, {5, 7})
    typical = plain_run.dataset.table.iloc[rows["typical"]]
    assert typical["colour"].tolist() == ["blue"] * 3 + ["red"] * 3
    assert typical.notna().all(axis=None)


def test_the_fitted_curves_are_on_the_scale_of_the_bars(plain_run):
    bars, curve = column_figure(plain_run, "weight").data[:2]
    assert np.trapezoid(curve.y, curve.x) == pytest.approx(bars.y.sum() * (bars.x[1] - bars.x[0]), rel=0.03)
    assert np.average(curve.x, weights=curve.y) == pytest.approx(50, abs=0.3)


def test_the_reports_map_names_rows_by_their_numbers_in_a_table_too_long_to_draw_whole():
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(3000, 2)), columns=["a", "b"])
    table.iloc[1500:] += 8
    result = Result(EMMD(2).fit(table), table)
    result.notes.omitted = ("Evidence",)
    numbers = {int(number.replace(",", "")) for number in re.findall(r'"row ([\d,]+)"', html_report(result).decode())}
    assert numbers == set(result.dataset.shown_positions + 1)
    assert max(numbers) > 1500
