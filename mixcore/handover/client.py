"""Words and shades that a client's files share. There the classes are segments, and the rows are cases."""

from collections.abc import Hashable

import numpy as np

from mixcore.analysis.banner import LEAST_BASE
from mixcore.analysis.profiles import Measure
from mixcore.data.weights import SurveyWeights
from mixcore.handover.xlsx import DAY
from mixcore.models.auto.gaps import count_groups
from mixcore.models.auto.verdict import COLUMN
from mixcore.results.result import Result
from mixcore.utils.arrays import Floats, sum_by
from mixcore.utils.text import counted, is_year, n_decimals

SHADED = 0.2, 0.5  # in standard deviations: Cohen's small and medium effects
SHARE_FORMAT = "[<0.01]0.0%;0%"  # of a segment, which is never none
BELOW_ABOVE = "Blue is well above all, and orange well below."


def shade(contrast: float) -> str | None:
    if abs(contrast) < SHADED[0]:
        return None
    light, deep = ("#E1EEF8", "#B3D4EE") if contrast > 0 else ("#FDEEDD", "#F9D2A8")
    return light if abs(contrast) < SHADED[1] else deep


def client_title(result: Result) -> str:
    stem = "" if result.dataset.is_frame else f" in {result.dataset.file_stem}"
    return result.notes.report_title or f"The segments{stem}"


def segment_names(result: Result) -> list[str]:
    return [result.names.get(label, f"Segment {label + 1}") for label in range(result.size)]


def summable_columns(result: Result) -> list[Hashable]:
    """Those of which a class can have a share: numbers that are never negative, and are no dates or years."""
    return [name for name, table in result.crosstabs.items() if table.total_shares is not None]


def number_format(measure: Measure) -> str:
    """As a sheet or a chart takes it."""
    if measure.is_date:
        return DAY
    if measure.level is not None:
        return "0%"
    decimals = f".{'0' * n_decimals(measure.deviation)}".rstrip(".")
    return ("0" if is_year(measure.overall, measure.deviation) else "#,##0") + decimals


def bases(result: Result) -> Floats:
    """The cases in each segment, and then in all. A frequency counts as so many, and a survey's weight as one."""
    counts = result.weights if result.are_frequencies else np.sign(result.weights)
    return np.append(sum_by(result.labels, counts, result.size), counts.sum())


def base_words(result: Result) -> str:
    """Such as "Base: 1,500 cases, weighted (effective base 1,210)"."""
    words = f"Base: {counted(round(bases(result)[-1]), 'case')}"
    if result.are_frequencies:
        return words
    return f"{words}, weighted (effective base {SurveyWeights(result.weights).effective_size:,.0f})"


def nature_words(result: Result) -> tuple[str, str]:
    """Whether the segments are natural groups or cuts: a heading, and what follows from it."""
    size, verdict = result.size, result.verdict
    if size == 1:
        return "The cases are not divided", "This result has one segment, which holds all the cases."
    if verdict and verdict.finding == COLUMN:
        names = " and ".join(map(result.titles.phrase, verdict.restates))
        return (
            f"These segments mostly repeat {names}",
            f"Knowing {names} is nearly enough to tell the segment, so they add little to a split by it.",
        )
    n_groups = verdict.n_groups if verdict else count_groups(result.parting.all_gaps())
    if n_groups >= size:
        return (
            "These segments are natural groups",
            "Clear gaps part them: few cases lie between one segment and the next.",
        )
    if n_groups > 1:
        return (
            "Some borders are natural, and some are cuts",
            f"Clear gaps part the cases into {n_groups} natural groups. The {size} segments divide those further, "
            "where we found no gap. Cases near such a border could belong on either side.",
        )
    small = " A very small segment, as here, can hide a gap from our test."
    return (
        "These segments are cuts, not natural groups",
        "We found no clear gap between them: they shade into each other, as age bands do. Their averages differ, but "
        "cases near a border could belong on either side, and other cuts could serve as well."
        + (small if bases(result).min() < LEAST_BASE else ""),
    )


def number_words(result: Result) -> list[str]:
    """Who or what chose the number of segments, and how sure it is."""
    verdict, model, size = result.verdict, result.model, result.size
    if model.solution_.is_unfinished:
        return ["The analysis was stopped before it ended, so the segments are provisional."]
    if model.solution_.edit_words:
        return [f"The analyst merged or split segments to reach {size}."]
    if verdict is None:
        return [f"This analysis did not weigh the evidence for {counted(size, 'segment')} against other numbers."]
    if verdict.are_segments or (verdict.sizes and verdict.sizes[0] != size):
        favoured = ""
        if verdict.sizes and (best := verdict.sizes[0]) != size:
            favoured = f" The data alone point to {best if best > 1 else 'no division at all'}."
        return [f"The number of segments, {size}, follows from the analyst's choices.{favoured}"]
    others = " or ".join(map(str, verdict.sizes[1:]))
    sentences = [f"The evidence for {counted(size, 'segment')} is {verdict.strength}."]
    if others:
        sentences[0] += f" The data would also support {others}."
    if verdict.n_repeats and "came_up" in verdict.evidence:
        share = verdict.evidence.loc[verdict.evidence["n_components"] == size, "came_up"].sum()
        sentences.append(
            f"That number was found in {share * verdict.n_repeats:.0f} of {verdict.n_repeats} repeats of the "
            "analysis on random parts of the data."
        )
    return sentences
