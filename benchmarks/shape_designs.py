"""Rings, moons, bars and many blobs, as in the standard clustering benchmarks."""

from collections.abc import Callable
from functools import partial

import numpy as np
from sklearn.datasets import make_moons

Shape = tuple[np.ndarray, np.ndarray]  # the points, and their groups


def blobs(n_groups: int, n_columns: int, rng: np.random.Generator) -> Shape:
    """Round groups of 40 to 70 rows, at random places at least 5.5 deviations apart."""
    side, centres = 7.5 * n_groups ** (1 / n_columns), np.empty((0, n_columns))
    while len(centres) < n_groups:
        new = rng.uniform(0, side, n_columns)
        if (np.linalg.norm(centres - new, axis=1) > 5.5).all():
            centres = np.vstack([centres, new])
        side *= 1.0001
    groups = np.repeat(np.arange(n_groups), rng.integers(40, 70, n_groups))
    return centres[groups] + rng.normal(size=(len(groups), n_columns)), groups


def rings(n_groups: int, n_columns: int, rng: np.random.Generator) -> Shape:
    groups = rng.integers(n_groups, size=400 * n_groups)
    directions = rng.normal(size=(len(groups), n_columns))
    radii = 1 + groups + rng.normal(0, 0.08, len(groups))
    return directions * (radii / np.linalg.norm(directions, axis=1))[:, None], groups


def moons(noise: float, rng: np.random.Generator) -> Shape:
    return make_moons(600, noise=noise, random_state=int(rng.integers(1000)))


def bars(rng: np.random.Generator) -> Shape:
    """Three long groups side by side, at a slant."""
    groups, angle = rng.integers(3, size=600), rng.uniform(0.3, 1.2)
    points = np.column_stack([rng.uniform(0, 12, 600), groups + rng.normal(0, 0.13, 600)])
    return points @ [[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]], groups


def a_face(rng: np.random.Generator) -> Shape:
    """Two eyes, a nose and a mouth."""
    groups, angles = rng.choice(4, 700, p=[0.2, 0.2, 0.2, 0.4]), rng.uniform(1.15, 1.85, 700) * np.pi
    centres = np.array([[-1, 1], [1, 1], [0, 0], [0, 0]])[groups]
    mouth = 1.6 * np.column_stack([np.cos(angles), np.sin(angles)]) * (groups == 3)[:, None]
    return centres + mouth + rng.normal(0, 0.1, (700, 2)), groups


def discs(n_groups: int, rng: np.random.Generator) -> Shape:
    """Evenly filled discs of unequal sizes, each of which nearly touches an earlier one."""
    centres, radii = np.zeros((1, 2)), rng.uniform(1, 2.2, n_groups)
    while (size := len(centres)) < n_groups:
        parent, angle = rng.integers(size), rng.uniform(0, 2 * np.pi)
        new = centres[parent] + (radii[parent] + radii[size] + rng.uniform(0.3, 1.5)) * np.array(
            [np.cos(angle), np.sin(angle)]
        )
        if (np.linalg.norm(centres - new, axis=1) > radii[:size] + radii[size] + 0.29).all():
            centres = np.vstack([centres, new])
    groups = np.repeat(np.arange(n_groups), (45 * radii**2).astype(int))
    places = radii[groups] * np.sqrt(rng.random(len(groups))) * np.exp(2j * np.pi * rng.random(len(groups)))
    return centres[groups] + np.column_stack([places.real, places.imag]), groups


def unequal_blobs(rng: np.random.Generator) -> Shape:
    """Nine groups, of which two hold most of the rows."""
    points, groups = blobs(9, 2, rng)
    centres = 1.5 * np.array([points[groups == group].mean(axis=0) for group in range(9)])
    groups = np.repeat(np.arange(9), [500, 500, *[30] * 7])
    return centres[groups] + rng.normal(size=(len(groups), 2)), groups


def arms(rng: np.random.Generator) -> Shape:
    """Two spirals of one turn each."""
    groups, turns = rng.integers(2, size=900), np.sqrt(rng.uniform(0.1, 1.7, 900))
    places = turns * np.exp(2j * np.pi * (turns + groups / 2))
    return np.column_stack([places.real, places.imag]) + rng.normal(0, 0.03, (900, 2)), groups


SHAPE_DESIGNS: dict[str, Callable[[np.random.Generator], Shape]] = {
    "12 blobs in 5 columns": partial(blobs, 12, 5),
    "15 blobs": partial(blobs, 15, 2),
    "20 blobs in 3 columns": partial(blobs, 20, 3),
    "31 blobs": partial(blobs, 31, 2),
    "45 blobs": partial(blobs, 45, 2),
    "two rings": partial(rings, 2, 2),
    "three rings": partial(rings, 3, 2),
    "two shells": partial(rings, 2, 3),
    "thin moons": partial(moons, 0.05),
    "thick moons": partial(moons, 0.09),
    "bars": bars,
    "a face": a_face,
    "4 discs": partial(discs, 4),
    "7 discs": partial(discs, 7),
    "10 discs": partial(discs, 10),
    "unequal blobs": unequal_blobs,
    "two arms": arms,
}
