"""How the search ran and its K was chosen, in the past tense, for a paper."""

from typing import Any

from mixcore.distributions.merged import Merged
from mixcore.models.auto.judgement import is_by_items
from mixcore.models.auto.segments import Bounds
from mixcore.models.em.words import DEM_MD, mixture_words, prior_words
from mixcore.models.options import STANDARD

_SCORE = (
    "score (from the gain in ICL over a single class, the mean silhouette, the separation of the classes and the "
    "agreement between starts)"
)


def search_words(model: Any) -> str:
    if model.rule_note_:
        return f"The result is a {model.description_}. {model.rule_note_}"
    verdict, largest = model.verdict_, model.candidates_["n_components"].max()
    if model.family == STANDARD:
        return " ".join([*_standard(model, largest), *_on_repeats(verdict)])
    by_bic = is_by_items(model.solution_.model.schema, model.margins, model.direct_effects)
    if by_bic:
        parts = [
            f"Latent class models with up to {largest} classes, and with items that were independent within classes, "
            f"were fitted by EM from several starts, the first from {DEM_MD}."
        ]
    else:
        parts = [
            f"Finite mixtures of up to {largest} classes were fitted by {DEM_MD}, and by EM from k-means and Ward's "
            "clustering."
        ]
    parts.append(prior_words(model))
    if model.margins is not None and not by_bic:
        parts.append("Each variable's distribution within classes was chosen by BIC.")
    if verdict.n_rows < model.solution_.criteria.n_rows - 0.5:
        parts.append(f"The search saw a random {verdict.n_rows:,.0f} rows, and its result was refitted to all.")
    if model.solution_.model.schema.covariates:
        parts.append("The covariates were added once the number of classes had been chosen.")
    name = mixture_words(model) if model.n_components_ > 1 else model.description_
    parts.append(f"The result, a {name}, {_choice(model, by_bic)}.")
    return " ".join([*parts, *_on_gaps(verdict), *_on_repeats(verdict)])


def _standard(model: Any, largest: int) -> list[str]:
    schema, fit = model.solution_.model.schema, model.solution_
    within = {
        "categorical items were nominal": schema.categorical,
        "counts were Poisson": schema.counts,
        "measurements were Gaussian, with the same variances in all classes": schema.continuous,
    }
    name = "profile" if len(schema.continuous) == len(schema.columns) else "class"
    but = ", but for the direct effects" if model.direct_effects_ else ""
    sizes = f"1 to {largest} classes" if largest > 1 else "a single class"
    parts = [
        f"Latent {name} models with {sizes} were fitted by maximum likelihood, with no prior, by the EM "
        f"algorithm. Within classes the variables were independent{but}; "
        f"{'; '.join(words for words, columns in within.items() if columns)}."
    ]
    if fit.n_starts > 1:
        parts.append(
            f"Each was run from {fit.n_starts} starts, of which {fit.n_repeated} reached the best log-likelihood of "
            "the reported model."
        )
    if model.verdict_.n_rows < fit.criteria.n_rows - 0.5:
        parts.append(f"The starts saw a random {model.verdict_.n_rows:,.0f} rows, and the best was run on with all.")
    return [*parts, f"The result {_choice(model, by_bic=True)}."]


def _on_gaps(verdict: Any) -> list[str]:
    if verdict.n_components == 1:
        return []
    return [
        "Neighbouring classes were tested for a valley, of a third of the lower peak and two standard errors, in "
        "their smoothed histogram along a cross-fitted discriminant, which gave "
        f"{f'{verdict.n_groups} groups' if verdict.n_groups > 1 else 'no gap'}."
    ]


def _on_repeats(verdict: Any) -> list[str]:
    return [verdict.reasons[-1]] if verdict.n_repeats else []


def _choice(model: Any, by_bic: bool) -> str:
    """Why an AutoMixture has this solution, as the predicate of a sentence."""
    verdict, size = model.verdict_, model.answer_.n_components
    best = "the lowest BIC" if by_bic else f"the highest {_SCORE}"
    if model.solution_ is not model.shortlist_[0].solution_:
        return f"was chosen by the analyst; the search had favoured K = {size}"
    if verdict.are_segments or verdict.n_components != size:
        asked = (
            f"the {model.n_components} classes that the analyst asked for" if model.n_components else Bounds.of(model)
        )
        return f"had {best} among models with {asked}; without that limit the search favoured K = {size}"
    if isinstance(model.solution_.model, Merged):
        return "had components that tiled interlocking shapes, and these were joined wherever no deep gap parted them"
    if by_bic:
        return f"had {best}"
    if size == 1:
        return "was kept, since the best mixture showed no gap, did not lower ICL, and had no distinct classes"
    if verdict.n_groups == size and verdict.evidence.set_index("n_components")["score"].idxmax() != size:
        return f"had a gap between all its classes, and a lower ICL than the model with {best}"
    return f"had {best} among the mixtures that none with fewer classes beat in both BIC and ICL"
