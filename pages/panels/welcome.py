"""The first screen's film: the opening example, fitted once for all visitors, in the server's spare time."""

from functools import cache
from typing import Any

import streamlit as st

from mixcore import FitCancelled
from mixcore.explore.axes import table_axis
from mixcore.plots.player import MapView, player_data
from mixcore.project.open_tables import first_example
from mixcore.results.recording import Recording
from mixcore.results.result import Result
from pages.runtime import visits
from pages.runtime.jobs import Job, SpareJob
from pages.runtime.polling import poll
from pages.runtime.preloading import load_estimators
from pages.runtime.state import workspace
from pages.ui import player


def is_newcomer() -> bool:
    """Whether the opening example is all there is: with no fit, no file, and no trouble with a file."""
    space = workspace()
    has_file = len(space.tables) > 1 or space.saved_model or "failure" in st.session_state
    return space.is_empty and not has_file and space.dataset.is_same_table(first_example())


@cache
def _rows_alone() -> dict[str, Any]:
    """On two columns, since any other map needs scikit-learn."""
    dataset = first_example()
    names = [name for name in dataset.fitted_columns if dataset.kinds[name] == "continuous"]
    view = MapView(dataset, table_axis(dataset, names[0], 0), table_axis(dataset, names[2], 1))
    idle = f"These are {len(dataset.table):,} penguins. In a moment, classes will compete for them."
    return player_data(view, None, ()) | {"idle": idle}


def _film(job: Job) -> dict[str, Any]:
    if job.check("waiting for the page"):
        raise FitCancelled
    load_estimators()
    from mixcore import AutoMixture  # late, as `preloading` explains
    from mixcore.handover.film import film_data

    dataset = first_example()
    recording = Recording.of(dataset)

    def record(snapshot: Any) -> bool:
        recording(snapshot)
        return job.check("fitting")

    model = dataset.configured(AutoMixture()).fit(dataset.table, None, dataset.weights, record)
    return film_data(Result.numbered(1, "", dataset.title, dataset, model, recording))


@cache
def _job() -> Job:
    return SpareJob("The example's film", _film)


def show_film() -> None:
    """The rows at once, and the film when it is ready. Without a server there is nobody to watch it."""
    job = _job() if visits.current else None
    is_awaited = job is not None and not job.is_done

    def watch() -> None:
        if job and job.is_done:
            st.rerun()

    data = job.result if job and job.result else _rows_alone() | {"status": job and job.error}
    player.show("player welcome", data | {"isBrief": True})
    if is_awaited:
        poll(watch, 0.4)
