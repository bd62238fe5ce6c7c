"""Tables drawn from each MDGMM, written out directly so that they owe nothing to the package's own sampler."""

import numpy as np
import pandas as pd
from scipy.special import expit

from mixcore.utils.arrays import draw_categories

DIRECTIONS = np.array([[np.cos(angle), np.sin(angle)] for angle in np.arange(12) * 2.4])


def mixture_(n_rows: int, n_classes: int, distance: float, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Points in the plane around a polygon's corners, each class stretched along one factor; unit variance overall."""
    labels = rng.integers(n_classes, size=n_rows)
    angles = 2 * np.pi * labels / n_classes
    radius = distance / (2 * np.sin(np.pi / max(n_classes, 2)))
    points = radius * np.c_[np.cos(angles), np.sin(angles)] + 0.8 * rng.standard_normal((n_rows, 2))
    points += 0.8 * rng.standard_normal((n_rows, 1)) * DIRECTIONS[labels]
    return points / np.sqrt(1 + radius**2 / 2), labels


def _continuous(points: np.ndarray, n_columns: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
    values = points @ DIRECTIONS[:n_columns].T + 0.5 * rng.standard_normal((len(points), n_columns))
    return {f"continuous {index}": column for index, column in enumerate(values.T)}


def _discrete(points: np.ndarray, n_each: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
    columns, n_rows = {}, len(points)
    for index in range(n_each):
        binary, ordinal, count = (points @ DIRECTIONS[3 * index : 3 * index + 3].T).T
        columns[f"binary {index}"] = (rng.random(n_rows) < expit(2.5 * binary)).astype(int)
        columns[f"ordinal {index}"] = np.digitize(2.5 * ordinal + rng.logistic(size=n_rows), [-2, 0, 2])
        columns[f"count {index}"] = rng.poisson(np.exp(1.2 + 0.6 * count))
        odds = np.exp(1.5 * points @ DIRECTIONS[index : index + 3].T)
        columns[f"nominal {index}"] = draw_categories(odds / odds.sum(axis=1, keepdims=True), rng)
    return columns


def simulate(
    model: str, n_rows: int, seed: int, n_classes: int = 3, distance: float = 6.0
) -> tuple[pd.DataFrame, dict[str, str], np.ndarray]:
    """A table, its kinds and its classes. `distance` is between neighbouring classes, in their own deviations."""
    rng = np.random.default_rng(seed)
    points, labels = mixture_(n_rows, n_classes, distance, rng)
    if model == "dgmm":  # each class has its own two factors
        columns = _continuous(points, 8, rng)
        loadings = 0.25 * np.sin(np.arange(n_classes * 16).reshape(n_classes, 8, 2) ** 2)
        own = np.matvec(loadings[labels], rng.standard_normal((n_rows, 2)))
        columns = {name: values + own[:, index] for index, (name, values) in enumerate(columns.items())}
    elif model == "m2":  # each head has noise of its own, which its columns share
        heads = points + 0.25 * rng.standard_normal((2, n_rows, 2))
        columns = _continuous(heads[0], 6, rng) | _discrete(heads[1], 2, rng)
    elif model == "m1":
        columns = _continuous(points, 4, rng) | _discrete(points, 2, rng)
    else:
        columns = _discrete(points, 4, rng)
    return pd.DataFrame(columns), {name: name.split()[0] for name in columns}, labels


def two_layers(model: str, n_rows: int, seed: int) -> tuple[pd.DataFrame, dict[str, str], np.ndarray]:
    """A table, its kinds, and each row's component (2, n) in both layers. The parameters change with the seed.

    The deeper layer has two components in the plane, 5 deviations apart. Each of the first layer's two or three
    components lays that plane in its own way in three dimensions, or for "dgmm" among the columns themselves.
    """
    rng, n_classes = np.random.default_rng(seed), 2 + seed % 2
    labels = np.array([rng.integers(n_classes, size=n_rows), rng.random(n_rows) < 0.35])
    plane = rng.standard_normal((n_rows, 2)) * np.array([[1, 1.3], [1, 0.7]])[labels[1]]
    plane[:, 0] = (plane[:, 0] + 5 * (labels[1] - 0.35)) / 2.6
    size = 10 if model == "dgmm" else 3
    centres = np.linalg.qr(rng.standard_normal((size, n_classes)))[0].T * 4.5
    loadings = np.linalg.qr(rng.standard_normal((n_classes, size, 2)))[0] * [1.4, 0.8]
    points = centres[labels[0]] + np.matvec(loadings[labels[0]], plane) + 0.2 * rng.standard_normal((n_rows, size))
    if model == "dgmm":
        columns = {f"continuous {index}": values for index, values in enumerate(points.T)}
    else:
        n_continuous, n_ordinal = (8, 8) if model == "m1" else (0, 30)
        directions = rng.standard_normal((n_continuous + n_ordinal, size))
        signals = directions / np.linalg.norm(directions, axis=1, keepdims=True) @ (points - points.mean(axis=0)).T
        columns = {
            f"continuous {index}": values + 0.3 * rng.standard_normal(n_rows)
            for index, values in enumerate(signals[:n_continuous])
        }
        for index, values in enumerate(signals[n_continuous:]):
            columns[f"ordinal {index}"] = np.digitize(2 * values + rng.logistic(size=n_rows), [-4, -1.3, 1.3, 4])
    return pd.DataFrame(columns), {name: name.split()[0] for name in columns}, labels
