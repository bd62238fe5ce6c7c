"""A finished sweep: its chart, and the choice of a cell as the result."""

import streamlit as st

from mixcore import plots
from mixcore.plots.selection import model_name
from mixcore.selection import Sweep
from mixcore.selection.sweep_table import CRITERIA, Cell
from pages.runtime.fits import adopt_cell
from pages.ui.widgets import chart, first_datum, lasting, show_warnings

_WEAK_EVIDENCE = 6


def show_sweep_result(sweep: Sweep, page: str) -> None:
    criterion = st.selectbox(
        "Criterion", CRITERIA, format_func=CRITERIA.__getitem__, width=460, **lasting(f"criterion {page}")
    )
    show_warnings(sweep.warnings(criterion))
    ranked = sweep.table.sort_values(criterion, kind="stable")
    cells = list(ranked.dropna(subset=criterion)[["n_components", "model"]].itertuples(index=False, name=None))
    if not cells:
        return
    verdict = f"{criterion.upper()} is lowest for **K = {cells[0][0]}** with **{model_name(cells[0][1])}**."
    gaps = ranked.groupby("n_components")[criterion].min().drop(cells[0][0]) - ranked[criterion].min()
    if criterion != "nec" and gaps.min() < _WEAK_EVIDENCE:  # NEC alone is not on the deviance scale
        verdict += f" **K = {gaps.idxmin()}** is only {gaps.min():.1f} behind, so the table supports both."
    st.markdown(verdict)

    def choose(cell: Cell) -> None:
        adopt_cell(sweep.model(*cell), sweep.call)
        st.toast(f"K = {cell[0]}, {cell[1]} is now the result.")

    def choose_point() -> None:
        for point in st.session_state["sweep chart"].selection.points[:1]:
            choose((point["x"], first_datum(point)))

    chart(plots.sweep(sweep, criterion), "sweep chart", on_select=choose_point, selection_mode="points")
    st.caption("Each line is a model, and lower is better. Click a point to make it the result.")
    with st.container(horizontal=True, vertical_alignment="bottom"):
        label = "Cell, from the best down"
        cell = st.selectbox(label, cells, format_func=lambda cell: f"K = {cell[0]}, {model_name(cell[1])}", width=460)
        st.button("Make it the result", on_click=choose, args=(cell,))
    with st.expander("All cells"):
        st.dataframe(ranked.round(3), hide_index=True)
