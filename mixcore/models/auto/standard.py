"""Standard latent class and latent profile analysis: maximum likelihood from many starts at each K, and K by BIC."""

from dataclasses import replace
from itertools import count
from typing import Any

import numpy as np

from mixcore.base.fit import Fit
from mixcore.data.schema import Schema
from mixcore.models.auto.candidates import Candidates, sorted_by_bic
from mixcore.models.auto.judgement import Judgement
from mixcore.models.em.converge import converge
from mixcore.models.em.diagnostics import most_parameters, n_parameters_at
from mixcore.models.em.each_k import MANY_STARTS, TO_THE_MAXIMUM, Best, Specification
from mixcore.models.em.search.adaptive import N_SHIFT_ROUNDS, AdaptiveFitter
from mixcore.models.em.search.film import TRIAL

_PAST_BEST = 2  # classes beyond the lowest BIC so far, which show that it is the lowest
_N_SHOWN = 40  # iterations of each K's best start, for the player; later ones move no row that one can see


def by_likelihood(fitter: AdaptiveFitter, asked: int, most: int) -> Judgement:
    """Fit K = 1, 2, ... to all the rows, until BIC has risen twice or the items cannot determine another class.

    Parameters
    ----------
    fitter : AdaptiveFitter
        With one choice of margins and no prior. The starts are compared on its rows, which may be a sample.
    asked : int
        The analyst's least K, which is fitted in any case.
    most : int
        The largest K.
    """
    whole, single = fitter.on_all_rows(), fitter.fit_from(np.ones((1, len(fitter.rows))), "start")
    structure, n_free = single.structure, most_parameters(fitter.encoded.schema)
    trials = Specification(fitter.engine(structure), single.model.classes, fitter.reporter(structure, TRIAL))
    fits: dict[Fit, Fit] = {}  # each fit to all the rows, and the same classes on the fitter's rows
    fewer, fitter.film.new_ids = None, count(1)
    for size in range(1, most + 1):
        if size > asked and n_parameters_at(single.model, size) > n_free:
            break
        best = trials.fit(size, [], fewer, MANY_STARTS, fitter.rng)
        fit = _at_maximum(whole, structure, best)
        if fit.size < size:
            break
        _show_climb(fitter, structure, best)
        fits[fit] = replace(
            fitter.assess(fit.structure, fit.model.classes, fit.source, fit.converged),
            n_starts=best.n_starts,
            n_repeated=best.n_repeated,
        )
        fewer, lowest = best.end, min(fits, key=lambda other: other.criteria.bic)
        if size >= max(lowest.size + _PAST_BEST, asked):
            break

    candidates = Candidates(fitter, fits[lowest])
    for fit, sampled in fits.items():
        candidate = candidates.add(sampled, "many starts")
        candidate.measures = candidate.measures._replace(bic=fit.criteria.bic, icl=fit.criteria.icl)
    return Judgement(candidates, sorted_by_bic(candidates), is_by_bic=True, is_on_all_rows=True)


def _at_maximum(whole: AdaptiveFitter, structure: Any, best: Best) -> Fit:
    """The best start, run on with all the rows. Any adjusters' shifts are fitted in turn with the classes."""
    classes = best.end.mixture
    for _ in range(N_SHIFT_ROUNDS):
        specification = Specification(whole.engine(structure), classes, whole.reporter(structure, TRIAL))
        end = specification.run(classes, TO_THE_MAXIMUM)
        fit, classes = whole.assess(structure, end.mixture, "restart", end.converged), end.mixture
        if not (structure := whole.engines.better_shifts(structure, fit.model, 1e-4)):
            break
    return fit


def _show_climb(fitter: AdaptiveFitter, structure: Any, best: Best) -> None:
    """Run the best start once more for the history and the player, in the colours of the classes that it replaces."""
    film, end = fitter.film, fitter.assess(structure, best.end.mixture, "restart")
    matched = film.matched(end)
    new_ids = dict(zip(end.model.ids, matched.model.ids, strict=True))
    start = best.start.replace(ids=np.array([new_ids[number] for number in best.start.ids]))

    def report(classes: Any, log_likelihood: float) -> None:
        film.report("best start", *fitter.completed(structure, classes, log_likelihood))

    converge(fitter.engine(structure), start, 0.1, _N_SHOWN, report)
    film.shown = matched
    film.report("best start", matched.model, matched.criteria.log_likelihood)


def standard_warnings(schema: Schema, fit: Fit) -> list[str]:
    """What a reviewer would ask of one K's fit."""
    notes = []
    if fit.criteria.n_parameters > (n_free := most_parameters(schema)):
        notes.append(
            f"With K = {fit.size} the model has {fit.criteria.n_parameters:,} parameters, but these items can "
            f"determine only {n_free:,.0f}. Other classes would fit as well. Ask for fewer, or add items."
        )
    if fit.size > 1 and fit.n_repeated == 1:
        notes.append(
            f"Only one of {fit.n_starts} starts reached the best log-likelihood at K = {fit.size}, so there may be a "
            "higher one. Try another seed."
        )
    if not fit.converged:
        notes.append(f"EM had not converged at K = {fit.size}, so this model is approximate.")
    return notes
