"""The last frame of a search's film: the verdict in words, and the class tree from which another K is chosen."""

from typing import Any

import numpy as np

from mixcore.analysis.class_tree import Level, every_level
from mixcore.models.auto.verdict import CONTINUUM, FAIRLY_STABLE, NOTHING
from mixcore.plots.player import MapView
from mixcore.plots.style import PALETTE
from mixcore.plots.verdict import Bars, bands_between, placed_bars, stabilities_of
from mixcore.results.recording import Recording
from mixcore.results.result import Result
from mixcore.results.shortlist import grouping_line, grouping_title

_HATCHED = "Hatched classes were unstable when the search was repeated."


def is_search(result: Result) -> bool:
    """Whether its model has a fit for each of several K."""
    return hasattr(result.model, "ladder_")


def ending_of(result: Result) -> dict[str, Any]:
    """A `headline`, its `reasons`, and `notes` on what to do next."""
    if result.is_unfinished:
        return {"headline": f"{result.label}: K = {result.size}, unfinished", "reasons": [], "notes": []}
    if (verdict := result.verdict) is None:
        by_bic, by_icl = (_best_size(result, criterion) for criterion in ("bic", "icl"))
        reasons = [
            f"BIC is lowest at K = {by_bic} and ICL at K = {by_icl}.",
            f"The competition alone stopped at K = {result.model.n_components_competition_}.",
            "This is DEM-MD as published: on skewed columns, counts and ratings it often finds too many classes.",
        ]
        return {"headline": f"{result.label}: K = {result.size}", "reasons": reasons, "notes": []}
    notes = []
    if result.size == 1 and verdict.finding == CONTINUUM:
        notes.append("Describe the rows by the continuum's axes. If you need segments, keep another K.")
    elif result.size == 1 and verdict.finding == NOTHING:
        notes.append("More rows, or columns in which the groups would differ more, could show what these cannot.")
    if (stabilities_of(result.model) < FAIRLY_STABLE).any():
        notes.append(_HATCHED)
    return {"headline": verdict.headline, "reasons": list(verdict.reasons), "notes": notes}


def _best_size(result: Result, criterion: str) -> int:
    ladder = result.model.ladder_
    return int(ladder["n_components"].iloc[ladder[criterion].argmin()])


class Tree:
    """The groupings that a search offers, by rising K. Two may have one K, if both are on the shortlist."""

    def __init__(self, result: Result) -> None:
        self._result = result
        self.levels: list[Level] = [] if result.is_unfinished else every_level(result.model, result.weights)
        self._shortlist = [model.solution_ for model in getattr(result.model, "shortlist_", ())]
        recording = result.recording or Recording.of(result.dataset)
        self._frames = [recording.result_frame(level.model) for level in self.levels]
        self._lines, above = [], None
        for level in self.levels:
            bars = placed_bars(level, above)
            self._lines.append(self._line(bars, above))
            above = bars

    def on(self, view: MapView) -> list[dict[str, Any]]:
        """A line for each level, with the frame that previews it on this map."""
        return [line | {"frame": view.at_rest(frame)} for line, frame in zip(self._lines, self._frames, strict=True)]

    def _line(self, bars: Bars, above: Bars | None) -> dict[str, Any]:
        level, model = bars.level, bars.level.model
        parts = zip(bars.starts, bars.widths, level.colours, model.shares_, stabilities_of(model), strict=True)
        return {
            "isKept": model.solution_ is self._result.model.solution_,
            "bars": [
                {
                    "start": float(start),
                    "size": float(width),
                    "colour": int(colour) % len(PALETTE),
                    "share": float(share),
                    "isUnstable": bool(stability < FAIRLY_STABLE),
                }
                for start, width, colour, share, stability in parts
            ],
            "bands": [[*band[:4], band.colour % len(PALETTE)] for band in bands_between(above, bars)] if above else [],
            **(self._by_verdict(level) if self._shortlist else self._by_criteria(level)),
        }

    def _by_verdict(self, level: Level) -> dict[str, Any]:
        model, dataset = level.model, self._result.dataset
        verdict, mark, reasons = model.verdict_, "", []
        if model.solution_ in self._shortlist:
            mark = "★ best" if model.solution_ is self._shortlist[0] else "☆ shortlist"
            answer = next(other.model for other in self.levels if other.model.solution_ is self._shortlist[0])
            shown = dataset.shown_positions
            reasons.append(grouping_line(dataset, model.labels_[shown], answer.labels_[shown]))
        if verdict.n_repeats and "came_up" in verdict.evidence:
            share = verdict.evidence.loc[verdict.evidence["n_components"] == level.size, "came_up"].sum()
            n_found = round(share * verdict.n_repeats)
            reasons.append(f"K = {level.size} was found in {n_found} of {verdict.n_repeats} repeats of the search.")
        if level.size > 1 and np.isfinite(stabilities := stabilities_of(model)).all():
            values = ", ".join(f"{value:.2f}" for value in stabilities)
            reasons.append(f"The classes' stability, from 0 to 1: {values}. Under {FAIRLY_STABLE} is hatched.")
        return {"mark": mark, "headline": grouping_title(verdict), "reasons": reasons}

    def _by_criteria(self, level: Level) -> dict[str, Any]:
        best = [name.upper() for name in ("bic", "icl") if _best_size(self._result, name) == level.size]
        criteria = level.model.solution_.criteria
        return {
            "mark": f"★ {', '.join(best)}" if best else "",
            "headline": f"{level.size} classes" if level.size > 1 else "One class",
            "reasons": [f"BIC is {criteria.bic:,.1f} and ICL {criteria.icl:,.1f}. Lower is better."],
        }
