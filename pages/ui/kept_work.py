"""The visitor's tables, here and on disk: the way back to each, where they are kept, and how to delete them."""

import time
from collections.abc import Callable, Mapping
from datetime import datetime
from functools import partial

import streamlit as st

from mixcore import InputError
from mixcore.project.table import OpenTable
from mixcore.storage.shelf import Entry
from mixcore.utils.text import counted
from pages.runtime import autosave
from pages.runtime.state import forget_work, workspace
from pages.ui.text import literal

_N_OFFERED, _N_IN_VIEW = 3, 8  # of the kept tables: on any page, and on the Data page


def tell_renumbered(numbers: Mapping[int, int]) -> None:
    if numbers:
        changes = "; ".join(f"its Result {old} is Result {new}" for old, new in numbers.items())
        st.toast(f"Other results had the project's numbers, so here {changes}.", duration="infinite")


def _reopen(entry: Entry) -> None:
    try:
        tell_renumbered(workspace().reopen(entry))
    except InputError as error:
        st.toast(f"{literal(entry.title)} could not be reopened. {literal(error)}", icon=":material/error:")


def _delete(delete: Callable[[], None], done: str) -> None:
    st.session_state["n_deleted"] = st.session_state.get("n_deleted", 0) + 1
    try:
        delete()
        st.toast(done, icon=":material/delete:")
    except InputError as error:
        st.toast(literal(error), icon=":material/error:", duration="infinite")


def _open_label(table: OpenTable) -> str:
    title = workspace().tables.title_of(table.dataset)
    parts = [literal(title)]
    if title != table.dataset.title:
        parts.append(counted(len(table.dataset.table), "row"))
    if table.results:
        parts.append(counted(len(table.results), "result"))
    return " · ".join(parts)


def _kept_label(entry: Entry) -> str:
    is_recent = time.time() - entry.modified < 6 * 86_400
    style = "%A %H:%M" if is_recent else "%d %B %Y"
    if sum(other.title == entry.title for other in workspace().autosave.earlier()) > 1:
        style = "%A %H:%M:%S" if is_recent else "%d %B %Y, %H:%M:%S"
    when = datetime.fromtimestamp(entry.modified).strftime(style)
    label = f"{literal(entry.title)}, from {when}"
    if entry.n_results == 0:
        return label
    return f"{label} · {counted(entry.n_results, 'result') if entry.n_results else 'with results'}"


def _reopen_buttons(entries: list[Entry]) -> None:
    for entry in entries:
        label = f"Reopen {_kept_label(entry)}"
        st.button(label, f"reopen {entry.path.name}", on_click=_reopen, args=(entry,), icon=":material/history:")


def show_tables() -> None:
    space = workspace()
    tables, earlier = space.tables, space.autosave.earlier()
    if len(tables) == 1 and not earlier:
        return
    with st.container(horizontal=True, vertical_alignment="center", gap="xsmall"):
        st.markdown("**Your tables**", width="content")
        for table in sorted(tables, key=lambda table: (table.dataset.title.casefold(), table.arrival)):
            icon, go = ":material/check:" if table is space.table else None, partial(space.go_to, table.dataset)
            st.button(_open_label(table), f"table {table.dataset.key}", on_click=go, icon=icon, disabled=bool(icon))
        _reopen_buttons(earlier[:_N_IN_VIEW])
        if older := earlier[_N_IN_VIEW:]:
            with st.popover(f"{len(older):,} older"):
                _reopen_buttons(older)


def _offer_deleting(place: str) -> None:
    """Each table, open or kept, with the room that it takes on disk."""
    space = workspace()
    n_deleted = st.session_state.get("n_deleted", 0)  # it closes after each, or a double click could hit the next table
    with st.popover("Delete a table", icon=":material/delete:", key=f"delete a table {place} {n_deleted}"):
        st.markdown("A table is deleted with its results, names and notes. That cannot be undone.")
        for table in space.tables:
            if not table.is_bare:
                key, entries = f"{place} {table.dataset.key}", space.autosave.entries_of(table)
                _delete_button(_open_label(table), key, entries, partial(space.remove, table))
        for entry in space.autosave.earlier():
            key = f"{place} {entry.path.name}"
            _delete_button(_kept_label(entry), key, [entry], partial(space.autosave.delete, entry))


def _delete_button(label: str, key: str, entries: list[Entry], delete: Callable[[], None]) -> None:
    megabytes = sum(entry.size for entry in entries) / 2**20
    size = f" · {megabytes:,.0f} MB" if megabytes >= 1 else ""
    st.button(f"Delete {label}{size}", f"delete {key}", on_click=_delete, args=(delete, f"Deleted {label}."))


def offer_earlier_work(is_listed: bool) -> None:
    """On every page: what could not be kept, and until this visit has work of its own, what was."""
    space = workspace()
    if not space.is_empty:
        st.session_state.pop("was cut off", None)
    elif st.session_state.get("was cut off"):
        text = "Mixcore was restarted, or this tab was away too long, so what it showed is no longer open."
        st.warning(text, icon=":material/restart_alt:")
    if problems := space.autosave.problems:
        titles, problem = literal(", ".join(problems)), literal(next(iter(problems.values())))
        remedy = "Delete a table that you no longer need, or save" if space.autosave.lacks_room else "Save"
        with st.container(horizontal=True, vertical_alignment="center"):
            text = f"Your work on {titles} could not be kept on disk. {problem} {remedy} a project on the Data page."
            st.warning(text, icon=":material/warning:")
            if space.autosave.lacks_room:
                _offer_deleting("for room")
    if space.is_empty and not is_listed and (earlier := space.autosave.earlier()):
        with st.container(horizontal=True, vertical_alignment="center", border=True):
            st.markdown("**Go on where you left off?**", width="content")
            _reopen_buttons(earlier[:_N_OFFERED])


def show_kept_work() -> None:
    space = workspace()
    with st.container(horizontal=True, vertical_alignment="center"):
        if autosave.shelf and space.autosave.browser:
            st.caption("Your work is kept until you delete it, and offered to this browser only.")
        else:
            st.caption("Work is not kept on disk. To come back to it, save a project.")
        if not space.is_empty or space.autosave.earlier():
            _offer_deleting("at the foot")
        with st.popover("Forget my work", icon=":material/delete_forever:", key=f"forget {space.token}"):
            st.markdown("This deletes every table, result and name, in all your tabs and on disk. It cannot be undone.")
            st.button("Delete it all", type="primary", on_click=_delete, args=(forget_work, "Your work is deleted."))
