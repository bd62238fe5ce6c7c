"""From a judgement to the verdict on each result, with how sure it is."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from mixcore.models.auto import sentences
from mixcore.models.auto.candidates import Candidate
from mixcore.models.auto.evidence import Observed, evidence_table
from mixcore.models.auto.gaps import Gap, count_groups
from mixcore.models.auto.judgement import Judgement
from mixcore.models.auto.no_groups import common_axes, least_visible
from mixcore.models.auto.rule import CLEAR_GAIN, is_needless
from mixcore.models.auto.verdict import COLUMN, CONTINUUM, GROUPS, MODERATE, NOTHING, STRONG, WEAK, Verdict

# These foretell whether K recurs when the search is repeated. benchmarks/yardstick.py checks that they do.
_CLEAR_LEAD = 0.1  # in score, over every other K
_FOUND_AGAIN = 0.85  # in agreement


def give_verdicts(
    judgement: Judgement, results: Mapping[Candidate, Observed], tabled: list[Candidate], segments: list[Candidate]
) -> dict[Candidate, Verdict]:
    """On each of the `results`, among which is the answer. The evidence has a line for each of `tabled`."""
    answer, candidates, n_rows = judgement.answer, judgement.candidates, judgement.candidates.rows.total
    n_found, offered = count_groups(results[answer].gaps), {other.size for other in judgement.order}
    rivals = [size for size in _close_rivals(judgement, n_found) if size in offered]
    shared: dict[str, Any] = {"n_rows": n_rows, "sizes": (answer.size, *rivals[:2])}
    if n_found == 1:
        schema = candidates.fitter.encoded.schema
        axes = common_axes(schema, candidates.rows)
        shared |= {"axes": axes if axes.shape[1] else None, "least_visible": least_visible(n_rows, len(schema.columns))}

    verdicts: dict[Candidate, Verdict] = {}
    lines = evidence_table(candidates, {other: results[other] for other in tabled})
    for candidate in sorted(results, key=lambda other: other is not answer):
        seen, size, table = results[candidate], candidate.size, lines
        if candidate not in tabled:
            shown = [candidate, *(other for other in tabled if other.size != size)]
            table = evidence_table(candidates, {other: results[other] for other in shown})
        n_groups, has_continuum = count_groups(seen.gaps), answer.size > 1 or shared["axes"] is not None
        verdict = Verdict(
            size,
            next((other.size for other in judgement.order if other.size != size), None),
            _strength(judgement, n_groups) if candidate is answer else WEAK,
            "",
            (),
            table.assign(selected=table["n_components"].to_numpy() == size),
            _finding(n_groups, bool(seen.column), has_continuum),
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


def _finding(n_groups: int, repeats_a_column: bool, has_continuum: bool) -> str:
    if n_groups > 1:
        return GROUPS
    if repeats_a_column:
        return COLUMN
    return CONTINUUM if has_continuum else NOTHING


def _close_rivals(judgement: Judgement, n_groups: int) -> list[int]:
    """The other K that do nearly as well as the answer. If gaps part all its classes, they must have a lower ICL."""
    answer, gains = judgement.answer.measures, judgement.candidates.gains
    if judgement.is_by_bic:
        return [other.size for other in judgement.order[1:] if other.measures.bic < answer.bic + CLEAR_GAIN]
    if answer.size == 1 or judgement.answer.tiles:
        return []
    lines = [other.measures for other in judgement.candidates.ranked()]
    others = [line for line in lines if line.size != answer.size and not is_needless(line, lines)]
    others = [line for line in others if line.is_mixture and (n_groups < answer.size or line.icl < answer.icl)]
    return list(dict.fromkeys(line.size for line in others if gains.score(line) > gains.score(answer) - _CLEAR_LEAD))


def _strength(judgement: Judgement, n_groups: int) -> str:
    """How strong the evidence is for the answer's K.

    It is weak if no other K was fitted, or one does nearly as well. Otherwise, several classes are strong if each is a
    group of its own and other starts agree (or BIC alone chose), and else moderate. One class is moderate, or weak if
    some mixture lowers BIC by 6. It is never strong, because groups that overlap look like one population.
    """
    answer = judgement.answer
    if len(judgement.order) == 1 or _close_rivals(judgement, n_groups):
        return WEAK
    if answer.size == 1:
        return MODERATE if judgement.candidates.gains.bic < CLEAR_GAIN else WEAK
    is_found_again = judgement.is_by_bic or answer.measures.agreement >= _FOUND_AGAIN
    return STRONG if is_found_again and n_groups == answer.size else MODERATE


def on_edited(verdict: Verdict, answer: Verdict, size: int, edits: str, gaps: tuple[Gap, ...]) -> Verdict:
    """For classes that the analyst merged or split. They were never scored, but their gaps are tested."""
    n_groups = count_groups(gaps)
    finding = _finding(n_groups, False, answer.finding != NOTHING)
    unjudged: dict[str, Any] = {"strength": WEAK, "restates": (), "classes": None, "are_segments": False}
    edited = replace(verdict, n_components=size, n_groups=n_groups, gaps=gaps, finding=finding, **unjudged)
    on_repeats = verdict.reasons[-1:] if verdict.n_repeats else ()
    return replace(
        edited,
        headline=sentences.headline(edited, answer, "as edited"),
        reasons=(edits, *sentences.on_gaps(edited), *on_repeats),
        evidence=verdict.evidence.assign(selected=False),
    )
