"""An MDGMM's latent space, as the player draws it."""

from collections.abc import Sequence
from typing import Any, cast

import numpy as np
import pandas as pd
from plotly.colors import sample_colorscale

from mixcore.models.mdgmm.architecture import COLUMNS, HEADS, JUNCTION, Architecture
from mixcore.parsing.cells import factorize
from mixcore.parsing.kinds import CATEGORICAL_KINDS
from mixcore.plots.player import hover_texts, packed, packed_points, summary
from mixcore.plots.style import NEUTRAL, PALETTE
from mixcore.results.dataset import Dataset
from mixcore.results.latent import aligned
from mixcore.results.maps import column_axis, jitter
from mixcore.results.recording import Frame
from mixcore.utils.arrays import Floats
from mixcore.utils.text import level_text

_MOST_NAMED = 20  # levels in the legend


_SHADES = sample_colorscale("viridis", 24, low=0.18)


class LatentView:
    """The player's picture of the rows in one latent layer."""

    def __init__(
        self, dataset: Dataset, layer: str | None, axes: tuple[int, ...], colours: dict[str, Any] | None
    ) -> None:
        self._layer, self._axes = layer, axes
        start = np.column_stack([axis.values for axis in dataset.famd_axes(3)])
        self.description: dict[str, Any] = {
            "id": f"{dataset.key} {layer} {axes}",
            "isLatent": True,
            "axes": [{"title": f"axis {axis + 1}"} for axis in axes],
            "points": self._packed(start / start.std(axis=0), range(len(axes))),
            "colours": colours,
            "hover": hover_texts(dataset),
        }

    def encode(self, frames: Sequence[Frame], first: int) -> list[dict[str, Any]]:
        if not frames:
            return []
        layer = self._layer if self._layer in frames[-1].coordinates else default_layer(frames[-1])
        places = [frame.coordinates.get(str(layer), frame.coordinates[default_layer(frame)]) for frame in frames]
        maps = aligned(places, frames[-1].phase == "result")
        return [
            summary(frame) | {"points": self._packed(points, self._axes), "diagram": _diagram(frame)}
            for frame, points in zip(frames[first:], maps[first:], strict=True)
        ]

    @staticmethod
    def _packed(points: Floats, axes: Sequence[int]) -> dict[str, Any]:
        """An axis that the layer lacks is spread at random, so that rows do not hide each other."""
        has_axis = np.pad(np.abs(points).max(axis=0) > 1e-6, (0, max(axes) + 1))
        shown = np.array([points[:, axis] if has_axis[axis] else jitter(len(points), axis) for axis in axes]).T
        return packed_points(shown)


def default_layer(frame: Frame) -> str:
    return next(node.name for node in (COLUMNS, JUNCTION) if node.name in frame.coordinates)


def _diagram(frame: Frame) -> list[dict[str, Any]]:
    """A box for the columns and for each latent variable, with its place and the mixture that leads to the next."""
    architecture = cast(Architecture, frame.architecture)
    sizes = dict(architecture.layers())
    tail_start = 1 + max(len(architecture.chains[head]) for head in HEADS)
    lanes = {"continuous": -1, "discrete": 1, "tail": 0}

    def box(name: str, place: tuple[int, int], size: int, node: Any, parent: Any) -> dict[str, Any]:
        n_components = sizes[node].n_components if node in sizes else 0
        is_classes = node == architecture.clustering_nodes[0]
        return {"name": name, "place": place, "size": size, "k": n_components, "classes": is_classes, "to": parent}

    boxes = []
    for node, size in architecture.dimensions.items():
        place = (tail_start if node.chain == "tail" else 1) + node.depth, lanes[node.chain]
        boxes.append(box(node.name, place, size, node, architecture.parent(node).name if node in sizes else None))
    if architecture.name == "m2":
        return boxes + [box(head, (0, lanes[head]), 0, None, architecture.first(head).name) for head in HEADS]
    return [*boxes, box("columns", (0, 0), 0, COLUMNS if architecture.name == "dgmm" else None, JUNCTION.name)]


def column_colours(column: pd.Series, kind: str) -> dict[str, Any]:
    """A palette entry for each row, and a legend. Numbers are shaded by rank, so that no outlier takes the scale."""
    is_numeric = pd.api.types.is_numeric_dtype(column)
    if kind in CATEGORICAL_KINDS or not is_numeric or (kind == "ignore" and len(factorize(column)[1]) <= 10):
        axis = column_axis(column, "nominal", 0)
        n_named = min(len(axis.levels), _MOST_NAMED)
        codes = np.nan_to_num(axis.values.round(), nan=n_named).clip(0, n_named)
        palette = list(PALETTE[:n_named])
        if kind == "ordinal":
            palette = [_SHADES[index] for index in np.linspace(0, len(_SHADES) - 1, n_named).astype(int)]
        legend = list(zip(axis.levels, palette, strict=False))
    else:
        palette = _SHADES
        codes = (column.rank(pct=True) * (len(palette) - 1)).round().fillna(len(palette)).to_numpy(float)
        marks = column.dropna().quantile(np.linspace(0, 1, 5), interpolation="nearest").drop_duplicates().dropna()
        legend = [
            (f"{value:.4g}", palette[int(codes[(column == value).to_numpy(bool, na_value=False)][0])])
            for value in marks
        ]
    if (codes == len(palette)).any():
        legend.append(("missing or other", NEUTRAL))
    names = [[level_text(name)[:24], colour] for name, colour in legend]
    return {"codes": packed(codes, "<i2"), "palette": [*palette, NEUTRAL], "legend": names}
