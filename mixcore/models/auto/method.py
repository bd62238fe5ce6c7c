"""What AutoMixture did, in the past tense, for a paper."""

from typing import NamedTuple

from mixcore.distributions.merged import Merged
from mixcore.models.auto.verdict import Verdict
from mixcore.models.em.base import EMEstimator

_STANDARD = (
    "Latent class models with up to {} classes, and with items that were independent within classes, were fitted by "
    "EM from several starts, the first from a dynamic EM algorithm (DEM-MD, Pruilh and Allassonnière)."
)
_SEARCH = (
    "Finite mixtures of up to {} classes were fitted by a dynamic EM algorithm (DEM-MD, Pruilh and Allassonnière), and "
    "by EM from k-means and Ward's clustering."
)
_SCORE = (
    "score (from the gain in ICL over a single class, the mean silhouette, the separation of the classes and the "
    "agreement between starts)"
)
_GAPS = (
    "Neighbouring classes were tested for a valley, of a third of the lower peak and two standard errors, in their "
    "smoothed histogram along a cross-fitted discriminant, which gave {}."
)


class Search(NamedTuple):
    """How the result came about."""

    is_standard: bool
    largest: int  # the largest K that was fitted
    answer: Verdict
    asked: str  # the analyst's bounds
    is_own_choice: bool  # False if the analyst exchanged or edited it


def method_words(model: EMEstimator, model_words: str, search: Search) -> str:
    verdict, whole = model.verdict(), model.solution_.model
    parts = [(_STANDARD if search.is_standard else _SEARCH).format(search.largest), model.prior_words()]
    if model.margins is not None and not search.is_standard:
        parts.append("Each variable's distribution within classes was chosen by BIC.")
    if verdict.n_rows < model.solution_.criteria.n_rows - 0.5:
        parts.append(f"The search saw a random {verdict.n_rows:,.0f} rows, and its result was refitted to all.")
    if model.roles.covariates:
        parts.append("The covariates were added once the number of classes had been chosen.")
    parts.append(f"The result, a {model_words}, {_choice(verdict, search, isinstance(whole, Merged))}.")
    if verdict.n_components > 1:
        parts.append(_GAPS.format(f"{verdict.n_groups} groups" if verdict.n_groups > 1 else "no gap"))
    if verdict.n_repeats:
        parts.append(verdict.reasons[-1])
    return " ".join(parts)


def _choice(verdict: Verdict, search: Search, is_joined: bool) -> str:
    best, size = "the lowest BIC" if search.is_standard else f"the highest {_SCORE}", search.answer.n_components
    if not search.is_own_choice:
        return f"was chosen by the analyst; the search had favoured K = {size}"
    if verdict.are_segments or verdict.n_components != size:
        return f"had {best} among models with {search.asked}; without that limit the search favoured K = {size}"
    if is_joined:
        return "had components that tiled interlocking shapes, and these were joined wherever no deep gap parted them"
    if search.is_standard:
        return f"had {best}"
    if size == 1:
        return "was kept, since the best mixture showed no gap, did not lower ICL, and had no distinct classes"
    if verdict.n_groups == size and verdict.evidence.set_index("n_components")["score"].idxmax() != size:
        return f"had a gap between all its classes, and a lower ICL than the model with {best}"
    return f"had {best} among models that no smaller one beat in both BIC and ICL"
