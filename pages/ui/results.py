"""The list of the current table's results, and what can be done to one: name, star or delete it."""

from functools import partial

import streamlit as st

from mixcore.results.result import Result
from pages.runtime.state import workspace
from pages.ui.bound import bound
from pages.ui.choices import change
from pages.ui.text import literal
from pages.ui.widgets import find_k_button


def _title(run: Result) -> str:
    stale = " (stale)" if workspace().is_stale(run) else ""
    return f"{'★ ' * run.notes.is_starred}{run.label}: {run.title}, K = {run.model.n_components_}{stale}"


def _rename(run: Result, name: str) -> None:
    name = " ".join(name.split())
    if any(other.label == name for other in workspace().runs_on(run.dataset)[0] if other.number != run.number):
        st.toast(f"Another result is already called {literal(name)}.", icon=":material/error:")
    else:
        run.notes.name = name


def choose_run() -> Result | None:
    """The one that is picked, here or by a link, becomes the result."""
    space, linked = workspace(), st.query_params.pop("result", "")
    if linked.isdecimal() and int(linked) in space.runs:
        space.select(int(linked))
    if space.selected is None:
        return None
    run, titles = space.runs[space.selected], {_title(other): other.number for other in space.runs_on(space.dataset)[0]}
    with st.container(horizontal=True, vertical_alignment="center"):
        hidden = {"label_visibility": "collapsed"}
        bound(
            st.selectbox, "Result", _title(run), lambda title: space.select(titles[title]), reversed(titles), **hidden
        )
        key, star = str(run.number), partial(setattr, run.notes, "is_starred", not run.notes.is_starred)
        naming = {"placeholder": "Name this result", "max_chars": 60, "width": 240}
        bound(st.text_input, "Name of the result", run.notes.name, partial(_rename, run), None, key, **hidden, **naming)
        st.button("Unstar" if run.notes.is_starred else "Star", icon=":material/star:", on_click=star)
        with st.popover("Delete", icon=":material/delete:", key=f"delete {key}"):
            st.markdown(f"Delete **{literal(run.label)}**, with its names and notes?")
            st.button(
                "Delete this result", f"really delete {key}", type="primary", on_click=space.delete, args=(run.number,)
            )
    if space.is_stale(run):
        with st.container(horizontal=True, vertical_alignment="center"):
            text = "This result is stale: the table's choices have changed since. It is shown as it was fitted."
            st.warning(text, icon=":material/history:")
            restore = partial(change, f"went back to the choices of {run.label}", **run.dataset.choices)
            st.button("Go back to its choices", on_click=restore)
            find_k_button("Find K on the present table")
    return run
