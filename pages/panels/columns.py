"""The Data page's controls for the columns: their roles, kinds and level orders."""

from collections.abc import Hashable
from functools import partial
from typing import Any

import pandas as pd
import streamlit as st

from mixcore.analysis.profiles import sketch
from mixcore.data.weights import SurveyWeights
from mixcore.parsing.cells import factorize
from mixcore.parsing.kinds import KINDS, MAX_INFERRED_LEVELS
from mixcore.parsing.labels import MAX_LABEL_LENGTH
from mixcore.parsing.levels import order_levels
from mixcore.parsing.words import has_word
from mixcore.project.doubts import open_doubts
from mixcore.results.dataset import Dataset
from mixcore.utils.text import level_text, listed
from pages.ui.bound import bound
from pages.ui.choices import change, scope
from pages.ui.text import literal

_LABEL_NAMES = ("class", "label", "target", "cluster", "species", "outcome", "diagnosis")
_KNOWN_ROLES = {
    "adjust_for": (
        "Look beyond",
        "Such as clinic, sex or age. Every fitted column may shift with these, and the classes are what remains.",
    ),
    "covariates": ("Covariates", "Such as age or region. They predict a row's class inside the fit, with odds ratios."),
}


def _set_role(role: str, name: Hashable | None) -> None:
    title = role.replace("_", " ").replace("id", "ID")
    change(f"made {name} the {title}" if name else f"cleared the {title}", **{role: name or None})


def choose_known(place: Any, dataset: Dataset, role: str, **options: Any) -> None:
    title, about = _KNOWN_ROLES[role]
    bound(
        place.multiselect,
        title,
        list(getattr(dataset, role)),
        lambda names: change(f"changed “{title}”", **{role: tuple(names)}),
        list(dataset.table.columns),
        scope(dataset),
        placeholder="(none)",
        help=about,
        **options,
    )


def choose_roles(dataset: Dataset) -> None:
    roles = {
        "id_column": ("ID column", "Names each row. It is never fitted, and stays in the download."),
        "label_column": ("Label column", "Known groups to compare the classes with. It is never fitted."),
        "weight_column": ("Weight column", "Survey weights, on any scale: how much each row counts."),
    }
    *places, last = st.columns([1, 1, 1, 1.7])
    for place, (role, (title, about)) in zip(places, roles.items(), strict=True):
        bound(
            place.selectbox,
            title,
            getattr(dataset, role) or "",
            partial(_set_role, role),
            ["", *dataset.table.columns],
            scope(dataset),
            format_func=lambda name: name or "(none)",
            help=about,
        )
    bound(
        last.multiselect,
        "Profile columns",
        list(dataset.profile_columns),
        lambda names: change("changed the profile columns", profile_columns=tuple(names)),
        list(dataset.table.columns),
        scope(dataset),
        placeholder="(none)",
        help="Such as age, region or churn. They are never fitted. Afterwards, Clusters shows who is in each class.",
    )
    left, right = st.columns([2.02, 2.7])
    choose_known(left, dataset, "adjust_for")
    choose_known(right, dataset, "covariates")
    if dataset.weight_column is not None:
        about = "Each row stands for this many identical rows, as in a table of counts."
        bound(
            places[2].checkbox,
            "The weights are frequencies",
            dataset.has_frequencies,
            lambda are: change("changed what the weights mean", has_frequencies=are),
            None,
            scope(dataset),
            help=about,
        )
        if isinstance(dataset.weights, SurveyWeights):
            st.caption(dataset.weights.describe())
    elif weights := [name for name in dataset.fitted_columns if has_word(name, "weights")]:
        _suggest_role(weights[0], "weight", "If it holds survey weights, make it the weight column.")
    suspects = [name for name in dataset.fitted_columns if str(name).casefold() in _LABEL_NAMES]
    if suspects and dataset.label_column is None:
        advice = (
            "If it holds the groups you already know, make it the label column, so that it cannot steer the result."
        )
        _suggest_role(suspects[0], "label", advice)


def _suggest_role(name: Hashable, role: str, advice: str) -> None:
    with st.container(horizontal=True, vertical_alignment="center"):
        st.info(f"**{literal(name)}** is being fitted. {advice}")
        st.button(f"Make it the {role} column", on_click=_set_role, args=(f"{role}_column", name))


def _reason(dataset: Dataset, name: Hashable) -> str:
    guess = dataset.guesses[name]
    if name in dataset.roles:
        role = dataset.roles[name]
        known = {"adjuster": "the classes are sought beyond it", "covariate": "a covariate: it predicts the class"}
        return known.get(role, f"{'a' if role == 'profile' else 'the'} {role} column is never fitted")
    return guess.reason if dataset.kinds[name] == guess.kind else f"chosen; the guess was {guess.kind}"


def edit_kinds(dataset: Dataset) -> None:
    names = sorted(dataset.kinds, key=lambda name: name in dataset.reading.findings.set_aside)
    # A new key for each state: an editor keeps its edits by position and would apply them again.
    key = f"kinds {scope(dataset)}"

    def apply() -> None:
        edits = {names[int(row)]: cells for row, cells in st.session_state[key]["edited_rows"].items()}
        kinds = {name: cells["kind"] for name, cells in edits.items() if "kind" in cells}
        labels = {name: " ".join((cells["label"] or "").split()) for name, cells in edits.items() if "label" in cells}
        labels = {name: label for name, label in {**dataset.labels, **labels}.items() if label}
        title = " and ".join(f"made {name} {kind}" for name, kind in kinds.items()) or "changed a label"
        change(title, chosen_kinds={**dataset.chosen_kinds, **kinds}, labels=labels)

    kinds = dataset.fit_kinds | dataset.profile_kinds
    doubts = {name: doubt.about_column for doubt in reversed(open_doubts(dataset)) for name in doubt.columns}
    overview = pd.DataFrame(
        {
            "column": [*map(dataset.titles.full, names)],
            "label": [*map(dataset.titles.short, names)],
            "kind": [kinds[name] for name in names],
            "distribution": [sketch(dataset.shown[name], kinds[name]) for name in names],
            "missing": dataset.table.isna().sum()[names].to_numpy(),
            "why": [f"⚠ {doubts[name]}" if name in doubts else _reason(dataset, name) for name in names],
        }
    )
    st.data_editor(
        overview,
        key=key,
        on_change=apply,
        hide_index=True,
        height=min(38 + 35 * len(names), 600),
        disabled=["column", "distribution", "missing", "why"],
        column_config={
            "column": st.column_config.TextColumn(width=230 if overview["column"].str.len().max() > 30 else None),
            "label": st.column_config.TextColumn(max_chars=MAX_LABEL_LENGTH),
            "kind": st.column_config.SelectboxColumn(options=KINDS, required=True, width=110),
            "distribution": st.column_config.BarChartColumn(y_min=0, y_max=1, width=130),
            "why": st.column_config.TextColumn(width="large"),
        },
    )
    by_reason: dict[str, list[str]] = {}
    for name, guess in dataset.guesses.items():
        if guess.kind == dataset.kinds[name] == "ignore" and name not in dataset.roles:
            by_reason.setdefault(guess.reason, []).append(dataset.titles.short(name))
    if lines := [f"{listed(columns, 3)} ({reason})" for reason, columns in by_reason.items()]:
        more = "; and more" if len(lines) > 6 else ""
        st.info(literal(f"Set aside: {'; '.join(lines[:6])}{more}. The download has all the file's columns."))


def _merged(order: list[str], earlier: list[str]) -> list[str]:
    """The new order, with each level that is left out for now kept in its earlier place."""
    order = list(order)
    for place, level in enumerate(earlier):
        if level not in order:
            order.insert(place, level)
    return order


def edit_orders(dataset: Dataset) -> None:
    ordinal = [name for name, kind in dataset.kinds.items() if kind == "ordinal"]
    if not ordinal:
        return
    for name in ordinal:
        if name in dataset.orders and (levels := dataset.unplaced_levels(name)):
            text = f"Your order of {dataset.titles.short(name)} lacks {listed(levels)}, which now comes last."
            st.warning(literal(text), icon=":material/warning:")
    with st.expander("Order of the ordinal levels", key="orders"):
        name = st.selectbox("Ordinal column", ordinal, format_func=dataset.titles.short)
        column = dataset.table[name]
        levels = [level_text(level) for level in order_levels(column, factorize(column)[1])]
        if len(levels) > MAX_INFERRED_LEVELS:
            st.caption(f"This column has {len(levels):,} levels, too many to order here.")
            return
        st.markdown("From low to high: " + " < ".join(map(literal, levels)))
        key = f"order {dataset.key} {name} {levels}"
        picked = st.multiselect("To change it, pick the levels from low to high", levels, key=key)
        order = picked + [level for level in levels if level not in picked]
        st.button(
            "Use this order",
            disabled=order == levels and not (name in dataset.orders and dataset.unplaced_levels(name)),
            help="Levels that you do not pick follow in their present order.",
            on_click=lambda: change(
                f"ordered {name}", orders={**dataset.orders, name: _merged(order, dataset.orders.get(name, []))}
            ),
        )
