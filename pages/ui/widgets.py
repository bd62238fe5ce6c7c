"""Small pieces that several pages show."""

import mimetypes
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, TypeVar

import pandas as pd
import plotly.graph_objects as go
import streamlit as st

from mixcore.data.weights import SurveyWeights
from mixcore.plots.style import NEUTRAL
from mixcore.results.result import Result
from mixcore.utils.text import counted
from pages.runtime.polling import poll
from pages.runtime.preloading import load_estimators
from pages.runtime.state import workspace
from pages.runtime.tab import commit_typing_first, join_tab, offer_exports
from pages.runtime.workspace import Workspace
from pages.ui.clipboard import copy_button
from pages.ui.kept_work import offer_earlier_work
from pages.ui.remedies import show_result_warnings
from pages.ui.text import in_page_words, literal

T = TypeVar("T")

_STYLE = """<style>
[data-testid="stMainBlockContainer"] { padding: 4.2rem clamp(1rem, 3vw, 3rem) 4rem; max-width: 1500px; }
/* Columns wrap before their contents are squeezed. */
[data-testid="stColumn"] { min-width: min(100%, 150px) !important; }
[data-testid="stColumn"]:has([data-testid="stPlotlyChart"]) { min-width: min(100%, 370px) !important; }
@media (max-width: 640px) {
  [data-testid="stColumn"]:not(:has([data-testid="stSlider"])) { min-width: 100% !important; }
}
/* A row of panels scrolls on a phone, where its headings would overprint. */
.st-key-panels { overflow-x: auto; }
.st-key-panels > div { min-width: 700px; }
.st-key-tab, .st-key-typing, .st-key-exports { display: none; }
/* A table's button lies over its top left corner, and shows with the table's own toolbar. */
[data-testid="stVerticalBlock"]:has(> div > .stHtml > .mx-copy) { position: relative; }
div:has(> .stHtml > .mx-copy) {
  position: absolute; top: -1.6rem; left: 0; width: auto; height: 1.7rem; z-index: 2; opacity: 0; pointer-events: none;
}
:is(:hover, :focus-within) > div:has(> .stHtml > .mx-copy) { opacity: 1; pointer-events: auto; }
.mx-copy {
  padding: 0.1rem 0.6rem; border: 0; border-radius: 0.5rem; font-size: 0.8rem; white-space: nowrap;
  background: light-dark(#fff, #262730); box-shadow: 1px 2px 8px #0003;
}
/* Heatmaps are translucent, so their numbers take the theme's colour. */
.heatmap-label text { fill: currentColor !important; }
[data-testid="stFileUploaderDropzone"] { border: 1.5px dashed #8889; }
h1 { font-size: 1.9rem !important; padding: 0.3rem 0 0 !important; }
h3 { font-size: 1.3rem !important; }
</style>"""


def frame(title: str) -> None:
    """What surrounds every page."""
    st.set_page_config(page_title=f"{title} · Mixcore")
    st.html(_STYLE)
    join_tab()
    commit_typing_first()
    offer_exports()
    st.session_state["is same page"], st.session_state["page"] = st.session_state.get("page") == title, title
    space = workspace()
    space.collect()
    space.runner.repeats.go_on(space.tables.results)
    if not st.session_state["is same page"]:
        st.session_state.pop("failure", None)
        if space.runner.attempt and space.runner.attempt is st.session_state.get("failure seen"):
            space.runner.dismiss_failure()
    with st.container():
        offer_earlier_work(is_listed=title == "Data")


def table_line() -> None:
    dataset = workspace().dataset
    line = (
        f"Table: **{literal(workspace().tables.title_of(dataset))}**, {counted(len(dataset.table), 'row')}, "
        f"{counted(len(dataset.fitted_columns), 'fitted column')}."
    )
    if isinstance(dataset.weights, SurveyWeights):
        line += f" Its weights leave an effective sample size of {dataset.weights.effective_size:,.0f}."
    st.caption(line)


def lasting(key: str) -> dict[str, Any]:
    """The arguments for a widget whose value outlasts a change of page."""
    return {"key": key, "persist_state": "session"}


def stop_button(space: Workspace | None = None, **options: Any) -> None:
    space = space or workspace()
    stop = partial(space.runner.stop_fit, 0.3)
    st.button("Stop", icon=":material/stop:", disabled=not space.runner.is_busy, on_click=stop, **options)


def fit_and_stop(start: Callable[[], None], space: Workspace | None = None) -> None:
    space = space or workspace()
    st.button("Fit", type="primary", icon=":material/play_arrow:", on_click=start, disabled=space.runner.is_busy)
    stop_button(space)


def find_k_button(label: str, **options: Any) -> None:
    if st.button(label, icon=":material/play_arrow:", disabled=workspace().runner.is_busy, **options):
        load_estimators()
        from pages.runtime.fits import find_k

        find_k()
        st.switch_page("pages/find_k.py")


def chart(figure: go.Figure, key: str, **options: Any) -> Any:
    unused = [] if "box" in options.get("selection_mode", ()) else ["lasso2d", "select2d"]
    unused += ["zoomIn2d", "zoomOut2d", "autoScale2d", "pan2d"]
    figure.update_layout(modebar_orientation="v", margin_r=34)  # in the margin, the toolbar covers no title
    figure.update_layout(modebar_color=NEUTRAL)
    config = {"displaylogo": False, "showSendToCloud": False, "modeBarButtonsToRemove": unused}
    config["toImageButtonOptions"] = {"format": "svg", "filename": key.split()[0]}
    return st.plotly_chart(figure, key=key, config=config, **options)


def download(label: str, content: Callable[[], bytes], name: str, **options: Any) -> None:
    """The content is made only when the button is pressed."""
    kind = mimetypes.guess_type(name)[0] or "application/octet-stream"
    st.download_button(label, content, name, kind, on_click="ignore", icon=":material/download:", **options)


def save_project_button(**options: Any) -> None:
    """For the current table and its results. Another table's rows must never travel under this one's name."""
    project = workspace().table.as_project()
    dataset, results = project.dataset, project.results

    def content() -> bytes:
        from mixcore.storage.files import project_bytes  # late, as `preloading` explains

        return project_bytes(project)

    held = {0: "this table", 1: "this table and its result"}.get(
        len(results), f"this table and its {len(results)} results"
    )
    about = f"One file that opens on the Data page. It holds {literal(dataset.title)}, and no other table."
    download(f"Save project: {held}", content, f"{dataset.file_stem} project.mixcore", help=about, **options)


def remembered(name: str, subject: object, compute: Callable[[], T]) -> T:
    """The latest result under this name, computed anew when its subject changes."""
    kept = st.session_state.get(f"remembered {name}")
    if kept is None or kept[0] != subject:
        kept = st.session_state[f"remembered {name}"] = subject, compute()
    return kept[1]


def show_table(table: pd.DataFrame, hide_index: bool = True, **options: Any) -> Any:
    """By default whole, and only as wide as it needs. `options` are `st.dataframe`'s. It can be copied as a table."""
    options = {"width": "content", "height": "content", **options}
    with st.container(gap=None):
        shown = st.dataframe(table, hide_index=hide_index, **options)
        if button := copy_button(table, not hide_index, options.get("column_config") or {}):
            st.html(button)
    return shown


def show_tabs(key: str, views: Mapping[str, Callable[[T], object]], subject: T) -> None:
    """Only the open tab is computed."""
    for tab, show in zip(st.tabs(list(views), key=key, on_change="rerun"), views.values(), strict=True):
        if tab.open:
            with tab:
                show(subject)


def once_fitted(show: Callable[[Result], None]) -> Callable[[Result | None], object]:
    """A view for `show_tabs` that needs a result, on a page that may have none yet."""
    return lambda result: show(result) if result else st.caption("Fit a model first.")


def show_folded(title: str, show: Callable[[T], object], subject: T, key: str | None = None) -> None:
    """An expander whose content is computed and sent only while it is open."""
    key = key or title
    st.session_state[key] = st.session_state.get(key, False)  # or a change of title would close it
    if (expander := st.expander(title, key=key, on_change="rerun")).open:
        with expander:
            show(subject)


def show_rows(rows: pd.DataFrame) -> None:
    show_table(rows, hide_index=False, width="stretch", height=min(38 + 35 * len(rows), 390), placeholder="")


def first_datum(point: Any) -> Any:
    """Of a selected point's customdata, which arrives as a list or as a mapping by position."""
    data = point["customdata"]
    return data["0"] if isinstance(data, Mapping) else data[0]


def show_warnings(notes: Sequence[str], limit: int = 3) -> None:
    """The first few in full view, and the rest folded away."""
    for note in notes[:limit]:
        st.warning(literal(in_page_words(note)), icon=":material/warning:")
    if len(notes) > limit:
        with st.expander(f"{len(notes) - limit:,} more to check"):
            st.markdown(bullets([*map(in_page_words, notes[limit:])]))


def bullets(notes: Sequence[str]) -> str:
    return "\n".join(f"- {literal(note)}" for note in notes)


def classes_link(result: Result) -> None:
    link = {"label": "See the classes", "icon": ":material/arrow_forward:"}
    st.page_link("pages/clusters.py", query_params={"result": str(result.number)}, **link)  # type: ignore[arg-type]


def result_heading(result: Result, text: str) -> None:
    with st.container(horizontal=True, vertical_alignment="bottom"):
        st.subheader(text, anchor=False)
        classes_link(result)


def show_fit(result: Result) -> None:
    """The heading, criteria and warnings of a result with a given K."""
    model = result.model
    result_heading(result, f"{literal(result.label)}: K = {model.n_components_}, {result.title}")
    st.markdown(
        f"Log-likelihood **{model.log_likelihood_:,.1f}** with {model.n_parameters_:,} parameters; "
        f"BIC **{model.bic():,.1f}**, ICL **{model.icl():,.1f}**.",
        help="The log-likelihood says how well the model fits, and higher is better. BIC charges for each parameter, "
        "and ICL also for classes that overlap. For both, lower is better, and a gap of 10 is strong evidence.",
    )
    show_result_warnings(result)


def wait_for_fit() -> None:
    """On a page without the player: say that a fit is running, and refresh when it ends."""

    def show_status() -> None:
        space = workspace()
        if not space.runner.is_busy:
            space.collect()
            st.rerun()
        st.info(f"Still running. {literal(space.runner.status(space.dataset))}.", icon=":material/hourglass_top:")

    if workspace().runner.is_pending:
        poll(show_status, 0.5)
