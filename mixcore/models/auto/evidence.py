"""What the screened models say about each K."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from mixcore.metrics.gower import Silhouettes
from mixcore.metrics.partitions import adjusted_rand
from mixcore.models.auto.screening import Candidate, Screen
from mixcore.models.em.starts import Starts
from mixcore.utils.arrays import Floats

N_RESAMPLES = 8


@dataclass(frozen=True, eq=False)
class CandidateVote:
    """The candidates with one K. Each one's say falls with the square of its rank by BIC."""

    candidates: Sequence[Candidate]  # from the best BIC down; merged ones stand in the middle
    agreements: Floats  # the adjusted Rand index between each two

    @classmethod
    def of(cls, candidates: Sequence[Candidate], weights: Floats) -> "CandidateVote":
        sound = [one for one in candidates if one.is_sound] or candidates
        ranked = sorted((one for one in sound if not one.spec.is_merged), key=lambda one: round(one.criteria.bic, 4))
        middle = (len(ranked) + 1) // 2  # a merged model has its parent's likelihood, which no rival at this K could
        ranked[middle:middle] = [one for one in sound if one.spec.is_merged]
        agreements = np.eye(len(ranked))
        for row, column in zip(*np.triu_indices(len(ranked), 1), strict=True):
            index = adjusted_rand(ranked[row].labels, ranked[column].labels, weights)
            agreements[row, column] = agreements[column, row] = index
        return cls(ranked, agreements)

    @cached_property
    def vote_weights(self) -> Floats:
        return (1 - np.arange(len(self.candidates)) / len(self.candidates)) ** 2

    @cached_property
    def by_support(self) -> list[Candidate]:
        """From the candidate that agrees most with all, itself included, to the one that agrees least."""
        return [
            self.candidates[index]
            for index in np.argsort(-(self.agreements @ self.vote_weights).round(9), kind="stable")
        ]

    @cached_property
    def agreement(self) -> float:
        """The highest mean agreement of one candidate with the others. NaN if there are no others."""
        if len(self.candidates) == 1:
            return np.nan
        return float(
            (
                (self.agreements @ self.vote_weights - self.vote_weights)
                / (self.vote_weights.sum() - self.vote_weights)
            ).max()
        )


class Evidence:
    """What the candidates say for and against each K."""

    def __init__(self, screen: Screen) -> None:
        self.screen = screen
        self.stabilities: dict[int, float] = {}
        self._silhouette = Silhouettes(screen.plain.schema, screen.rows)
        self.votes: dict[int, CandidateVote] = {}

    def update(self) -> None:
        candidates = self.screen.candidates
        self.votes = {
            size: CandidateVote.of([one for one in candidates if one.size == size], self.screen.rows.weights)
            for size in sorted({one.size for one in candidates})
        }

    def measure_stability(self) -> None:
        """For each K: refit its best-supported EM model to resamples, from old and new starts, and compare."""
        screen, indices = self.screen, dict[int, list[float]]()
        options = {
            size: next((one for one in vote.by_support if one.spec.covariance and not one.spec.is_merged), None)
            for size, vote in self.votes.items()
        }
        for _ in range(N_RESAMPLES):
            times = screen.rows.resampled_weights(screen.rng)
            drawn, starts = np.flatnonzero(times), {}
            for size, one in options.items():
                if one is None or not 1 < size <= len(drawn):
                    continue
                table_transform = one.model.table_transform
                everyone = table_transform.forward(screen.rows)
                rows = replace(everyone, weights=times).take(drawn)
                if table_transform not in starts:
                    starts[table_transform] = Starts(table_transform.schema, rows, robust=False)
                partitions = starts[table_transform].candidates("kmeans", size, 1, screen.rng)
                partitions.append(np.unique(one.labels[drawn], return_inverse=True)[1])
                labels = (
                    screen.fit_em(one.spec, table_transform, rows, size, partitions).score(everyone)[1].argmax(axis=0)
                )
                indices.setdefault(size, []).append(adjusted_rand(one.labels, labels, screen.rows.weights))
        self.stabilities = {size: float(np.mean(values)) for size, values in indices.items()}

    def table(self) -> pd.DataFrame:
        """A line for each K. A vote is a kind of model whose own BIC is best there."""
        favourites: dict[tuple[str, str, bool], Candidate] = {}
        for one in sorted(self.screen.candidates, key=lambda one: -one.criteria.bic):
            if one.is_sound and not one.spec.is_merged:
                favourites[one.spec.family, one.spec.covariance, one.spec.is_transformed] = one
        lines = []
        for size, vote in self.votes.items():
            own = [one.criteria for one in vote.candidates if not one.spec.is_merged]
            single = [self.screen.one_group_bic()] if size == 1 else []
            voters = [one.spec.family for one in favourites.values() if one.size == size]
            lines.append(
                {
                    "n_components": size,
                    "bic": min([criteria.bic for criteria in own] + single, default=np.nan),
                    "icl": min([criteria.icl for criteria in own] + single, default=np.nan),
                    "agreement": vote.agreement if size > 1 else np.nan,
                    "stability": self.stabilities.get(size, np.nan),
                    "silhouette": self._silhouette(vote.by_support[0].labels),
                }
                | {f"votes {family}": voters.count(family) for family, *_ in favourites}
            )
        return pd.DataFrame(lines)

    def candidate_table(self) -> pd.DataFrame:
        lines = [
            (one.title, one.size, one.criteria.bic, one.criteria.icl, one.is_sound) for one in self.screen.candidates
        ]
        table = pd.DataFrame(lines, columns=["model", "n_components", "bic", "icl", "sound"])
        return table.sort_values("bic", kind="stable", ignore_index=True)
