"""The axes of columns, copula classes and latent layers, able to place the rows that are not drawn."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mixcore.data.rows import Rows
from mixcore.explore.columns import kind_of
from mixcore.results.class_axes import class_axis
from mixcore.results.dataset import Dataset
from mixcore.results.maps import Axis, column_axis, jitter
from mixcore.results.result import Result
from mixcore.utils.arrays import Floats
from mixcore.utils.threads import single_blas_thread


def table_axis(dataset: Dataset, name: Hashable, seed: int) -> Axis:
    """Any column as an axis. It has a place for a level that no drawn row holds."""
    axis = column_axis(dataset.table[name].rename(dataset.titles.short(name)), kind_of(dataset, name), seed)
    return replace(axis, values=axis.values[dataset.shown_positions], place_all=lambda: axis.values)


def copula_axes(result: Result, label: int, names: Sequence[str] = ("axis 1", "axis 2")) -> list[Axis]:
    """Some principal axes of one class of a copula mixture. The first two are those of its film's last frame."""
    model, n_axes = result.model.solution_.model, max(int(name.split()[-1]) for name in names)
    alone = model.with_classes(model.classes.take(np.array([label])))

    def map_of(rows: Rows) -> Any:
        with single_blas_thread():
            return alone.class_maps(rows, n_axes)[0]

    drawn = map_of(model.schema.encode(result.dataset.shown)[0])
    axes = [class_axis(drawn, name, result.directed_titles) for name in names]
    return result.dataset.sample.completed(axes, lambda: map_of(result.rows).coordinates[list(names)].to_numpy().T)


def latent_axes(result: Result, layer: str, indices: Sequence[int]) -> list[Axis]:
    """Some axes of an MDGMM's layer, as in the last frame of its film. One that it lacks is spread at random."""
    drawn = result.frames[-1].coordinates[layer]
    has_axis = np.pad(np.abs(drawn).max(axis=0) > 1e-6, (0, max(indices) + 1))

    def chosen(points: Floats) -> Floats:
        return np.array([points[:, index] if has_axis[index] else jitter(len(points), index) for index in indices])

    axes = [Axis(f"axis {index + 1}", values) for index, values in zip(indices, chosen(drawn), strict=True)]
    return result.dataset.sample.completed(axes, lambda: chosen(result.latent_coordinates[layer]))
