"""A verdict in words. Each sentence is computed from the verdict's own tables."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace

import numpy as np

from mixcore.models.auto.candidates import Candidate
from mixcore.models.auto.judgement import Judgement
from mixcore.models.auto.no_groups import MOST_VISIBLE
from mixcore.models.auto.rule import CLEAR_GAIN
from mixcore.models.auto.verdict import Verdict
from mixcore.utils.text import listed


def found(verdict: Verdict) -> str:
    """Both answers: how many classes, and how many groups."""
    size, n_groups = verdict.n_components, verdict.n_groups
    if size == 1:
        return "one class"
    if n_groups == 1:
        return f"{size} classes that " + (
            f"are the column {listed(verdict.restates)}" if verdict.restates else "shade into each other"
        )
    return f"{size} groups" if n_groups == size else f"{size} classes, in {n_groups} groups"


def headline(verdict: Verdict, answer: Verdict | None, why: str = "as asked") -> str:
    """`answer` is the verdict on the classes that the evidence is for, unless these are those."""
    size, n_groups = verdict.n_components, verdict.n_groups
    if answer is not None:
        own = f"{size} segments" if verdict.are_segments else f"{size} classes" if size > 1 else "One class"
        apart = "Gaps part them all" if n_groups == size else f"Gaps part them into {n_groups} groups"
        apart = "" if size == 1 else f" {apart}." if n_groups > 1 else " No gap parts them."
        other = ", but other ones" if answer.n_components == size > 1 and why == "as asked" else ""
        return f"{own}, {why}.{apart} The evidence is for {found(answer)}{other}."
    if verdict.runner_up is None:
        return "One class, with nothing to compare it with."
    if size == 1:
        return "No clear groups: one class" + (", along a continuum." if verdict.axes is not None else ".")
    if verdict.restates:
        return f"These {size} classes are the column {listed(verdict.restates)}."
    return f"{found(verdict)}, on {verdict.strength} evidence."


def either(sizes: tuple[int, ...]) -> str:
    *others, last = map(str, sorted(sizes))
    return f"{', '.join(others)} or {last}" if others else last


def reasons(
    verdict: Verdict, judgement: Judgement, candidate: Candidate, column: tuple[Hashable, ...]
) -> tuple[str, ...]:
    if verdict.runner_up is None:
        return ("No model with more than one class could be fitted.",)
    is_answer, lines = candidate is judgement.answer, []
    if candidate.size == 1:
        lines += _on_one_class(verdict, judgement) if is_answer else []
    elif candidate.tiles:
        lines.append(f"It takes {candidate.tiles.size} classes to trace their shapes. Those that touch were joined.")
    if candidate.size > 1 or not is_answer:
        lines.append(_on_fit(verdict, judgement))
    if is_answer and not (candidate.size == 1 or candidate.tiles or judgement.is_by_bic):
        lines += _on_higher_score(verdict)
    if is_answer and len(verdict.sizes) > 1:
        lines.append(f"K is uncertain: K = {either(verdict.sizes[1:])} does nearly as well.")
    if is_answer and candidate.size > 1 and (gap := judgement.trait_bic - candidate.measures.bic) < CLEAR_GAIN:
        how = "better" if gap < -CLEAR_GAIN else "as well"
        lines.append(
            f"One graded trait, with no classes, fits {how}: its BIC is {judgement.trait_bic:,.0f} against "
            f"{candidate.measures.bic:,.0f}. The classes may be steps along it."
        )
    for form in judgement.candidates.forms if is_answer else ():
        lines.append(f"The form of the question links {listed(form.names)}, so BIC counts only possible answers.")
    lines += on_gaps(verdict)
    if column:
        lines.append(
            f"The classes follow the levels of {listed(column)}"
            + (
                ", but other columns part them too."
                if verdict.n_groups > 1
                else ", and one column of levels is no grouping."
            )
        )
    return tuple(lines)


def _in_sample(judgement: Judgement) -> str:
    """A difference in BIC grows with the rows, so one that is not of them all says so."""
    sample, whole = judgement.candidates.rows, judgement.candidates.fitter.encoded.rows
    is_sample = len(sample) < len(whole) and not judgement.is_on_all_rows
    return f", in a sample of {sample.total:,.0f} rows" if is_sample else ""


def _on_fit(verdict: Verdict, judgement: Judgement) -> str:
    table, where = verdict.evidence, _in_sample(judgement)
    gain = table["gain"].to_numpy()[table["selected"].to_numpy()][0]
    if verdict.n_components == 1:
        best = table["gain"].to_numpy().argmax()
        lead = table["gain"].iloc[best] - gain
        return f"BIC is lowest at K = {table['n_components'].iloc[best]}, by {lead:,.0f}{where}."
    if gain > 0:
        how = "BIC alone chose K, as in latent class analysis. The" if judgement.is_by_bic else "The"
        return f"{how} classes lower BIC by {gain:,.0f} against the best single class{where}."
    worse = f"Their BIC is higher by {-gain:,.0f}{where and where + ','} than that of the best single class"
    worse += ", which may be skewed or heavy-tailed."
    best = judgement.candidates.latest_gains.bic if verdict.n_components == judgement.answer.size else 0
    return f"{worse} Other classes beat it by {best:,.0f}, but score lower." if best > 0 else worse


def _on_higher_score(verdict: Verdict) -> list[str]:
    table = verdict.evidence
    top = table["n_components"].to_numpy()[np.nan_to_num(table["score"].to_numpy()).argmax()]
    if top == verdict.n_components:
        return []
    if top < verdict.n_groups == verdict.n_components:
        return [f"K = {top} has a higher score, but it joins groups that a gap parts."]
    return [f"K = {top} has a higher score, but a class that it does not need."]


def _on_one_class(verdict: Verdict, judgement: Judgement) -> list[str]:
    gains, lines = verdict.evidence["gain"].to_numpy(), []
    if gains[best := gains.argmax()] > CLEAR_GAIN:
        lines.append(
            f"{verdict.evidence['n_components'].iloc[best]} classes lower BIC by {gains[best]:,.0f}"
            f"{_in_sample(judgement)}, but they overlap as the pieces of one skewed cloud do, or hold only a few far "
            "rows."
        )
    else:
        lines.append("Several classes describe the rows no better than one.")
    if verdict.axes is not None:
        n_axes, share = verdict.axes.shape[1], (verdict.axes.to_numpy() ** 2).sum() / len(verdict.axes)
        axes = f"{n_axes} axes that hold" if n_axes > 1 else "one axis that holds"
        lines.append(f"The columns move together along {axes} {share:.0%} of their variance.")
    if np.isfinite(verdict.least_visible):
        how_far = "over" if verdict.least_visible >= MOST_VISIBLE else "about"
        lines.append(
            f"With the evidence of {verdict.n_rows:,.0f} rows, two equal groups would have to lie {how_far} "
            f"{verdict.least_visible:.1f} standard deviations apart to show. Closer or smaller ones may be there."
        )
    return lines


def on_gaps(verdict: Verdict, names: Sequence[str] = ()) -> list[str]:
    """The faintest gap, and the neighbours that no gap parts. Classes go by their `names`, or else by number."""

    def both(pair: Iterable[int]) -> str:
        return " and ".join(f'"{names[label]}"' if names else str(label + 1) for label in sorted(pair))

    parted, touching = ([gap for gap in verdict.gaps if gap.is_gap == is_gap] for is_gap in (True, False))
    noun, lines = "" if names else "classes ", []
    if parted:
        which = "Between the two classes"
        if verdict.n_components > 2:
            which = f"At the faintest gap, between {noun}{both(parted[0].pair)},"
        lines.append(f"{which} the rows thin out by {parted[0].depth:.0%}, or {parted[0].errors:.1f} standard errors.")
    if touching and not parted:
        lines.append("No gap parts the classes: they are a way to describe the rows, not separate groups.")
    elif touching:
        pairs = [both(pair) for pair in sorted(sorted(gap.pair) for gap in touching)]
        more = f"; or {len(pairs) - 3} more pairs" if len(pairs) > 4 else ""
        lines.append(f"No gap parts {noun}{'; or '.join(pairs[: 3 if more else 4])}{more}.")
    return lines


def with_names(verdict: Verdict, names: Sequence[str]) -> Verdict:
    """The same verdict, whose reasons call the classes by these names."""
    named = dict(zip(on_gaps(verdict), on_gaps(verdict, names), strict=True))
    return replace(verdict, reasons=tuple(named.get(reason, reason) for reason in verdict.reasons))
