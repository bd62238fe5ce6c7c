"""The verdict: what was found, how sure that is, and why. Its sentences are computed from its own tables."""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from mixcore.models.auto.candidates import Candidate
from mixcore.models.auto.evidence import Evidence
from mixcore.models.auto.judgement import Judgement
from mixcore.models.auto.no_groups import MOST_VISIBLE, least_visible
from mixcore.models.auto.rule import APART, CLEAR_GAIN, TOUCHING, TWIN_SHARE
from mixcore.utils.text import listed, quoted

GROUPS, COLUMN, CONTINUUM, NOTHING = "groups", "column", "continuum", "nothing"
STABLE, FAIRLY_STABLE = 0.85, 0.7  # in a class's mean Jaccard index, after Hennig
_NEARLY_ALWAYS = 0.8  # of the subsamples
_ALIKE = 0.75  # in agreement
_FEW_ROWS = 30


@dataclass(frozen=True, eq=False)
class Verdict:
    """The recommended K, how sure it is, and why. One that was saved before format 4 has only the first six fields."""

    n_components: int
    runner_up: int | None
    strength: str  # of the evidence for that K: "strong", "moderate" or "weak"
    headline: str
    reasons: tuple[str, ...]
    evidence: pd.DataFrame = field(repr=False)
    finding: str = ""  # about the table, whatever K was asked for: GROUPS, COLUMN, CONTINUUM or NOTHING
    sizes: tuple[int, ...] = ()  # the recommended K, and then any others that are about as likely
    restates: tuple[Hashable, ...] = ()  # the columns that the classes only repeat
    classes: pd.DataFrame | None = field(default=None, repr=False)
    axes: pd.DataFrame | None = field(default=None, repr=False)  # a continuum's loadings
    n_rows: float = np.nan  # that the search saw
    least_visible: float = np.nan  # how far apart two equal groups would have had to be
    are_segments: bool = False  # whether the analyst's bounds chose these classes, and not the evidence alone

    def __str__(self) -> str:
        return "\n".join([self.headline, *(f"- {reason}" for reason in self.reasons)])


def give_verdict(judgement: Judgement, evidence: Evidence, candidate: Candidate, classes: pd.DataFrame) -> Verdict:
    """On this candidate, which need not be the answer."""
    answer, size, is_answer = judgement.answer, candidate.size, candidate is judgement.answer
    others = [other.size for other in (answer, *judgement.shortlist(answer), *judgement.ranking) if other.size != size]
    runner_up, table = others[0] if others else 1 if size > 1 else None, evidence.with_selected(candidate)
    facts = Verdict(size, runner_up, "weak", "", (), table, **_findings(judgement), sizes=evidence.likely_sizes)
    facts = replace(facts, restates=judgement.restates if is_answer else (), classes=classes if size > 1 else None)
    facts = replace(facts, are_segments=candidate in judgement.segments and size > 1)
    lines = {name: column.to_numpy() for name, column in table.items()}
    line: dict[Any, Any] = {name: values[lines["selected"]][0] for name, values in lines.items()}
    gain = lines["bic"][0] - line["bic"]
    strength = _strength(facts, line, gain) if is_answer else "weak"
    reasons = _for_one(facts, lines) if size == 1 else _for_several(facts, line, gain, is_answer)
    headline = _headline(facts, strength, not judgement.is_checked) if is_answer else _as_asked(facts)
    if len(facts.sizes) > 1 and is_answer and size > 1:
        rivals = _either(facts.sizes[1:])
        reasons.insert(0, f"K is uncertain. The {size} classes shown score best, and K = {rivals} is close.")
    return replace(
        facts, strength=strength, headline=headline, reasons=tuple(_on_columns(judgement, candidate, reasons))
    )


def _findings(judgement: Judgement) -> dict[str, Any]:
    """The verdict's fields that hold for the table, whichever candidate it is about."""
    n_rows, axes = judgement.candidates.rows.total, judgement.axes
    if judgement.has_groups:
        return {"finding": COLUMN if judgement.restates else GROUPS, "n_rows": n_rows}
    gap = least_visible(n_rows, len(judgement.single.fit.model.schema.columns))
    found = {"finding": CONTINUUM, "axes": axes} if axes is not None and axes.shape[1] else {"finding": NOTHING}
    return found | {"n_rows": n_rows, "least_visible": gap}


def _on_columns(judgement: Judgement, candidate: Candidate, reasons: list[str]) -> list[str]:
    """The reasons, with any on a column that the classes repeat."""
    if candidate is judgement.answer and judgement.restates:
        return [f"Without {listed(judgement.restates)}, the other columns do not give these classes.", *reasons]
    if candidate.measures.is_column:
        but = ", but the other columns give them too" * bool(candidate is judgement.answer and judgement.coincides)
        name = judgement.candidates.equal_column(candidate.labels)
        return [*reasons, f"The classes follow the levels of {quoted(name)}{but}."]
    passed = [other for other in judgement.ranking if other.measures.is_sound and not judgement.is_grouping(other)]
    if passed and candidate is judgement.answer and candidate.size == 1:
        name = judgement.candidates.equal_column(passed[0].labels)
        return [
            *reasons,
            f"A split by {quoted(name)} alone was passed over, since it fits no better than one population.",
        ]
    return reasons


def _strength(facts: Verdict, line: dict[Any, Any], gain: float) -> str:
    """The absence of groups is never strong evidence: groups that overlap look like one population."""
    if facts.n_rows < _FEW_ROWS or not line["came_up"] > 0.5 or len(facts.evidence) == 1:
        return "weak"
    if facts.n_components == 1 or facts.classes is None:
        return "moderate" if len(facts.sizes) == 1 else "weak"
    stabilities, nearest = facts.classes["stability"].to_numpy(), facts.classes["separation"].to_numpy().min()
    is_sure = (
        len(facts.sizes) == 1 and line["came_up"] >= _NEARLY_ALWAYS and not line["twin_gain"] > 0.8 * TWIN_SHARE * gain
    )
    if (
        is_sure
        and gain > 5 * CLEAR_GAIN
        and stabilities.min() >= STABLE
        and line["separation"] >= APART
        and nearest > TOUCHING
        and line["agreement"] >= _ALIKE
    ):
        return "strong"
    return (
        "moderate"
        if gain > CLEAR_GAIN and stabilities.mean() >= FAIRLY_STABLE and line["separation"] > TOUCHING
        else "weak"
    )


def _either(sizes: tuple[int, ...]) -> str:
    *others, last = map(str, sorted(sizes))
    return f"{', '.join(others)} or {last}" if others else last


def _headline(facts: Verdict, strength: str, is_unchecked: bool) -> str:
    several = tuple(size for size in facts.sizes if size > 1)
    if len(facts.evidence) == 1:
        return "K = 1, with nothing to compare it with."
    if facts.n_components == 1:
        perhaps = f", though perhaps {_either(several)}" if several else ""
        return f"No clear groups{perhaps}" + (": a continuum." if facts.finding == CONTINUUM else ".")
    if facts.restates:
        return f"These {facts.n_components} classes are the column {listed(facts.restates)}."
    groups = f"{_either(several)} groups{', or none' * (1 in facts.sizes)}"
    return f"{groups}." if is_unchecked else f"{groups}, on {strength} evidence."


def _as_asked(facts: Verdict) -> str:
    size, recommended = facts.n_components, facts.sizes[0]
    if facts.are_segments:
        points = f"The evidence points to K = {recommended}"
        found = {
            1: f"{points}, so they are partly cuts, and not all groups.",
            0: f"{points} too, but with other classes.",
            -1: f"{points}, so some of them hold several groups.",
        }[int(np.sign(size - recommended))]
        if recommended == 1:
            found = (
                f"They are cuts of {'a continuum' if facts.finding == CONTINUUM else 'one population'}, and no groups."
            )
        return f"{size} segments, as asked. {found}"
    if facts.finding == CONTINUUM and size > 1:
        return f"K = {size}, as asked. These are cuts of a continuum, and no groups."
    found = (
        "no clear groups" if recommended == 1 else f"K = {recommended}" if recommended != size else "another grouping"
    )
    return f"K = {size}, as asked. The evidence points to {found}."


def _for_one(facts: Verdict, lines: dict[Any, Any]) -> list[str]:
    if len(facts.evidence) == 1:
        return ["No model with more than one class was tried or could be fitted."]
    gains, reasons = lines["bic"][0] - lines["bic"], []
    if facts.finding in (GROUPS, COLUMN):
        gain = gains[lines["n_components"] == facts.sizes[0]][0]
        return [f"{facts.sizes[0]} classes fit {_better(gain)} than one population, by {abs(gain):,.0f} in BIC."]
    if facts.axes is not None and facts.axes.shape[1]:
        n_axes, share = facts.axes.shape[1], (facts.axes.to_numpy() ** 2).sum() / len(facts.axes)
        axes = f"{n_axes} axes that hold" if n_axes > 1 else "one axis that holds"
        reasons.append(f"The columns move together with no clear gap, along {axes} {share:.0%} of their variance.")
    best = 1 + gains[1:].argmax()
    if (is_matched := lines["twin_gain"] >= TWIN_SHARE * gains).any():
        at = is_matched.argmax()
        reasons.append(
            f"{lines['n_components'][at]} classes gain {gains[at]:,.0f} in BIC over one population, but also "
            f"{lines['twin_gain'][at]:,.0f} on twins of this table that have no groups."
        )
    elif gains[best] > CLEAR_GAIN:
        reasons.append(
            f"{lines['n_components'][best]} classes gain {gains[best]:,.0f} in BIC over one population, but they "
            "overlap, change from start to start, or hold only a few far rows."
        )
    if np.isfinite(facts.least_visible):
        how_far = "over" if facts.least_visible >= MOST_VISIBLE else "about"
        reasons.append(
            f"With the evidence of {facts.n_rows:,.0f} rows, two equal groups would have to lie {how_far} "
            f"{facts.least_visible:.1f} standard deviations apart to show. Closer or smaller ones may be there."
        )
    return reasons


def _better(gain: float) -> str:
    return "better" if gain > 0 else "worse"


def _for_several(facts: Verdict, line: dict[Any, Any], gain: float, is_answer: bool) -> list[str]:
    size, reasons = facts.n_components, []
    if facts.classes is not None:
        separations, stabilities = (facts.classes[name].to_numpy() for name in ("separation", "stability"))
        first = int(separations.argmin())
        pair, nearest = sorted([first + 1, int(facts.classes["nearest"].iloc[first]) + 1]), round(separations[first], 1)
        how = "stand clearly apart" if nearest >= APART else "touch" if nearest > TOUCHING else "overlap"
        which = "They" if size == 2 else f"The closest, {pair[0]} and {pair[1]},"
        some = f"The {size} classes {how}" + " in places" * bool(size > 2 and nearest < APART)
        reasons.append(f"{some}. {which} lie {nearest:.1f} standard deviations apart.")
        if np.isfinite(stabilities).all():
            least, came_up = int(stabilities.argmin()), f"K = {size} came up on {line['came_up']:.0%} of the subsamples"
            steady = f"class {least + 1} is the least stable, at {stabilities[least]:.2f} of 1"
            reasons.append(
                f"When the search was repeated, {came_up}; {steady}." if is_answer else f"On subsamples, {steady}."
            )
    twins = f" On twins of this table with no groups, that figure is {line['twin_gain']:,.0f}.".replace("-", "−")
    fit = (
        f"They gain {gain:,.0f} in BIC over one population."
        if gain > 0
        else f"They lose {-gain:,.0f} in BIC to one population."
    )
    reasons.append(fit + twins * bool(np.isfinite(line["twin_gain"])))
    if facts.n_rows < _FEW_ROWS:
        reasons.append("With so few rows, any K is a guess.")
    return reasons


def on_edited(verdict: Verdict, size: int, edits: str) -> Verdict:
    """For classes that the analyst merged or split. They were never judged, so only the table's findings stand."""
    recommended = verdict.sizes[0] if verdict.sizes else verdict.n_components
    points = f"The evidence points to {f'K = {recommended}' if recommended > 1 else 'no clear groups'}."
    unjudged: dict[str, Any] = {"strength": "weak", "restates": (), "classes": None, "are_segments": False}
    reasons, evidence = (
        (edits, "These classes have not been checked on subsamples."),
        verdict.evidence.assign(selected=False),
    )
    headline = f"K = {size}, as edited. {points}"
    return replace(verdict, n_components=size, headline=headline, reasons=reasons, evidence=evidence, **unjudged)
