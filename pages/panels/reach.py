"""Reaching into the stage's map: its rows' colours, which of them are selected, and what a lasso or a click does."""

from collections.abc import Hashable
from typing import Any

import streamlit as st

from mixcore.explore.colouring import UNCERTAINTY, colour_choices, colour_values
from mixcore.plots.colouring import column_colours, uncertainty_colours
from mixcore.plots.player import View, packed
from mixcore.results.dataset import Dataset
from mixcore.results.result import Result
from pages.ui import selecting
from pages.ui.widgets import lasting, remembered

_BY_CLASS, _PARTITION = ("mixcore", "class"), "mixcore partition"


def choose_colouring(dataset: Dataset, result: Result | None) -> dict[str, Any] | None:
    """None for the classes' own colours. The choice stays from map to map."""
    choices: dict[Hashable, str] = {_BY_CLASS: "class", **colour_choices(dataset, result)}
    if result and (architecture := result.model.solution_.model.architecture):
        choices |= {(_PARTITION, node.name): f"classes of {node.name}" for node in architecture.clustering_nodes[1:]}
    key: Any = st.selectbox(
        "Colour by",
        choices,
        format_func=lambda key: f"Colour by {'uncertainty' if key == UNCERTAINTY else choices.get(key, key)}",
        label_visibility="collapsed",
        width=230,
        **lasting(f"colour {dataset.key}"),
    )

    def colouring() -> dict[str, Any]:
        if result and isinstance(key, tuple) and key[0] == _PARTITION:
            return column_colours(result.model.partitions(dataset.shown)[key[1]] + 1, "nominal")
        values, kind = colour_values(dataset, result, key)
        drawn = values.iloc[dataset.drawn_positions]
        return uncertainty_colours(drawn) if key == UNCERTAINTY else column_colours(drawn, kind)

    return None if key == _BY_CLASS else remembered("colouring", (dataset, result, key), colouring)


def highlighted(dataset: Dataset) -> str | None:
    """Which of the drawn rows are selected, for the player."""
    rows = selecting.selected_rows(dataset)
    return None if rows is None else packed(rows[dataset.drawn_positions], "u1")


def select_by(event: dict[str, Any], dataset: Dataset, result: Result | None, view: View) -> None:
    """Act on what the player says of its map."""
    kind = event["kind"]
    if kind == "clear":
        selecting.clear()
    elif kind == "rows":
        selecting.pick_rows(dataset, dataset.drawn_positions[event["rows"]], event["isAdded"])
    elif kind == "class" and result and event["label"] < result.size:
        selecting.pick_class(result, event["label"], event["isAdded"])
    elif kind == "lasso":
        axes = view.axes_of(event["isResting"], event["panel"])
        selecting.lasso(dataset, axes, event["polygon"], event["isAdded"], event["projection"], event["limits"])
