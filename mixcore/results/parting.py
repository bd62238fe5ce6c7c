"""Views that part the classes. Such a view shows gaps even in noise, so each row is placed by a fit to the others."""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from mixcore.base.inputs import encode
from mixcore.data.embedding import PrincipalAxes, embed_evenly, principal_axes
from mixcore.data.known import shifts_within
from mixcore.data.rows import Rows
from mixcore.data.schema import Schema
from mixcore.distributions.margins.adapted import AdaptedMixture
from mixcore.distributions.merged import Merged
from mixcore.models.auto.gaps import Gap, GapTests
from mixcore.models.em.starts import one_hot
from mixcore.results.maps import Axis, Sample, in_blocks, jitter
from mixcore.utils.arrays import Floats, Ints
from mixcore.utils.caching import cached_property
from mixcore.utils.threads import single_blas_thread

if TYPE_CHECKING:
    from mixcore.base.estimator import MixtureEstimator

_MOST_GAPS = 6
_MOST_DIMENSIONS = 300
_AT_RANDOM = "(at random)"


def left_out_fits(points: Floats, targets: Floats, cases: Floats) -> tuple[Floats, Floats]:
    """The leave-one-out predictions of a ridge regression, (ŷ_i − h_i·y_i) / (1 − h_i) with the leverages h.

    The intercept is not refitted: its shift would set each row against its own class. Of six penalties, the one with
    the least leave-one-out squared error is taken.

    Parameters
    ----------
    points : ndarray of shape (n, d)
    targets : ndarray of shape (n, t)
    cases : ndarray of shape (n,)
        How often each point occurs. One occurrence is left out.

    Returns
    -------
    fits : ndarray of shape (n, t)
        About the targets' means.
    slopes : ndarray of shape (d, t)
        Of the fit to all the points, which predicts any other.
    """
    points, targets = points - np.average(points, 0, cases), targets - np.average(targets, 0, cases)
    values, axes = np.linalg.eigh((points.T * cases) @ points)
    scores, fits = points @ axes, []
    for penalty in cases.sum() * np.logspace(-4, 1, 6):
        shrunk = scores / (values.clip(0) + penalty)
        leverages = (np.vecdot(shrunk, scores) * np.minimum(cases, 1))[:, None]
        slopes = (shrunk.T * cases) @ targets
        fits.append(((scores @ slopes - leverages * targets) / (1 - leverages), axes @ slopes))
    return min(fits, key=lambda fit: round(float((cases @ np.square(fit[0] - targets)).sum()), 6))


def is_joined(model: "MixtureEstimator") -> bool:
    """Whether the search itself joined components into the classes."""
    return isinstance(model.solution_.model, Merged) and not model.solution_.edits


class Parting:
    """Some rows of a model's table, on the scales that the model gave the columns."""

    def __init__(self, model: "MixtureEstimator", table: pd.DataFrame, labels: Ints, weights: Floats) -> None:
        self._labels, self._weights, self._model = labels, weights, model
        self._is_survey = bool(model.weighting_ and model.weighting_.is_survey)
        self._cases = np.ones(len(labels)) if self._is_survey else weights.clip(1e-9)  # no class may weigh nothing
        self._rows = self._encoded(table)
        schema, rows = self._on_scales(self._rows)
        self._shifts: Floats | None = None  # of the discrete columns; the model takes out the continuous ones'
        self._principal: PrincipalAxes | None = None
        if schema.adjusters:
            discrete = embed_evenly(schema, rows)[len(schema.continuous) :]
            self._shifts = shifts_within(discrete, schema.shift_terms(rows), one_hot(labels) * rows.weights)
        self._width = schema.width
        if schema.width > _MOST_DIMENSIONS:
            self._principal = principal_axes(self._embedded(self._rows), np.ones(len(rows)), _MOST_DIMENSIONS)

    def _encoded(self, table: pd.DataFrame) -> Rows:
        return self._model.solution_.model.imputed(encode(self._model, table)[0])

    def _on_scales(self, rows: Rows) -> tuple[Schema, Rows]:
        mixture = self._model.solution_.model.unmerged
        if isinstance(mixture, AdaptedMixture):
            return mixture.classes.schema, mixture.active.forward(mixture.schema, rows)[0]
        return mixture.schema, rows

    def _embedded(self, rows: Rows) -> Floats:
        """Shape (dimensions, n). A row's point does not depend on the rows that come with it."""
        schema, rows = self._on_scales(rows)
        points = embed_evenly(schema, rows)
        if self._shifts is not None:
            points[len(schema.continuous) :] -= self._shifts @ schema.shift_terms(rows)
        return points if self._principal is None else self._principal.project(points)

    @cached_property
    def _discriminants(self) -> tuple[Floats, Floats, Callable[[Rows], Floats]]:
        """The rows (n, K − 1) and the classes' means, where the spread within classes is 1 in every direction; and a
        function that gives the place (K − 1, n) of rows that had no say in it."""
        members, points, cases = one_hot(self._labels), self._embedded(self._rows).T, self._cases
        fits, slopes = left_out_fits(points, members.T, cases)
        centre, means = np.average(points, 0, cases), (members * cases) @ fits / (members @ cases)[:, None]
        values, axes = np.linalg.eigh(np.cov(fits - members.T @ means, rowvar=False, bias=True, aweights=cases))
        whitening = axes[:, 1:] / np.sqrt(values[1:].clip(0) + 1e-4)  # the indicators sum to 1, so one axis is empty

        def place(rows: Rows) -> Floats:
            return (slopes @ whitening).T @ (self._embedded(rows) - centre[:, None])

        return fits @ whitening, means @ whitening, place

    def axes(self, like: list[Axis], whole: Sample | None = None) -> list[Axis] | None:
        """The plane in which the classes overlap least, turned to face as `like` does. None for a single class,
        and for joined shapes such as rings, which no straight line parts.

        If the rows are the drawn ones of a `whole` table, the axes can place the others too.
        """
        if len(one_hot(self._labels)) < 2 or is_joined(self._model):
            return None
        with single_blas_thread():
            scores, means, place = self._discriminants
            start = np.column_stack([axis.values for axis in like])
            shares = self._cases / self._cases.sum()
            centre = shares @ start
            spread = np.sqrt(shares @ (start - centre) ** 2) + 1e-100
            start = (start - centre) / spread
            ours, theirs = ((values - shares @ values) * np.sqrt(shares)[:, None] for values in (scores, start))
            titles, of_scores, of_start = _turned(ours, theirs, means) if len(means) > 2 else _on_a_line(ours, theirs)

        def coordinates(scores: Floats, start: Floats) -> Floats:
            plane = (scores @ of_scores + start @ of_start).T
            if _AT_RANDOM in titles:
                plane[titles.index(_AT_RANDOM)] = jitter(len(scores), 0)
            return plane

        def place_all(table: pd.DataFrame) -> Floats:
            scores = in_blocks(place, self._encoded(table), self._width).T
            if not of_start.any():
                return (scores @ of_scores).T
            return coordinates(scores, (np.column_stack([axis.all_values for axis in like]) - centre) / spread)

        axes = [Axis(title, values) for title, values in zip(titles, coordinates(scores, start), strict=True)]
        return whole.completed(axes, lambda: place_all(whole.table)) if whole else axes

    def all_gaps(self) -> tuple[Gap, ...]:
        """The pairs of classes that decide the groups.

        They are the verdict's own, if it has their histograms, which a model's own file lacks.
        """
        verdict = getattr(self._model, "verdict_", None)
        with single_blas_thread():
            return verdict.gaps if verdict and verdict.gaps and len(verdict.gaps[0].curve) else self._tested_gaps()

    def gaps(self) -> list[Gap]:
        """The closest calls among those, on either side of the test's threshold."""
        gaps = self.all_gaps()
        rising = sorted(gaps, key=lambda gap: (gap.is_gap, gap.errors))
        border = sum(not gap.is_gap for gap in gaps)
        start = max(min(border - _MOST_GAPS // 2, len(gaps) - _MOST_GAPS), 0)
        return sorted(rising[start : start + _MOST_GAPS], key=lambda gap: gap.pair)

    def _tested_gaps(self) -> tuple[Gap, ...]:
        counted = np.flatnonzero(self._weights)
        rows = replace(self._rows, weights=self._weights, unit_weights=self._weights if self._is_survey else None)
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


def _turned(scores: Floats, start: Floats, means: Floats) -> tuple[list[str], Floats, Floats]:
    """The two axes' titles, and their coefficients on the discriminant scores (K − 1, 2) and on the start (2, 2).

    Both are given centred, and scaled by the root of each row's share.
    """
    plane = _best_plane(means)
    left, _, right = np.linalg.svd((scores @ plane).T @ start)
    return ["Discriminant axis 1", "Discriminant axis 2"], plane @ left @ right, np.zeros((2, 2))


def _on_a_line(scores: Floats, start: Floats) -> tuple[list[str], Floats, Floats]:
    """As `_turned`, for two classes. They differ along one line; the other axis is what that leaves of the start."""
    line = scores[:, 0]
    slopes = line @ start / (line @ line + 1e-100)
    along = int(np.abs(slopes).argmax())
    other = 1 - along
    titles, of_scores, of_start = ["Discriminant axis"] * 2, np.zeros((1, 2)), np.zeros((2, 2))
    of_scores[0, along], of_scores[0, other], of_start[other, other] = np.copysign(1, slopes[along]), -slopes[other], 1
    has_rest = np.linalg.norm(start[:, other] - slopes[other] * line) > 1e-6
    titles[other] = "Variation within the classes" if has_rest else _AT_RANDOM
    return titles, of_scores, of_start
