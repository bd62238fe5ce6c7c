"""Whose classes Copula maps and Latent space show: the current result's, or those of the page's own search."""

from functools import partial
from typing import Any

import streamlit as st

from mixcore.explore.held import HeldResult, fit_held
from mixcore.results.result import Result
from mixcore.utils.text import counted
from pages.runtime.jobs import Job
from pages.runtime.polling import poll
from pages.runtime.preloading import prepare_lasso
from pages.runtime.runner import Study
from pages.runtime.state import workspace
from pages.ui.text import in_page_words, literal
from pages.ui.widgets import lasting, remembered, show_fit

_OWN = "Search for its own"


def choose_source(page: str) -> Result | None:
    """The current result, if this page is to show its classes. There is a choice only if another page made it."""
    space = workspace()
    source = space.table.result
    if source and source.page != page:
        titles = {True: f"{literal(source.label)}: {counted(source.size, 'class')}", False: _OWN}
        is_held = st.segmented_control(
            "Classes",
            titles,
            format_func=titles.__getitem__,
            default=space.attempt_of(page) is None,
            required=True,
            label_visibility="collapsed",
            **lasting(f"is held {page} {source.key}"),
        )
        if is_held:
            return source
    if (study := space.runner.studies.get(f"held {page}")) and not study.job.is_done:
        space.runner.studies.pop(f"held {page}").job.stop()
    return None


def held_result(page: str, source: Result, model: Any, doing: str) -> HeldResult | None:
    """The source's classes in this model. The first call starts the fit, and until that ends a notice is shown."""
    studies, name = workspace().runner.studies, f"held {page}"
    study, subject = studies.get(name), (source.key, source.fingerprint)
    if study is None or study.settings != subject or study.job.is_stopped:
        if study:
            study.job.stop()
        job = Job(doing, lambda job: fit_held(model, source, lambda _: job.check(doing)))
        study = studies[name] = Study(job, source, subject)
        job.wait(0.2)
    job = study.job

    def show_status() -> None:
        if job.is_done:
            st.rerun()
        status = job.status if job.is_waiting else doing
        st.markdown(f":gray[:material/hourglass_top: {status[0].upper()}{status[1:]}…]", text_alignment="center")

    if not job.is_done:
        with st.container(height=480, vertical_alignment="center"):
            poll(show_status, 0.3)
    elif job.error:
        st.error(f"These classes cannot be shown here. {literal(in_page_words(job.error))}", icon=":material/error:")
    elif job.result is not None:
        held = remembered(name, (job, source), lambda: HeldResult(job.result, source))
        remembered("lasso", held, partial(prepare_lasso, held))
        return held
    return None


def show_own_fit(result: Result) -> None:
    """The page's own result, which becomes the current one only if the user says so."""
    space = workspace()
    remembered("lasso", result, partial(prepare_lasso, result))
    show_fit(result)
    if (current := space.table.result) and current.number != result.number:
        with st.container(horizontal=True, vertical_alignment="center"):
            st.button(f"Make {literal(result.label)} the current result", on_click=space.select, args=(result.number,))
            st.caption(f"The other pages still show {literal(current.label)}.")
