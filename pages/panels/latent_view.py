"""The latent space in the player: the choice of layer, axes and colours."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import streamlit as st

from mixcore.plots.latent_view import LatentView, column_colours, default_layer
from mixcore.results.dataset import Dataset
from mixcore.results.latent import most_parting
from mixcore.results.recording import Frame
from mixcore.results.result import Result
from pages.ui.stage import cached_view, sample_note
from pages.ui.widgets import lasting

_BY_CLASS = "The classes"


def layer_title(name: str) -> str:
    chain, _, depth = name.partition(" ")
    titles = {"columns": "The columns, less their noise", "layer": f"Layer {depth}"}
    return titles.get(chain, f"{chain.capitalize()} head, layer {depth}")


def choose_view(dataset: Dataset, result: Result | None, frames: Sequence[Frame]) -> LatentView:
    sizes = {name: points.shape[1] for name, points in frames[-1].coordinates.items()} if frames else {}
    layers = sorted(sizes, key=lambda name: name != default_layer(frames[-1]))
    deeper = result.model.solution_.model.architecture.clustering_nodes[1:] if result else []
    options: list[Any] = [_BY_CLASS, *(f"The partition of {node.name}" for node in deeper)]
    options += [(name,) for name in dict.fromkeys([dataset.label_column, *dataset.kinds]) if name is not None]
    with st.container(horizontal=True, vertical_alignment="bottom"):
        layer = st.selectbox(
            "Layer",
            layers,
            format_func=layer_title,
            width=250,
            placeholder="fit a model first",
            disabled=not layers,
            **lasting(f"latent layer {dataset.key} {layers}"),
        )
        st.session_state[f"latent layer {dataset.key}"], size = layer, sizes.get(layer or "", 3)
        n_shown = st.segmented_control(
            "View",
            [2, 3],
            format_func="{}-D".format,
            default=2,
            required=True,
            disabled=size < 3,
            **lasting("latent view"),
        )
        is_result = bool(frames) and frames[-1].phase == "result"
        choices = list(combinations(range(max(size, 2)), n_shown if size >= 3 else 2))[:40]
        axes = st.selectbox(
            "Axes",
            choices,
            most_parting(frames[-1].coordinates[layer], frames[-1].labels, choices) if layer and is_result else 0,
            format_func=lambda axes: ", ".join(str(axis + 1) for axis in axes),
            width=120,
            disabled=len(choices) < 2 or not layers,
        )
        colour = st.selectbox(
            "Colour by",
            options,
            format_func=lambda option: option if isinstance(option, str) else str(option[0]),
            width=260,
            **lasting(f"latent colour {dataset.key}"),
        )

    def build() -> LatentView:
        colours = None
        if isinstance(colour, tuple):
            colours = column_colours(dataset.shown[colour[0]], dataset.kinds[colour[0]])
        elif colour != _BY_CLASS and result:
            labels = result.model.partitions(dataset.shown)[colour.removeprefix("The partition of ")]
            colours = column_colours(labels + 1, "nominal")
        return LatentView(dataset, layer, axes, colours)

    how = "Drag to turn it" if len(axes) == 3 else "Drag to zoom"
    flat = " This layer has one dimension, so the rows are spread up and down at random." if size == 1 else ""
    st.caption(
        f"Each dot is a row, at its expected place in this layer. "
        f"The model draws rows towards their class, so only a clear gap shows a real group. {how}; "
        f"double-click to reset.{flat}{sample_note(dataset)}"
    )
    return cached_view("latent", (dataset, layer, axes, colour, result), dataset, build)
