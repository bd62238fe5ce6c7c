"""Ordinary use, in which no choice, name or result may be lost or swapped."""

import io
import re

import numpy as np
import pandas as pd
import pytest

import mixcore
from mixcore.cli import main
from mixcore.datasets.business import customers
from mixcore.handover.export import to_csv
from mixcore.handover.methods import methods_paragraph
from mixcore.handover.printed import COUNTING_NOTE
from mixcore.handover.report import html_report
from mixcore.handover.workbook import classified_rows, profile_table, workbook
from mixcore.plots.player import player_data
from mixcore.plots.profiling import profile_figure
from mixcore.project.choices import changed
from mixcore.project.doubts import open_doubts
from mixcore.storage.files import model_bytes, project_bytes
from pages.ui.text import in_page_words
from tests.app.conftest import App


@pytest.fixture
def files(shared):
    return shared.SHARED / "inputs" / "app"


@pytest.fixture
def upload(app, files):
    def upload_file(name):
        app.go("data")
        app.upload((files / name).read_bytes(), name)

    return upload_file


@pytest.fixture
def played(monkeypatch):
    """The frames that the player was last given."""
    frames = []

    def noting(view, film, given, *others):
        frames[:] = given
        return player_data(view, film, given, *others)

    monkeypatch.setattr("pages.panels.stage.player_data", noting)
    return frames


def choose(app, **changes):
    app.space.use(changed(app.space.dataset, "a test's", **changes))
    app.run()


def leave_out(app, name, values):
    app.unfold("rows")
    app.set("selectbox", "By column", name)
    app.set("multiselect", "Leave out the rows", values)


@pytest.mark.slow
def test_a_file_with_nothing_to_fit_is_refused_and_an_earlier_table_comes_back_as_it_was_left(app, upload):
    upload("shop.csv")
    choose(app, chosen_kinds={"store": "nominal"})
    app.find_k()
    app.space.table.result.rename(0, "Big spenders")
    upload("emails.csv")
    assert "emails.csv** has no column to fit" in app.messages("error")
    assert app.space.dataset.title == "shop.csv"
    for come_back in (lambda: app.press("shop.csv · 1 result"), lambda: upload("shop.csv")):
        app.set("selectbox", "Or pick an example", "Old Faithful")
        assert app.space.table.result is None
        come_back()
        assert (app.space.dataset.kinds["store"], app.space.table.result.class_names[0]) == ("nominal", "Big spenders")


@pytest.mark.slow
def test_another_k_is_another_result_and_names_follow_the_classes_that_stay(app):
    app.find_k()
    first = app.space.table.result
    gentoos = np.bincount(first.model.labels_[first.dataset.table["species"] == "Gentoo"]).argmax()
    for index in range(3):
        first.rename(index, "Gentoo" if index == gentoos else f"Other {index}")
    app.keep(2)
    assert (app.space.table.selected, list(app.space.table.result.names.values())) == (2, ["Gentoo"])
    app.space.table.result.rename(0, "The rest")
    app.keep(3)
    assert (app.space.table.result, len(first.names), len(app.space.table.results)) == (first, 3, 2)
    assert app.space.table.results[2].class_names == ["The rest", "Gentoo"]


@pytest.mark.slow
def test_results_are_named_starred_compared_and_deleted(app):
    app.find_k()
    app.keep(2)
    app.go("compare")
    app.set("selectbox", "Result", "Result 1: K = 3, Find K: Gaussian mixture")
    app.set("text_input", "Name of the result", "Species")
    app.press("Star")
    app.set("selectbox", "Outcome", "body_mass_g")
    table, result = app.test.dataframe[0].value, app.space.table.result
    assert table["result"].tolist() == ["★ Species", "Result 2"]
    masses = result.dataset.table["body_mass_g"]
    means = masses.groupby(result.model.labels_).transform("mean")[masses.notna()]
    assert table["outcome"][0] == f"{means.min():,.0f} to {means.max():,.0f}"
    assert table["explained"][0] == pytest.approx(means.var() / masses.var())
    app.press("Delete this result")
    assert (list(app.space.table.results), app.space.table.selected) == ([2], 2)


@pytest.mark.slow
def test_an_order_outlasts_a_filter_and_a_level_that_it_lacks_is_told(app, upload):
    upload("shop.csv")
    order = ["Seed", "Sprout", "Tree", "Forest"]
    choose(app, chosen_kinds={"tier": "ordinal"}, orders={"tier": order})
    leave_out(app, "tier", ["Tree"])
    leave_out(app, "tier", [])
    assert app.space.dataset.table["tier"].cat.categories.tolist() == order
    choose(app, orders={"tier": ["Seed", "Sprout", "Forest"]})
    assert 'lacks "Tree"' in app.messages("warning")


@pytest.mark.slow
def test_a_filter_changes_only_the_rows(app, upload, files, capsys):
    upload("resp.csv")
    kinds = app.space.dataset.kinds
    leave_out(app, "city", ["Köln"])
    assert (app.space.dataset.kinds, kinds["Respondent"]) == (kinds, "ignore")
    assert len(app.space.dataset.table) < 300
    main(["describe", str(files / "resp.csv"), "--leave-out", "city=Köln"])
    assert re.search("Respondent +ignore", capsys.readouterr().out)
    assert (
        mixcore.infer_kinds(mixcore.read_table(files / "resp.csv", leave_out={"city": ["Köln"]}))["Respondent"]
        == "ignore"
    )


@pytest.mark.slow
def test_each_sheet_keeps_its_own_choices(app, upload):
    upload("book.xlsx")
    app.press("Treat")
    app.set_role("weight", "wt")
    first = app.space.dataset
    app.unfold("reading")
    app.set("selectbox", "Sheet", "Shop")
    assert (app.messages("error"), app.space.dataset.title, app.space.dataset.steps) == ("", "book.xlsx (Shop)", ())
    app.set("selectbox", "Sheet", first.reading.findings.settings["sheet"])
    assert app.space.dataset is first


@pytest.mark.slow
def test_a_filter_and_a_remedy_on_one_code_both_hold_and_undo_walks_back_after_a_reload(app, upload):
    upload("survey.csv")
    whole = app.space.dataset.table
    leave_out(app, "Q4", ["99"])
    app.test.session_state["reading"] = True
    app.go("data")
    app.press("Keep as numbers")
    table = app.space.dataset.table
    assert (app.messages("error"), len(table)) == ("", whole["Q4"].count())
    assert (table["Q5"] == 99).any()
    reloaded = App(app.space)
    reloaded.press("Undo")
    assert (len(app.space.dataset.table), app.space.dataset.options.read_as) == (len(table), {})
    reloaded.press("Undo")
    pd.testing.assert_frame_equal(app.space.dataset.table, whole)


def test_one_press_treats_different_codes_as_missing(app):
    app.upload("a,b\n" + "".join(f"{row % 5 + 1},{row % 4 + 1}\n" for row in range(60)) + "9,-1\n" * 4)
    app.press("Treat the codes in all 2 columns")
    assert app.space.dataset.table.isna().sum().tolist() == [4, 4]


@pytest.mark.slow
def test_fitting_again_after_a_reload_changes_only_the_margin(app):
    app.go("find_k")
    app.set("button_group", "Shape of a class", "sal")
    app.press("Find K")
    app = App(app.space)
    app.go("find_k")
    assert app.widget("button_group", "Shape of a class").value == "sal"
    app.unfold("how find k works")
    app.set("selectbox", "Change a column", "body_mass_g")
    app.set("selectbox", "Model it as", "log")
    app.press("Fit again")
    first, second = (result.model.get_params() for result in app.space.table.results.values())
    assert second == first | {"family": "sal", "margins": {"body_mass_g": "log"}}


@pytest.mark.slow
def test_a_project_that_is_opened_twice_is_not_doubled(app):
    app.find_k()
    content = project_bytes(app.space.table.as_project())
    other = App()
    for visitor in (app, other, other):
        visitor.go("data")
        visitor.upload(content, "project.mixcore")
        assert len(visitor.space.table.results) == 1
        visitor.space.table.result.rename(0, "renamed since")


def stop_at(app, monkeypatch, estimator_class, condition):
    app.interrupt(monkeypatch, estimator_class, condition, app.space.runner.stop_fit)
    app.press("Find K")


@pytest.mark.slow
def test_a_fit_that_is_stopped_too_soon_leaves_the_verdict_with_its_own_picture(app, monkeypatch, played):
    app.find_k()
    app.set("toggle", "DEM-MD as published", True)
    stop_at(app, monkeypatch, mixcore.DEMMD, lambda _: True)
    assert (app.verdict[:8], len(played[-1].ids)) == ("3 groups", 3)
    assert "Stopped before" in app.messages("info")


@pytest.mark.slow
def test_a_stopped_find_k_is_named_so(app, monkeypatch):
    app.go("find_k")
    stop_at(app, monkeypatch, mixcore.AutoMixture, lambda snapshot: snapshot.n_components < 8)
    assert app.space.table.result.title == "Find K, unfinished"
    report = html_report(app.space.table.result).decode()
    assert "from Find K, unfinished" in report
    assert "EMMD" not in report.partition("<pre>")[0]


@pytest.mark.slow
def test_a_refused_fit_leaves_the_map_and_k_stays_with_its_table(app, played):
    app.go("latent_space")
    app.set("selectbox", "K", 3)
    app.press("Fit")
    app.set("text_input", "Dimension of each layer", "9, 3")
    app.press("Fit")
    assert app.messages("error")
    assert played[-1] is app.space.table.result.frames[-1]
    app.go("data")
    app.set("selectbox", "Or pick an example", "Old Faithful")
    app.go("latent_space")
    assert (app.widget("selectbox", "K").value, app.messages("error")) == ("auto", "")


@pytest.mark.slow
def test_scoring_follows_the_reading_that_is_shown(app, upload, files):
    model = mixcore.EMMD(2).fit(mixcore.read_table(files / "shop.csv"))
    app.upload(model_bytes(model), "model.mixcore")
    upload("shop_new99.csv")
    expected = model.predict_proba(mixcore.read_table(files / "shop_new99.csv", missing={"orders": [99]}))
    np.testing.assert_allclose(app.test.dataframe[0].value["probability 1"], expected[:, 0], atol=1e-6)
    upload("waves.xlsx")
    app.unfold("reading")
    app.set("selectbox", "Sheet", "2025")
    expected = model.predict_proba(mixcore.read_table(files / "waves.xlsx", sheet="2025"))
    assert f"Scored: {len(expected)} rows of waves.xlsx (2025)" in app.messages("markdown")
    np.testing.assert_allclose(app.test.dataframe[0].value["probability 1"], expected[:200, 0], atol=1e-6)


@pytest.mark.slow
def test_the_numbers_on_the_cards_follow_from_the_download_as_the_note_says(app):
    app.upload(customers(400).to_csv(index=False))
    app.find_k()
    app.go("clusters")
    result = app.space.table.result
    rows, profile = pd.read_csv(io.BytesIO(to_csv(classified_rows(result)))), profile_table(result).set_index("column")
    seen = rows.dropna(subset="orders")
    assert profile.loc["orders", "Class 1"] == pytest.approx(np.average(seen["orders"], weights=seen["probability 1"]))
    assert f"**{(rows['class'] == 1).sum()} rows" in app.messages("markdown")
    assert COUNTING_NOTE in [caption.help for caption in app.test.caption]
    assert COUNTING_NOTE in pd.read_excel(io.BytesIO(workbook(result)), "about", engine="openpyxl")["value"].tolist()
    assert COUNTING_NOTE[20:150] in html_report(result).decode()
    assert "Right for" not in app.messages("caption")


def as_text(source):
    return pd.read_csv(source, dtype=str, keep_default_na=False).map(lambda cell: cell.removeprefix("'"))


@pytest.mark.slow
def test_exports_keep_every_cell_as_it_was_typed(app, upload, files, tmp_path):
    upload("odd.csv")
    app.set_role("ID", "item")
    app.find_k()
    typed = as_text(files / "odd.csv")
    main(["fit", str(files / "odd.csv"), "--ignore", "item", "--k", "2", "--out", str(tmp_path / "out.csv")])
    for export in (io.BytesIO(to_csv(classified_rows(app.space.table.result))), tmp_path / "out.csv"):
        pd.testing.assert_frame_equal(as_text(export)[typed.columns], typed)
    sheet = pd.read_excel(io.BytesIO(workbook(app.space.table.result)), dtype=object, engine="openpyxl")
    assert (sheet["item"].tolist(), sheet["x"][0]) == (typed["item"].tolist(), -0.77)


def test_an_export_can_be_scored(files, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pd.read_csv(files / "plus.csv").replace({"north": "+ north"}).to_csv("plus.csv", index=False)
    main(["fit", "plus.csv", "--k", "2", "--out", "o.csv", "--save", "m.mixcore"])
    main(["predict", "m.mixcore", "o.csv", "--out", "again.csv"])
    again = pd.read_csv("again.csv")
    assert again["mixcore probability 1"].tolist() == again["probability 1"].tolist()


def test_an_error_counts_the_rows_as_the_file_does(app, upload, files):
    upload("shopw.csv")
    table = app.space.dataset.table
    name = next(name for name in ("w", "w2") if table[name].hasnans)
    leave_out(app, "city", [next(city for city in table["city"] if city != table["city"][649])])
    app.set_role("weight", name)
    assert ("in row 650" in app.messages("error"), app.space.dataset.weight_column) == (True, None)


@pytest.mark.slow
def test_a_column_has_one_role_and_an_impossible_kind_is_refused_at_once(app, upload):
    upload("shopw.csv")
    for role in ("ID", "label", "weight"):
        app.set_role(role, "n")
    app.set("checkbox", "The weights are frequencies", True)
    assert (app.space.dataset.id_column, app.space.dataset.label_column) == (None, None)
    app.set_role("fitted", "n")
    app.set_role("weight", "visit")
    assert (app.space.dataset.weight_column, app.space.dataset.has_frequencies) == ("visit", False)
    with pytest.raises(mixcore.InputError, match='"city"'):
        changed(app.space.dataset, "", chosen_kinds={"city": "count"})
    app.unfold("rows")
    app.set("selectbox", "By column", "visit")
    assert len(app.widget("multiselect", "Leave out the rows").options) == 700


def test_a_doubt_can_be_accepted(app, upload):
    upload("survey.csv")
    first, *others = open_doubts(app.space.dataset)
    app.press("Leave as is")
    assert open_doubts(app.space.dataset) == others
    app.press("Undo")
    assert open_doubts(app.space.dataset)[0] == first


def test_a_table_with_no_measurement_gets_no_shapes_and_messages_name_controls(app):
    app.set("selectbox", "Or pick an example", "Tic-tac-toe end boards")
    app.go("fixed_k")
    app.press("Fit")
    assert app.space.table.result.title == "EM latent classes"
    assert not [box for box in app.test.selectbox if box.label.startswith(("Shape", "Covariance"))]
    message = in_page_words('Column "max_iter" is odd. Raise max_iter, or use margins="auto" or architecture="dgmm".')
    assert message.startswith('Column "max_iter" is odd. Raise the number of iterations, or use “Adapt to each column”')
    assert "=" not in message


@pytest.mark.slow
def test_the_report_is_the_analysts(app):
    app.find_k()
    app.keep(4)
    app.go("clusters")
    app.set("text_input", "Note on Class 2", "Call <these> first")
    app.go("clusters", "Take it away")
    app.set("text_input", "Title of the report and the slides", "Four colonies")
    app.set("text_area", "Your reason for K = 4", "The client has four teams.")
    app.set("button_group", "Their sections", ["Classes"])
    body = html_report(app.space.table.result).decode().partition("<body>")[2]
    for text in ("<h1>Four colonies</h1>", ">4 classes.<", "The client has four teams.", "Call &lt;these&gt; first"):
        assert text in body
    assert not re.search("evidence|runner-up|Methods", body)
    assert "The evidence is for 3" not in html_report(app.space.table.results[1]).decode()


@pytest.mark.slow
def test_the_profile_plot_keeps_the_files_order_overlays_and_spares_its_labels(app):
    app.find_k()
    app.go("clusters")
    app.set("toggle", "Keep the file's order", True)
    app.set("toggle", "Overlay", True)
    figure, result = app.test.session_state["remembered profile"][1], app.space.table.result
    assert [trace.mode for trace in figure.data] == ["lines+markers"] * 3
    assert (
        list(dict.fromkeys(text.split(":")[0] for text in figure.layout.xaxis.ticktext))
        == result.dataset.fitted_columns
    )
    few, many = (profile_figure(result.profiles * n, result.class_names, result.dataset.titles) for n in (1, 9))
    assert (len(few.data), len(many.data)) == (7, 4)  # a trace of numbers for each class, or none


@pytest.mark.slow(but=["long_format"])
@pytest.mark.parametrize(
    ("name", "button", "n_rows", "size"),
    [
        ("long_format", "Make one row of each", 150, 2),
        ("straight_liners", "Leave out the straight-liners", 553, 3),
        ("pattern_counts", "Use it as frequencies", 64, 2),
        ("dates", "Fit the dates", 400, 2),
    ],
)
def test_a_doubt_about_the_rows_has_a_button_that_undo_takes_back(app, shared, name, button, n_rows, size):
    app.upload((shared.SHARED / "inputs" / "structure" / f"{name}.csv").read_bytes())
    doubts = open_doubts(app.space.dataset)
    app.press(button)
    assert (len(doubts), open_doubts(app.space.dataset), len(app.space.dataset.table)) == (1, [], n_rows)
    app.unfold("rows")
    app.find_k()
    app.go("clusters")
    result = app.space.table.result
    assert result.model.n_components_ == size
    if (frequencies := result.dataset.frequencies) is not None:
        assert f"of the {frequencies.sum():,.0f} cases have a class" in app.messages("caption")
        assert f"We analysed {frequencies.sum():,.0f} cases, tabulated in 64 rows" in methods_paragraph(result)
    app.go("data")
    app.press("Undo")
    assert open_doubts(app.space.dataset) == doubts
