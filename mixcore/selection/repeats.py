"""How sure is K? Run the whole search again on parts of the rows."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.base import clone

from mixcore.base.criteria import classify
from mixcore.base.fit import Fit
from mixcore.base.inputs import encode, weights_of, with_fitted_names
from mixcore.base.progress import Callback
from mixcore.base.tasks import TaskCallback, Tasks, seeds
from mixcore.data.weights import SurveyWeights, Weights
from mixcore.inference.resampling import fitted_rows
from mixcore.models.auto.estimator import AutoMixture, with_verdicts
from mixcore.models.auto.sentences import either
from mixcore.models.auto.verdict import MODERATE, MOSTLY, NEARLY_ALWAYS, STRONG, WEAK, Verdict
from mixcore.parsing.frames import as_table
from mixcore.utils.arrays import Floats, Ints, sum_by
from mixcore.utils.errors import FitCancelled, InputError
from mixcore.utils.validation import as_generator, check_whole_number

KEPT_SHARE = 0.8
_COMPARED_ROWS = 5000


class _Repeat(NamedTuple):
    size: int  # that the evidence was for
    labels: dict[int, Ints]  # by K, of the rows that are compared


def repeat_search(
    model: AutoMixture,
    X: Any,
    n_repeats: int = 10,
    *,
    sample_weight: Any = None,
    random_state: Any = 0,
    n_jobs: int | None = None,
    callback: TaskCallback | None = None,
) -> AutoMixture:
    """Measure how sure K is, by running the whole fit again on random parts of 80% of the rows.

    The classes stay as they are. The verdict's strength is lowered to moderate if its K was found in under 80% of the
    repeats, and to weak if in under half. Each class gets a `stability`: its mean Jaccard index with the most similar
    class of each repeat's fit at the same K (Hennig).

    Parameters
    ----------
    model : AutoMixture
        A fitted one.
    X : DataFrame or array of shape (n_rows, n_columns)
        The table that it was fitted to.
    n_repeats : int
        Each takes about as long as the fit did.
    sample_weight : array-like of shape (n_rows,) or SurveyWeights, optional
        Those of the fit.
    random_state : int, Generator or None
        For the parts, and for the fits to them.
    n_jobs : int, optional
        The number of worker processes, or -1 for one on each core. It changes no result.
    callback : function, optional
        It receives the numbers of repeats done and planned, and returns True to stop. With one worker it is also called
        during each repeat.

    Returns
    -------
    repeated : AutoMixture
        A fitted copy. Its verdict's `evidence` has `came_up`, `stability` and `least_stability` for each K.
    """
    check_whole_number("n_repeats", n_repeats, 1)
    if not can_repeat(model):
        raise InputError("The search is repeated for a fitted AutoMixture. Fit one that was saved earlier again first.")
    fitted_rows(model, X, sample_weight)
    table, rng = with_fitted_names(model, as_table(X)), as_generator(random_state)
    weights = weights_of(model, rows := encode(model, table)[0], sample_weight)
    compared = rng.permutation(np.flatnonzero(weights.values))[:_COMPARED_ROWS]
    tasks = Tasks(n_repeats, n_jobs, callback)
    watch = (lambda _: tasks.report()) if callback and tasks.is_serial else None
    work = [(clone(model), table, weights, compared, seed, watch) for seed in seeds(rng, n_repeats)]
    repeats = [repeat for repeat in tasks.run(_repeat, work) if repeat]
    if tasks.is_stopped:
        raise FitCancelled("The repeats of the search were stopped.")
    if not repeats:
        raise InputError("No fit to 80% of the rows kept to these settings, so the search cannot be repeated.")

    def stabilities(fit: Fit) -> Floats:
        own, others = classify(fit.model, rows.take(compared)), (repeat.labels.get(fit.size) for repeat in repeats)
        found = [_jaccards(own, other, weights.values[compared], fit.size) for other in others if other is not None]
        return np.mean(found, axis=0) if found and fit.size > 1 else np.full(fit.size, np.nan)

    verdicts, sizes = model.verdicts_, [repeat.size for repeat in repeats]
    by_fit = {fit: stabilities(fit) for fit in verdicts}
    by_size = {size: by_fit[fit] for size, fit in model.fits_.items()}
    return with_verdicts(
        model, {fit: _informed(verdict, sizes, by_fit[fit], by_size) for fit, verdict in verdicts.items()}
    )


def can_repeat(model: Any) -> bool:
    """Whether `repeat_search` takes this model."""
    return isinstance(model, AutoMixture) and hasattr(model, "verdict_") and not model.rule_note_


def _repeat(
    model: AutoMixture, table: pd.DataFrame, weights: Weights, compared: Ints, seed: int, watch: Callback | None
) -> _Repeat | None:
    """Each row is kept by lot, so that none counts twice, as it would in a bootstrap sample. None if the rows that
    are left do not allow the analyst's settings."""
    rng = np.random.default_rng(seed)
    if weights.is_survey:
        kept = weights.values * (rng.random(len(table)) < KEPT_SHARE)
    else:
        kept = rng.binomial(weights.values.clip(0, 1e15).astype(np.int64), KEPT_SHARE).astype(float)
    part = SurveyWeights(kept[kept > 0]) if weights.is_survey else kept[kept > 0]
    try:
        model.set_params(random_state=rng)._fit(table[kept > 0], part, watch)
        rows = encode(model, table.iloc[compared])[0]
    except InputError:
        return None
    labels = {size: classify(fit.model, rows) for size, fit in model.fits_.items()}
    return _Repeat(model.answer_.n_components, labels)


def _jaccards(own: Ints, other: Ints, weights: Floats, size: int) -> Floats:
    """For each class of `own`, its largest |A ∩ B| / |A ∪ B| with a class of `other`."""
    shared = sum_by(own * size + other, weights, size * size).reshape(size, size)
    unions = shared.sum(axis=1, keepdims=True) + shared.sum(axis=0) - shared
    return (shared / np.maximum(unions, 1e-300)).max(axis=1)


def _informed(verdict: Verdict, sizes: list[int], stabilities: Floats, by_size: dict[int, Floats]) -> Verdict:
    """The verdict, with what repeats that gave these `sizes` say of it."""
    best, lines = verdict.sizes[0], verdict.evidence
    by_size = by_size | dict.fromkeys(lines.loc[lines["selected"], "n_components"], stabilities)
    found = [by_size.get(size, np.full(1, np.nan)) for size in lines["n_components"]]
    evidence = lines.assign(
        came_up=[sizes.count(size) / len(sizes) for size in lines["n_components"]],
        stability=[values.mean() for values in found],
        least_stability=[values.min() for values in found],
    )
    share, others = sizes.count(best) / len(sizes), tuple(set(sizes) - {best})
    count = f"{sizes.count(best)} of {len(sizes)}"
    sentence = f"The whole search was repeated on 80% of the rows. K = {best} was found in {count} repeats"
    sentence += f", and otherwise K = {either(others)}." if others else "."
    strength = verdict.strength
    if share < MOSTLY:
        strength = WEAK
    elif share < NEARLY_ALWAYS and strength == STRONG:
        strength = MODERATE
    reasons = verdict.reasons[:-1] if verdict.n_repeats else verdict.reasons  # less the sentence on earlier repeats
    return replace(
        verdict,
        strength=strength,
        headline=verdict.headline.replace(f"on {verdict.strength} evidence", f"on {strength} evidence"),
        reasons=(*reasons, sentence),
        evidence=evidence,
        classes=None if verdict.classes is None else verdict.classes.assign(stability=stabilities),
        n_repeats=len(sizes),
    )
