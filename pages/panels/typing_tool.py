"""Choosing the length of a typing tool on its curve of accuracy."""

from functools import partial

import pandas as pd
import streamlit as st

from mixcore.analysis.fewest import MOST_CANDIDATES, N_FOLDS
from mixcore.plots.typing_tool import accuracy_figure
from mixcore.results.result import Result
from mixcore.utils.text import counted
from pages.ui.bound import bound
from pages.ui.text import literal
from pages.ui.widgets import chart, first_datum, show_table


def show_typing_tool(result: Result) -> None:
    with st.spinner("Trying questions"):
        tools = result.typing_tools
    if not tools:
        st.caption("With one class there is nothing for a typing tool to tell apart.")
        return
    tool, choose = result.typing_tool(), partial(setattr, result.notes, "n_questions")
    size = len(tool.columns)
    key = f"typing curve {result.key} {size}"

    def choose_clicked() -> None:
        for point in st.session_state[key].selection.points[:1]:
            choose(int(first_datum(point)))

    left, right = st.columns([3, 2])
    with left:
        chart(accuracy_figure(tools, size, result.titles), key, on_select=choose_clicked, selection_mode="points")
        among = f" They are chosen among the {MOST_CANDIDATES} most telling columns."
        st.caption(
            f"How often a row gets its own class from the first few questions, by {N_FOLDS}-fold cross-validation on "
            f"{counted(tool.n_rows, 'row')}. The grey line is the class that is found least often. Click a point to "
            "take that many questions." + (among if len(result.kinds) > MOST_CANDIDATES else "")
        )
    with right:
        if len(tools) > 1:
            bound(st.slider, "Questions", size, choose, None, result.key, min_value=1, max_value=len(tools))
        names = literal(", ".join(map(result.titles.phrase, tool.columns)))
        st.markdown(f"**{tool.accuracy:.0%} get their class** from {names}.")
        shares = pd.DataFrame({"found": tool.recalls, "rightly typed": tool.precisions})
        table = shares.map("{:.0%}".format, na_action="ignore").fillna("–")
        table.insert(0, "class", result.class_names)
        show_table(table)
