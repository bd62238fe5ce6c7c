"""The axes of a copula class's map as they are drawn: named by their columns, and as long as the class needs."""

from typing import TYPE_CHECKING

import numpy as np

from mixcore.data.titles import Titles
from mixcore.results.maps import Axis

if TYPE_CHECKING:
    from mixcore.models.copula.maps import ClassMap

_MOST_NAMED = 3
_OWN_REACH, _FURTHEST_REACH = 3.3, 8.0  # in standard deviations of the class


def class_axis(class_map: "ClassMap", name: str, titles: Titles, sign: float = 1.0, room: int = 32) -> Axis:
    """Titled like "spend + visits − age (45%)", with about `room` letters for the names.

    Its limits hold the class whole, and the other rows unless they are far out.
    """
    loadings, values = sign * class_map.loadings[name].to_numpy(), sign * class_map.coordinates[name].to_numpy()
    labels = titles.directions(class_map.loadings.index, 18)
    order = np.argsort(-np.abs(loadings).round(9), kind="stable")
    strong = order[np.abs(loadings[order]) >= 0.6 * np.abs(loadings).max()]
    n_fitting = int((np.cumsum([len(labels[index]) + 3 for index in strong]) <= room + 3).sum())
    named = sorted(strong[: np.clip(n_fitting, 1, _MOST_NAMED)], key=lambda index: loadings[index] < 0)
    terms = " ".join(f"{'−' if loadings[index] < 0 else '+'} {labels[index]}" for index in named).removeprefix("+ ")
    rest = f", {len(strong) - len(named)} more" if len(strong) > len(named) else ""

    deviation = max(float(np.linalg.norm(loadings)), 0.3)
    low, high = np.clip(1.07 * np.quantile(values, [0.01, 0.99]) / deviation * [-1, 1], _OWN_REACH, _FURTHEST_REACH)
    title = f"{terms}{rest} ({class_map.explained[name]:.0%})"
    return Axis(title, values, limits=(-low * deviation, high * deviation))
