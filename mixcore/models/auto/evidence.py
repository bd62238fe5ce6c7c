"""A judgement as the tables that are shown, from which the verdict's sentences are computed."""

import numpy as np
import pandas as pd

from mixcore.base.fit import Fit
from mixcore.distributions.covariance.models import COVARIANCES, FACTOR
from mixcore.distributions.mixture import Mixture
from mixcore.distributions.registry import FAMILIES
from mixcore.models.auto.candidates import Candidate
from mixcore.models.auto.judgement import Judgement
from mixcore.models.auto.rule import APART, CLEAR_GAIN, TWIN_SHARE
from mixcore.utils.caching import cached_property

_SHAPES = COVARIANCES | {FACTOR: "correlated through a few shared factors"}
# The evidence has a column of votes for each. The last two are never tried; programs may still look them up.
_VOTERS = (*FAMILIES, "latent", "copula")
_OFTEN = 0.3  # of the subsamples
_STEADY, _DOUBT = 0.95, 0.4  # below this stability, scores count as tied within this times the answer's disagreement
_MEASURES = ("fit", "separation", "silhouette", "agreement")


def describe(classes: Mixture) -> str:
    if (continuous := classes.continuous) is None:
        return "latent class model" if len(classes) > 1 else "single class"
    if len(classes) == 1:
        return f"single {continuous.name} class"
    return f"{continuous.name} mixture whose classes are {_SHAPES[continuous.scales.covariance]}"


def _measures(judgement: Judgement, candidate: Candidate) -> list[float]:
    line = judgement.lines[candidate]
    return (
        [judgement.fits[candidate], line.separation, line.silhouette, line.agreement] if line.size > 1 else [np.nan] * 4
    )


def _stabilities(judgement: Judgement, candidate: Candidate) -> np.ndarray:
    refits = judgement.refits.get(candidate)
    return np.mean([refit.jaccards for refit in refits], axis=0) if refits else np.full(candidate.size, np.nan)


class Evidence:
    """A line for each K. A vote is a route and a family whose own BIC is best there."""

    def __init__(self, judgement: Judgement) -> None:
        self._judgement = judgement
        everyone = sorted([*judgement.ranking, judgement.single], key=lambda candidate: -candidate.measures.bic)
        sound = [voter for voter in everyone if voter.measures.is_sound]
        self._favourites = {(voter.fit.structure.family, voter.route): voter.size for voter in sound}
        self._lines = {size: self._line(candidate) for size, candidate in judgement.by_size.items()}

    def _line(self, candidate: Candidate) -> dict[str, float]:
        judgement, size, measures = self._judgement, candidate.size, candidate.measures
        criteria = (
            (measures.bic, measures.icl, judgement.scores[candidate])
            if size > 1
            else (*[judgement.single_bic] * 2, np.nan)
        )
        voters = [family for (family, _), favourite in self._favourites.items() if favourite == size]
        stabilities = _stabilities(judgement, candidate)
        is_tested = bool(judgement.ranking) and candidate is judgement.ranking[0]
        return (
            {"n_components": size}
            | dict(zip(("bic", "icl", "score", *_MEASURES), (*criteria, *_measures(judgement, candidate)), strict=True))
            | {"least_separation": candidate.distances.min() if size > 1 else np.nan}
            | {"stability": stabilities.mean(), "least_stability": stabilities.min()}
            | {"came_up": judgement.votes.count(size) / len(judgement.votes) if judgement.votes else np.nan}
            | {"twin_gain": judgement.twin_gain if is_tested else np.nan}
            | {f"votes {family}": voters.count(family) for family in _VOTERS}
        )

    @cached_property
    def likely_sizes(self) -> tuple[int, ...]:
        """The answer's K, and up to two more that came up often, or that score about as well beside a frail answer."""
        size, votes = self._judgement.answer.size, self._judgement.votes
        answer = self._lines[size]
        least = answer["score"] - _DOUBT * (1 - answer["agreement"]) if answer["stability"] < _STEADY else np.inf
        likely = [line for line in self._lines.values() if line["came_up"] >= _OFTEN or line["score"] > least]
        likely.sort(key=lambda line: (-line["came_up"], -np.nan_to_num(line["score"])))
        sizes = [size, *(int(line["n_components"]) for line in likely if votes), *self._close_to_twins()]
        return tuple(dict.fromkeys(sizes))[:3]

    def _close_to_twins(self) -> tuple[int, ...]:
        """Both one population and the leading K, if its classes touch and other twins might have ruled otherwise."""
        judgement = self._judgement
        if not judgement.ranking or judgement.restates or (leader := judgement.ranking[0]).measures.separation >= APART:
            return ()
        is_close = 0.7 < judgement.twin_gain / (TWIN_SHARE * max(judgement.gain(leader), CLEAR_GAIN)) < 1.4
        return (1, leader.size) if is_close else ()

    def with_selected(self, candidate: Candidate) -> pd.DataFrame:
        lines = list((self._lines | {candidate.size: self._line(candidate)}).values())
        columns = {name: np.array([line[name] for line in lines]) for name in lines[0]}
        return pd.DataFrame(columns | {"selected": columns["n_components"] == candidate.size}, copy=False)


def class_table(judgement: Judgement, candidate: Candidate, shown: Fit, result: Fit) -> pd.DataFrame:
    """A line for each class of the result. `shown` is the candidate's fit, with the ids that the result has."""
    ids = shown.model.ids.tolist()
    order = np.array([ids.index(number) for number in result.model.ids.tolist()])
    distances = candidate.distances[order][:, order]
    columns = {"share": result.model.weights, "nearest": distances.argmin(axis=1), "separation": distances.min(axis=1)}
    return pd.DataFrame(columns | {"stability": _stabilities(judgement, candidate)[order]}, copy=False)


def candidate_table(judgement: Judgement) -> pd.DataFrame:
    lines = []
    for candidate in sorted(judgement.lines, key=lambda candidate: candidate.measures.bic):
        origin, line = (describe(candidate.fit.model.classes), candidate.size, candidate.route), candidate.measures
        lines.append((*origin, line.bic, line.icl, *_measures(judgement, candidate), line.is_sound))
    return pd.DataFrame(lines, columns=["model", "n_components", "start", "bic", "icl", *_MEASURES, "sound"])
