"""What goes with a verdict: its repeats, and the pictures and numbers behind it."""

from functools import partial

import streamlit as st

from mixcore import plots
from mixcore.handover.printed import evidence_note, printed_evidence
from mixcore.plots.verdict import AXES_NOTE, gap_note, gaps_figure
from mixcore.results.result import Result
from mixcore.utils.text import counted
from pages.runtime.repeats import N_REPEATS, lacks_repeats
from pages.runtime.state import workspace
from pages.ui.text import in_page_words, literal
from pages.ui.widgets import chart, remembered, show_table


def offer_repeats(result: Result) -> None:
    repeats = workspace().runner.repeats
    if repeats.is_due(result):
        st.button("Cancel the repeats", type="tertiary", on_click=repeats.cancel, args=(result,))
    elif lacks_repeats(result):
        about = f"It takes as long as {N_REPEATS} fits."
        st.button("Repeat the search", help=about, on_click=repeats.ask, args=(result,))


def verdict_notes(result: Result) -> list[str]:
    """How far the repeats are, and whether there are warnings below the stage."""
    repeats, notes = workspace().runner.repeats, []
    if n_warnings := len(result.model.warnings_):
        notes.append(f"⚠ See {counted(n_warnings, 'warning')} below.")
    if repeats.is_due(result):
        notes.append("Repeating the search in spare time, to see how sure K is.")
    elif lacks_repeats(result) and (error := repeats.error_of(result)):
        notes.append(in_page_words(error))
    elif lacks_repeats(result):
        notes.append("To see how sure K is, press Repeat the search.")
    return notes


def show_axes(result: Result) -> None:
    if (axes := result.verdict.axes) is not None:
        st.markdown("**The axes of the continuum**")
        chart(plots.loadings(result), "axes", width=340 + 110 * axes.shape[1])
        st.caption(AXES_NOTE)


def show_gaps(result: Result) -> None:
    if gaps := remembered("gaps", result, result.parting.gaps):
        st.markdown("**Is there a gap?**")
        draw = partial(gaps_figure, gaps, result.class_names, result.colours)
        chart(
            remembered("gap figure", (result, result.class_names), draw),
            "gaps",
            width=520 if len(gaps) == 1 else "stretch",
        )
        st.caption("Neighbouring classes, along the line between them. A deep dip is a gap.")


def show_evidence(result: Result) -> None:
    show_table(printed_evidence(result.verdict))
    st.caption(f"{evidence_note(result.model)} The result is a {literal(result.model.description_)}.")
    if gaps := remembered("gaps", result, result.parting.gaps):
        st.caption(f"**Is there a gap?** {gap_note(result, len(gaps))}")
