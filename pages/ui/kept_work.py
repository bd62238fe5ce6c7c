"""The work that is kept on disk: the offer to reopen it, where it is, and how to forget it."""

import time
from datetime import datetime

import streamlit as st

from mixcore import InputError
from mixcore.storage.shelf import MAX_DAYS, MAX_EACH, Entry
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
    st.button(label, f"reopen {place} {entry.key}", on_click=_reopen, args=(entry,), **options)  # type: ignore[arg-type]


def offer_earlier_work() -> None:
    """On every page, until this visit has work of its own."""
    space = workspace()
    if space.autosave.problem:
        problem = literal(space.autosave.problem)
        st.warning(f"Your work could not be kept on disk. {problem} Save a project instead.", icon=":material/warning:")
    if not space.n_started and space.dataset.is_untouched_example and (earlier := space.autosave.earlier()):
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
            f"Your last {MAX_EACH} tables, with their runs and names, are kept for {MAX_DAYS} days and offered to this "
            f"browser only. They are in {literal(str(autosave.shelf.folder(kept.browser)))}."
        )
        if earlier := kept.earlier():
            with st.popover("Earlier work"):
                for entry in earlier:
                    _reopen_button(entry, "list")
        st.button("Forget my work", on_click=_forget, icon=":material/delete:")
