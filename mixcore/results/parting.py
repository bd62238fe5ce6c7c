"""Views that part the classes. Such a view shows gaps even in noise, so each row is placed by a fit to the others."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from mixcore.base.inputs import encode
from mixcore.data.embedding import embed_evenly, principal_axes
from mixcore.distributions.margins.adapted import AdaptedMixture
from mixcore.distributions.merged import Merged
from mixcore.models.auto.gaps import Gap, GapTests
from mixcore.models.em.starts import one_hot
from mixcore.results.maps import Axis, jitter
from mixcore.utils.arrays import Floats, Ints
from mixcore.utils.caching import cached_property
from mixcore.utils.threads import single_blas_thread

if TYPE_CHECKING:
    from mixcore.base.estimator import MixtureEstimator

_MOST_GAPS = 6
_MOST_DIMENSIONS = 300


def left_out_fits(points: Floats, targets: Floats) -> Floats:
    """The leave-one-out predictions of a ridge regression, (ŷ_i − h_i·y_i) / (1 − h_i) with the leverages h.

    The intercept is not refitted: its shift would set each row against its own class. Of six penalties, the one with
    the least leave-one-out squared error is taken.

    Parameters
    ----------
    points : ndarray of shape (n, d)
    targets : ndarray of shape (n, t)

    Returns
    -------
    fits : ndarray of shape (n, t)
        About the targets' means.
    """
    points, targets = points - points.mean(axis=0), targets - targets.mean(axis=0)
    values, axes = np.linalg.eigh(points.T @ points)
    scores, fits = points @ axes, []
    for penalty in len(points) * np.logspace(-4, 1, 6):
        shrunk = scores / (values.clip(0) + penalty)
        leverages = np.vecdot(shrunk, scores)[:, None]
        fits.append((shrunk @ (scores.T @ targets) - leverages * targets) / (1 - leverages))
    return min(fits, key=lambda fit: round(float(np.square(fit - targets).sum()), 6))


def is_joined(model: "MixtureEstimator") -> bool:
    """Whether the search itself joined components into the classes."""
    return isinstance(model.solution_.model, Merged) and not model.solution_.edits


class Parting:
    """Some rows of a model's table, on the scales that the model gave the columns."""

    def __init__(self, model: "MixtureEstimator", table: pd.DataFrame, labels: Ints, weights: Floats) -> None:
        whole, rows = model.solution_.model.unmerged, encode(model, table)[0]
        schema, rows = whole.schema, whole.imputed(rows)
        self._rows = rows
        if isinstance(whole, AdaptedMixture):
            schema, rows = whole.classes.schema, whole.by_part(rows)[0][1]
        points = embed_evenly(schema, rows)
        points[len(schema.continuous) :] = schema.adjusted(points[len(schema.continuous) :], rows, one_hot(labels))
        if len(points) > _MOST_DIMENSIONS:
            points = principal_axes(points, np.ones(len(rows)), _MOST_DIMENSIONS).project(points)
        self._points, self._labels, self._weights, self._model = points.T, labels, weights, model

    @cached_property
    def _discriminants(self) -> tuple[Floats, Floats]:
        """The rows (n, K − 1) and the classes' means, where the spread within classes is 1 in every direction."""
        members = one_hot(self._labels)
        fits = left_out_fits(self._points, members.T)
        means = members @ fits / members.sum(axis=1, keepdims=True)
        values, axes = np.linalg.eigh(np.cov(fits - members.T @ means, rowvar=False, bias=True))
        whitening = axes[:, 1:] / np.sqrt(values[1:].clip(0) + 1e-4)  # the indicators sum to 1, so one axis is empty
        return fits @ whitening, means @ whitening

    def axes(self, like: list[Axis]) -> list[Axis] | None:
        """The plane in which the classes overlap least, turned to face as `like` does. None for a single class,
        and for joined shapes such as rings, which no straight line parts."""
        if len(one_hot(self._labels)) < 2 or is_joined(self._model):
            return None
        with single_blas_thread():
            scores, means = self._discriminants
            start = np.column_stack([axis.values for axis in like])
            start = (start - start.mean(axis=0)) / (start.std(axis=0) + 1e-100)
            if len(means) == 2:
                return _with_second_axis(scores[:, 0], start)
            plane = scores @ _best_plane(means)
            left, _, right = np.linalg.svd(plane.T @ start)
        return [Axis(f"Discriminant axis {place + 1}", values) for place, values in enumerate((plane @ left @ right).T)]

    def gaps(self) -> list[Gap]:
        """The closest calls among the pairs that decide the groups, on either side of the test's threshold.

        They are the verdict's own, if it has their histograms, which a model's own file lacks.
        """
        verdict = getattr(self._model, "verdict_", None)
        with single_blas_thread():
            gaps = verdict.gaps if verdict and verdict.gaps and len(verdict.gaps[0].curve) else self._tested_gaps()
        rising = sorted(gaps, key=lambda gap: (gap.is_gap, gap.errors))
        border = sum(not gap.is_gap for gap in gaps)
        start = max(min(border - _MOST_GAPS // 2, len(gaps) - _MOST_GAPS), 0)
        return sorted(rising[start : start + _MOST_GAPS], key=lambda gap: gap.pair)

    def _tested_gaps(self) -> tuple[Gap, ...]:
        counted, is_survey = np.flatnonzero(self._weights), self._model.weighting_ and self._model.weighting_.is_survey
        rows = replace(self._rows, weights=self._weights, unit_weights=self._weights if is_survey else None)
        return GapTests(rows.take(counted))(self._model.solution_.model, self._labels[counted])


def _best_plane(means: Floats) -> Floats:
    """Shape (K − 1, 2). Fisher's plane favours far pairs, so the pairs that overlap are weighted up, round by round."""
    first, second = np.triu_indices(len(means), 1)
    gaps, weights, planes = means[first] - means[second], np.ones(len(first)), []
    directions = gaps / (np.linalg.norm(gaps, axis=1, keepdims=True) + 1e-100)
    for _ in range(30):
        plane = np.linalg.eigh((directions.T * weights) @ directions)[1][:, -2:]
        overlaps = np.exp(-np.square(gaps @ plane).sum(axis=1) / 8)
        planes.append((round(float(overlaps.sum()), 9), plane))
        weights *= np.exp(0.5 * overlaps / (overlaps.max() + 1e-300))
    return min(planes, key=lambda scored: scored[0])[1]


def _with_second_axis(scores: Floats, start: Floats) -> list[Axis]:
    """Two classes differ along one line. The other axis is what that leaves of the starting view."""
    slopes = (scores - scores.mean()) @ start / (len(scores) * scores.var() + 1e-100)
    place = int(np.abs(slopes).argmax())
    rest = start[:, 1 - place] - slopes[1 - place] * scores
    axes = [
        Axis("Discriminant axis", np.copysign(1, slopes[place]) * scores),
        Axis("Variation within the classes", rest) if rest.std() > 1e-6 else Axis("(at random)", jitter(len(rest), 0)),
    ]
    return axes[::-1] if place else axes
