"""The adaptive fit of a given number of classes: the best of several starts, each under its own structure."""

import numpy as np

from mixcore.base.fit import Fit
from mixcore.models.em.search.adaptive import AdaptiveFitter
from mixcore.models.em.search.film import TRIAL
from mixcore.models.em.search.fitter import bic
from mixcore.models.em.starts.partitions import Starts, completed, one_hot
from mixcore.models.options import AUTO
from mixcore.utils.arrays import Floats


def from_starts(fitter: AdaptiveFitter, size: int, init: str, n_init: int) -> Fit:
    """The best fit with `size` classes, from the starts that `init` and `n_init` name, as in `EMMD`."""
    starts = Starts(fitter.encoded.schema, fitter.rows, False, fitter.points.overall.T)
    partitions = [one_hot(labels) for labels in starts.candidates(init, size, n_init, fitter.rng)]
    return from_partitions(fitter, partitions, grows=init == AUTO)


def from_partitions(fitter: AdaptiveFitter, partitions: list[Floats], grows: bool = False) -> Fit:
    """The best fit from these class probabilities (K, n) and, if it `grows`, from splitting one class K − 1 times."""
    partitions = [completed(partition, fitter.points.overall) for partition in partitions]
    single = np.ones((1, len(fitter.rows)))
    # Under a poor start most columns would seem non-discriminating. So each is first improved by EM with all of them.
    structure = max(fitter.propose(single, is_rough=True), key=lambda other: len(other.discriminating.options))
    improved = []
    for partition in partitions:
        start = fitter.engines.start(structure, 0.7 * partition + 0.3 / len(partition))
        improved.append(fitter.run(structure, start, "start", TRIAL, fitter.settings.n_iterations).responsibilities)
    trials = [fitter.fit_from(responsibilities, "start") for responsibilities in (partitions[0], *improved)]
    if grows:
        fit = fitter.fit_from(single, "start")
        for _ in range(len(partitions[0]) - 1):
            fit = fitter.split(fit) or fit
        trials.append(fit)
    best = fitter.reselect(max(trials, key=lambda fit: (fit.size, -bic(fit))))
    winner = fitter.try_runners_up(best)
    return best if winner is best else fitter.reselect(winner)
