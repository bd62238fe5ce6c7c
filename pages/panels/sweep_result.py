"""A finished sweep: its chart, and the choice of a cell as the result."""

import streamlit as st

from mixcore import plots
from mixcore.plots.selection import model_name
from mixcore.selection import Sweep
from mixcore.selection.sweep_table import CRITERIA, Cell
from pages.runtime.state import workspace
from pages.ui.widgets import chart, first_datum, lasting, show_table, show_warnings

_WEAK_EVIDENCE = 6


def show_sweep_result(sweep: Sweep, page: str, has_models: bool = True) -> None:
    """Without `has_models`, only K varies, since the sweep's one model means nothing for this table."""

    def named(cell: Cell) -> str:
        return f"K = {cell[0]}, {model_name(cell[1])}" if has_models else f"K = {cell[0]}"

    criterion = st.selectbox(
        "Criterion", CRITERIA, format_func=CRITERIA.__getitem__, width=460, **lasting(f"criterion {page}")
    )
    show_warnings(sweep.warnings(criterion))
    ranked = sweep.table.sort_values(criterion, kind="stable")
    cells = list(ranked.dropna(subset=criterion)[["n_components", "model"]].itertuples(index=False, name=None))
    if not cells:
        return
    verdict = f"{criterion.upper()} is lowest for **{named(cells[0])}**."
    gaps = ranked.groupby("n_components")[criterion].min().drop(cells[0][0]) - ranked[criterion].min()
    if criterion != "nec" and gaps.min() < _WEAK_EVIDENCE:  # NEC alone is not on the deviance scale
        verdict += f" **K = {gaps.idxmin()}** is only {gaps.min():.1f} behind, so the table supports both."
    st.markdown(verdict)

    def choose(cell: Cell) -> None:
        workspace().adopt(sweep.model(*cell), sweep.call)
        st.toast(f"The result is now {named(cell)}.")

    def choose_point() -> None:
        for point in st.session_state["sweep chart"].selection.points[:1]:
            choose((point["x"], first_datum(point)))

    figure = plots.sweep(sweep, criterion)
    if not has_models:
        figure.update_traces(name="", showlegend=False, hovertemplate="K = %{x}: %{y:,.4~f}<extra></extra>")
        ranked = ranked.drop(columns="model")
    chart(figure, "sweep chart", on_select=choose_point, selection_mode="points")
    st.caption("Lower is better. Click a point to make it the result.")
    with st.container(horizontal=True, vertical_alignment="bottom"):
        cell = st.selectbox("The fits, from the best down", cells, format_func=named, width=460)
        st.button("Make it the result", on_click=choose, args=(cell,))
    with st.expander("All the fits"):
        show_table(ranked.rename(columns={"n_components": "K"}).round(3), height="auto")
