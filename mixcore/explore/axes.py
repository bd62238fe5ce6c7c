"""The axes of columns, copula classes and latent layers, able to place the rows that are not drawn."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mixcore.base.model import Model
from mixcore.data.rows import Rows
from mixcore.explore.columns import kind_of
from mixcore.results.class_axes import class_axis
from mixcore.results.dataset import Dataset
from mixcore.results.maps import Axis, column_axis, jitter
from mixcore.results.result import Result
from mixcore.utils.arrays import Floats
from mixcore.utils.threads import single_blas_thread

_ROUGH_POINTS = 32  # for the integral that places a row which is not drawn: typically within 0.04 of an axis's spread


def table_axis(dataset: Dataset, name: Hashable, seed: int) -> Axis:
    """Any column as an axis. It has a place for a level that no drawn row holds."""
    axis = column_axis(dataset.table[name].rename(dataset.titles.short(name)), kind_of(dataset, name), seed)
    return replace(axis, values=axis.values[dataset.shown_positions], place_all=lambda: axis.values)


def place_all_rows(result: Result) -> None:
    """Work out what the first lasso on a copula's or a latent map needs, which takes seconds on a large table."""
    if len(result.dataset.shown) == len(result.table):
        return
    if result.has_latent_space:
        _latent_coordinates(result)
    for label in range(len(result.last_frame.class_maps)):
        _class_coordinates(result, label, 2)


def copula_axes(result: Result, label: int, names: Sequence[str] = ("axis 1", "axis 2")) -> list[Axis]:
    """Some principal axes of one class of a copula mixture. The first two are those of its film's last frame."""
    indices = [int(name.split()[-1]) - 1 for name in names]
    n_axes = max(2, max(indices) + 1)
    drawn = _drawn_map(result, label, n_axes)
    axes = [class_axis(drawn, name, result.directed_titles) for name in names]
    return result.dataset.sample.completed(axes, lambda: _class_coordinates(result, label, n_axes).T[indices])


def _drawn_map(result: Result, label: int, n_axes: int) -> Any:
    if n_axes == 2:
        return result.last_frame.class_maps[label]
    return _class_map(result.model.solution_.model, label, n_axes, result.schema.encode(result.dataset.shown)[0])


def _class_map(model: Model, label: int, n_axes: int, rows: Rows) -> Any:
    with single_blas_thread():
        return model.with_classes(model.classes.take(np.array([label]))).class_maps(rows, n_axes)[0]


def _class_coordinates(result: Result, label: int, n_axes: int) -> Floats:
    if (label, n_axes) not in result.class_coordinates:
        rough = _class_map(_roughly(result), label, n_axes, result.distinct_rows[0]).coordinates.to_numpy()
        drawn = _drawn_map(result, label, n_axes).coordinates.to_numpy()
        result.class_coordinates[label, n_axes] = _of_all_rows(result, rough, drawn)
    return result.class_coordinates[label, n_axes]


def _latent_coordinates(result: Result) -> dict[str, Floats]:
    if not result.latent_coordinates:
        with single_blas_thread():
            rough = _roughly(result).place(result.distinct_rows[0])[1]
        drawn = result.last_frame.coordinates
        result.latent_coordinates = {layer: _of_all_rows(result, rough[layer], drawn[layer]) for layer in drawn}
    return result.latent_coordinates


def _roughly(result: Result) -> Model:
    model = result.model.solution_.model
    return model.with_classes(replace(model.classes, n_points=_ROUGH_POINTS))


def _of_all_rows(result: Result, distinct: Floats, drawn: Floats) -> Floats:
    """From the coordinates of the distinct rows. A copy of a drawn row lies exactly on it."""
    points, places = distinct.copy(), result.distinct_rows[1]
    points[places[result.dataset.shown_positions]] = drawn
    return points[places]


def latent_axes(result: Result, layer: str, indices: Sequence[int]) -> list[Axis]:
    """Some axes of an MDGMM's layer, as in the last frame of its film. One that it lacks is spread at random."""
    drawn = result.last_frame.coordinates[layer]
    has_axis = np.pad(np.abs(drawn).max(axis=0) > 1e-6, (0, max(indices) + 1))

    def chosen(points: Floats) -> Floats:
        return np.array([points[:, index] if has_axis[index] else jitter(len(points), index) for index in indices])

    axes = [Axis(f"axis {index + 1}", values) for index, values in zip(indices, chosen(drawn), strict=True)]
    return result.dataset.sample.completed(axes, lambda: chosen(_latent_coordinates(result)[layer]))
