"""The choice of what the player shows: the classes apart, FAMD's axes, two columns, or the answer profiles."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import streamlit as st

from mixcore import InputError
from mixcore.explore.axes import table_axis
from mixcore.plots.player import MapView, View
from mixcore.results.answers import Answers, is_items
from mixcore.results.dataset import Dataset
from mixcore.results.recording import Frame
from mixcore.results.result import Result
from pages.ui.text import literal
from pages.ui.widgets import lasting, remembered

_FAMD, _COLUMNS, _APART, _PROFILES = "All columns (FAMD)", "Two columns", "Classes apart", "Answer profiles"
_FAMD_NOTE = "Factor analysis of mixed data (FAMD) finds the two directions in which the rows differ most."
_NOTES = {
    _FAMD: _FAMD_NOTE,
    _APART: f"{_FAMD_NOTE} The film plays there, and then turns to the plane in which the classes overlap least.",
    _PROFILES: "Each line is a class, as thick as it is large, at the share of its rows that give each answer. "
    + _FAMD_NOTE,
    _COLUMNS: "",
}
_HOW_TO_READ = (
    "A dot is a row, and a disc holds equal rows. An ellipse spans two standard deviations of a class, and an arrow "
    "shows which way a column rises."
)
_HOW_TO_REACH = (
    "Shift adds to a selection. To zoom, pinch or drag with Alt; double-click to see it all. With the focus on the "
    "map, ← → go to a class, ↑ ↓ to its rows, and Enter selects."
)

# Shows the controls of a view, and returns the view that they describe.
ViewChooser = Callable[[Dataset, Result | None, Sequence[Frame]], View]


class PageMap(NamedTuple):
    """A page's own kind of map, which comes first."""

    title: str
    caption: str
    view: Callable[[Dataset, Result | None], View]


def choose_map(dataset: Dataset, result: Result | None, _: Sequence[Frame], page_map: PageMap | None = None) -> View:
    """All its controls are in one menu."""
    names = sorted(dataset.fitted_columns, key=lambda name: dataset.kinds[name] != "continuous")
    key = f"{dataset.key} {names}"
    modes = [page_map.title if page_map else _APART, _FAMD, _COLUMNS]
    if is_items(dataset) and not page_map:
        modes.insert(0, _PROFILES)
    default = _COLUMNS if len(names) == 2 and modes[0] == _APART else modes[0]
    with st.popover("View", icon=":material/scatter_plot:"):
        mode = st.segmented_control("Map", modes, default=default, required=True, **lasting(f"map {modes[0]} {key}"))
        columns: tuple[Hashable, ...] = ()
        if mode == _COLUMNS and names:
            with st.container(horizontal=True):
                columns = tuple(
                    st.selectbox(label, names, min(place, len(names) - 1), dataset.titles.short, **lasting(label + key))
                    for place, label in enumerate(["Across", "Up"])
                )
        if page_map and mode == page_map.title:
            st.caption(f"{page_map.caption}\n\n{_HOW_TO_REACH}", width=520)
            return page_map.view(dataset, result)
        resting = result if mode == _APART and result and result.size > 1 else None
        answers = remembered("answers", dataset, lambda: Answers(dataset)) if mode == _PROFILES else None

        def build() -> MapView:
            across, up = [table_axis(dataset, name, seed) for seed, name in enumerate(columns)] or dataset.famd_plane
            return MapView(dataset, across, up, result=resting, is_whole=page_map is None, answers=answers)

        view = cached_view("map", (dataset, columns, resting, answers, page_map is None), dataset, build)
        notes = [_NOTES[str(mode)], _HOW_TO_READ]
        if answers and answers.n_columns < len(names):
            notes.append(f"The profiles have the {answers.n_columns} of {len(names)} columns that the map shows best.")
        if dataset.adjust_for:
            adjusters = literal(" and ".join(map(dataset.titles.short, dataset.adjust_for)))
            how = "drawn as they are, not adjusted" if columns else "adjusted"
            notes.append(f"The rows are {how} for {adjusters}.")
        if view.n_unplaced:
            notes.append(f"{view.n_unplaced:,} row(s) with a missing cell in these columns are fitted but not drawn.")
        st.caption(f"{' '.join(notes)}\n\n{_HOW_TO_REACH}", width=520)
    return view


def cached_view(name: str, key: object, dataset: Dataset, build: Callable[[], Any]) -> Any:
    try:
        return remembered(f"{name} view", key, build)
    except InputError:
        dataset.famd_axes(of_all_rows=True)  # the same fault, with its row number in the whole table
        raise
