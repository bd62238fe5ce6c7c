"""From a judgement to the verdict on each result, with how sure it is."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from mixcore.models.auto import sentences
from mixcore.models.auto.candidates import Candidate
from mixcore.models.auto.evidence import Observed, evidence_table
from mixcore.models.auto.gaps import Gap, count_groups
from mixcore.models.auto.judgement import Judgement
from mixcore.models.auto.no_groups import common_axes, least_visible
from mixcore.models.auto.rule import CLEAR_GAIN
from mixcore.models.auto.verdict import COLUMN, CONTINUUM, GROUPS, MODERATE, NOTHING, STRONG, WEAK, Verdict

# These foretell whether K recurs when the search is repeated. benchmarks/yardstick.py checks that they do.
_CLEAR_LEAD, _CLOSE = 0.1, 0.04  # in score, over every other K
_FOUND_AGAIN = 0.85  # in agreement


def give_verdicts(
    judgement: Judgement, results: Mapping[Candidate, Observed], rungs: list[Candidate], segments: list[Candidate]
) -> dict[Candidate, Verdict]:
    """On each of the `results`, among which is the answer. The evidence has a line for each of the `rungs`."""
    answer, candidates, n_rows = judgement.answer, judgement.candidates, judgement.candidates.rows.total
    shared: dict[str, Any] = {"n_rows": n_rows, "sizes": _likely_sizes(judgement, count_groups(results[answer].gaps))}
    if count_groups(results[answer].gaps) == 1:
        schema = candidates.fitter.encoded.schema
        axes = common_axes(schema, candidates.rows)
        shared |= {"axes": axes if axes.shape[1] else None, "least_visible": least_visible(n_rows, len(schema.columns))}

    verdicts, lines = dict[Candidate, Verdict](), evidence_table(candidates, {rung: results[rung] for rung in rungs})
    for candidate in sorted(results, key=lambda other: other is not answer):
        seen, size, table = results[candidate], candidate.size, lines
        if candidate not in rungs:
            shown = [candidate, *(rung for rung in rungs if rung.size != size)]
            table = evidence_table(candidates, {other: results[other] for other in shown})
        n_groups, has_continuum = count_groups(seen.gaps), answer.size > 1 or shared["axes"] is not None
        verdict = Verdict(
            size,
            next((other.size for other in judgement.order if other.size != size), None),
            _strength(judgement, n_groups) if candidate is answer else WEAK,
            "",
            (),
            table.assign(selected=table["n_components"].to_numpy() == size),
            GROUPS if n_groups > 1 else COLUMN if seen.column else CONTINUUM if has_continuum else NOTHING,
            restates=seen.column if n_groups == 1 else (),
            classes=seen.classes if size > 1 else None,
            are_segments=candidate in segments and candidate is not answer and size > 1,
            n_groups=n_groups,
            gaps=seen.gaps,
            **shared,
        )
        verdicts[candidate] = replace(
            verdict,
            headline=sentences.headline(verdict, verdicts.get(answer)),
            reasons=sentences.reasons(verdict, judgement, candidate, seen.column),
        )
    return verdicts


def _leads(judgement: Judgement, n_groups: int) -> dict[int, float]:
    """By how much the answer beats the best candidate of each other K, in score or else in clear gains of BIC.

    One that only joins groups of the answer, at a higher ICL, is no rival.
    """
    answer, gains, leads = judgement.answer, judgement.candidates.gains, dict[int, float]()
    for other in judgement.order[1:] if judgement.is_by_bic else ():
        leads[other.size] = (other.measures.bic - answer.measures.bic) * _CLEAR_LEAD / (2 * CLEAR_GAIN)
    for other in judgement.candidates.ranked() if answer.size > 1 and not (judgement.is_by_bic or answer.tiles) else ():
        is_coarser = other.size < n_groups == answer.size and other.measures.icl > answer.measures.icl
        if other.size != answer.size and other.measures.is_mixture and not is_coarser:
            leads.setdefault(other.size, gains.score(answer.measures) - gains.score(other.measures))
    return leads


def _likely_sizes(judgement: Judgement, n_groups: int) -> tuple[int, ...]:
    offered = {other.size for other in judgement.order}
    return (
        judgement.answer.size,
        *(size for size, lead in _leads(judgement, n_groups).items() if lead < _CLOSE and size in offered),
    )[:3]


def _strength(judgement: Judgement, n_groups: int) -> str:
    """The absence of groups is never strong evidence: groups that overlap look like one population."""
    answer, lead = judgement.answer, min(_leads(judgement, n_groups).values(), default=np.inf)
    if len(judgement.order) == 1 or lead < _CLOSE:
        return WEAK
    if answer.size == 1:
        return MODERATE if judgement.candidates.gains.bic < CLEAR_GAIN else WEAK
    is_found_again = judgement.is_by_bic or answer.measures.agreement >= _FOUND_AGAIN
    return STRONG if lead >= _CLEAR_LEAD and is_found_again and n_groups > 1 else MODERATE


def on_edited(verdict: Verdict, answer: Verdict, size: int, edits: str, gaps: tuple[Gap, ...]) -> Verdict:
    """For classes that the analyst merged or split. They were never scored, but their gaps are tested."""
    n_groups = count_groups(gaps)
    finding = GROUPS if n_groups > 1 else NOTHING if answer.finding == NOTHING else CONTINUUM
    unjudged: dict[str, Any] = {"strength": WEAK, "restates": (), "classes": None, "are_segments": False}
    edited = replace(verdict, n_components=size, n_groups=n_groups, gaps=gaps, finding=finding, **unjudged)
    return replace(
        edited,
        headline=sentences.headline(edited, answer, "as edited"),
        reasons=(edits, *sentences.on_gaps(edited)),
        evidence=verdict.evidence.assign(selected=False),
    )
