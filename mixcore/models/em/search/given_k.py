"""The adaptive fit of a given number of classes: the best of several starts, each under its own structure."""

import numpy as np

from mixcore.base.fit import Fit
from mixcore.models.em.search.adaptive import AdaptiveFitter
from mixcore.models.em.search.fitter import TRIAL, bic
from mixcore.models.em.starts import Starts, nearest, one_hot
from mixcore.models.options import AUTO
from mixcore.utils.arrays import Floats


def from_starts(fitter: AdaptiveFitter, size: int, init: str, n_init: int) -> Fit:
    starts = Starts(fitter.encoded.schema, fitter.rows, False, fitter.points.overall.T)
    partitions = [one_hot(labels) for labels in starts.candidates(init, size, n_init, fitter.rng)]
    return from_partitions(fitter, partitions, grows=init == AUTO)


def from_partitions(fitter: AdaptiveFitter, partitions: list[Floats], grows: bool = False) -> Fit:
    """The best fit from these class probabilities and, if it `grows`, from splitting one class again and again."""
    partitions, single = [_completed(fitter, partition) for partition in partitions], np.ones((1, len(fitter.rows)))
    # A poor start would leave most columns idle. So each is first improved by EM with as few idle as possible.
    structure = max(fitter.propose(single, is_rough=True), key=lambda option: len(option.active.margins))
    softened = (0.7 * partition + 0.3 / len(partition) for partition in partitions)
    starts, n_iterations = (fitter.engines.start(structure, start) for start in softened), fitter.settings.n_iterations
    moved = [fitter.run(structure, start, "start", TRIAL, n_iterations).responsibilities for start in starts]
    trials = [fitter.trial(start, "start") for start in (partitions[0], *moved)]
    if grows:
        fit = fitter.trial(single, "start")
        for _ in partitions[0][1:]:
            fit = fitter.split(fit) or fit
        trials.append(fit)
    best = fitter.adapt(max(trials, key=lambda fit: (fit.size, -bic(fit))))
    return fitter.adapt(varied) if (varied := fitter.vary(best)) is not best else best


def _completed(fitter: AdaptiveFitter, responsibilities: Floats) -> Floats:
    """With each row that has no class given to the one with the nearest centre."""
    is_unknown = responsibilities.sum(axis=0) < 0.5
    if is_unknown.any():
        points, responsibilities = fitter.points.overall, responsibilities.copy()
        centres = responsibilities @ points / responsibilities.sum(axis=1, keepdims=True)
        responsibilities[nearest(points[is_unknown], centres), is_unknown] = 1
    return responsibilities
