"""The Data page's table of columns, in which each has its role, kind and label."""

from collections.abc import Hashable, Sequence
from typing import Any

import pandas as pd
import streamlit as st

from mixcore.analysis.profiles import sketch
from mixcore.data.weights import SurveyWeights
from mixcore.parsing.kinds import KINDS
from mixcore.parsing.labels import MAX_LABEL_LENGTH
from mixcore.parsing.words import has_word
from mixcore.project.doubts import open_doubts
from mixcore.project.roles import ROLES, UNUSED, giving_kind, giving_role, matching, roles_by_column
from mixcore.results.dataset import Dataset
from mixcore.utils.text import counted, listed
from pages.panels import recodes
from pages.ui.bound import bound
from pages.ui.choices import change, change_by, scope, some_columns
from pages.ui.text import literal

_LABEL_NAMES = ("class", "label", "target", "cluster", "species", "outcome", "diagnosis")
_ROLE_WORDS = {
    "fitted": "the classes are found from it",
    "profile": "not fitted; the classes are compared on it afterwards",
    "ID": "not fitted; it names each row",
    "weight": "not fitted; it says how much each row counts",
    "label": "not fitted; known groups to compare the classes with",
    "look beyond": "every fitted column may shift with it, and the classes are what remains",
    "covariate": "it predicts a row's class inside the fit",
    "look beyond and covariate": "both of these",
    "unused": "only kept for the download",
}
_KIND_WORDS = {
    "continuous": "a measurement",
    "count": "a number of events",
    "binary": "two values",
    "ordinal": "levels in order",
    "nominal": "levels with no order",
}
_KINDS = [kind for kind in KINDS if kind != "ignore"]
_SEARCH_HELP = 'Type part of a name or a question, or several: `age, region`. Also `Q1 to Q9`, `Q*_a` and `"Q1"`.'


def choose_adjusters(dataset: Dataset, **options: Any) -> None:
    """For the pages that fit: the columns to look beyond."""
    bound(
        st.multiselect,
        "Look beyond",
        list(dataset.adjust_for),
        lambda names: change("changed “Look beyond”", adjust_for=tuple(names)),
        list(dataset.table.columns),
        scope(dataset),
        placeholder="(none)",
        help="Such as clinic, sex or age. Every fitted column may shift with these, and the classes are what remains.",
        **options,
    )


def _give_role(names: Sequence[Hashable], role: str) -> None:
    if role in ("ID", "weight", "label"):
        title = f"made {some_columns(names)} the {role} column"
    else:
        title = f"set {some_columns(names)} to “{role}”"
    change_by(title, lambda dataset: giving_role(dataset, names, role))


def _give_kind(names: Sequence[Hashable], kind: str) -> None:
    change_by(f"made {some_columns(names)} {kind}", lambda dataset: giving_kind(dataset, names, kind))


def suggest_roles(dataset: Dataset) -> None:
    """For a fitted column whose name or question is that of a weight, or whose name is that of a label."""
    weights = [name for name in dataset.fitted_columns if has_word(dataset.titles.full(name), "weights")]
    if weights and dataset.weight_column is None:
        _suggest_role(weights[0], "weight", "If it holds survey weights, make it the weight column.")
    labels = [name for name in dataset.fitted_columns if str(name).casefold() in _LABEL_NAMES]
    if labels and dataset.label_column is None:
        advice = (
            "If it holds the groups you already know, make it the label column, so that it cannot steer the result."
        )
        _suggest_role(labels[0], "label", advice)


def _suggest_role(name: Hashable, role: str, advice: str) -> None:
    with st.container(horizontal=True, vertical_alignment="center"):
        st.info(f"**{literal(name)}** is being fitted. {advice}")
        st.button(f"Make it the {role} column", on_click=_give_role, args=([name], role))


def show_columns(dataset: Dataset) -> None:
    """A search ticks the columns that it finds. The menus apply to all ticked ones."""
    bar = st.container(horizontal=True, vertical_alignment="center")
    query = bar.text_input(
        "Find columns",
        key=f"find columns {dataset.key}",
        type="search",
        live=True,
        placeholder="Find: age, region or Q1 to Q9",
        label_visibility="collapsed",
        width=270,
    ).strip()
    names = matching(dataset, query) if query else list(dataset.guesses)
    names.sort(key=lambda name: name in dataset.reading.findings.set_aside)
    ticked = _edit(dataset, names, query)
    with bar:
        if ticked:
            st.markdown(f"**{counted(len(ticked), 'column')} ticked**", width="content")
            _menu("Role", ROLES, lambda role: _give_role(ticked, role))
            _menu("Kind", _KINDS, lambda kind: _give_kind(ticked, kind))
            _menu("Recode", list(recodes.ACTIONS), lambda action: recodes.begin(action, ticked))
        elif names:
            st.caption(
                f"{counted(len(dataset.table), 'row')} and {counted(dataset.table.shape[1], 'column')}, with "
                f"{len(dataset.fitted_columns):,} fitted. Double-click a **role**, **kind** or **label** to change it. "
                "Tick or find columns to change many at once, or to recode them."
            )
        else:
            st.caption(f"No column matches. {_SEARCH_HELP}")


def _menu(label: str, options: Sequence[str], act: Any) -> None:
    key = f"{label} menu"
    st.menu_button(label, options, key=key, on_click=lambda: act(st.session_state[key]))


def _edit(dataset: Dataset, names: list[Hashable], query: str) -> list[Hashable]:
    """Returns the ticked columns."""
    # A new key for each state: an editor keeps its edits by position and would apply them again.
    key = f"columns {scope(dataset)} {query}"

    def apply() -> None:
        edits = {names[int(row)]: cells for row, cells in st.session_state[key]["edited_rows"].items()}
        for field, give in (("role", _give_role), ("kind", _give_kind)):
            values = {name: cells[field] for name, cells in edits.items() if cells.get(field)}
            for value in dict.fromkeys(values.values()):
                give([name for name in values if values[name] == value], value)
        if new := {name: " ".join((cells["label"] or "").split()) for name, cells in edits.items() if "label" in cells}:
            change(
                "changed a label", labels={name: label for name, label in {**dataset.labels, **new}.items() if label}
            )

    overview = _overview(dataset, names).assign(tick=bool(query))
    is_wordy = any(len(title) > 30 for title in overview["column"])
    edited = st.data_editor(
        overview[["tick", *overview.columns[:-1]]],
        key=key,
        on_change=apply,
        hide_index=True,
        height=min(38 + 35 * max(len(names), 1), 600),
        placeholder="",
        disabled=["column", "distribution", "missing", "why"],
        column_config={
            "tick": st.column_config.CheckboxColumn("✓", width=40, pinned=True),
            "column": st.column_config.TextColumn(width=230 if is_wordy else 170, pinned=True),
            "role": st.column_config.SelectboxColumn(options=ROLES, width=115, help=_glossary(_ROLE_WORDS)),
            "kind": st.column_config.SelectboxColumn(options=_KINDS, width=105, help=_glossary(_KIND_WORDS)),
            "label": st.column_config.TextColumn(max_chars=MAX_LABEL_LENGTH, help="Its name on charts."),
            "distribution": st.column_config.BarChartColumn(y_min=0, y_max=1, width=110),
            "missing": st.column_config.NumberColumn(help="Missing cells need no filling in."),
            "why": st.column_config.TextColumn(width="large"),
        },
    )
    return [name for name, is_ticked in zip(names, edited["tick"], strict=True) if is_ticked]


def _glossary(words: dict[str, str]) -> str:
    return "\n".join(f"- **{word}**: {meaning}" for word, meaning in words.items())


def _overview(dataset: Dataset, names: list[Hashable]) -> pd.DataFrame:
    roles = roles_by_column(dataset)
    kinds = {name: "ignore" if roles[name] in (UNUSED, "ID", "weight") else dataset.own_kind(name) for name in names}
    doubts = {
        name: doubt.about_column
        for doubt in reversed(open_doubts(dataset))
        for name in doubt.columns
        if "recodes" not in doubt.change
    }

    def reason(name: Hashable) -> str:
        guess = dataset.guesses[name]
        if name in doubts:
            return f"⚠ {doubts[name]}"
        if name in dataset.roles:
            return _ROLE_WORDS["look beyond" if name in dataset.adjust_for else roles[name]]
        if kinds[name] == guess.kind:
            return guess.reason
        return f"your choice; the guess was {UNUSED if guess.kind == 'ignore' else guess.kind}"

    return pd.DataFrame(
        {
            "column": pd.Series(map(dataset.titles.full, names), dtype="str"),
            "role": pd.Series([roles[name] for name in names], dtype="str"),
            "kind": pd.Series([None if kinds[name] == "ignore" else kinds[name] for name in names], dtype="str"),
            "label": pd.Series(map(dataset.titles.short, names), dtype="str"),
            "distribution": pd.Series([sketch(dataset.shown[name], kinds[name]) for name in names], dtype=object),
            "missing": dataset.table[names].isna().sum().to_numpy(int),
            "why": pd.Series(map(reason, names), dtype="str"),
        }
    )


def show_notes(dataset: Dataset) -> None:
    """On the weights, on what was set aside unasked, and on orders that lack a level."""
    if dataset.weight_column is not None:
        with st.container(horizontal=True, vertical_alignment="center"):
            bound(
                st.checkbox,
                "The weights are frequencies",
                dataset.has_frequencies,
                lambda are: change("changed what the weights mean", has_frequencies=are),
                None,
                scope(dataset),
                help="Each row stands for this many identical rows, as in a table of counts.",
            )
            if isinstance(dataset.weights, SurveyWeights):
                st.caption(dataset.weights.describe())
    by_reason: dict[str, list[str]] = {}
    for name, guess in dataset.guesses.items():
        if guess.kind == dataset.kinds[name] == "ignore" and name not in dataset.roles:
            by_reason.setdefault(guess.reason, []).append(dataset.titles.short(name))
    if lines := [f"{listed(columns, 3)} ({reason})" for reason, columns in by_reason.items()]:
        more = "; and more" if len(lines) > 6 else ""
        st.info(literal(f"Set aside: {'; '.join(lines[:6])}{more}. The download has all the file's columns."))
    for name in filter(dataset.has_own_order, dataset.guesses):
        if levels := dataset.unplaced_levels(dataset.table[name]):
            text = f"Your order of {dataset.titles.short(name)} lacks {listed(levels)}, which now comes last."
            st.warning(literal(text), icon=":material/warning:")
