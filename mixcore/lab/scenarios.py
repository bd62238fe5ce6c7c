"""The papers' simulation studies, by name."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import optimize, stats

from mixcore.datasets.benchmark_designs import BIVARIATE, UNIVARIATE
from mixcore.datasets.designs import PEEL, SHAPES, TRILLIUM, regular_design, shape_design
from mixcore.datasets.simulate import Design
from mixcore.distributions.registry import FAMILIES
from mixcore.lab.copula_truth import COPULA_SIMULATIONS, CopulaTruth
from mixcore.utils.arrays import Floats

# Table 15 of Chassagnol and others: the overlap, the first class's weight, and whether the classes are round.
_HIGH_DIMENSIONAL = {
    "HD1": (1e-4, 0.5, True),
    "HD2": (1e-4, 0.19, True),
    "HD3": (1e-4, 0.5, False),
    "HD4": (1e-4, 0.21, False),
    "HD5": (0.2, 0.5, True),
    "HD6": (0.2, 0.15, True),
    "HD7": (0.2, 0.5, False),
    "HD8": (0.2, 0.69, False),
}

_KINDS = {"B": "a binary", "P": "a count", "M": "a nominal"}


@dataclass(frozen=True)
class Scenario:
    """A simulation design from one of the papers."""

    about: str
    n_rows: int
    source: Design | CopulaTruth | str  # or the name of a high-dimensional design, which takes time to find
    algorithm: str = "em"  # the one that its paper studies
    outlier_share: float = 0.0

    def truth(self) -> Design | CopulaTruth:
        return high_dimensional(self.source) if isinstance(self.source, str) else self.source


@cache
def high_dimensional(name: str) -> Design:
    """The paper gives no parameters, so two classes in 10-D are drawn once and moved apart to its overlap.

    No Bayes error can exceed the smaller weight. Where the table's overlap does, it is read as the sum of the
    two classes' own error rates, which is twice the Bayes error when they are equally large.
    """
    overlap, weight, is_round = _HIGH_DIMENSIONAL[name]
    weights, rng = np.array([weight, 1 - weight]), np.random.default_rng(int(name[2:]))
    turns = stats.ortho_group.rvs(10, 2, rng)
    log_volumes, log_shapes = rng.uniform(-0.1, 0.1, (2, 1, 1)), rng.uniform(-0.4, 0.4, (2, 1, 10))
    scales = np.exp(log_volumes) * np.eye(10) if is_round else (turns * np.exp(log_volumes + log_shapes)) @ turns.mT
    normals = rng.standard_normal((20_000, 10))
    counting = weights if overlap < weights.min() else np.ones(2)

    def centres(distance: float) -> Floats:
        return np.outer([0, distance], turns[0].sum(axis=1) / np.sqrt(10))

    def excess(distance: float) -> float:
        return float(np.log(counting @ _error_rates(weights, centres(distance), scales, normals) / overlap))

    return Design(weights, centres(optimize.brentq(excess, 0.01, 12, xtol=1e-3)), scales)


def _error_rates(weights: Floats, centres: Floats, scales: Floats, normals: Floats) -> Floats:
    """The share of each of two Gaussian classes that Bayes' rule gets wrong, by importance sampling between them."""
    precisions = np.linalg.inv(scales)
    covariance = np.linalg.inv(precisions.mean(axis=0))
    middle = covariance @ np.matvec(precisions, centres).mean(axis=0)
    points = middle + normals @ np.linalg.cholesky(covariance).T
    logs = np.array([stats.multivariate_normal.logpdf(points, *pair) for pair in zip(centres, scales, strict=True)])
    is_lost = (logs + np.log(weights)[:, None]).argmax(axis=0) != np.arange(2)[:, None]
    return (is_lost * np.exp(logs - stats.multivariate_normal.logpdf(points, middle, covariance))).mean(axis=1)


def _shares(design: Design) -> str:
    return "/".join(f"{weight:g}" for weight in design.weights)


def _catalogue() -> dict[str, Scenario]:
    found = {}
    for name, design in UNIVARIATE.items():
        about = f"4 classes on a line, weights {_shares(design)}, deviation {np.sqrt(design.scales[0, 0, 0]):g}"
        found[name] = Scenario(about, 2000, design)
    for name, design in BIVARIATE.items():
        place = "close" if design.centres.max() < 10 else "far apart"
        correlations = " and ".join(f"{correlation:g}" for correlation in design.scales[:, 0, 1])
        about = f"2 classes in 2-D, {place}, weights {_shares(design)}, correlations {correlations}"
        found[name] = Scenario(about, 500, design)
    for name, (overlap, weight, is_round) in _HIGH_DIMENSIONAL.items():
        form = "round" if is_round else "elongated"
        about = f"2 {form} classes in 10-D, overlap {overlap:g}, weights {weight:g}/{1 - weight:g}"
        for letter, n_rows in (("a", 200), ("b", 2000)):
            found[name + letter] = Scenario(about, n_rows, name)
    for percent in (2, 4):
        about = f"2 separate classes on a line, with {percent}% uniform outliers"
        found[f"outliers{percent}"] = Scenario(about, 2000, regular_design(2, 1, "", 8), "em", percent / 100)
    for family in ("gaussian", "student", "sal"):  # those of the paper
        ending, title = "" if family == "gaussian" else f"-{family}", FAMILIES[family].name
        for name, shape in SHAPES.items():
            columns = ", ".join([f"{shape.n_continuous} continuous columns", *map(_KINDS.__getitem__, shape.discrete)])
            about = f"{shape.n_classes} {title} classes, {columns}"
            found[name + ending] = Scenario(about, 600, shape_design(name, family), "dem")
    found["trillium"] = Scenario("3 SAL classes in 2-D", 300, TRILLIUM, "dem")
    found["Peel"] = Scenario("3 Student classes in 2-D", 200, PEEL, "dem")
    for name, truth in COPULA_SIMULATIONS.items():
        found[name] = Scenario(truth.about, 500, truth)
    return found


SCENARIOS = _catalogue()
