import numpy as np
import pytest

import mixcore


def shown_text(app):
    return app.messages("markdown") + " ".join(element.proto.body for element in app.test.get("html"))


def open_held(app, page):
    app.go(page)
    app.space.runner.studies[f"held {page}"].job.wait(120)
    app.run()


@pytest.mark.slow(but=["latent_space"])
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
