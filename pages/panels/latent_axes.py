"""The Latent space page's panels: what the axes mean, and several K side by side."""

from typing import Any

import numpy as np
import streamlit as st

from mixcore import MDGMM, Snapshot
from mixcore.analysis.classified import class_name
from mixcore.base.tasks import TaskCallback
from mixcore.plots.heatmaps import meanings_figure
from mixcore.plots.latent_view import default_layer
from mixcore.plots.rows import rows_figure
from mixcore.results.latent import aligned, axis_correlations, axis_meaning
from mixcore.results.maps import Axis, jitter
from mixcore.results.recording import Recording
from mixcore.results.result import Result
from pages.panels.latent_view import layer_title
from pages.runtime import fits
from pages.runtime.state import workspace
from pages.ui.studies import study
from pages.ui.text import literal
from pages.ui.widgets import chart

_SIZES = (2, 3, 4)
_MAX_LINES = 18


def show_meanings(result: Result) -> None:
    frame, layer = result.last_frame, st.session_state.get(f"latent layer {result.dataset.key}", "")
    layer = layer if layer in frame.coordinates else default_layer(frame)
    short = result.titles.short
    kinds: dict[Any, str] = {short(name): kind for name, kind in result.model.kinds_.items()}
    table, weights = result.dataset.shown.rename(columns=short), result.weights[result.dataset.shown_positions]
    correlations = axis_correlations(table, kinds, frame.coordinates[layer], weights)
    left, right = st.columns([2, 3], gap="large")
    with left:
        st.markdown(f"**{layer_title(layer)}**")
        meanings = {str(name).capitalize(): axis_meaning(column) for name, column in correlations.items()}
        lines = [f"- **{axis}** {literal(meaning)}." for axis, meaning in meanings.items()]
        st.markdown("\n".join(lines))
    with right:
        chart(meanings_figure(correlations[:_MAX_LINES]), "meanings")
        n_lines = len(correlations)
        more = f" These are the {_MAX_LINES} strongest of {n_lines:,}." if n_lines > _MAX_LINES else ""
        st.caption(f"Each column's correlation with each axis. Orange rises along the axis, and blue falls.{more}")


def show_side_by_side() -> None:
    space = workspace()
    dataset, settings = space.dataset, fits.latent_settings() | {"n_components": None}

    def work(callback: TaskCallback) -> list[tuple[MDGMM, Any, Recording]]:
        models, recordings = list[MDGMM](), list[Recording]()

        def watch(snapshot: Snapshot) -> Any:
            recordings[-1](snapshot)
            return callback(len(models), len(_SIZES))

        for size in _SIZES:
            recordings.append(Recording(dataset.shown, 1))
            model = MDGMM().set_params(**settings | {"n_components": size})
            models.append(model.fit(dataset.table, sample_weight=dataset.weights, callback=watch))
        frames = [recording.frames[-1] for recording in recordings]
        maps = aligned([frame.coordinates[default_layer(frame)] for frame in frames], ends_in_place=False)
        return list(zip(models, maps, recordings, strict=True))

    fitted = study("side by side", "Fit K = 2, 3 and 4", dataset, work, settings)
    for (model, points, recording), column in zip(fitted or (), st.columns(len(_SIZES)), strict=False):
        with column:
            size = model.n_components_
            width = "none" if np.isnan(model.silhouette_) else f"{model.silhouette_:.2f}"
            st.markdown(f"**K = {size}** · silhouette {width}")
            up = points[:, 1] if points.shape[1] > 1 else jitter(len(points), 0)
            axes, names = [Axis("", points[:, 0]), Axis("", up)], [*map(class_name, range(size))]
            figure = rows_figure(axes, model.labels_[dataset.shown_positions], names, height=320)
            figure.update_layout(showlegend=False, margin_t=5, xaxis_zeroline=False, yaxis_zeroline=False)
            chart(figure, f"latent {size}")
            st.button(f"Make K = {size} the result", on_click=space.adopt, args=(model, None, recording))
    st.caption(
        "Three fits with the settings above, turned to face the same way. A good K leaves gaps between its colours; "
        "too large a K cuts one cloud into touching pieces."
    )
