import datetime
import io
import json
import zipfile
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

import mixcore
from mixcore import InputError
from mixcore.handover.export import labelled_rows
from mixcore.handover.methods import method_words
from mixcore.handover.scoring import read_for, scored_rows
from mixcore.handover.workbook import classified_rows, named_model
from mixcore.parsing.kinds import Guess
from mixcore.project.choices import undone
from mixcore.project.table import Project
from mixcore.selection import merge_classes, split_class
from mixcore.storage import archive
from mixcore.storage.files import load_either, load_project, model_bytes, project_bytes
from mixcore.storage.records import record
from mixcore.storage.values import Decoder, Encoder
from mixcore.utils import writing
from tests.storage.samples import (
    ESTIMATORS,
    FORMAT_1,
    FORMAT_2,
    FORMAT_3,
    FORMAT_4,
    FORMAT_5,
    FORMAT_6,
    NOTES,
    answers,
    client_run,
    dataset,
    recoded_run,
    runs,
    words,
)

pytestmark = pytest.mark.xdist_group("samples")


@pytest.mark.parametrize("name", ESTIMATORS)
def test_a_loaded_model_is_the_saved_one(name, tmp_path):
    model, table = runs()[name].model, dataset().table
    mixcore.save(model, tmp_path / "model.mixcore")
    loaded = mixcore.load(tmp_path / "model.mixcore")
    np.testing.assert_array_equal(answers(loaded, table), answers(model, table))
    assert (vars(loaded).keys(), loaded.get_params(), loaded.bic()) == (
        vars(model).keys(),
        model.get_params(),
        model.bic(),
    )
    for part in (lambda own: own.parameters(), lambda own: own.history_, lambda own: own.sample(5)[0]):
        pd.testing.assert_frame_equal(part(loaded), part(model))
    assert [path.name for path in tmp_path.iterdir()] == ["model.mixcore"]


def test_a_typing_tool_comes_back_in_a_project_and_in_its_model():
    run = client_run()
    loaded = load_project(project_bytes(Project(run.dataset, (run,), run.number))).results[0]
    assert loaded.notes == run.notes
    tool, saved = run.typing_tool(), mixcore.load(model_bytes(named_model(run))).typing_tools_[1]
    assert saved.questions == tool.questions == loaded.typing_tool().questions
    np.testing.assert_array_equal(saved.apply(run.table).probabilities, tool.apply(run.table).probabilities)


def test_recodes_come_back_in_a_project_and_in_its_model():
    run = recoded_run()
    [loaded] = load_project(project_bytes(Project(run.dataset, (run,), 1))).results
    pd.testing.assert_frame_equal(loaded.table, run.table)
    assert [one.describe() for one in loaded.recodes] == [one.describe() for one in run.recodes]
    assert (len(loaded.recodes), undone(loaded.dataset).recodes) == (8, ())
    model = load_either(model_bytes(run.model))
    rows, notes = scored_rows(model, read_for(model, run.dataset.file.content, {}))
    assert (rows["class"].tolist(), notes) == ((run.labels + 1).tolist(), [])


def test_a_model_of_an_array_with_an_idle_column_loads():
    values = np.c_[np.random.default_rng(0).normal(size=(24, 2)), np.ones(24)]
    model = mixcore.EMMD(2).fit(values)
    np.testing.assert_array_equal(mixcore.load(model_bytes(model)).predict(values), model.labels_)


@pytest.mark.parametrize(
    "folder", [FORMAT_1, FORMAT_2, FORMAT_3, FORMAT_4, FORMAT_5, FORMAT_6], ids=lambda folder: folder.name
)
def test_files_of_each_format_open_whole(folder):
    project, expected = load_project(folder / "project.mixcore"), np.load(folder / "answers.npz")
    data = project.dataset
    assert (data.id_column, data.label_column, data.options.missing, project.selected) == ("id", "group", ("-999",), 2)
    assert list(data.table["size"].cat.categories) == ["tiny", "fair", "vast"]
    assert data.reading.original.loc[0, "x1"] in (-999, "-999", "-999.0")
    for name, run in zip(expected, project.results, strict=True):
        models = [run.model, *([mixcore.load(folder / f"{name}.mixcore")] if name in ESTIMATORS else [])]
        for model in models:
            np.testing.assert_allclose(answers(model, data.table), expected[name], rtol=1e-6, atol=1e-9)
        assert run.dataset is data
        assert len(classified_rows(run)) == 90
    assert project.results[0].class_names[0] == "größte"
    assert project.results[0].model.with_components(1).n_components_ == 1
    assert project.results[5].model.verdict_.n_components == 2


def test_format_1_runs_of_every_page_and_rows_of_weight_zero_open_whole():
    project, expected = load_project(FORMAT_1 / "two_tables.mixcore"), np.load(FORMAT_1 / "more_answers.npz")
    found = {run.page: answers(run.model, run.dataset.table) for run in project.results}
    found["weighted"] = answers(mixcore.load(FORMAT_1 / "weighted.mixcore"), project.dataset.table)
    assert found.keys() == expected.keys()
    for name, values in found.items():
        np.testing.assert_allclose(values, expected[name], rtol=1e-6, atol=1e-9)


def test_every_margin_of_format_2_opens_whole():
    table = pd.read_csv(FORMAT_2 / "margins.csv")
    for name, expected in np.load(FORMAT_2 / "more_answers.npz").items():
        found = answers(mixcore.load(FORMAT_2 / f"{name}.mixcore"), table)
        np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-9)
    margins = mixcore.load(FORMAT_2 / "margins.mixcore").margins_["margin"].drop("idle")
    assert margins.tolist() == [name.split()[0] for name in margins.index]
    assert mixcore.load(FORMAT_2 / "auto.mixcore").shortlist_[0].n_components_ == 2


def test_how_a_survey_was_read_comes_back_from_format_3():
    (run,), expected = load_project(FORMAT_3 / "survey.mixcore").results, np.load(FORMAT_3 / "survey.npy")
    data = run.dataset
    np.testing.assert_allclose(answers(run.model, data.table), expected, rtol=1e-6, atol=1e-9)
    assert (data.weight_column, data.titles.short("Q1"), data.titles.full("Q1")) == ("w", "Age", "Q1: How old are you?")
    assert data.profile_columns == ("wave",)
    assert classified_rows(run)["left out"].tolist() == ["wave is pilot"] * 5 + [""] * 55
    assert any(remark.change == {"read_as": {"Q2": "plain"}} for remark in data.reading.findings.notes)
    model = mixcore.load(FORMAT_3 / "survey_model.mixcore")
    rows = scored_rows(model, read_for(model, data.file.content, {}))[0]
    assert rows["class name"][5:].tolist() == [["young", "Class 2"][int(label)] for label in expected[:, 0]]


def test_a_copula_with_adapted_margins_comes_back_from_format_3():
    model, table = mixcore.load(FORMAT_3 / "copula_margins.mixcore"), pd.read_csv(FORMAT_3 / "margins.csv")
    np.testing.assert_allclose(answers(model, table), np.load(FORMAT_3 / "copula_margins.npy"), rtol=1e-6, atol=1e-9)
    assert model.margins_["margin"].tolist()[:-1] == list(model.margins_.index[:-1])
    assert model.class_maps(table)[1].coordinates.shape == (120, 6)


def test_ties_direct_effects_and_censoring_come_back_from_format_4():
    (run,) = load_project(FORMAT_4 / "tied.mixcore").results
    model, data = run.model, run.dataset
    np.testing.assert_allclose(answers(model, data.table), np.load(FORMAT_4 / "tied.npy"), rtol=1e-6, atol=1e-9)
    kinds = {"lookup", "nested", "formula", "dummies", "skipped", "slip", "linked", "tail", "levels margin"}
    assert kinds <= saved_keys([FORMAT_4 / "tied.mixcore"]).keys()
    assert (data.as_given, ("married", "partner") in model.direct_effects_) == (("years",), True)
    assert list(model.sample(5)[0]) == data.fitted_columns
    assert (run.notes, data.accepted, undone(data).as_given, undone(data).weight_column) == (
        NOTES,
        ("a doubt",),
        (),
        "w",
    )
    assert (model.verdict_.finding, len(model.verdict_.classes)) == ("groups", 2)


def test_joined_rows_and_dates_come_back_from_format_4():
    (run,) = load_project(FORMAT_4 / "joined.mixcore").results
    data = run.dataset
    np.testing.assert_allclose(answers(run.model, data.table), np.load(FORMAT_4 / "joined.npy"), 1e-6, 1e-9)
    assert data.fitted_columns == ["joined", "score (visit 0)", "score (visit 1)"]
    rows = labelled_rows(data.reading, run.model.labels_, run.model.predict_proba(data.table))
    assert (rows["class"][:120].tolist(), rows["class"][120:].isna().sum()) == ([*run.model.labels_.repeat(2) + 1], 9)


def test_adjusters_covariates_and_a_merge_come_back_from_format_4():
    (run,) = load_project(FORMAT_4 / "steered.mixcore").results
    np.testing.assert_allclose(answers(run.model, run.dataset.table), np.load(FORMAT_4 / "steered.npy"), 1e-6, 1e-9)
    shifted = "categorical", "ordered", "linked", "poisson", "negative_binomial"
    kinds = {"known columns", "logit prior", "merged", "edit", *(f"shifted {name}" for name in shifted)}
    assert kinds <= saved_keys([FORMAT_4 / "steered.mixcore"]).keys()
    assert (run.dataset.known, undone(run.dataset).adjust_for) == ((("clinic", "age"), ("age",)), ())


@pytest.mark.parametrize("name", ["copula", "mdgmm"])
def test_models_with_intervals_and_ties_come_back_from_format_4(name):
    model, table = mixcore.load(FORMAT_4 / f"guided_{name}.mixcore"), pd.read_csv(FORMAT_4 / "guided.csv")
    np.testing.assert_allclose(answers(model, table), np.load(FORMAT_4 / f"guided_{name}.npy"), 1e-6, 1e-9)
    assert len(model.ties_) == 1


def assert_answers(model, table, expected):
    np.testing.assert_allclose(answers(model, table), expected, rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("name", ["tied", "steered", "joined", "segments", "rings"])
def test_a_project_of_format_5_gives_its_answers_its_verdict_and_its_studies_and_can_be_saved_again(name):
    project = load_project(FORMAT_5 / f"{name}.mixcore")
    for (run,) in (project.results, load_project(project_bytes(project)).results):
        assert_answers(run.model, run.dataset.table, np.load(FORMAT_5 / f"{name}.npy"))
        assert words(run) == json.loads((FORMAT_5 / "words.json").read_text())[name]


def test_the_other_models_of_format_5_give_their_answers():
    margins, guided = (pd.read_csv(FORMAT_5 / f"{name}.csv") for name in ("margins", "guided"))
    for name, expected in np.load(FORMAT_5 / "more_answers.npz").items():
        assert_answers(mixcore.load(FORMAT_5 / f"{name}.mixcore"), margins, expected)
    for name, table in (("copula_margins", margins), ("guided_copula", guided), ("guided_mdgmm", guided)):
        assert_answers(mixcore.load(FORMAT_5 / f"{name}.mixcore"), table, np.load(FORMAT_5 / f"{name}.npy"))
    (run,) = load_project(FORMAT_5 / "survey.mixcore").results
    for model in (run.model, mixcore.load(FORMAT_5 / "survey_model.mixcore")):
        assert_answers(model, run.dataset.table, np.load(FORMAT_5 / "survey.npy"))
        assert model.weighting_.is_survey


def test_two_joined_rings_and_a_repeated_search_come_back_from_format_5():
    (run,), model = load_project(FORMAT_5 / "rings.mixcore").results, mixcore.load(FORMAT_5 / "rings_model.mixcore")
    table, verdict = run.dataset.table, model.verdict_
    assert_answers(model, table, np.load(FORMAT_5 / "rings.npy"))
    assert pd.crosstab(np.hypot(table["x"], table["y"]) > 1.5, model.labels_).max(axis=1).sum() > 0.99 * len(table)
    assert (verdict.n_groups, verdict.n_repeats, model.evidence_["came_up"].max()) == (2, 3, 1)
    assert [gap.heights.shape for gap in (*run.model.verdict_.gaps, *verdict.gaps)] == [(2, 60), (2, 0)]
    assert "The evidence is for 2 groups" in split_class(model, table, 0).verdict_.headline


def test_rows_that_lack_an_adjuster_borders_and_studies_come_back_from_format_5():
    (steered,), (segments,) = (load_project(FORMAT_5 / f"{name}.mixcore").results for name in ("steered", "segments"))
    assert steered.dataset.table[["age", "clinic"]].isna().sum().tolist() == [12, 6]
    assert [edit.action for edit in steered.model.solution_.edits] == ["split", "merge"]
    assert segments.model.verdict_.are_segments
    assert (segments.model.weights_.min() >= 0.15, segments.dataset.filter_questions) == (True, ("car",))
    assert [kind for kind, _ in segments.studies] == ["fit table", "intervals", "groups"]


@pytest.mark.parametrize("name", ["recoded", "standard", "client", "picked", "steered"])
def test_a_project_of_format_6_gives_its_answers_and_its_verdict(name):
    (result,) = load_project(FORMAT_6 / f"{name}.mixcore").results
    assert_answers(result.model, result.table, np.load(FORMAT_6 / f"{name}.npy"))
    assert words(result) == json.loads((FORMAT_6 / "words.json").read_text())[name]


def test_recodes_picked_rows_and_a_clients_choices_come_back_from_format_6():
    (recoded,), (picked,), (client,) = (
        load_project(FORMAT_6 / f"{name}.mixcore").results for name in ("recoded", "picked", "client")
    )
    raw = mixcore.read_table(recoded.dataset.file.content)
    assert (mixcore.load(FORMAT_6 / "recoded_model.mixcore").predict(raw) == recoded.labels).all()
    assert len(picked.table) == 80 - 6
    assert (client.notes.totals, client.notes.n_questions) == (("count",), 2)


@pytest.mark.slow(but=["format_6"])
@pytest.mark.parametrize("folder", [FORMAT_5, FORMAT_6], ids=lambda folder: folder.name)
def test_new_files_keep_every_key_of_a_format(folder):
    old = saved_keys(files := sorted(folder.glob("*.mixcore")))
    assert {"assignment", "population", "weighting", "borders", "gap", "slip", "lookup", "studies"} <= old.keys()
    opened = (load_either(file.read_bytes()) for file in files)
    new = saved_keys(io.BytesIO((project_bytes if isinstance(own, Project) else model_bytes)(own)) for own in opened)
    assert all(keys <= new[name] for name, keys in old.items())


@pytest.mark.parametrize("folder", [FORMAT_2, FORMAT_3, FORMAT_4], ids=lambda folder: folder.name)
def test_an_earlier_verdict_prints_and_can_be_edited_and_saved_again(folder):
    model, table = mixcore.load(folder / "auto.mixcore"), load_project(folder / "project.mixcore").dataset.table
    again = mixcore.load(model_bytes(model))
    assert str(again.verdict_) == str(model.verdict_) in again.describe()
    assert (again.verdict_.n_groups, again.verdict_.gaps, again.verdict_.n_repeats) == (2, (), 0)
    assert "earlier release" in method_words(again)
    split = mixcore.load(model_bytes(split_class(again, table, 0)))
    assert (split.n_components_, len(split.verdict_.gaps)) == (3, 2)
    for edited in (split, mixcore.load(model_bytes(merge_classes(split, table, [0, 1, 2])))):
        assert "as edited" in edited.verdict_.headline
        assert "The evidence is for 2 groups" in str(edited.verdict_)


def test_a_verdict_of_format_1_prints_and_can_be_saved_again():
    model = mixcore.load(FORMAT_1 / "auto.mixcore")
    again = mixcore.load(model_bytes(model))
    assert (str(again.verdict_), again.verdict_.n_groups) == (str(model.verdict_), 2)
    assert again.verdict_.headline == "2 groups, on moderate evidence."


def test_an_earlier_k_that_was_asked_for_has_no_more_groups_than_were_found():
    (run,) = load_project(FORMAT_4 / "tied.mixcore").results
    assert [run.model.with_components(size).verdict_.n_groups for size in (1, 2, 3)] == [1, 2, 2]


@pytest.mark.parametrize("folder", [FORMAT_3, FORMAT_4], ids=lambda folder: folder.name)
def test_an_earlier_fit_with_k_given_still_knows_what_the_evidence_was_for(folder):
    def with_one_class_first(entries):
        manifest = json.loads(entries["manifest.json"])
        model = manifest["objects"][-1]
        model["shortlist"] = ["list", model["rungs"][model["rungs"].index(1) + 1]]
        return {"manifest.json": json.dumps(manifest)}

    model = mixcore.load(rewritten(with_one_class_first, folder / "auto.mixcore"))
    assert (model.shortlist_[0].n_components_, model.answer_.n_groups) == (1, 2)


def test_a_survey_of_format_3_gets_intervals_that_respect_its_design():
    (run,) = load_project(FORMAT_3 / "survey.mixcore").results
    lines = mixcore.selection.bootstrap(run.model, run.dataset.table, 20, sample_weight=run.dataset.weights)
    assert lines["standard_error"][0] == pytest.approx(np.sqrt(2 / 9 / 50), rel=0.5)


def test_a_record_that_leaves_out_a_field_is_refused():
    with pytest.raises(TypeError, match="does not name the fields"):
        record("guess", Guess, "kind")


def saved_keys(files):
    keys = {}
    for file in files:
        with zipfile.ZipFile(file) as source:
            for entry in json.loads(source.read("manifest.json"))["objects"]:
                keys.setdefault(entry["type"], set()).update(entry)
    return keys


def test_new_files_keep_every_key_of_format_1():
    old = saved_keys(FORMAT_1.glob("*.mixcore"))
    contents = [project_bytes(load_project(FORMAT_1 / f"{name}.mixcore")) for name in ("project", "two_tables")]
    new = saved_keys(map(io.BytesIO, [*contents, model_bytes(mixcore.load(FORMAT_1 / "weighted.mixcore"))]))
    converted = {"discrete", "findings", "rows"}
    of_rows = {"groups", "unweighted_rows"}
    assert {name for name, keys in old.items() if not keys - of_rows <= new.get(name, set())} == converted


def test_odd_names_levels_and_tables_come_back():
    stamp = pd.Timestamp("1800-01-02 03:04", tz="America/New_York")
    values = [
        ("a", 1),
        stamp,
        datetime.date(2020, 1, 2),
        Decimal("1.10"),
        pd.Interval(0, 1.5),
        pd.Period("2020Q1"),
        -np.inf,
        b"\0",
    ]
    table = pd.DataFrame({1: [stamp, None], "n": pd.array([1, None], "Int64"), ("t",): ["x", None], "mixed": [1, "1"]})
    encode = Encoder([])
    text = json.dumps(encode([values, table]), allow_nan=False)
    decoded = Decoder([], [], encode.arrays)(json.loads(text))
    assert decoded[0] == values
    pd.testing.assert_frame_equal(decoded[1], table)
    with pytest.raises(InputError, match="cannot be saved"):
        encode(object())


def rewritten(change, path=FORMAT_1 / "demmd.mixcore"):
    """A model's file, after `change` has altered the mapping from its entries' names to their bytes."""
    with zipfile.ZipFile(path) as source:
        entries = {name: source.read(name) for name in source.namelist()}
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as target:
        for name, content in (entries | change(entries)).items():
            target.writestr(name, content)
    return buffer.getvalue()


def in_manifest(old, new):
    return rewritten(lambda entries: {"manifest.json": entries["manifest.json"].replace(old, new, 1)})


def npy_of(array, **options):
    np.save(buffer := io.BytesIO(), array, **options)
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: b"", "not a Mixcore file"),
        (lambda: (FORMAT_1 / "demmd.mixcore").read_bytes()[:-100], "cut short"),
        (lambda: (FORMAT_1 / "answers.npz").read_bytes(), "not a Mixcore file"),
        (lambda: (FORMAT_1 / "project.mixcore").read_bytes(), "holds a project, not a model"),
        (lambda: in_manifest(b'"version":1', b'"version":99'), "newer Mixcore"),
        (lambda: in_manifest(b'"type":"scales"', b'"type":"os.system"'), "damaged"),
        (lambda: in_manifest(b'"content"', b"]"), "damaged"),
        (lambda: rewritten(lambda _: {"arrays/1.npy": npy_of(np.zeros(1))}), "damaged"),
        (lambda: rewritten(lambda _: {"arrays/0.npy": npy_of(np.array([print]), allow_pickle=True)}), "damaged"),
        (
            lambda: rewritten(
                lambda _: {"arrays/0.npy": npy_of(np.zeros(1)).replace(b"(1,), }" + b" " * 12, b"(1000000000000,), }")}
            ),
            "damaged",
        ),
    ],
)
def test_a_wrong_file_gets_a_clear_message(make, message):
    with pytest.raises(InputError, match=message):
        mixcore.load(make())


def test_an_oversized_file_is_neither_read_nor_written(monkeypatch):
    model = mixcore.load(FORMAT_1 / "demmd.mixcore")
    monkeypatch.setattr(archive, "MAX_UNPACKED_MB", 0.001)
    for action in (lambda: mixcore.load(FORMAT_1 / "demmd.mixcore"), lambda: model_bytes(model)):
        with pytest.raises(InputError, match="too large"):
            action()


def test_a_failed_save_leaves_the_earlier_file(tmp_path, monkeypatch):
    path, model = tmp_path / "model.mixcore", mixcore.load(FORMAT_1 / "demmd.mixcore")
    path.write_bytes(b"earlier")

    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(writing.os, "fsync", full)
    for saved, message in ((model, "No space left"), (mixcore.DEMMD(), "not fitted"), ("text", "not a str")):
        with pytest.raises(InputError, match=message):
            mixcore.save(saved, path)
    assert [own.read_bytes() for own in tmp_path.iterdir()] == [b"earlier"]


@pytest.mark.parametrize(
    ("record_name", "key", "value"),
    [("criteria", "n_rows", ""), ("continuous column", "name", "other"), ("continuous column", "centre", ["list"])],
)
def test_a_part_that_would_fail_later_is_refused_at_once(record_name, key, value):
    with zipfile.ZipFile(FORMAT_1 / "emmd.mixcore") as source, zipfile.ZipFile(file := io.BytesIO(), "w") as target:
        manifest = json.loads(source.read("manifest.json"))
        for entry in manifest["objects"]:
            entry |= {key: value} if entry["type"] == record_name else {}
        for name in source.namelist():
            target.writestr(name, json.dumps(manifest) if name == "manifest.json" else source.read(name))
    with pytest.raises(InputError, match=r"damaged|lacks"):
        mixcore.load(file.getvalue())
