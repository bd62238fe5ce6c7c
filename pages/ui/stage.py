"""The part of a page where a fit is watched: the choice of map, the player and the job's status."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import streamlit as st

from mixcore import InputError
from mixcore.plots.player import MapView, View
from mixcore.results.dataset import Dataset
from mixcore.results.maps import column_axis
from mixcore.results.recording import Frame
from mixcore.results.result import Result
from pages.runtime.polling import poll
from pages.runtime.state import workspace
from pages.runtime.workspace import Workspace
from pages.ui import player
from pages.ui.text import in_page_words, literal
from pages.ui.widgets import lasting, remembered

_FAMD, _COLUMNS, _APART = "All columns (FAMD)", "Two columns", "Classes apart"

# Shows the controls of a view, and returns the view that they describe.
ViewChooser = Callable[[Dataset, Result | None, Sequence[Frame]], View]


class PageMap(NamedTuple):
    """A page's own kind of map, which comes first."""

    title: str
    caption: str
    view: Callable[[Dataset, Result | None], View]


def stage(
    page: str, choose_view: ViewChooser, space: Workspace | None = None, result: Result | None = None, **options: Any
) -> None:
    """The elements here keep their places whatever the state, so the browser never rebuilds the player.

    A `result` is shown in place of the page's own result and of its fit.
    """
    space, given = space or workspace(), result
    is_polling = space.runner.is_pending
    problem, screen, controls = st.container(), st.container(), st.container()
    attempt = None if given else space.attempt_of(page)
    if attempt and attempt.job.error:
        problem.error(literal(in_page_words(attempt.job.error)), icon=":material/error:")
    elif attempt and attempt.job.is_stopped and attempt.has_failed:
        problem.info("Stopped before there was a model to keep. Earlier results are kept.")
    has_failed = bool(attempt and attempt.job.error)
    if attempt and attempt.has_failed:  # the picture is again the result's
        st.session_state["failure seen"], attempt = attempt, None

    def playing() -> tuple[str | None, Sequence[Frame]]:
        if attempt:
            return f"{attempt.dataset.key} {attempt.number}", attempt.job.recording.frames
        if given:
            return f"{given.key} held", given.frames
        result = space.table.result_of(page)
        return (f"{result.dataset.key} {space.table.film_number(result)}", result.frames) if result else (None, ())

    try:
        with controls:
            view = choose_view(space.dataset, given or space.table.result_of(page), playing()[1])
    except InputError as error:
        if not has_failed:
            problem.error(literal(error), icon=":material/error:")
        return

    # A full class can be waiting at once, and has nothing new to see.
    was_waiting, first_verdict = space.runner.is_waiting, space.runner.first_verdict
    sent: list[int] = []  # the last iteration in each poll

    def watch() -> None:
        if is_polling and (
            not space.runner.is_busy
            or was_waiting != space.runner.is_waiting
            or first_verdict is not space.runner.first_verdict
        ):
            space.collect()
            st.rerun()
        film, frames = playing()
        status = space.runner.status(space.dataset) if is_polling and (attempt or not frames) else ""
        # A busy browser may pass over polls, so each frame goes out three times, and now and then everything does.
        since = sent[-3] if len(sent) >= 3 and len(sent) % 20 else None
        result, is_live = None if attempt else given or space.table.result_of(page), is_polling and bool(attempt)
        colours = result.colours if result else ()
        player.play(f"player {page}", view, film, frames, is_live, since, colours, status=status, **options)
        sent.append(frames[-1].iteration if frames else 0)

    with screen:
        poll(watch, (1.5 if was_waiting else 0.3) if is_polling else None)


def choose_map(dataset: Dataset, result: Result | None, _: Sequence[Frame], page_map: PageMap | None = None) -> View:
    names = dataset.fitted_columns
    names = sorted(names, key=lambda name: dataset.kinds[name] != "continuous")
    key = f"{dataset.key} {names}"
    choice: tuple[Hashable, ...] = ()
    about = "Factor analysis of mixed data (FAMD) finds the two directions in which the rows differ most."
    if page_map:
        modes, default = [page_map.title, _FAMD, _COLUMNS], page_map.title
    else:
        modes, default = [_APART, _FAMD, _COLUMNS], _COLUMNS if len(names) == 2 else _APART
        about += " Classes apart plays there too, and then turns to the plane in which the classes overlap least."
    with st.container(horizontal=True, vertical_alignment="bottom"):
        mode = st.segmented_control(
            "Map", modes, default=default, required=True, help=about, **lasting(f"map {page_map is None} {key}")
        )
        if mode == _COLUMNS and names:
            across = st.selectbox("Across", names, 0, dataset.titles.short, width=260, **lasting(f"Across {key}"))
            second = min(1, len(names) - 1)
            choice = across, st.selectbox("Up", names, second, dataset.titles.short, width=260, **lasting(f"Up {key}"))
    if page_map and mode == page_map.title:
        st.caption(page_map.caption + sample_note(dataset))
        return page_map.view(dataset, result)
    result = result if mode == _APART and result and result.size > 1 else None
    view = cached_view("map", (dataset, choice, result), dataset, lambda: _map_view(dataset, choice, result))
    caption = "Each dot is a row in its class's colour, and each ellipse spans two standard deviations of a class. "
    caption += "Drag to zoom; double-click to see it all." + sample_note(dataset)
    if dataset.adjust_for:
        adjusters = literal(" and ".join(map(dataset.titles.short, dataset.adjust_for)))
        caption += f" The rows are {'drawn as they are, not ' * bool(choice)}adjusted for {adjusters}."
    if view.n_unplaced:
        caption += f" {view.n_unplaced:,} row(s) with a missing cell in these columns are fitted but not drawn."
    st.caption(caption)
    return view


def _map_view(dataset: Dataset, columns: tuple[Hashable, ...], result: Result | None) -> MapView:
    axes = [
        column_axis(dataset.shown[name].rename(dataset.titles.short(name)), dataset.kinds[name], seed)
        for seed, name in enumerate(columns)
    ]
    across, up = axes or dataset.famd_plane
    return MapView(dataset, across, up, result=result)


def sample_note(dataset: Dataset) -> str:
    n_shown, n_rows = len(dataset.shown), len(dataset.table)
    return f" The map shows a random {n_shown:,} of the {n_rows:,} rows; all are fitted." if n_shown < n_rows else ""


def cached_view(name: str, key: object, dataset: Dataset, build: Callable[[], Any]) -> Any:
    try:
        return remembered(f"{name} view", key, build)
    except InputError:
        dataset.famd_axes(of_all_rows=True)  # the same fault, with its row number in the whole table
        raise
