"""A methods paragraph for a result, ready to paste."""

from collections import Counter
from typing import Any

from mixcore._version import __version__
from mixcore.analysis.fit import fit_statistics
from mixcore.base.inputs import roles_of
from mixcore.data.completions import lack_adjusters
from mixcore.data.redundancy.types import Dummies, Formula, Lookup, Nested, Skipped, Slip
from mixcore.data.weights import SurveyWeights
from mixcore.results.result import Result
from mixcore.utils.text import counted

_REDUNDANCY_WORDS = {
    (Dummies,): "Dummy variables were merged into their nominal variable ({}).",
    (Formula, Lookup, Nested): "Variables that repeated the information of others were left out ({}).",
    (Skipped,): "Skipped questions were treated as missing by design ({}).",
    (Slip,): "Up to three values far beyond each end of a variable were treated as missing ({}).",
}


def methods_paragraph(result: Result) -> str:
    """The data, the model's structure, how it was estimated and edited, and what was found."""
    estimation = [method_words(result.model), result.model.solution_.edit_words]
    return " ".join(filter(None, [*_on_data(result), *_on_structure(result), *estimation, *_on_findings(result)]))


def _on_structure(result: Result) -> list[str]:
    redundancies, sentences = result.schema.redundancies, []
    for kinds, words in _REDUNDANCY_WORDS.items():
        treated = [one for one in redundancies if isinstance(one, kinds)]
        if names := list(dict.fromkeys(name for one in treated for name in one.given_names(redundancies))):
            rest = f" and {len(names) - 8} more" if len(names) > 8 else ""
            sentences.append(words.format(", ".join(map(str, names[:8])) + rest))
    if pairs := [f"{first} with {second}" for first, second in result.model.direct_effects_]:
        sentences.append(f"The model has direct effects within classes for {'; '.join(pairs)}.")
    adjusters, covariates = (", ".join(map(str, names)) for names in roles_of(result.model))
    if adjusters:
        sentences.append(
            f"Every variable was allowed to shift with {adjusters} on its own scale (identity after any transform, log "
            "rate or log odds), by the same amount in all classes; numeric adjusters entered as natural cubic splines "
            "where the rows allowed it."
        )
    if covariates:
        sentences.append(f"Class membership followed a multinomial logit in {covariates}, estimated in one step.")
    return sentences


def _on_data(result: Result) -> list[str]:
    dataset, sentences = result.dataset, []
    kinds = ", ".join(f"{count} {kind}" for kind, count in Counter(result.kinds.values()).most_common())
    analysed = f"{len(dataset.table):,} rows"
    if dataset.frequencies is not None:
        analysed = f"{dataset.frequencies.sum():,.0f} cases, tabulated in {analysed},"
    sentences.append(f"We analysed {analysed} on {len(result.kinds):,} variables ({kinds}) with Mixcore {__version__}.")
    if (reasons := dataset.reading.left_out) is not None and (n_left := int((reasons != "").sum())):
        sentences.append(f"A further {n_left:,} rows were excluded beforehand.")
    if (owners := dataset.reading.owners) is not None:
        sentences.append(
            f"Each row joins those of one {dataset.options.one_row_per}, of which the file had {len(owners):,}."
        )
    sentences += [one.describe() for one in result.recodes]
    if n_gapped := int((result.given_rows.n_observed < len(result.kinds)).sum()):
        sentences.append(
            f"The {n_gapped:,} rows with missing values were kept, assuming values to be missing at random."
        )
    if n_lacking := int(lack_adjusters(result.schema, result.rows).sum()):
        sentences.append(
            f"The {n_lacking:,} rows that lacked an adjusting variable did not enter the estimates or the criteria, "
            "and were classified by summing over its distribution."
        )
    if dataset.weight_column is not None:
        meaning = "frequencies"
        if isinstance(dataset.weights, SurveyWeights):
            size_text = f"{dataset.weights.effective_size:,.0f}"
            meaning = f"survey weights, with criteria on Kish's effective sample size of {size_text}"
        sentences.append(f"Rows were weighted by {dataset.weight_column}, as {meaning}.")
    return sentences


def _on_findings(result: Result) -> list[str]:
    size, sentences = result.size, []
    line = fit_statistics(result)
    entropy = f", relative entropy {line['entropy']:.2f}" if size > 1 else ""
    sentences.append(
        f"The reported model has {counted(size, 'class')} (log-likelihood {line['log_likelihood']:,.1f}, "
        f"{line['n_parameters']:,.0f} parameters, BIC {line['bic']:,.1f}{entropy})."
    )
    if (is_outlier := result.model.labels_ < 0).any():
        sentences.append(f"It sets {result.dataset.count(is_outlier)} aside as outliers.")
    if len(result.residuals) > 1:
        n_pairs = len(result.residuals) * (len(result.residuals) - 1) // 2
        sentences.append(
            f"Bivariate residuals showed unmodelled dependence in {len(result.dependent_pairs) or 'none'} of "
            f"{n_pairs:,} pairs of variables, at the 5% level with Bonferroni's correction."
        )
    if result.outsiders.outcomes is not None:
        how = "means and shares by the BCH method"
        if result.outsiders.predictors is not None:
            how += ", and odds of membership by maximum likelihood on the complete rows"
        sentences.append(
            f"External variables were related to the classes by the bias-adjusted three-step approach: {how}. Their "
            "robust standard errors allow for the uncertainty of the class model."
        )
    return sentences


def method_words(model: Any) -> str:
    """The sentences that depend on the estimator."""
    return "The fit was stopped before it had finished." if model.solution_.is_unfinished else model._method_words()
