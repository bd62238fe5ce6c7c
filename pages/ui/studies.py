"""Long computations other than a fit: a button to start, a progress bar, Stop, and the result."""

from collections.abc import Callable, Hashable
from typing import Any

import pandas as pd
import streamlit as st

from mixcore.base.tasks import TaskCallback
from mixcore.results.dataset import Dataset
from mixcore.results.result import Result
from pages.runtime.jobs import Job
from pages.runtime.polling import poll
from pages.runtime.runner import Study
from pages.runtime.state import workspace
from pages.ui.text import in_page_words, literal


def study(
    name: str, button: str, subject: Dataset | Result | None, work: Callable[[TaskCallback], Any], settings: Any = None
) -> Any:
    """What the latest study of this name gave, on the table's present choices. Other `settings` are flagged."""
    space = workspace()
    latest = space.runner.studies.get(name)
    if latest and not latest.suits(space.dataset):
        latest.job.stop()
        latest = None
    is_running = latest is not None and not latest.job.is_done

    def start() -> None:
        space.runner.studies[name] = Study(Job(button, lambda job: work(job.count)), subject, settings)
        space.runner.studies[name].job.wait(0.2)

    with st.container(horizontal=True):
        st.button(button, on_click=start, disabled=is_running, icon=":material/play_arrow:")
        if latest and is_running:
            st.button("Stop", key=f"stop {name}", on_click=latest.job.stop, icon=":material/stop:")
    if latest is None:
        return None
    job = latest.job
    if latest.settings != settings and (is_running or job.result is not None):
        advice = "Stop it, and press" if is_running else "Press"
        st.info(f"This uses earlier settings. {advice} **{button}** for the present ones.", icon=":material/history:")

    def show_progress() -> None:
        if job.is_done:
            st.rerun()
        st.progress(job.share_done, job.status)

    if is_running:
        poll(show_progress, 0.4)
        return None
    if job.result is None and latest.settings != settings:  # the failure was that of other settings
        return None
    if job.error:
        st.error(literal(in_page_words(job.error)), icon=":material/error:")
    elif job.result is None:
        st.info("Stopped before anything had finished.")
    return job.result


def study_of(
    result: Result,
    key: tuple[str, Hashable],
    button: str,
    work: Callable[[TaskCallback], pd.DataFrame],
    settings: Any = None,
) -> None:
    """A study whose table goes into `result.studies`, whatever the visitor is looking at by then."""

    def work_and_keep(callback: TaskCallback) -> pd.DataFrame:
        result.studies[key] = work(callback)
        return result.studies[key]

    study(f"{button} {key} of {result.key}", button, result, work_and_keep, settings)


def n_workers() -> int:
    return st.session_state.get("n_jobs", 1)
