"""From the candidates, which were fitted to a sample, to results on all the rows."""

from dataclasses import replace

from mixcore.base.criteria import compute_criteria
from mixcore.base.fit import Fit
from mixcore.distributions.merged import Merged
from mixcore.models.auto.candidates import Candidate
from mixcore.models.auto.gaps import joined_by
from mixcore.models.auto.judgement import Judgement
from mixcore.models.auto.segments import CUTS, Bounds, held_to_share, with_own_shares
from mixcore.models.em.engine import ModelConstraints
from mixcore.models.em.search.adaptive import AdaptiveFitter
from mixcore.models.em.search.film import TRIAL
from mixcore.models.em.search.settings import VERDICT


def come_to_rest(judgement: Judgement, chosen: Candidate) -> Fit:
    """Show the steps from the last displayed fit to the chosen one in the history and the player. Nothing is fitted.

    Returns the chosen fit, with class ids that match those already displayed.
    """
    fitter, classes = judgement.candidates.fitter, chosen.tiles or chosen
    before, by_size = fitter.film.shown_size, {other.size: other for other in judgement.order if not other.tiles}
    fewer = "lower BIC" if judgement.is_by_bic else "fewer"
    for size in range(before - 1, classes.size, -1):
        if size in by_size:
            fitter.film.show(by_size[size].fit, fewer)
    phase = "polishing"
    if classes.size != before:
        phase = "split" if classes.size > before else fewer
    shown = fitter.film.show(classes.fit, phase)
    if not isinstance(groups := chosen.fit.model, Merged):
        return shown
    gaps = judgement.candidates.tests(shown.model, classes.labels)
    joins = [gap.pair for gap in gaps if len(set(groups.owners[[*gap.pair]])) == 1]
    for n_joined in range(1, len(joins) + 1):
        joined = Merged.of(shown.model, joined_by(classes.size, joins[:n_joined]))
        fitter.film.report("join", joined, shown.criteria.log_likelihood)
    return replace(chosen.fit, model=replace(groups, inner=shown.model))


class Finisher:
    """Refits candidates to the whole table, with any covariates, and holds them to the analyst's least share."""

    def __init__(
        self, fitter: AdaptiveFitter, constraints: ModelConstraints, bounds: Bounds, is_oversampled: bool
    ) -> None:
        self._sample, self._bounds, self._is_oversampled = fitter, bounds, is_oversampled
        rows, self._has_covariates = fitter.encoded.rows, constraints.has_covariates
        self._whole = fitter.on(rows, constraints) if self._has_covariates else fitter.on_all_rows()

    @property
    def takes_long(self) -> bool:
        return self._whole is not self._sample

    def __call__(self, candidate: Candidate, shown: Fit | None, is_listed: bool, is_segments: bool) -> Fit:
        """`shown` is the fit on the screen, if this candidate is the result. The others get less effort."""
        fit = shown or candidate.fit
        if isinstance(groups := fit.model, Merged) and candidate.tiles:
            tiles = replace(candidate.tiles.fit, model=groups.inner)
            model = groups.with_inner(self._refitted(tiles, shown is not None, is_listed).model)
            criteria, labels = compute_criteria(model, self._whole.rows)
            return replace(fit, model=model, criteria=criteria, labels=labels)
        # EM at length would move segments off their bounds.
        carried = self._refitted(fit, shown is not None and not is_segments, is_listed)
        if not self._bounds.share:
            return carried
        held = self._within_bounds(fit, carried) if is_listed else carried
        is_held = held is not carried or is_segments or candidate.start.startswith(CUTS)
        return with_own_shares(self._whole, held) if is_held else carried

    def _refitted(self, fit: Fit, is_result: bool, is_listed: bool) -> Fit:
        if is_result:
            return self._whole.refit(fit, VERDICT.n_final_iterations)
        is_refitted = is_listed or self._has_covariates
        return self._whole.refit(fit, VERDICT.n_brief_iterations if is_refitted else int(self._is_oversampled), TRIAL)

    def _within_bounds(self, sampled: Fit, carried: Fit) -> Fit:
        """On all the rows, a class may end a little under the share that it had in the sample."""
        fit = held_to_share(self._whole, carried, self._bounds.share)
        if self._bounds.holds_for(fit, self._whole.rows):
            return fit
        return held_to_share(self._whole, self._whole.refit(sampled, 0), self._bounds.share)
