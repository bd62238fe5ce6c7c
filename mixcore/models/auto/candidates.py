"""The fits that the rule chooses from, and what is measured of each."""

from collections.abc import Iterable
from dataclasses import dataclass
from math import isnan

import numpy as np

from mixcore.base.fit import Fit
from mixcore.metrics.gower import silhouette
from mixcore.metrics.partitions import adjusted_rand
from mixcore.models.auto.gaps import GapTests
from mixcore.models.auto.question_forms import question_forms
from mixcore.models.auto.rule import Gains, Measures, is_needless
from mixcore.models.auto.separation import FAR, PointCloud
from mixcore.models.em.diagnostics import least_group_size
from mixcore.models.em.search.adaptive import AdaptiveFitter
from mixcore.utils.arrays import Floats, Ints


@dataclass(eq=False)
class Candidate:
    """A fit to the search's rows. Its agreement changes as others of its K are found."""

    fit: Fit
    start: str  # where its EM began
    measures: Measures
    tiles: "Candidate | None" = None  # if its classes are groups: the candidate whose classes were joined into them

    @property
    def size(self) -> int:
        return self.fit.size

    @property
    def labels(self) -> Ints:
        return self.fit.labels.astype(np.intp)


class Candidates(list[Candidate]):
    """Every candidate fitted so far.

    Parameters
    ----------
    fitter : AdaptiveFitter
        Holds the sample of rows, and makes further fits.
    like : Fit
        The separation of all candidates is measured on this fit's scales, and in the columns in which its classes
        differ, so that it is comparable between them.
    """

    def __init__(self, fitter: AdaptiveFitter, like: Fit) -> None:
        super().__init__()
        self.fitter, self.rows, points = fitter, fitter.rows, fitter.points
        numbers, variances = points.numbers(like.structure, False, like.responsibilities)
        levels = points.discriminating_levels(like.structure) if like.size > 1 else points.levels
        masses = fitter.encoded.schema.adjusted(points.mass_indicators(like.structure), self.rows)
        self._cloud = PointCloud(numbers, variances, levels, masses, self.rows.weights)
        self.forms = question_forms(fitter.encoded.schema, self.rows)
        self.tests = GapTests(self.rows)
        self._gains: Gains | None = None
        self._rands: dict[frozenset[Candidate], float] = {}
        self._distances: dict[tuple[bytes, int], Floats] = {}  # many fits end in the same classes
        self._widths: dict[bytes, float] = {}

    def add(self, fit: Fit, start: str) -> Candidate:
        self.append(new := Candidate(fit, start, self._measure(fit)))
        alike = [other for other in self if other.size == new.size > 1]
        for candidate in alike:
            candidate.measures = candidate.measures._replace(agreement=self._agreement(candidate, alike))
        return new

    def _measure(self, fit: Fit) -> Measures:
        labels, rows = fit.labels.astype(np.intp), self.rows
        shortfall = 2 * self.fitter.engines.shortfall(fit)  # where the likelihood is a lower bound
        shortfall -= 2 * sum(form.log_possible(fit.model) for form in self.forms)
        n_real = int((rows.effective_sizes(labels) >= least_group_size(rows)).sum())
        nearest = np.minimum(self.distances(labels, fit.size).min(axis=1), FAR)
        return Measures(
            fit.size,
            fit.criteria.bic - shortfall,
            fit.criteria.icl - shortfall,
            n_real,
            float(nearest[labels] @ rows.weights / rows.total),
            self._silhouette(labels),
        )

    def distances(self, labels: Ints, n_classes: int) -> Floats:
        """Between each two classes, as in `PointCloud`."""
        if (key := (labels.tobytes(), n_classes)) not in self._distances:
            self._distances[key] = self._cloud.distances(labels, n_classes)
        return self._distances[key]

    def _silhouette(self, labels: Ints) -> float:
        if (key := labels.tobytes()) not in self._widths:
            width = silhouette(self.fitter.points.distances, labels, self.rows.weights)
            self._widths[key] = 0.0 if isnan(width) else width
        return self._widths[key]

    def _agreement(self, candidate: Candidate, alike: list[Candidate]) -> float:
        """The mean adjusted Rand index with the candidates of this K from other starts, or 0 if there are none.

        Only the first fit from each start counts, since later ones refine it.
        """
        others = {other.start: other for other in reversed(alike) if other.start != candidate.start}
        return sum(self._rand(candidate, other) for other in others.values()) / max(len(others), 1)

    def _rand(self, one: Candidate, other: Candidate) -> float:
        if (pair := frozenset([one, other])) not in self._rands:
            self._rands[pair] = adjusted_rand(one.labels, other.labels, self.rows.weights)
        return self._rands[pair]

    @property
    def gains(self) -> Gains:
        """The gains that scale the scores: as they were at `close`, or the current ones before that."""
        return self._gains or self.latest_gains

    @property
    def latest_gains(self) -> Gains:
        return Gains.of([candidate.measures for candidate in self])

    def close(self) -> None:
        """Hold the gains as they are, so that later fits change no earlier score."""
        self._gains = self.gains

    @property
    def single(self) -> Candidate:
        """The one-class candidate with the lowest BIC."""
        return min((other for other in self if other.size == 1), key=lambda other: round(other.measures.bic, 6))

    def ranked(self, among: Iterable[Candidate] | None = None) -> list[Candidate]:
        """The candidates with K > 1, by decreasing score.

        Those that a smaller K beats in both BIC and ICL follow the rest. Those with a class of strays are last.
        """
        gains, several = self.gains, [other for other in (self if among is None else among) if other.size > 1]
        lines = [other.measures for other in several]
        return sorted(
            several,
            key=lambda other: (
                not other.measures.is_mixture,
                is_needless(other.measures, lines),
                -gains.score(other.measures),
            ),
        )


def sorted_by_bic(candidates: Iterable[Candidate]) -> list[Candidate]:
    """Lowest first. BIC is rounded, so that no last digit decides between two."""
    return sorted(candidates, key=lambda other: round(other.measures.bic, 6))
