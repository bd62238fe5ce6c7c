"""Rows as points in a Euclidean space, scaled as in the factor analysis of mixed data (FAMD)."""

from dataclasses import dataclass

import numpy as np

from mixcore.data.rows import MISSING_CODE, Rows
from mixcore.data.schema import Schema
from mixcore.utils.arrays import Floats

_EXACT_UP_TO = 500  # rows or dimensions; past both, the axes come from a randomised decomposition


def embed(schema: Schema, rows: Rows) -> Floats:
    """Shape (continuous + counts + levels, n), in that order. A missing cell sits at the column's centre.

    Numbers are standardised, and each level's indicator is divided by the root of its frequency.
    The scaling comes from the schema, so a row's point does not depend on the other rows.
    """
    deviations = np.array([column.deviation for column in schema.counts])
    counts = (rows.counts - schema.count_means[:, None]) / deviations[:, None]
    owner = np.repeat(np.arange(len(schema.categorical)), np.diff(schema.level_starts))
    codes = rows.codes[owner]
    indicators = codes == (np.arange(len(owner)) - schema.level_starts[owner])[:, None]
    frequencies = schema.level_frequencies[:, None]
    levels = np.where(codes == MISSING_CODE, 0.0, (indicators - frequencies) / np.sqrt(frequencies))
    return np.nan_to_num(np.vstack([rows.continuous, counts, levels]), copy=False)


def embed_evenly(schema: Schema, rows: Rows) -> Floats:
    """Like `embed`, but all levels weigh alike. FAMD's scaling sets the rows of a rare level far from all others."""
    points = embed(schema, rows)
    points[len(points) - len(schema.level_frequencies) :] *= np.sqrt(2 * schema.level_frequencies)[:, None]
    return points


@dataclass(frozen=True, eq=False)
class PrincipalAxes:
    """The directions in which some points vary most. Any other point can be placed on them."""

    centre: Floats  # (dimensions,)
    axes: Floats  # (axes, dimensions), orthonormal, by decreasing variance
    explained: Floats  # (axes,), each axis's share of the total variance

    def project(self, points: Floats) -> Floats:
        """Points (dimensions, n) as coordinates (axes, n)."""
        return self.axes @ (points - self.centre[:, None])


def famd(points: Floats, weights: Floats, n_axes: int) -> PrincipalAxes:
    """The FAMD of embedded rows, which is their MCA if no column is a number, and their PCA if all are.

    prince's FAMD class is its PCA on this same coding, but refuses weights, missing cells and tables of one kind,
    and moves a new row with its batch. So the coding and the projection are done here, and the axes by prince.
    """
    import prince  # late: it brings scikit-learn and Altair

    engine = "scipy" if min(points.shape) <= _EXACT_UP_TO else "sklearn"
    analysis = prince.PCA(
        rescale_with_std=False, n_components=min(n_axes, *points.shape), n_iter=12, engine=engine, random_state=0
    )
    with np.errstate(divide="ignore", invalid="ignore"):  # in its contributions to an axis of no variance
        analysis.fit(points.T, sample_weight=weights)
    return _oriented(points, weights, analysis.svd_.V, analysis.eigenvalues_ / max(analysis.total_inertia_, 1e-300))


def principal_axes(points: Floats, weights: Floats, n_axes: int) -> PrincipalAxes:
    """Like `famd`, for the starts inside an EM fit, which takes less time than importing prince."""
    from scipy import linalg  # slow to import, and the app's first page needs this module

    shares = weights / weights.sum()
    centred = (points - (points @ shares)[:, None]) * np.sqrt(shares)
    is_wide = len(centred) > centred.shape[1]
    products = centred.T @ centred if is_wide else centred @ centred.T
    size = len(products)
    variances, vectors = linalg.eigh(products, subset_by_index=(max(size - n_axes, 0), size - 1))
    axes = (centred @ vectors if is_wide else vectors).T[::-1]
    axes = axes / np.maximum(np.linalg.norm(axes, axis=1, keepdims=True), 1e-300)
    return _oriented(points, weights, axes, variances[::-1].clip(0) / max(np.trace(products), 1e-300))


def _oriented(points: Floats, weights: Floats, axes: Floats, explained: Floats) -> PrincipalAxes:
    """An axis has no sign of its own. Point it along the longer tail, which no column order changes."""
    shares = weights / weights.sum()
    centre = points @ shares
    skews = ((axes @ (points - centre[:, None]) * np.sqrt(shares)) ** 3).sum(axis=1)
    return PrincipalAxes(centre, axes * np.where(skews < 0, -1.0, 1.0)[:, None], explained)
