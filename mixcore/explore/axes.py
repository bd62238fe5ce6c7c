"""The axes of columns, copula classes and latent layers, able to place the rows that are not drawn."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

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


def place_all_rows(result: Result) -> None:
    """Work out what the first lasso on a copula's or a latent map needs, which takes seconds on a large table."""
    if len(result.dataset.shown) == len(result.table):
        return
    last = result.last_frame
    if last.coordinates:
        _ = result.latent_coordinates
    for label in range(len(last.class_maps)):
        _class_coordinates(result, label, 2)


def copula_axes(result: Result, label: int, names: Sequence[str] = ("axis 1", "axis 2")) -> list[Axis]:
    """Some principal axes of one class of a copula mixture. The first two are those of its film's last frame."""
    n_axes = max(2, *(int(name.split()[-1]) for name in names))
    if n_axes == 2:
        drawn = result.last_frame.class_maps[label]
    else:
        drawn = _class_map(result, label, n_axes, result.schema.encode(result.dataset.shown)[0])

    def place() -> Floats:
        return _class_coordinates(result, label, n_axes)[list(names)].to_numpy().T

    return result.dataset.sample.completed([class_axis(drawn, name, result.directed_titles) for name in names], place)


def _class_map(result: Result, label: int, n_axes: int, rows: Rows) -> Any:
    model = result.model.solution_.model
    with single_blas_thread():
        return model.with_classes(model.classes.take(np.array([label]))).class_maps(rows, n_axes)[0]


def _class_coordinates(result: Result, label: int, n_axes: int) -> pd.DataFrame:
    if (label, n_axes) not in result.class_coordinates:
        result.class_coordinates[label, n_axes] = _class_map(result, label, n_axes, result.rows).coordinates
    return result.class_coordinates[label, n_axes]


def latent_axes(result: Result, layer: str, indices: Sequence[int]) -> list[Axis]:
    """Some axes of an MDGMM's layer, as in the last frame of its film. One that it lacks is spread at random."""
    drawn = result.last_frame.coordinates[layer]
    has_axis = np.pad(np.abs(drawn).max(axis=0) > 1e-6, (0, max(indices) + 1))

    def chosen(points: Floats) -> Floats:
        return np.array([points[:, index] if has_axis[index] else jitter(len(points), index) for index in indices])

    axes = [Axis(f"axis {index + 1}", values) for index, values in zip(indices, chosen(drawn), strict=True)]
    return result.dataset.sample.completed(axes, lambda: chosen(result.latent_coordinates[layer]))
