"""From a ladder on a sample to one on the whole table, in DEMMD's two ways."""

from collections.abc import Mapping

from mixcore.models.em.search.film import TRIAL
from mixcore.models.em.search.ladder import Ladder


def search_on_all_rows(sampled: Ladder, select: str) -> Ladder:
    """For the papers' model: refit the K near the best, and search on for classes that the sample missed.

    `select` is "bic", "icl" or "competition".
    """
    ladder, settings = sampled, sampled.fitter.settings
    if sampled.fitter.rows is not sampled.fitter.encoded.rows:
        best = sampled.best().size
        near = {sampled.competition_stop, *range(1, best + 2)}
        n_iterations = {size: settings.n_brief_iterations if size in near else 0 for size in sampled.fits}
        ladder = _refitted(sampled, n_iterations | {best: settings.n_final_iterations})
        best_fit, below = ladder.best(), ladder.fits.get(ladder.best().size - 1)
        if below and below.converged and below.source == "removal":
            ladder.note_move("removal", best_fit)
        ladder.improve()
    ladder.polish(select)
    return ladder


def refit_on_all_rows(sampled: Ladder, select: str, is_oversampled: bool) -> Ladder:
    """For the adaptive model: the sample decides K, and only that fit gets many iterations on all the rows.

    Smaller K get a few, and larger ones are only scored. Of a large table, those far above the chosen K are dropped.
    If small clusters were oversampled, every fit needs one iteration to correct its class weights.
    """
    sampled.polish(select)
    chosen, settings = sampled.chosen(select).size, sampled.fitter.settings
    is_large = len(sampled.fitter.encoded.rows) > settings.many_rows
    n_iterations = {}
    for size in sampled.fits:
        if size == chosen:
            n_iterations[size] = settings.n_final_iterations
        elif size < chosen and not is_large:
            n_iterations[size] = settings.n_brief_iterations
        elif size <= chosen + 2 or not is_large:
            n_iterations[size] = 1 if is_oversampled else 0
    return _refitted(sampled, n_iterations, shown=chosen)


def _refitted(sampled: Ladder, n_iterations: Mapping[int, int], shown: int | None = None) -> Ladder:
    """The fits of these K, each after at most its number of iterations. The history has all, or the `shown` K."""
    ladder = Ladder(sampled.fitter.on_all_rows(), sampled.max_classes, sampled.criterion)
    ladder.competition_stop = sampled.competition_stop
    for size in sorted(n_iterations, reverse=True):
        phase = "all rows" if shown in (None, size) else TRIAL
        ladder.fits[size] = ladder.fitter.refit(sampled.fits[size], n_iterations[size], phase)
    return ladder
