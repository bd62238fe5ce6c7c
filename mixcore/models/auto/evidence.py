"""The tables of a verdict, from which its sentences are computed."""

from collections.abc import Hashable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from mixcore.base.criteria import classify
from mixcore.base.fit import Fit
from mixcore.distributions.covariance.models import COVARIANCES, FACTOR
from mixcore.distributions.mixture import Mixture
from mixcore.models.auto.candidates import Candidate, Candidates
from mixcore.models.auto.gaps import Gap, count_groups
from mixcore.models.auto.telling import LevelColumns

_SHAPES = COVARIANCES | {FACTOR: "correlated through a few shared factors"}
_MEASURES = ("score", "fit", "silhouette", "separation", "agreement")


def describe(classes: Mixture) -> str:
    if (continuous := classes.continuous) is None:
        return "latent class model" if len(classes) > 1 else "single class"
    if len(classes) == 1:
        return f"single {continuous.name} class"
    return f"{continuous.name} mixture whose classes are {_SHAPES[continuous.scales.covariance]}"


class Observed(NamedTuple):
    """What the search's rows show of one result's classes."""

    gaps: tuple[Gap, ...]
    classes: pd.DataFrame
    column: tuple[Hashable, ...]  # of levels, that the classes follow


class Observer:
    """Looks at results on the search's rows, whichever rows they were last fitted to."""

    def __init__(self, candidates: Candidates) -> None:
        self._rows, self._distances, self._tests = candidates.rows, candidates.distances, candidates.tests
        self._columns = LevelColumns(candidates.fitter.encoded.schema, self._rows)

    def __call__(self, fit: Fit) -> Observed:
        is_on_sample = len(fit.labels) == len(self._rows)
        labels = fit.labels.astype(np.intp) if is_on_sample else classify(fit.model, self._rows)
        distances = self._distances(labels, fit.size)
        classes = {"share": fit.model.weights, "nearest": distances.argmin(axis=1), "separation": distances.min(axis=1)}
        table = pd.DataFrame(classes | {"stability": np.full(fit.size, np.nan)}, copy=False)
        return Observed(self._tests(fit.model, labels), table, self._columns.equal_to(labels))


def _measures(candidates: Candidates) -> dict[Candidate, list[float]]:
    gains, found, has_rivals = candidates.gains, {}, len({candidate.start for candidate in candidates}) > 1
    for candidate in candidates:
        line = candidate.measures
        agreement = line.agreement if has_rivals else np.nan
        values = [gains.score(line), gains.fit(line), line.silhouette, line.separation, agreement]
        found[candidate] = values if line.size > 1 else [np.nan] * len(values)
    return found


def evidence_table(candidates: Candidates, results: Mapping[Candidate, Observed]) -> pd.DataFrame:
    """A line for each result, by K. `gain` is in BIC, over the best single class. Repeats fill in the last columns."""
    measures, single_bic, lines = _measures(candidates), candidates.latest_gains.single_bic, []
    for candidate, seen in sorted(results.items(), key=lambda item: item[0].size):
        line, least = candidate.measures, seen.classes["separation"].to_numpy().min() if candidate.size > 1 else np.nan
        criteria = line.bic, line.icl, single_bic - line.bic
        lines.append(
            (candidate.size, count_groups(seen.gaps), *criteria, *measures[candidate.tiles or candidate], least)
        )
    names = ["n_components", "n_groups", "bic", "icl", "gain", *_MEASURES, "least_separation"]
    columns = dict(zip(names, map(np.array, zip(*lines, strict=True)), strict=True))
    unknown = {name: np.full(len(lines), np.nan) for name in ("stability", "least_stability", "came_up")}
    return pd.DataFrame(columns | unknown, copy=False)


def candidate_table(candidates: Candidates) -> pd.DataFrame:
    lines = []
    for candidate, measures in sorted(_measures(candidates).items(), key=lambda item: item[0].measures.bic):
        origin, line = (describe(candidate.fit.model.classes), candidate.size, candidate.start), candidate.measures
        lines.append((*origin, line.bic, line.icl, *measures, line.n_real == line.size))
    return pd.DataFrame(lines, columns=["model", "n_components", "start", "bic", "icl", *_MEASURES, "sound"])
