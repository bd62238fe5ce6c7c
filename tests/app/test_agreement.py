"""What a page says agrees with its controls, its table and its names."""

import threading

import pytest

import mixcore
from mixcore.datasets.designs import regular_design
from tests.app.conftest import App


def blobs(seed=0, size=3):
    return regular_design(size, 2, "", 9).sample(120, seed)[0].round(2).to_csv(index=False)


def values(app, **kinds):
    return [app.widget(kind, label).value for kind, labels in kinds.items() for label in labels]


def test_settings_belong_to_their_table_and_agree_with_the_result_shown(app):
    def shown(app):
        app.go("fixed_k")
        return values(app, number_input=["K", "Seed"], selectbox=["Outliers", "Algorithm"], checkbox=["Equal"])

    app.upload(blobs(0), "first.csv")
    defaults, chosen = shown(app), [3, 7, "noise", "cem", True]
    app.press("Fit")
    app.set("number_input", "K", 3)
    app.set("number_input", "Seed", 7)
    app.set("selectbox", "Outliers", "noise")
    app.set("selectbox", "Algorithm", "cem")
    app.set("checkbox", "Equal", True)
    app.press("Fit")
    assert shown(App(app.space)) == shown(app) == chosen
    first = app.space.dataset
    app.go("data")
    app.upload(blobs(1), "second.csv")
    assert shown(app) == defaults
    app.space.go_to(first)
    assert shown(app) == chosen
    app.space.select(1)
    assert shown(app) == defaults


def test_a_failed_fit_leaves_its_settings_to_be_mended(app):
    app.go("fixed_k")
    app.press("Fit")
    app.set("selectbox", "Shape of a class", "sal")
    app.set("selectbox", "Covariance model", "subspace")
    app.press("Fit")
    app.go("data")
    app.go("fixed_k")
    assert values(app, selectbox=["Shape of a class", "Covariance model"]) == ["sal", "subspace"]


def test_a_reload_during_a_search_shows_its_bounds_and_another_table_has_none(app, monkeypatch):
    def bounds(app):
        app.go("find_k")
        app.unfold("steering")
        return values(app, number_input=["Smallest K", "Largest K"], selectbox=["Smallest class"])

    is_seen, defaults = threading.Event(), bounds(app)
    app.interrupt(monkeypatch, mixcore.AutoMixture, lambda snapshot: True, lambda: is_seen.wait(120))
    app.space.fit("find_k", mixcore.AutoMixture(min_components=4, max_components=6, min_share=0.05))
    try:
        reloaded = App(app.space)
        assert bounds(reloaded) == [4, 6, 0.05]
    finally:
        app.space.runner.attempt.job.abandon()
        is_seen.set()
    reloaded.go("data")
    reloaded.upload(blobs())
    assert bounds(reloaded) == defaults


@pytest.mark.slow
@pytest.mark.parametrize(
    ("page", "tab", "button", "before", "after"),
    [
        ("fixed_k", None, "Run the sweep", [("slider", "K from", (1, 2))], ("slider", "K from", (1, 3))),
        (
            "copula_maps",
            "Sweep K and structures",
            "Run the sweep",
            [("slider", "K from", (1, 1)), ("number_input", "Burn-in", 5), ("number_input", "Sweeps kept", 20)],
            ("number_input", "Sweeps kept", 30),
        ),
        ("lab", None, "Run the benchmark", [("number_input", "Repetitions", 1)], ("number_input", "Repetitions", 2)),
    ],
)
def test_old_output_stays_and_is_marked_until_its_settings_are_back(app, page, tab, button, before, after):
    def state():
        return "earlier settings" in app.messages("info"), len(app.test.get("plotly_chart")) > 0

    app.upload(blobs())
    app.test.query_params = {"view": "benchmarks"} if page == "lab" else {}
    app.go(page, tab)
    for setting in before:
        app.set(*setting)
    app.press(button)
    assert state() == (False, True)
    app.set(*after)
    assert state() == (True, True)
    app.set(*before[-1])
    assert state() == (False, True)


def test_a_change_that_affects_nothing_is_not_called_done(app):
    lines = blobs().splitlines()
    for content, is_done in ((lines, False), (lines + lines[1:30], True)):
        app.upload("\n".join(content), f"{is_done}.csv")
        app.unfold("rows")
        app.set("multiselect", "Also leave out", ["duplicates"])
        said = app.messages("markdown")
        assert ("Done:" in said, "Nothing changed" in said, len(app.space.dataset.table)) == (is_done, not is_done, 120)
