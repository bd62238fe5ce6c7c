import io
import re

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

import mixcore
from mixcore.cli import main
from mixcore.handover.report import html_report
from mixcore.handover.snippet import snippet
from mixcore.handover.workbook import classified_rows, named_model
from mixcore.io.options import ReadOptions
from mixcore.project.choices import changed, undone
from mixcore.project.recoding import adding, merging, removing
from mixcore.project.roles import giving_role, matching, roles_by_column
from mixcore.recodes import MergeLevels, Reverse, Scale
from mixcore.results.dataset import Dataset, File
from mixcore.storage.files import load_project, project_bytes
from tests.recodes.test_recodes import questionnaire


def dataset_of(table):
    return Dataset.of(File("table.csv", table.to_csv(index=False).encode()), ReadOptions())


def after(dataset, choose, *arguments):
    return changed(dataset, "", **choose(dataset, *arguments))


@pytest.mark.parametrize(
    ("query", "names"),
    [("S1 to s3, TOWN", "town s1 s2 s3"), ("t*", "town t1 t2 t3"), ('"s1", ou', "s1 hour"), ("[", ""), ('"s"', "")],
)
def test_a_search_finds_columns(query, names):
    assert matching(dataset_of(questionnaire(30)), query) == names.split()


@pytest.mark.parametrize(("question", "is_offered"), [("Survey weight", True), ("What is your weight?", False)])
def test_a_weight_is_known_by_its_question(app, question, is_offered):
    lines = [f"{20 + row},{row % 5 + 1},{0.5 + row / 37:.3f}" for row in range(40)]
    app.upload("\n".join(["age,Q1,weight", f"How old are you?,How happy are you?,{question}", *lines]))
    assert ("Make it the weight column" in [button.label for button in app.test.button]) == is_offered


def test_many_columns_change_role_at_once_and_an_impossible_change_is_refused(app):
    app.upload(questionnaire().assign(wave=3, note=[f"said {row} things" for row in range(240)]).to_csv(index=False))
    app.set_role("profile", "town", "size", "mood")
    app.set_role("unused", "mood", "s1")
    roles = roles_by_column(app.space.dataset)
    assert [roles[name] for name in ("town", "size", "mood", "s1", "s2")] == [
        *["profile"] * 2,
        *["unused"] * 2,
        "fitted",
    ]
    for role, names, reason in (
        ("ID", ["s1", "s2"], "has one ID column"),
        ("weight", ["town"], "is no weight"),
        ("fitted", ["s1", "wave"], '"wave" has one value'),
        ("profile", ["note"], "240 different texts"),
    ):
        app.set_role(role, *names)
        assert reason in app.messages("error")
        assert roles_by_column(app.space.dataset) == roles
    app.set_role("fitted", "mood", "s1", "town")
    assert (app.space.dataset.chosen_kinds, app.space.dataset.profile_columns) == ({}, ("size",))


def test_a_recode_passes_its_role_on_and_is_merged_again_removed_and_undone():
    start = after(dataset_of(questionnaire()), giving_role, ["town"], "profile")
    once = after(start, merging, [MergeLevels("town", {"Ely": "Fens", "Wisbech": "Fens"})])
    twice = after(once, merging, [MergeLevels("town (recoded)", {"Fens": "East", "York": "Leeds"})])
    assert (twice.profile_columns, twice.titles.short("town (recoded)")) == (("town (recoded)",), "town")
    assert (len(twice.recodes), set(twice.table["town (recoded)"])) == (1, {"East", "Leeds"})
    assert after(twice, removing, 0).choices == undone(undone(twice)).choices == start.choices
    chained = after(after(start, adding, [Reverse("s2")]), adding, [Scale("S", ["s1", "s2 (reversed)"])])
    with pytest.raises(mixcore.InputError, match="A later recode uses"):
        removing(chained, 0)
    with pytest.raises(mixcore.InputError, match="different roles"):
        adding(after(start, giving_role, ["s1"], "unused"), [Scale("S", ["s1", "s2"])])


def test_a_recode_learns_anew_when_a_code_is_declared_missing():
    table = questionnaire()
    table.loc[0, "mood"] = 8
    dataset = after(dataset_of(table), adding, [Reverse("mood")])
    cleaned = changed(dataset, "", options=ReadOptions(missing={"mood": [8]}))
    assert cleaned.table["mood (reversed)"][1:].tolist() == (6 - table["mood"][1:]).tolist()


@pytest.mark.slow
def test_recodes_reach_the_report_the_snippet_the_project_and_every_way_of_scoring(app, tmp_path, monkeypatch, capsys):
    raw, content = questionnaire(), questionnaire().to_csv(index=False)
    app.upload(content)
    app.press("Start the day at")
    app.press("Make a rank for each option")
    app.choose_for(["mood"], "Recode", "Reverse")
    app.choose_for(["s1", "s2", "s3", "s4"], "Recode", "Standardise within each person")
    app.choose_for(["town"], "Recode", "Merge or rename levels…")
    app.set("text_input", "New name for Ely", "Wisbech")
    app.press("Use these names")
    app.choose_for(["t1", "t2", "t3"], "Recode", "Make scales…")
    app.set("text_input", "Name of scale 1", "hour")
    app.set("button", "Fit the scales", True)
    assert "is taken" in app.messages("error")
    app.set("text_input", "Name of scale 1", "Trust")
    app.press("Fit the scales")
    app.go("fixed_k")
    app.press("Fit")
    result = app.space.table.result
    assert (len(result.recodes), result.recodes[-1].reverse, result.size > 1) == (6, ("t3",), True)
    assert "Cronbach" in html_report(result).decode()
    assert "mixcore.recode(" in snippet(result)
    rows = classified_rows(result)
    pd.testing.assert_frame_equal(rows[list(raw)], raw.astype("str"))
    np.testing.assert_allclose(rows["Trust score"], result.table["Trust"], atol=1e-6)
    [kept] = load_project(project_bytes(app.space.table.as_project())).results
    pd.testing.assert_frame_equal(kept.table, result.table)

    monkeypatch.chdir(tmp_path)
    (tmp_path / "table.csv").write_text(content)
    exec(snippet(result), names := {})
    np.testing.assert_array_equal(names["classes"], result.labels + 1)
    few = raw[raw["mood"] > 2].head(12)
    few.to_csv("few.csv", index=False)
    mixcore.save(named_model(result), "model.mixcore")
    main(["predict", "model.mixcore", "few.csv"])
    app.go("data")
    app.upload((tmp_path / "model.mixcore").read_bytes(), "model.mixcore")
    app.upload(few.to_csv(index=False), "few.csv")
    in_app = next(shown.value for shown in app.test.dataframe if "probability 1" in shown.value)
    for scored in (in_app, pd.read_csv(io.StringIO(capsys.readouterr().out))):
        assert scored["class"].tolist() == (result.labels[few.index] + 1).tolist()
        np.testing.assert_allclose(scored["probability 1"], result.probabilities[few.index, 0], atol=1e-6)


@pytest.mark.slow
def test_scales_that_only_describe_rename_a_result_without_a_new_fit(app, shared):
    app.upload((shared.SHARED / "data/business/personality.csv").read_bytes())
    app.go("fixed_k")
    app.press("Fit")
    model = app.space.table.result.model
    app.go("data")
    app.press("Make the scales")
    app.press("Fit the items")
    result = app.space.table.result
    assert (result.model is model, {profile.name for profile in result.summary_profiles}) == (True, set("ACENO"))
    app.go("clusters")
    assert not any(character.isdigit() for name in result.suggested_names for character in name)


@pytest.mark.slow
def test_eight_clicks_lead_from_a_questionnaire_to_four_classes_named_by_its_scales(visitor, address, shared):
    page, names = visitor.page, ["Warmth", "Order", "Energy", "Worry", "Wonder"]
    visitor.open(address)
    visitor.upload("personality.csv", (shared.SHARED / "data/business/personality.csv").read_bytes())
    visitor.button("Make the scales").click()
    page.get_by_label("Name of scale 1").click()
    for name in names:
        page.keyboard.type(name)
        page.keyboard.press("Tab")
    visitor.button("Fit the scales").click()
    expect(page.get_by_text(f"Done: made the scales {', '.join(names)}")).to_be_visible()
    visitor.button("Find K now").click()
    expect(page.locator(".st-key-stage .mx-ended")).to_be_attached()
    visitor.settle()
    page.get_by_role("listbox", name="K").get_by_role("option", name=re.compile("^K = 4:")).click()
    expect(page.locator(".mx-verdict h3")).to_contain_text("4")
    visitor.go("Clusters")
    visitor.button("Use the suggested names").click()
    boxes, trait = page.get_by_label(re.compile("^Name of Class")), f"(high|low) ({'|'.join(names)})"
    expect(visitor.button("Use the suggested names")).to_have_count(0)
    visitor.settle()
    given = [box.input_value() for box in boxes.all()]
    assert len(set(given)) == 4
    assert all(re.fullmatch(f"{trait}(, {trait})?|near the average", name, re.IGNORECASE) for name in given)


@pytest.mark.slow
def test_the_advice_to_merge_rare_levels_has_a_button(app, shared):
    app.upload((shared.SHARED / "data/business/campaign.csv").read_bytes())
    app.go("fixed_k")
    app.press("Fit")
    assert "very rare levels" in app.messages("warning")
    app.press("Merge the rare levels")
    result = app.space.table.result
    assert (result.number, (result.table["Marital_Status (recoded)"] == "Other").sum()) == (2, 5)
    assert not any("very rare levels" in note for note in result.model.warnings_)
