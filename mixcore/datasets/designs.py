"""The simulation designs of Pruilh and Allassonnière's DEM-MD paper."""

from dataclasses import dataclass

import numpy as np

from mixcore.datasets.simulate import Design
from mixcore.utils.arrays import Floats

# Table 6.
TRILLIUM = Design(
    weights=np.full(3, 1 / 3),
    centres=np.array([[0.0, 10], [-10, -10], [10, -10]]),
    scales=np.array([[[1, 0.5], [0.5, 1]], [[1, 0], [0, 1]], [[1, 0.25], [0.25, 1]]]),
    skews=np.array([[0.0, -3], [3, 3], [-3, 3]]),
)

# Table 7.
PEEL = Design(
    weights=np.full(3, 1 / 3),
    centres=np.array([[0.0, 3], [3, 0], [-3, 0]]),
    scales=np.array([[[2, 0.5], [0.5, 0.5]], [[1, 0], [0, 0.1]], [[2, -0.5], [-0.5, 0.5]]]),
    degrees=np.array([5.0, 30, 10]),
)


@dataclass(frozen=True)
class Shape:
    """A line of Table 3. `discrete` has a letter per column: Bernoulli, Poisson or Multinomial."""

    n_classes: int
    n_continuous: int
    discrete: str
    # For Gaussian, Student and SAL classes: the distance between neighbouring centres at which
    # the Bayes error is 2.5%.
    separations: tuple[float, float, float]


SHAPES = {
    "C220": Shape(2, 2, "", (3.8, 4.9, 1.5)),
    "C221P": Shape(2, 2, "P", (3.5, 4.5, 1.3)),
    "C221B": Shape(2, 2, "B", (3.7, 4.8, 1.5)),
    "C221M": Shape(2, 2, "M", (3.7, 4.8, 1.5)),
    "C451M": Shape(4, 5, "M", (4.5, 6.0, 5.0)),
    "C223": Shape(2, 2, "BPM", (3.3, 4.3, 1.2)),
    "C223P": Shape(2, 2, "BPP", (3.1, 3.9, 1.1)),
    "C423": Shape(4, 2, "BPP", (4.3, 5.9, 6.2)),
    "C524": Shape(5, 2, "BPPM", (4.3, 5.9, 6.3)),
    "C343": Shape(3, 4, "BPM", (4.1, 5.1, 3.9)),
}


def shape_design(name: str, family: str = "gaussian") -> Design:
    """One of the ten shapes. The paper gives their sizes only; the parameters are Mixcore's."""
    shape = SHAPES[name]
    separation = shape.separations[("gaussian", "student", "sal").index(family)]
    return regular_design(shape.n_classes, shape.n_continuous, shape.discrete, separation, family)


def regular_design(
    n_classes: int, n_continuous: int, discrete: str, separation: float, family: str = "gaussian"
) -> Design:
    """Classes of unequal size and shape on a regular figure, each with its own discrete habits."""
    classes = np.arange(n_classes)
    phases = 2 * np.pi * classes / n_classes
    columns = np.arange(n_continuous)
    deviations = 1 + 0.25 * np.sin(phases[:, None] + 2 * columns)
    correlations = (0.4 * np.cos(phases + 1))[:, None, None] ** np.abs(columns[:, None] - columns)

    levels, rates = {}, {}
    for position, letter in enumerate(discrete):
        rank = np.roll(classes, position) / max(n_classes - 1, 1)  # from 0 to 1, in a new order each time
        suffix = discrete[: position + 1].count(letter) if discrete.count(letter) > 1 else ""
        if letter == "B":
            levels[f"binary{suffix}"] = np.column_stack([0.7 - 0.4 * rank, 0.3 + 0.4 * rank])
        elif letter == "M":
            levels[f"nominal{suffix}"] = 0.175 + 0.3 * np.eye(4)[(classes + position) % 4]
        else:
            rates[f"count{suffix}"] = 3 + 3 * rank
    weights = np.linspace(1.5, 1, n_classes)
    return Design(
        weights=weights / weights.sum(),
        centres=separation * _corners(n_classes, n_continuous),
        scales=correlations * deviations[:, :, None] * deviations[:, None, :],
        degrees=np.resize([4.0, 6.0, 8.0], n_classes) if family == "student" else None,
        skews=np.cos(phases[:, None] + 1.5 * columns + 1) if family == "sal" else None,
        levels=levels,
        rates=rates,
    )


def _corners(n_points: int, n_dimensions: int) -> Floats:
    """Points one unit from their neighbours: a simplex where it fits, else a polygon or a line."""
    if n_points <= n_dimensions:
        return np.eye(n_points, n_dimensions) / np.sqrt(2)
    corners = np.zeros((n_points, n_dimensions))
    if n_dimensions == 1:
        corners[:, 0] = np.arange(n_points)
    elif n_dimensions > 1:
        angles = 2 * np.pi * np.arange(n_points) / n_points
        corners[:, :2] = np.column_stack([np.cos(angles), np.sin(angles)]) / (2 * np.sin(np.pi / n_points))
    return corners
