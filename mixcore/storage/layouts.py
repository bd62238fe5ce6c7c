"""The records whose layout in a file is not their class's, in the present format or an earlier one."""

import re
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from mixcore.base.assignment import Assignment
from mixcore.base.criteria import classify
from mixcore.base.fit import Fit
from mixcore.data.columns import Column
from mixcore.data.known import Known
from mixcore.data.population import Population
from mixcore.data.redundancy.types import Slip
from mixcore.data.schema import Schema
from mixcore.data.weights import Weighting
from mixcore.distributions.independent import Independent
from mixcore.distributions.merged import Merged
from mixcore.distributions.mixture import Mixture
from mixcore.distributions.priors import ClassPrior, EqualWeights
from mixcore.io.findings import CHECK, Findings, Remark
from mixcore.models.auto.estimator import AutoMixture
from mixcore.models.auto.gaps import Gap
from mixcore.models.auto.verdict import GROUPS, Verdict
from mixcore.models.em.demmd import DEMMD
from mixcore.models.options import MDGMM_AS_PUBLISHED
from mixcore.storage.composite import MergedBySum
from mixcore.storage.estimators import restored, state_of
from mixcore.utils.arrays import Floats, Ints
from mixcore.utils.text import quoted

_OTHER_RULE = "An earlier release of Mixcore found this result, by another rule, so a new fit may differ."


def mixture_parts(mixture: Mixture) -> dict[str, Any]:
    keys = "schema", "weights", "continuous", "discrete", "ids", "outliers", "borders"
    parts = {key: getattr(mixture, key) for key in keys}
    parts["equal_weights"] = isinstance(mixture.prior, EqualWeights)
    return parts if type(mixture.prior) in (ClassPrior, EqualWeights) else parts | {"prior": mixture.prior}


def build_mixture(schema: Schema, weights: Floats, equal_weights: bool, discrete: Any, **parts: Any) -> Mixture:
    """Format 1 holds only the discrete columns' probabilities and rates."""
    discrete = Independent.of(schema, *discrete) if isinstance(discrete, tuple) else discrete
    parts.setdefault("prior", (EqualWeights if equal_weights else ClassPrior)(weights))
    return Mixture(schema, discrete=discrete, **parts)


def known_parts(known: Known) -> dict[str, Any]:
    return {key: getattr(known, key) for key in ("columns", "adjusters", "covariates", "population", "sums_out_gaps")}


def build_known(columns: tuple[Column, ...], examples: Floats | None = None, **parts: Any) -> Known:
    """Format 4 holds the cells of some rows. Only their summary is kept."""
    if examples is not None:
        once = np.ones(examples.shape[1])
        parts |= {"population": Population.of(columns, examples, once, once), "sums_out_gaps": False}
    return Known(columns, **parts)


def slip_parts(slip: Slip) -> dict[str, Any]:
    """Without its values, which format 4 holds."""
    return {key: getattr(slip, key) for key in ("columns", "sources", "fitted", "limits")}


def upgraded_estimator(state: dict[str, Any]) -> dict[str, Any]:
    return _with_assignments(_with_weighting(state))


def _with_assignments(state: dict[str, Any]) -> dict[str, Any]:
    """Formats 1 to 4 hold each row's place among the distinct ones, and the rows of weight 0. Only their classes
    are kept. They hold no weights, so the shares of a weighted fit are those that its model expects.
    """
    if "assignments" in state:
        return state
    places, unweighted, assignments = state.pop("groups"), state.pop("unweighted_rows"), {}
    for entry in (state["solution"], *state.get("rungs", {}).values(), *state.get("shortlist", [])):
        fit = entry.solution if isinstance(entry, Grouping) else entry
        labels = fit.labels.astype(np.intp)[places]
        if unweighted is not None:
            labels[places < 0] = classify(fit.model, unweighted)
        counted = Assignment.of(labels, np.ones(len(labels)), fit.size)
        assignments[fit.model] = counted._replace(shares=fit.model.weights) if state["weighting"] else counted
    return state | {"assignments": assignments}


def _with_weighting(state: dict[str, Any]) -> dict[str, Any]:
    """Formats 1 to 4 do not say whether an estimator had weights. They show in the sample size of its criteria."""
    if "weighting" in state:
        return state
    solution, places = state["solution"], state["groups"]
    n_counted = (solution.labels[places] >= 0).sum() if solution.model.is_trimmed else len(places)
    size = solution.criteria.n_rows
    if np.isclose(size, n_counted, rtol=1e-9) and (places >= 0).all():
        return state | {"weighting": None}
    return state | {"weighting": Weighting(is_survey=not np.isclose(size, round(size), rtol=1e-12), digest=None)}


def with_settings(key: str, state: dict[str, Any]) -> dict[str, Any]:
    """A copula or an MDGMM that was saved before it had these settings is the paper's model."""
    published = {"copula": {"margins": None}, "mdgmm": MDGMM_AS_PUBLISHED}.get(key, {})
    return state | {"settings": published | state["settings"]}


def merged_parts(merged: Merged) -> dict[str, Any]:
    return {"inner": merged.inner, "owners": merged.owners, "assigns_by_sum": isinstance(merged, MergedBySum)}


def build_merged(inner: Any, owners: Ints, assigns_by_sum: bool = True) -> Merged:
    """Format 4 lacks the last key."""
    return MergedBySum(inner, owners) if assigns_by_sum else Merged(inner, owners)


def demmd_parts(model: DEMMD) -> dict[str, Any]:
    ladder = model.ladder_.drop(columns="selected")
    return state_of(model) | {"ladder": {name: column.to_numpy() for name, column in ladder.items()}}


def build_demmd(solution: Fit, rungs: dict[int, Fit], ladder: dict[str, Any], **state: Any) -> DEMMD:
    """The move that led to each rung stands in the ladder's table."""
    sources = dict(zip(ladder["n_components"], ladder["source"], strict=True))
    rungs = {size: replace(fit, source=sources[size]) for size, fit in rungs.items()}
    return restored("demmd", solution=solution if solution.edits else rungs[solution.size], rungs=rungs, **state)


class Grouping(NamedTuple):
    """One of an AutoMixture's results, as a file holds it."""

    solution: Fit
    verdict: Verdict
    description: str
    source: str


def auto_parts(model: AutoMixture) -> dict[str, Any]:
    state = state_of(model)
    groupings = {
        fit: Grouping(fit, verdict, model._descriptions.get(fit, model.description_), fit.source)
        for fit, verdict in model.verdicts_.items()
    }
    rungs = {size: groupings[fit] for size, fit in state["rungs"].items()}
    shortlist = [groupings[fit] for fit in state["shortlist"]]
    return state | {
        "rungs": rungs,
        "shortlist": shortlist,
        "verdict": model.verdict_,
        "description": model.description_,
    }


def build_auto(solution: Fit, verdict: Verdict, description: str, **state: Any) -> AutoMixture:
    """Format 1 holds one grouping, and no ladder."""
    only = Grouping(solution, verdict, description, solution.edits[-1].action if solution.edits else "screening")
    rungs, shortlist = state.pop("rungs", {solution.size: only}), state.pop("shortlist", [only])
    groupings = {grouping.solution: grouping for grouping in (only, *rungs.values(), *shortlist)}
    fits = {saved: replace(saved, source=grouping.source) for saved, grouping in groupings.items()}
    state["rungs"] = {size: fits[grouping.solution] for size, grouping in rungs.items()}
    state["shortlist"] = [fits[grouping.solution] for grouping in shortlist]
    verdicts = {fits[saved]: entry.verdict for saved, entry in groupings.items()}
    if "answer" not in state:
        state["answer"] = answer = _answer_of(shortlist[0].verdict, [*verdicts.values()])
        verdicts = {fit: _with_groups(verdict, answer.n_groups) for fit, verdict in verdicts.items()}
    derived = {
        "verdicts_": verdicts,
        "_descriptions": {fits[saved]: entry.description for saved, entry in groupings.items()},
        "rule_note_": "" if "score" in state["candidates"] else _OTHER_RULE,
    }
    state = {"specification": None, "n_components_competition": None} | state
    return restored("auto", solution=fits[solution], derived=derived, **state)


def _answer_of(first: Verdict, verdicts: list[Verdict]) -> Verdict:
    """On the K that the evidence was for. If another was asked for, formats 2 and 3 name it only in the headline."""
    named = re.search(r"as asked\. The evidence points to (?:K = (\d+)|no clear groups)", first.headline)
    size = first.sizes[0] if first.sizes else int(named[1] or 1) if named else first.n_components
    own = (other for other in verdicts if other.n_components == size and ", as " not in other.headline)
    answer = next(own, replace(first, n_components=size))
    return _with_groups(answer, size if answer.finding in (GROUPS, "") else 1)


def _with_groups(verdict: Verdict, n_groups: int) -> Verdict:
    """Formats 1 to 4 tested no gap. Where they found groups, each class of the answer was called one."""
    evidence = verdict.evidence.assign(gain=verdict.evidence["bic"].iloc[0] - verdict.evidence["bic"])
    return replace(verdict, n_groups=min(verdict.n_components, n_groups), evidence=evidence)


def gap_without_histogram(gap: Gap) -> dict[str, Any]:
    """A bin may hold a single row, and then tells where that row lies and what it weighs."""
    empty = {"centres": np.empty(0), "heights": np.empty((2, 0)), "curve": np.empty(0), "valley": 0}
    return {"pair": gap.pair, "depth": gap.depth, "errors": gap.errors} | empty


def build_findings(
    settings: dict, notes: list[str], doubts: list[str], sheets: list[str], suspect_codes: dict
) -> Findings:
    """Formats 1 and 2 hold the remarks as bare sentences, and the suspected codes apart from them."""
    findings = Findings(settings, [Remark(text) for text in notes], sheets)
    for text in doubts:
        name = next((name for name in suspect_codes if text.startswith(f"Column {quoted(name)} ")), None)
        change = {"missing": {name: suspect_codes[name]}} if name else {}
        findings.remarks.append(Remark(text, CHECK, name, "Treat as missing", change))
    return findings
