"""The list of the current table's results, and what can be done to one: name, star or delete it."""

from functools import partial

import streamlit as st

from mixcore.results.result import Result
from pages.runtime.state import workspace
from pages.ui.bound import bound
from pages.ui.choices import change
from pages.ui.text import literal
from pages.ui.widgets import find_k_button


def _title(result: Result) -> str:
    stale = " (stale)" if workspace().table.is_stale(result) else ""
    star = "★ " if result.notes.is_starred else ""
    return f"{star}{result.label}: {result.title}, K = {result.size}{stale}"


def _rename(result: Result, name: str) -> None:
    name = " ".join(name.split())
    if any(other.label == name for other in workspace().table.results.values() if other.number != result.number):
        st.toast(f"Another result is already called {literal(name)}.", icon=":material/error:")
    else:
        result.notes.name = name


def choose_result() -> Result | None:
    """The one that is picked, here or by a link, becomes the result."""
    space, linked = workspace(), st.query_params.pop("result", "")
    if linked.isdecimal() and int(linked) in space.table.results:
        space.select(int(linked))
    if space.table.selected is None:
        return None
    result, titles = (
        space.table.results[space.table.selected],
        {_title(other): other.number for other in space.table.results.values()},
    )
    with st.container(horizontal=True, vertical_alignment="center"):
        hidden = {"label_visibility": "collapsed"}
        bound(
            st.selectbox,
            "Result",
            _title(result),
            lambda title: space.select(titles[title]),
            reversed(titles),
            **hidden,
        )
        key, star = str(result.number), partial(setattr, result.notes, "is_starred", not result.notes.is_starred)
        naming = {"placeholder": "Name this result", "max_chars": 60, "width": 240}
        bound(
            st.text_input,
            "Name of the result",
            result.notes.name,
            partial(_rename, result),
            None,
            key,
            **hidden,
            **naming,
        )
        st.button("Unstar" if result.notes.is_starred else "Star", icon=":material/star:", on_click=star)
        with st.popover("Delete", icon=":material/delete:", key=f"delete {key}"):
            st.markdown(f"Delete **{literal(result.label)}**, with its names and notes?")
            st.button(
                "Delete this result",
                f"really delete {key}",
                type="primary",
                on_click=space.delete,
                args=(result.number,),
            )
    if space.table.is_stale(result):
        with st.container(horizontal=True, vertical_alignment="center"):
            text = "This result is stale: the table's choices have changed since. It is shown as it was fitted."
            st.warning(text, icon=":material/history:")
            restore = partial(change, f"went back to the choices of {result.label}", **result.dataset.choices)
            st.button("Go back to its choices", on_click=restore)
            find_k_button("Find K on the present table")
    return result
