"""The reader's remarks on the Data page, each with a button for its remedy."""

from collections.abc import Sequence

import streamlit as st

from mixcore.io.findings import CHECK, QUESTION, Remark
from mixcore.project.doubts import open_doubts, remedies
from mixcore.recodes import Scale
from mixcore.results.dataset import Dataset
from pages.panels import recodes
from pages.ui.choices import change, change_by
from pages.ui.text import literal
from pages.ui.widgets import bullets

_N_IN_VIEW, _N_WITH_BUTTONS = 5, 25
_ICONS = {QUESTION: ":orange[:material/help:]", CHECK: ":orange[:material/warning:]"}


def _apply(remarks: Sequence[Remark], title: str) -> None:
    proposed = remarks[0].change.get("recodes", ())
    if scales := [one for one in proposed if isinstance(one, Scale)]:
        recodes.name_scales(scales)
    else:
        change_by(title, lambda present: remedies(present, remarks))


def _accept(dataset: Dataset, remark: Remark) -> None:
    change(f"accepted a doubt on {remark.column or 'the file'}", accepted=(*dataset.accepted, remark.text))


def show_doubts(dataset: Dataset) -> None:
    """With the form of any recode that is being made."""
    if doubts := open_doubts(dataset):
        with st.container(border=True, gap="small"):
            with st.container(horizontal=True, vertical_alignment="center"):
                st.markdown(f"**To check before you fit ({len(doubts):,})**", width="stretch")
                codes = [doubt for doubt in doubts if doubt.level == QUESTION and "missing" in doubt.change]
                if len(codes) > 1:
                    title = f"Treat the codes in all {sum(len(doubt.columns) for doubt in codes):,} columns as missing"
                    st.button(title, on_click=_apply, args=(codes, title))
            show_remarks(dataset, doubts[:_N_IN_VIEW], "doubt")
            if len(doubts) > _N_IN_VIEW:
                with st.expander(f"{len(doubts) - _N_IN_VIEW:,} more to check"):
                    show_remarks(dataset, doubts[_N_IN_VIEW:], "further doubt")
    recodes.show_form(dataset)


def show_remarks(dataset: Dataset, remarks: Sequence[Remark], key: str) -> None:
    for index, remark in enumerate(remarks[:_N_WITH_BUTTONS]):
        label = dataset.titles.short(remark.column) if remark.column else ""
        subject = f"{len(remark.columns):,} columns" if remark.columns else "The file"
        name, text, buttons = st.columns([1, 3.4, 1.9], vertical_alignment="center")
        name.markdown(f"{_ICONS.get(remark.level, '')} **{literal(label or subject)}**")
        text.markdown(literal(remark.about_column))
        with buttons.container(horizontal=True, horizontal_alignment="right", gap="xsmall"):
            button_key = f"{key} {index} {hash(remark.text)}"
            if remark.change:
                arguments = [remark], remark.remedy + (f" ({label})" if label else "")
                st.button(literal(remark.remedy), key=button_key, on_click=_apply, args=arguments)
            if remark.level in _ICONS:
                about = "It is right as it stands."
                st.button("Leave as is", f"accept {button_key}", about, _accept, (dataset, remark))
    if rest := remarks[_N_WITH_BUTTONS:]:
        st.markdown(bullets([remark.text for remark in rest]))
