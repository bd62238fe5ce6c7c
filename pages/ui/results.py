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
    return f"{star}{result.label}{stale}: K = {result.size}, {result.title}"


def _rename(result: Result, name: str) -> None:
    name = " ".join(name.split())
    if any(other.label == name for other in workspace().table.results.values() if other.number != result.number):
        st.toast(f"Another result is already called {literal(name)}.", icon=":material/error:")
    else:
        result.notes.name = name


def _offer_changes(result: Result) -> None:
    space, key, notes = workspace(), str(result.number), result.notes
    about = "Name, star or delete this result"
    with st.popover("Edit", icon=":material/edit:", help=about, key=f"change {result.key}"):
        rename, star = partial(_rename, result), partial(setattr, notes, "is_starred", not notes.is_starred)
        bound(st.text_input, "Name of the result", notes.name, rename, None, key, max_chars=60)
        with st.container(horizontal=True):
            st.button("Unstar" if notes.is_starred else "Star", icon=":material/star:", on_click=star)
            delete = partial(space.delete, result.number)
            st.button("Delete this result", f"delete {key}", icon=":material/delete:", on_click=delete)
        st.caption("Deleting it also deletes its names and notes, and cannot be undone.")


def choose_result() -> Result | None:
    """Two controls, for the page's first row. The result that is picked, here or by a link, becomes the current one."""
    space, linked = workspace(), st.query_params.pop("result", "")
    if linked.isdecimal() and int(linked) in space.table.results:
        space.select(int(linked))
    if space.table.selected is None:
        return None
    result = space.table.results[space.table.selected]
    numbers = {_title(other): other.number for other in reversed(space.table.results.values())}

    def select(title: str) -> None:
        space.select(numbers[title])

    bound(st.selectbox, "Result", _title(result), select, numbers, label_visibility="collapsed", width=370)
    _offer_changes(result)
    return result


def warn_if_stale(result: Result | None) -> None:
    if result and workspace().table.is_stale(result):
        with st.container(horizontal=True, vertical_alignment="center"):
            text = "This result is stale: the table's choices have changed since. It is shown as it was fitted."
            st.warning(text, icon=":material/history:")
            restore = partial(change, f"went back to the choices of {result.label}", **result.dataset.choices)
            st.button("Go back to its choices", on_click=restore)
            find_k_button("Find K on the present table")
