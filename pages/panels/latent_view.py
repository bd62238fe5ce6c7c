"""The latent space in the player: the choice of layer, axes and colours."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import streamlit as st

from mixcore.explore.clouds import cloud_columns
from mixcore.plots.latent_view import LatentView, default_layer
from mixcore.results.dataset import Dataset
from mixcore.results.latent import most_parting
from mixcore.results.recording import Frame
from mixcore.results.result import Result
from pages.ui.maps import cached_view
from pages.ui.text import literal
from pages.ui.widgets import lasting


def layer_title(name: str) -> str:
    chain, _, depth = name.partition(" ")
    titles = {"columns": "The columns, less their noise", "layer": f"Layer {depth}"}
    return titles.get(chain, f"{chain.capitalize()} head, layer {depth}")


def choose_view(dataset: Dataset, result: Result | None, frames: Sequence[Frame]) -> LatentView:
    sizes = {name: points.shape[1] for name, points in frames[-1].coordinates.items()} if frames else {}
    layers = sorted(sizes, key=lambda name: name != default_layer(frames[-1]))
    hidden: dict[str, Any] = {"label_visibility": "collapsed"}
    layer = st.selectbox(
        "Layer",
        layers,
        format_func=layer_title,
        width=220,
        placeholder="Layer",
        disabled=not layers,
        **hidden,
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
        **hidden,
        **lasting("latent view"),
    )
    is_result = bool(frames) and frames[-1].phase == "result"
    choices = list(combinations(range(max(size, 2)), n_shown if size >= 3 else 2))[:40]
    axes = st.selectbox(
        "Axes",
        choices,
        most_parting(frames[-1].coordinates[layer], frames[-1].labels, choices) if layer and is_result else 0,
        format_func=lambda axes: "Axes " + ", ".join(str(axis + 1) for axis in axes),
        width=140,
        disabled=len(choices) < 2 or not layers,
        **hidden,
    )
    caption = "Each dot is a row, at its expected place in this layer. The model draws rows towards their class."
    if result and layer and (names := cloud_columns(result, result.last_frame.coordinates[layer][:, axes[:size]])):
        column = literal(result.titles.short(names[0]))
        caption = f":orange[:material/info:] The clouds within a class are no groups, only the levels of **{column}**."
    if size == 1:
        caption += " This layer has one dimension, so the rows are spread up and down at random."
    st.caption(caption)
    return cached_view(
        "latent", (dataset, layer, axes, result), dataset, lambda: LatentView(dataset, layer, axes, result)
    )
