"""The lower part of the Data page: all that can be chosen about the current table's columns and rows."""

import streamlit as st

from mixcore.data.redundancy.types import Slip
from mixcore.project.doubts import open_doubts
from mixcore.results.dataset import Dataset
from pages.panels import columns, recodes, rows
from pages.panels.ties import ask_about_skips, show_ties

_PREVIEW_ROWS = 200


def show_table_choices(dataset: Dataset) -> None:
    with st.container():
        columns.suggest_roles(dataset)
        doubted = {name for doubt in open_doubts(dataset) if "missing" in doubt.change for name in doubt.columns}
        found = dataset.schema.redundancies if dataset.schema else ()
        show_ties([one for one in found if not (isinstance(one, Slip) and one.columns[0].name in doubted)])
        ask_about_skips(dataset)
    columns.show_columns(dataset)
    with st.container():
        columns.show_notes(dataset)
        recodes.show_recodes(dataset)
    rows.choose_rows(dataset)

    st.subheader("Preview", anchor=False)
    preview = dataset.table.head(_PREVIEW_ROWS)
    height = min(38 + 35 * len(preview), 320)
    st.dataframe(preview.set_axis(dataset.reading.positions[:_PREVIEW_ROWS] + 1), height=height, placeholder="")
    if len(preview) < len(dataset.table):
        st.caption(f"The first {_PREVIEW_ROWS} rows. Empty cells are missing.")
