"""How each column is modelled within a class, and a way to change that."""

from collections.abc import Hashable, Mapping
from typing import Any

import pandas as pd
import streamlit as st

from mixcore.data.encoded import encode_table
from mixcore.models.em.adaptive.candidates import possible_margins
from mixcore.models.options import MARGIN_WORDS, STANDARD
from mixcore.results.result import Result
from pages.panels.ties import show_ties
from pages.runtime.fits import chosen_margins, refit
from pages.runtime.state import workspace
from pages.ui.choices import change
from pages.ui.text import in_page_words
from pages.ui.widgets import remembered, show_table


def _choices(result: Result, name: Hashable) -> list[str]:
    encoded = encode_table(result.table[[name]], {name: result.model.kinds_[name]})
    return possible_margins(encoded, encoded.schema.columns[0])


def show_margins(result: Result) -> None:
    margins, chosen = result.model.margins_, result.model.margins if isinstance(result.model.margins, Mapping) else {}
    schema = result.schema
    show_ties(schema.redundancies, lambda: refit(result, {}))
    lines = {
        "column": margins.index.map(str),
        "within a class, it is": margins["description"].to_numpy(),
        "parts the classes": (~margins["idle"] & (result.size > 1)).to_numpy(),
        "why": margins["reason"].map(in_page_words).to_numpy(),
    }
    size: dict[str, Any] = {"width": "stretch", "height": min(38 + 35 * len(margins), 390)}
    table = pd.DataFrame(lines)
    if getattr(result.model, "family", None) == STANDARD:
        show_table(table.iloc[:, :2], **size)
        st.caption("In standard latent classes a column's distribution follows from its kind, which you set on Data.")
        return
    show_table(table, **size)
    with st.container(horizontal=True, vertical_alignment="bottom"):
        names = [name for name in margins.index if name in schema.positions] or list(margins.index)
        name = st.selectbox("Change a column", names, key=f"margin column {result.dataset.key}", width=240)
        choices = remembered("margins", (result.dataset, name), lambda: _choices(result, name))
        index = choices.index(chosen[name]) if chosen.get(name) in choices else 0
        key = f"margin {result.number} {name}"
        st.selectbox("Model it as", choices, index, MARGIN_WORDS.__getitem__, key=key, width=520)

        def apply() -> None:
            change(f"modelled {name} otherwise", margins={**chosen, name: st.session_state[key]})
            refit(result, {"margins": chosen_margins()})

        st.button("Fit again", on_click=apply, disabled=workspace().runner.is_busy)
