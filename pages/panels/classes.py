"""What the classes are: their profile, a card for each, and their columns one by one."""

from functools import partial

import streamlit as st

from mixcore import InputError
from mixcore.analysis.classified import class_name
from mixcore.analysis.words import MAX_NAME_LENGTH
from mixcore.handover.portraits import SURE, listed_rows, telling_rows
from mixcore.handover.printed import ANSWERS_NOTE, COUNTING_NOTE, fewest_text, items_note, printed_items, rule_texts
from mixcore.plots.classes import column_figure
from mixcore.plots.profiling import (
    answers_figure,
    answers_overlay,
    n_leading_items,
    overlay_figure,
    profile_figure,
    ratings_figure,
)
from mixcore.plots.style import class_colour
from mixcore.results.result import Result
from pages.panels.steering import offer_edits
from pages.ui.bound import bound
from pages.ui.text import literal
from pages.ui.widgets import chart, lasting, remembered, show_folded, show_rows, show_table

_N_FIRST, _N_MOST, _N_FIRST_ANSWERS = 15, 200, 24
ROW_NOTES = {
    "typical": "The rows that best stand for each class.",
    "uncertain": "The rows that could most easily belong to another class.",
    "outlying": "The rows that the model finds least likely. Check them for errors.",
}


def show_profile(result: Result) -> None:
    items, figure = result.items, st.container(key="panels")
    profiles = items.profiles if items else result.summary_profiles
    n_first = n_leading_items(profiles, _N_FIRST_ANSWERS) if items else _N_FIRST
    with st.container(horizontal=True, vertical_alignment="center"):
        caption = st.container()
        with st.popover("Chart", type="tertiary", icon=":material/tune:"):
            is_overlaid = st.toggle("Overlay the classes as lines", **lasting("profile lines"))
            is_in_order = st.toggle("Keep the file's order", **lasting("profile order"))
        more = f"Show {'all' if len(profiles) <= _N_MOST else 'the first'} {min(len(profiles), _N_MOST)} columns"
        n_shown = _N_MOST if len(profiles) > n_first and st.toggle(more) else n_first
    has_top = any(profile.top_shares is not None for profile in profiles)
    caption.caption(
        ANSWERS_NOTE if items else "How far each class lies above or below all rows, in standard deviations.",
        help=("" if is_overlaid else "Each bar has a 95% interval. ")
        + ("" if is_in_order else "The columns that part the classes most come first. ")
        + "Point at one for its mean or share in your units"
        + ("; a rating also has the share of its top two answers." if has_top else "."),
    )
    shown, headings = profiles[:n_shown], result.class_headings
    if is_in_order:
        places = {name: place for place, name in enumerate(result.kinds)}
        shown.sort(key=lambda profile: places.get(profile.name, -1))
    bars, lines = (answers_figure, answers_overlay) if items else (profile_figure, overlay_figure)
    draw = partial(lines if is_overlaid else bars, shown, headings, result.titles, result.colours)
    with figure:
        chart(remembered("profile", (result, headings, shown, is_overlaid), draw), "profiles")
    if items:
        show_folded("The probabilities as a table, with standard errors", _show_items, result, "item table")


def _show_items(result: Result) -> None:
    assert result.items is not None
    show_table(printed_items(result, result.items))
    st.caption(items_note(result.items))


def show_cards(result: Result) -> None:
    def rename(index: int, name: str) -> None:
        try:
            result.rename(index, name)
        except InputError as error:
            st.toast(literal(error), icon=":material/error:")
            st.session_state["n_refused"] = st.session_state.get("n_refused", 0) + 1  # a new box, with the old name

    size, dataset, sizes = result.size, result.dataset, result.class_sizes
    per_row = size if size <= 4 else 3
    cards = zip(result.classes.itertuples(), rule_texts(result), strict=True)
    for index, (line, (rule, how_good)) in enumerate(cards):
        if index % per_row == 0:
            places = st.columns(max(per_row, 2))
        with places[index % per_row].container(border=True, height="stretch", gap="xsmall"):
            with st.container(horizontal=True, vertical_alignment="center", gap="small", wrap=False):
                st.html(
                    f'<span style="color: {class_colour(index, result.colours)}; font-size: 1.6rem">●</span>',
                    width=24,
                )
                bound(
                    st.text_input,
                    f"Name of {class_name(index)}",
                    line.name,
                    partial(rename, index),
                    scope=f"result {result.number} {st.session_state.get('n_refused')}",
                    label_visibility="collapsed",
                    max_chars=MAX_NAME_LENGTH,
                )
                _offer_note(result, index)
            st.markdown(f"**{sizes[index]}**", help=literal(line.description))
            if size > 1 and line.name != result.suggested_names[index]:
                st.markdown(f"{literal(result.suggested_names[index])}.")
            if size > 1:
                st.caption(f"**Rule:** {literal(rule)}.", help=how_good)
            if index in result.notes.classes:
                st.caption(f"*{literal(result.notes.classes[index])}*")
    with st.container(horizontal=True, vertical_alignment="center"):
        if len(result.names) < size:
            about = "Each class that you have not named takes the line on its card. Or type over a name."
            st.button("Use the suggested names", on_click=result.take_suggested_names, help=about)
        offer_edits(result)
        n_sure = dataset.cases @ (result.probabilities.max(axis=1) >= SURE)
        how_many = f"{n_sure:,.0f} of the {dataset.count()}"
        st.caption(f"{how_many} have a class with a probability of {SURE:.0%} or more.", help=COUNTING_NOTE)


def _offer_note(result: Result, index: int) -> None:
    with st.popover("Note", type="tertiary", key=f"note {result.key} {index}"):
        label, note = f"Note on {literal(result.class_names[index])}", result.notes.classes.get(index, "")
        options = {"placeholder": "For the report", "max_chars": 600, "width": 420}
        bound(st.text_input, label, note, partial(result.notes.write, index), None, str(result.number), **options)


def show_columns(result: Result) -> None:
    titles, enough = result.titles, st.container()
    if ratings := [profile for profile in result.profiles if profile.is_rating][:_N_MOST]:
        chart(ratings_figure(ratings, result.class_headings, titles), "ratings")
        st.caption(
            "Each class's answers to the ratings, with low ones left of the centre line and high ones right of it."
        )
    name = st.selectbox("Column", result.ranking.index.tolist(), format_func=titles.short, width=360)
    chart(column_figure(result, name), "column")
    st.caption("Bars are your rows; lines or diamonds are what the model expects. If they differ, trust the bars.")
    with enough, st.spinner("Looking for the fewest columns that give the same classes"):
        st.markdown(literal(fewest_text(result)))


def show_telling_rows(result: Result) -> None:
    for title, positions in remembered("telling rows", result, lambda: telling_rows(result)).items():
        st.markdown(f"**{title.capitalize()}.** {ROW_NOTES[title]}")
        if len(positions):
            show_rows(listed_rows(result, positions))
        else:
            st.caption(f"None: every row's class has a probability of {SURE:.0%} or more.")
