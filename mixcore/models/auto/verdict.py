"""The judgement in plain words, and as tables."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from mixcore.distributions.covariance.models import COVARIANCES, FACTOR
from mixcore.distributions.registry import FAMILIES
from mixcore.models.auto.candidates import Candidate
from mixcore.models.auto.judgement import ALIKE, APART, CLEAR_GAIN, SIMILAR, TOUCHING, Judgement, Measures, score

_SHAPES = COVARIANCES | {FACTOR: "correlated through a few shared factors"}
# The evidence has a column of votes for each. The last two are never tried; programs may still look them up.
_VOTERS = (*FAMILIES, "latent", "copula")


@dataclass(frozen=True, eq=False)
class Verdict:
    """The recommended K, how sure it is, and why."""

    n_components: int
    runner_up: int | None
    strength: str  # of the evidence for that K: "strong", "moderate" or "weak"
    headline: str
    reasons: tuple[str, ...]
    evidence: pd.DataFrame = field(repr=False)

    def __str__(self) -> str:
        return "\n".join([self.headline, *(f"- {reason}" for reason in self.reasons)])


def describe(candidate: Candidate) -> str:
    continuous = candidate.fit.model.classes.continuous
    if continuous is None:
        return "latent class model" if candidate.size > 1 else "single class"
    if candidate.size == 1:
        return f"single {continuous.name} class"
    return f"{continuous.name} mixture whose classes are {_SHAPES[continuous.scales.covariance]}"


def give_verdict(judgement: Judgement, candidate: Candidate, evidence: pd.DataFrame, is_final: bool = True) -> Verdict:
    """On this candidate, which need not be the answer."""
    size, answer = candidate.size, judgement.answer
    strength = judgement.strength(candidate) if is_final else "weak"
    others = [other.size for other in (answer, *judgement.shortlist(answer), *judgement.ranking) if other.size != size]
    if candidate is not answer:
        found = (
            "no clear groups"
            if answer.size == 1
            else f"K = {answer.size}"
            if answer.size != size
            else "another grouping"
        )
        headline = f"K = {size}, as asked. The evidence points to {found}."
    elif not judgement.ranking:
        headline = "K = 1, with nothing to compare it with."
    elif size == 1:
        headline = f"No clear groups: the rows look like one population, on {strength} evidence."
    else:
        headline = f"{size} groups, on {strength} evidence." if is_final else f"{size} groups."
    reasons = _for_one(judgement) if size == 1 else _for_several(judgement, candidate)
    table = evidence.copy(deep=False)
    table.insert(table.shape[1], "selected", np.equal(list(judgement.by_size), size))
    return Verdict(size, others[0] if others else 1 if size > 1 else None, strength, headline, tuple(reasons), table)


def _for_one(judgement: Judgement) -> list[str]:
    if not judgement.ranking:
        return ["No model with more than one class was tried or could be fitted."]
    best = judgement.best_fitting
    gain, n_rows = judgement.gain(best), judgement.candidates.rows.total
    if not best.is_sound:
        reasons = ["No model with several classes had enough rows in each to call it a group."]
    elif gain <= CLEAR_GAIN:
        standing = f"{-gain:,.0f} worse" if gain < 0 else f"only {gain:.0f} better"
        reasons = [
            f"One population, skewed or correlated if need be, will do: the best grouping fits {standing} in BIC."
        ]
    elif judgement.has_groups:
        reasons = [f"One population fits worse than {best.size} classes, by {gain:,.0f} in BIC."]
    else:
        reasons = [
            f"{best.size} classes fit better than one, by {gain:,.0f} in BIC, but they overlap heavily, or "
            "change from start to start. They seem to tile one odd-shaped cloud."
        ]
    if n_rows < 200:
        is_survey = judgement.candidates.rows.unit_weights is not None
        size = f"an effective sample size of {n_rows:,.0f}" if is_survey else f"{n_rows:,.0f} rows"
        reasons.append(f"With {size}, groups that overlap can go unseen.")
    return reasons


def _for_several(judgement: Judgement, candidate: Candidate) -> list[str]:
    """How apart the classes are, whether another search finds them, and how they fit: what sets the strength."""
    size, gain, agreement = candidate.size, judgement.gain(candidate), judgement.measures[candidate].agreement
    how = (
        "stand clearly apart"
        if candidate.separation >= APART
        else "touch"
        if candidate.separation > TOUCHING
        else "overlap"
    )
    reasons = [
        f"The {size} classes {how}: each lies about {candidate.separation:.1f} standard deviations from its nearest."
    ]
    if not np.isnan(agreement):
        found = "the same" if agreement >= ALIKE else "much the same" if agreement >= SIMILAR else "other"
        reasons.append(
            f"Searches from other starts find {found} classes at K = {size} (agreement {agreement:.2f} of 1)."
        )
    finest = judgement.best_fitting
    if judgement.candidates.rows.total < 30:
        reasons.append("With so few rows, any K is a guess.")
    elif gain <= CLEAR_GAIN < judgement.gain(finest) and candidate is judgement.answer:
        reasons.append(f"Only another grouping, into {finest.size}, fits better than one population. This is clearer.")
    elif gain <= 5 * CLEAR_GAIN:
        reasons.append(f"They fit {'little' if gain > 0 else 'no'} better than one population ({gain:+,.0f} in BIC).")
    elif finest.size == size or finest.bic >= candidate.bic - CLEAR_GAIN:
        reasons.append("They fit far better than one population, and no other K fits clearly better.")
    else:
        but = ", but add little that stands apart" if candidate is judgement.answer and finest.size > size else ""
        reasons.append(f"They fit far better than one population. {finest.size} classes fit better still{but}.")
    return reasons


def evidence_table(judgement: Judgement, stabilities: dict[int, float]) -> pd.DataFrame:
    """A line for each K, on its best candidate. A vote is a route and a family whose own BIC is best there."""
    everyone = sorted([*judgement.ranking, judgement.single], key=lambda candidate: -candidate.bic)
    favourites = {(voter.fit.structure.family, voter.route): voter.size for voter in everyone if voter.is_sound}
    lines = []
    for size, candidate in judgement.by_size.items():
        voters = [family for (family, _), favourite in favourites.items() if favourite == size]
        measures = judgement.measures.get(candidate, Measures(*[np.nan] * 4))
        line = {
            "n_components": size,
            "bic": candidate.bic,
            "icl": candidate.icl,
            "score": score(measures),
        } | measures._asdict()
        line["stability"] = stabilities.get(size, np.nan)
        if size == 1:
            line |= dict.fromkeys(("bic", "icl"), judgement.single_bic)
        lines.append(line | {f"votes {family}": voters.count(family) for family in _VOTERS})
    return pd.DataFrame(lines)


def candidate_table(judgement: Judgement) -> pd.DataFrame:
    lines = []
    for candidate in sorted([judgement.single, *judgement.ranking], key=lambda candidate: candidate.bic):
        origin, criteria = (describe(candidate), candidate.size, candidate.route), (candidate.bic, candidate.icl)
        lines.append((*origin, *criteria, *judgement.measures.get(candidate, [np.nan] * 4), candidate.is_sound))
    names = ["model", "n_components", "start", "bic", "icl", *Measures._fields, "sound"]
    return pd.DataFrame(lines, columns=names)
