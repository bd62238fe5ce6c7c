"""Every sort of verdict on the pages: classes with no gap, joined shapes, many groups, and those of old files."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score

from benchmarks.shape_designs import blobs, rings
from mixcore import plots
from mixcore.handover.report import html_report
from mixcore.handover.snippet import snippet
from mixcore.handover.workbook import workbook
from mixcore.plots.profiling import profile_figure
from mixcore.plots.style import class_colour
from mixcore.project.table import Project
from mixcore.storage.files import load_project, project_bytes
from tests.storage.samples import FORMAT_1, FORMAT_2, FORMAT_3, FORMAT_4, FORMAT_5

TABS = "Classes", "Columns", "Map", "Who is in them?", "Would it pass review?", "Take it away"


def find_k_in(app, points):
    app.upload(pd.DataFrame(points).round(3).add_prefix("x").to_csv(index=False))
    app.find_k()
    return app.space.table.result


def figures(app):
    return [json.loads(chart.proto.spec) for chart in app.test.get("plotly_chart")]


def gap_headings(app):
    notes = [note["text"] for figure in figures(app) for note in figure["layout"].get("annotations", [])]
    return [note.rpartition(": ")[2] for note in notes if note.endswith(" gap")]


def test_the_headline_the_gaps_and_the_shortlist_tell_classes_from_groups(app):
    result = find_k_in(app, np.random.default_rng(0).uniform(size=(600, 2)) + 3 * (np.arange(600) % 2)[:, None])
    assert (app.verdict[:12], gap_headings(app)) == ("2 groups, on", ["a gap"])
    marked = [(line["mark"], line["headline"]) for line in app.player["tree"] if line["mark"]]
    assert ("★ best", "2 groups") in marked
    assert any(headline.endswith("classes, in 2 groups") for _, headline in marked)
    app.keep(4)
    assert app.verdict.startswith("4 classes, as asked. Gaps part them into 2 groups.")
    assert sorted(gap_headings(app)) == ["a gap", "no gap", "no gap"]
    app.unfold("how find k works")
    texts = app.messages("markdown") + app.messages("caption") + html_report(result).decode().rpartition("<body")[2]
    assert ("twin" in texts, "subsample" in texts) == (False, False)


def test_joined_rings_are_played_shown_on_every_page_and_taken_away(app, tmp_path, monkeypatch):
    points, groups = rings(2, 2, np.random.default_rng(0))
    result = find_k_in(app, points)
    n_tiles = len(result.model.solution_.model.unmerged.weights)
    assert adjusted_rand_score(groups, result.model.labels_) > 0.98
    assert [len(frame.ids) for frame in result.frames if frame.phase == "join"] == list(range(n_tiles - 1, 1, -1))
    assert (gap_headings(app), result.map_axes) == (["a gap"], result.dataset.famd_plane)
    words = {}
    for tab in TABS:
        app.go("clusters", tab)
        words[tab] = app.messages("caption")
    assert f"that of its {n_tiles} components" in words["Would it pass review?"]
    app.go("clusters", "Columns")
    assert not app.test.expander  # such classes have no parameters, and so no intervals
    for page in ("compare", "fixed_k", "latent_space"):
        app.go(page)

    (result,) = load_project(project_bytes(Project(result.dataset, (result,), 1))).results
    assert "were joined wherever no deep gap parted them" in html_report(result).decode()
    rows = pd.read_excel(io.BytesIO(workbook(result)), "rows", engine="openpyxl")
    monkeypatch.chdir(tmp_path)
    (tmp_path / result.dataset.file_name).write_bytes(result.dataset.file.content)
    exec(snippet(result), names := {})
    assert rows["class"].tolist() == names["classes"].tolist() == (result.model.labels_ + 1).tolist()


@pytest.mark.slow
def test_many_groups_get_a_short_tree_their_own_colours_and_room_in_the_profile(app):
    result = find_k_in(app, blobs(31, 2, np.random.default_rng(0))[0])
    size, tree = result.model.n_components_, plots.criteria(result).layout.yaxis.ticktext
    assert [line["frame"]["k"] for line in app.player["tree"] if line["isKept"]] == [size]
    assert size > 25
    assert (len(tree), f"<b>K = {size}</b>" in tree) == (12, True)
    app.unfold("how find k works")
    assert f"6 closest calls among {size - 1} pairs" in app.messages("caption")
    assert len({class_colour(label) for label in range(60)}) == 60
    panels = profile_figure(result.profiles, result.class_names, result.dataset.titles, width=700).select_xaxes()
    assert min(np.ptp(axis.domain) for axis in panels) > 0.09
    app.go("clusters")
    assert app.messages("caption").count("**Rule:**") == size


@pytest.mark.slow(but=["format_4"])
@pytest.mark.parametrize("folder", [FORMAT_1, FORMAT_2, FORMAT_3, FORMAT_4], ids=lambda folder: folder.name)
def test_a_verdict_of_an_earlier_release_shows_as_it_was_and_is_not_repeated(app, folder):
    project = load_project(folder / "project.mixcore")
    result = next(result for result in project.results if result.verdict)
    app.space.open(Project(result.dataset, (result,), result.number))
    app.go("find_k")
    assert app.verdict.splitlines()[0] == result.verdict.headline
    assert "Repeat the search" not in [button.label for button in app.test.button]
    app.unfold("how find k works")
    assert "An earlier release of Mixcore found this result" in app.messages("caption")
    for page in ("clusters", "compare"):
        app.go(page)
    assert "An earlier release of Mixcore found this result" in html_report(result).decode()


@pytest.mark.parametrize(("folder", "is_kept"), [(FORMAT_4, False), (FORMAT_5, True)], ids=["earlier", "present"])
def test_a_largest_k_of_ten_steers_the_next_fit_only_if_it_was_not_the_default(app, folder, is_kept):
    result = next(result for result in load_project(folder / "project.mixcore").results if result.verdict)
    result.model.set_params(max_components=10)
    app.space.open(load_project(project_bytes(Project(result.dataset, (result,), result.number))))
    app.go("find_k")
    assert any("1 to 10 classes" in menu.proto.popover.label for menu in app.test.get("popover")) == is_kept
