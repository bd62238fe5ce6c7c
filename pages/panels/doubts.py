"""The reader's remarks on the Data page, each with a button for its remedy, and the way back."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import streamlit as st

from mixcore.io.findings import CHECK, QUESTION, Remark
from mixcore.io.options import ReadOptions
from mixcore.results.dataset import Dataset, File
from pages.ui.text import literal
from pages.ui.widgets import bullets

Load = Callable[[File, ReadOptions], None]

_N_IN_VIEW, _N_WITH_BUTTONS = 5, 25
_ICONS = {QUESTION: ":orange[:material/help:]", CHECK: ":orange[:material/warning:]"}


@dataclass(frozen=True)
class _Remedy:
    """One that was applied."""

    title: str
    before: ReadOptions
    after: ReadOptions


def _applied(dataset: Dataset) -> list[_Remedy]:
    return st.session_state.setdefault(f"remedies {dataset.file.token}", [])


def _apply(dataset: Dataset, remarks: Sequence[Remark], title: str, load: Load) -> None:
    options = dataset.options
    for remark in remarks:
        options = options.extended(**remark.change)
    _applied(dataset).append(_Remedy(title, dataset.options, options))
    load(dataset.file, options)


def show_doubts(dataset: Dataset, load: Load) -> None:
    doubts, applied = dataset.reading.findings.doubts, _applied(dataset)
    if doubts:
        with st.container(border=True, gap="small"):
            with st.container(horizontal=True, vertical_alignment="center"):
                st.markdown(f"**To check before you fit ({len(doubts):,})**", width="stretch")
                codes = [doubt for doubt in doubts if doubt.level == QUESTION and "missing" in doubt.change]
                if len(codes) > 1:
                    title = f"Treat the codes in all {len(codes):,} columns as missing"
                    st.button(title, on_click=_apply, args=(dataset, codes, title, load))
            show_remarks(dataset, doubts[:_N_IN_VIEW], load, "doubt")
            if len(doubts) > _N_IN_VIEW:
                with st.expander(f"{len(doubts) - _N_IN_VIEW:,} more to check"):
                    show_remarks(dataset, doubts[_N_IN_VIEW:], load, "further doubt")
    if applied and applied[-1].after == dataset.options:
        with st.container(horizontal=True, vertical_alignment="center"):
            st.markdown(f":green[:material/check:] Done: {literal(applied[-1].title)}.", width="content")
            st.button("Undo", icon=":material/undo:", on_click=lambda: load(dataset.file, applied.pop().before))


def show_remarks(dataset: Dataset, remarks: Sequence[Remark], load: Load, key: str) -> None:
    for index, remark in enumerate(remarks[:_N_WITH_BUTTONS]):
        label = dataset.titles.short(remark.column) if remark.column else ""
        with st.container(horizontal=True, vertical_alignment="center", wrap=False):
            st.markdown(f"{_ICONS.get(remark.level, '')} **{literal(label or 'The file')}**", width=190)
            st.markdown(literal(remark.about_column), width="stretch")
            if remark.change:
                arguments = dataset, [remark], remark.remedy + (f" ({label})" if label else ""), load
                button_key = f"{key} {index} {hash(remark.text)}"
                st.button(literal(remark.remedy), key=button_key, on_click=_apply, args=arguments)
    if rest := remarks[_N_WITH_BUTTONS:]:
        st.markdown(bullets([remark.text for remark in rest]))
