"""The visitor's tables, here and on disk: the way back to each, where they are kept, and how to forget them."""

import time
from datetime import datetime
from functools import cache

import streamlit as st

from mixcore import InputError
from mixcore.storage.shelf import MAX_DAYS, MAX_EACH, Entry
from mixcore.utils.paths import ASSETS
from mixcore.utils.text import counted
from pages.runtime import autosave
from pages.runtime.state import workspace
from pages.ui.text import literal


def _reopen(entry: Entry) -> None:
    try:
        workspace().autosave.reopen(workspace(), entry)
    except InputError as error:
        st.toast(f"{literal(entry.title)} could not be reopened. {literal(error)}", icon=":material/error:")


def _forget() -> None:
    try:
        workspace().autosave.forget()
    except InputError as error:
        st.toast(literal(error), icon=":material/error:")


def _reopen_button(entry: Entry, place: str, **options: str) -> None:
    is_recent = time.time() - entry.modified < 6 * 86_400
    when = datetime.fromtimestamp(entry.modified).strftime("%A %H:%M" if is_recent else "%d %B")
    label = f"Reopen {literal(entry.title)}, from {when}"
    label += "" if entry.n_runs == 0 else f" · {counted(entry.n_runs, 'result') if entry.n_runs else 'with results'}"
    st.button(label, f"reopen {place} {entry.key}", on_click=_reopen, args=(entry,), **options)  # type: ignore[arg-type]


def show_tables() -> None:
    space = workspace()
    (current, *others), earlier = space.tables, space.autosave.earlier()
    if not (others or earlier):
        return
    with st.container(horizontal=True, vertical_alignment="center", gap="xsmall"):
        st.markdown("**Your tables**", width="content")
        for table in sorted([current, *others], key=lambda table: table.title.casefold()):
            n_runs = len(space.runs_on(table)[0])
            label = literal(table.title) + f" · {counted(n_runs, 'result')}" * bool(n_runs)
            icon = ":material/check:" if table is current else None
            st.button(label, f"table {table.key}", on_click=space.go_to, args=(table,), icon=icon, disabled=bool(icon))
        for entry in earlier:
            _reopen_button(entry, "list", icon=":material/history:")


@cache
def _script() -> str:
    return (ASSETS / "reconnect.js").read_text(encoding="utf-8")


def offer_earlier_work(is_new_visit: bool, is_listed: bool) -> None:
    """On every page, until this visit has work of its own. A tab that reconnects runs its page again, to get here."""
    space, watch = workspace(), st.components.v2.component("mixcore_reconnect", js=_script())
    if watch(key="reconnection", on_back_change=lambda: None).back and is_new_visit:
        st.session_state["was cut off"] = True
    is_empty = not space.n_started and len(space.tables) == 1 and space.dataset.is_untouched_example
    if is_empty and st.session_state.get("was cut off"):
        text = "Mixcore was restarted, or this tab was away too long, so what it showed is no longer open."
        st.warning(text, icon=":material/restart_alt:")
    if space.autosave.problem:
        problem = literal(space.autosave.problem)
        st.warning(f"Your work could not be kept on disk. {problem} Save a project instead.", icon=":material/warning:")
    if is_empty and not is_listed and (earlier := space.autosave.earlier()):
        with st.container(horizontal=True, vertical_alignment="center", border=True):
            st.markdown("**Go on where you left off?**", width="content")
            for entry in earlier[:3]:
                _reopen_button(entry, "offer", icon=":material/history:")


def show_kept_work() -> None:
    kept = workspace().autosave
    if autosave.shelf is None or kept.browser is None:
        st.caption("Work is not kept on disk. To come back to it, save a project.")
        return
    with st.container(horizontal=True, vertical_alignment="center"):
        if kept.is_paused:
            st.caption("The kept work is deleted, and no more is kept until the app restarts.")
            st.button("Keep my work again", on_click=kept.resume)
            return
        st.caption(
            f"Your last {MAX_EACH} tables, with their results and names, are kept for {MAX_DAYS} days and offered to "
            f"this browser only. They are in {literal(str(autosave.shelf.folder(kept.browser)))}."
        )
        with st.popover("Forget my work", icon=":material/delete:"):
            st.markdown("This deletes every table, result and name that is kept on disk. It cannot be undone.")
            st.button("Delete it all", type="primary", on_click=_forget)
