"""The Data page's filter on the rows."""

from dataclasses import replace
from typing import Any

import streamlit as st

from mixcore.io.options import DOUBTFUL_ROWS
from mixcore.parsing.cells import factorize
from mixcore.parsing.kinds import CATEGORICAL_KINDS
from mixcore.parsing.levels import order_levels
from mixcore.results.dataset import Dataset
from mixcore.utils.text import level_text
from pages.ui.bound import bound
from pages.ui.choices import change, scope
from pages.ui.widgets import show_folded

_MAX_VALUES = 5000  # in the list; any other can be typed


def choose_rows(dataset: Dataset) -> None:
    n_left_out = len(dataset.reading.original) - len(dataset.reading.kept)
    show_folded(
        "Leave out or join rows" + (f" ({n_left_out:,} left out)" if n_left_out else ""), _filter, dataset, "rows"
    )


def _filter(dataset: Dataset) -> None:
    filters = dataset.options.leave_out
    is_joined, token = dataset.options.one_row_per is not None, dataset.key
    names = [name for name in dataset.read_guesses if not is_joined or name in dataset.reading.original]
    first = next((name for name in names if filters.get(str(name))), None)
    first = first or next((name for name in names if dataset.read_guesses[name].kind in CATEGORICAL_KINDS), names[0])
    left, right = st.columns([1, 2])
    name = left.selectbox("By column", names, names.index(first), dataset.titles.short, key=f"filter {token}")
    column, chosen = dataset.reading.table[name], [*map(level_text, filters.get(str(name), ()))]
    levels = order_levels(column, factorize(column)[1][:_MAX_VALUES])
    values = dict.fromkeys([*map(level_text, levels), *[""] * column.hasnans, *chosen])

    def leave_out(picked: list[str]) -> None:
        kept = {other: values for other, values in {**filters, str(name): picked}.items() if values}
        change(f"changed which rows are left out by {name}", options=replace(dataset.options, leave_out=kept))

    named = {"format_func": lambda value: value or "(missing)", "accept_new_options": len(levels) == _MAX_VALUES}
    bound(right.multiselect, "Leave out the rows with", chosen, leave_out, values, f"{scope(dataset)} {name}", **named)
    st.caption("Those rows are not fitted. They stay in the download, with the reason in place of a class.")
    if dataset.options.drop_rows or dataset.options.only_rows:
        whole = replace(dataset.options, drop_rows="", only_rows="")
        st.button(
            "Bring back the rows that a selection left out",
            on_click=lambda: change("brought back the rows that a selection left out", options=whole),
        )
    _choose_people(dataset)


def _choose_people(dataset: Dataset) -> None:
    options, names = dataset.options, ["", *dataset.reading.original.columns]

    def read_with(title: str, **changes: Any) -> None:
        change(title, options=replace(options, **changes))

    left, middle, right = st.columns(3)
    bound(
        left.multiselect,
        "Also leave out",
        list(options.leave_out_rows),
        lambda rows: read_with("changed which rows are left out", leave_out_rows=tuple(rows)),
        DOUBTFUL_ROWS,
        scope(dataset),
        placeholder="(none)",
        help="Rows that repeat another where chance would not, and people who give one answer to every rating.",
    )
    bound(
        middle.selectbox,
        "One row for each",
        options.one_row_per or "",
        lambda name: read_with("changed which rows are joined", one_row_per=name or None, spread_by=None),
        names,
        scope(dataset),
        format_func=lambda name: name or "(row)",
        help="Rows that share this ID become one, of their medians and commonest levels.",
    )
    bound(
        right.selectbox,
        "With a column for each",
        options.spread_by or "",
        lambda name: read_with("changed how rows are joined", spread_by=name or None),
        [name for name in names if name != options.one_row_per],
        scope(dataset),
        format_func=lambda name: name or "(none)",
        disabled=options.one_row_per is None,
        help="Such as the visit. What varies within a person is then kept for each visit.",
    )
