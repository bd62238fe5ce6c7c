import re

import numpy as np
import pytest
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

import mixcore
from tests.app.test_stage import three_clouds


def shown_text(app):
    return app.messages("markdown") + " ".join(element.proto.body for element in app.test.get("html"))


def test_from_a_class_to_its_own_k_and_back_and_then_one_row_is_explained_and_left_out(app):
    app.upload(three_clouds(90).to_csv(index=False))
    app.find_k()
    table = app.space.table
    first = table.result
    app.set("selectbox", "Select a class", 1)
    assert "Class 2: 30 rows" in shown_text(app)
    app.press("Find K within")
    assert table.result.table["x"].tolist() == first.table["x"][first.labels == 1].tolist()
    app.press("Back to all rows")
    assert (table.result.number, table.selection.among(table.dataset).tolist()) == (1, (first.labels == 1).tolist())

    app.set("text_input", "Find a row", "7")
    assert "Row 7" in shown_text(app)
    assert f"<td>+{first.explain(6).log_odds:.1f}</td>" in shown_text(app)
    app.press("Leave out")
    assert table.dataset.table["x"].tolist() == first.table["x"].drop(6).tolist()
    app.press("Undo")
    assert table.result.number == 1
    app.press("Leave out")
    app.go("data")
    app.unfold("rows")
    app.press("Bring back the rows")
    assert len(table.dataset.table) == 90


def open_held(app, page):
    app.go(page)
    app.space.runner.studies[f"held {page}"].job.wait(120)
    app.run()


@pytest.mark.slow
@pytest.mark.parametrize("page", ["copula_maps", "latent_space"])
def test_a_page_opens_on_the_current_classes_and_its_own_search_does_not_replace_them(app, page):
    app.space.adopt(app.space.dataset.configured(mixcore.EMMD(4)).fit(app.space.dataset.table))
    source = app.space.table.result
    source.rename(2, "Third")
    open_held(app, page)
    held = app.test.session_state[f"remembered held {page}"][1]
    assert (list(app.space.table.results), held.class_names[2], held.colours) == ([1], "Third", source.colours)
    assert np.array_equal(held.frames[-1].labels, source.labels)

    app.test.button_group(key=f"is held {page} {source.key}").set_value(False)
    app.run()
    app.set("selectbox", "K", 1)
    app.press("Fit")
    assert (list(app.space.table.results), app.space.table.selected) == ([1, 2], 1)
    app.press("Make Result 2 the current result")
    assert app.space.table.result.size == 1


@pytest.mark.slow
def test_the_coin_that_splits_a_latent_space_is_named(app, shared):
    app.upload((shared.SHARED / "inputs/faults/coin_flip.csv").read_bytes())
    app.go("latent_space")
    app.press("Fit")
    result = app.space.table.result
    (name,) = re.findall(r"only the levels of \*\*(\w)", app.messages("caption"))
    points, levels = result.frames[-1].coordinates["layer 1"][:, :2], result.table[name]
    assert (result.size, LinearDiscriminantAnalysis().fit(points, levels).score(points, levels)) == (1, 1)
