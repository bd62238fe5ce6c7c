"""Standard errors from the cross-product of the rows' scores (Eq. 17 of Chassagnol and others)."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import block_diag
from scipy.special import stdtrit

from mixcore.data.rows import Rows
from mixcore.distributions.blocks import Block, Blocks
from mixcore.distributions.continuous.base import ContinuousDistribution
from mixcore.distributions.covariance.scales import Scales
from mixcore.distributions.discrete.linked import JOINT_PROBABILITY
from mixcore.distributions.mixture import Mixture
from mixcore.distributions.outliers import Noise
from mixcore.inference.resampling import censoring_notes, fitted_rows, mixture_of
from mixcore.models.em.base import EMEstimator, em_model
from mixcore.utils.arrays import Floats, Ints
from mixcore.utils.errors import InputError, warn
from mixcore.utils.validation import check_level

_MAX_ENTRIES = 4000
_LEAST_PROBABILITY = 1e-7  # the information about a smaller one would drown that about its item's other levels
_Perturbation = tuple[list[ContinuousDistribution], Floats]


def standard_errors(model: EMEstimator, X: Any, level: float = 0.95, *, sample_weight: Any = None) -> pd.DataFrame:
    """Standard errors and Wald intervals for a model's parameters, without refitting.

    The information is Σ_i w_i·s_i·s_iᵀ, where s_i is the score of row i. With `SurveyWeights` the errors are the
    sandwich estimator's. This trusts the model and a large sample more than `bootstrap` does.

    Parameters
    ----------
    model : EMMD, DEMMD or AutoMixture
    X : table of shape (n_rows, n_columns)
        The table that it was fitted to.
    level : float
        The intervals' coverage.
    sample_weight : array of shape (n_rows,) or SurveyWeights, optional
        As in the fit.

    Returns
    -------
    table : DataFrame
        `model.parameters()` with `standard_error`, and an interval from `low` to `high` that is cut to what is
        possible. `attrs` holds `warnings`.
    """
    mixture, rows = mixture_of(model), fitted_rows(model, X, sample_weight)
    check_level(level)
    if mixture.is_trimmed or model.dimensions_ is not None:
        raise InputError("Trimmed fits and subspace models have no regular likelihood. Use the bootstrap.")
    if getattr(model, "algorithm", "em") == "cem":
        raise InputError(
            "CEM's estimates are biased where classes overlap, so intervals around them miss the truth. "
            'Fit with algorithm="em" for standard errors.'
        )
    tables, are_determined = zip(*(_errors(*part, level) for part in em_model(model).by_part(rows)), strict=True)
    notes = censoring_notes(model)
    if not all(are_determined):
        notes.append("Some parameters are barely determined by the data, and their errors mean little.")
    warn(notes)
    table = em_model(model).joined(tables)
    table.attrs = {"warnings": notes}
    return table


class Information:
    """The empirical Fisher information of some rows about one mixture.

    Scores s are taken for every entry of the parameter table. With a basis D of the changes that the model allows,
    the information is I = Σ_i w_i·Dᵀ·s_i·s_iᵀ·D, and the entries' covariance is D·I⁻¹·Dᵀ. That serves every
    constraint with one piece of code.
    """

    def __init__(self, mixture: Mixture, rows: Rows) -> None:
        too_many = (
            f"The model has {mixture.n_parameters:,} parameters, too many to estimate their errors from "
            f"{len(rows):,} distinct rows. Use the bootstrap, or a simpler model."
        )
        if len(mixture) * len(mixture.schema.continuous) ** 2 / 2 > _MAX_ENTRIES:  # even the table would take long
            raise InputError(too_many)
        self.table = table = mixture.parameters()
        self._boundary = _boundary_information(table, mixture.weights * rows.total)
        if mixture.n_parameters - np.count_nonzero(self._boundary) >= len(rows) or len(table) > _MAX_ENTRIES:
            raise InputError(too_many)
        self._blocks = Blocks(mixture.schema, rows, len(table), keep=False)
        mixture = mixture.for_fitting(rows.total)  # the exact SAL score has infinite variance
        self._directions = _free_directions(mixture, self._blocks)
        if mixture.continuous and mixture.is_factored:  # each entry of a matrix is perturbed, so write them out
            full = Scales.of(mixture.continuous.scales.matrices)
            mixture = mixture.replace(continuous=mixture.continuous.replace(scales=full))
        self._mixture, self._units = mixture, np.tile(_units(mixture), len(mixture))
        self._reported = self._directions[: len(table)]
        information = self._reported.T * self._boundary @ self._reported
        for block in self._blocks:
            scores = self._directions.T @ _scores(mixture, self._blocks, block)
            information += block.weighted(scores) @ scores.T
        lengths = np.sqrt(information.diagonal()) + 1e-300
        values, axes = np.linalg.eigh(information / np.outer(lengths, lengths))
        self.is_determined = bool(values[0] >= 1e-9)
        self._root = axes / np.sqrt(np.maximum(values, 1e-12)) / lengths[:, None]  # of the inverse information

    def _influences(self, entries: Ints) -> Iterator[Floats]:
        """For the sandwich: the boundary's effect on these entries, and then that of each block's respondents."""
        effects = self._reported[entries] @ self._root @ self._root.T
        yield effects @ self._reported.T * np.sqrt(self._boundary)
        for block in self._blocks:
            scores = self._directions.T @ _scores(self._mixture, self._blocks, block)
            yield effects @ scores * self._blocks.rows.weights[block.index]

    def covariance(self, entries: Ints) -> Floats:
        """The covariance matrix of the entries at these positions in `table`, in the user's units."""
        is_survey = self._blocks.rows.unit_weights is not None
        roots = self._influences(entries) if is_survey else [self._reported[entries] @ self._root]
        return sum(root @ root.T for root in roots) * np.outer(self._units[entries], self._units[entries])

    def errors(self) -> tuple[Floats, Floats]:
        """Each entry's standard error and degrees of freedom.

        With survey weights those are Satterthwaite's, which are few where a few heavy rows make up the variance.
        """
        if self._blocks.rows.unit_weights is None:
            return np.linalg.norm(self._reported @ self._root, axis=1) * self._units, np.full(len(self.table), np.inf)
        influences = self._influences(np.arange(len(self.table)))
        variances, fourth_powers = np.square(next(influences)).sum(axis=1), np.full(len(self.table), 1e-300)
        for squares in map(np.square, influences):
            variances, fourth_powers = variances + squares.sum(axis=1), fourth_powers + np.vecdot(squares, squares)
        return np.sqrt(variances) * self._units, np.clip(variances**2 / fourth_powers, 2, 1e6)


def _errors(mixture: Mixture, rows: Rows, level: float) -> tuple[pd.DataFrame, bool]:
    """One mixture's table, and whether the data determine all its parameters."""
    information, groups = Information(mixture, rows), mixture.parameter_groups()
    table, (errors, freedoms) = information.table, information.errors()
    margins = stdtrit(freedoms, (1 + level) / 2) * errors
    low = np.hstack([np.broadcast_to(group.low, group.values.shape) for group in groups]).ravel()
    high = np.hstack([np.broadcast_to(group.high, group.values.shape) for group in groups]).ravel()
    low, high = np.maximum(table["value"] - margins, low), np.minimum(table["value"] + margins, high)
    return table.assign(standard_error=errors, low=low, high=high), information.is_determined


def _boundary_information(table: pd.DataFrame, sizes: Floats) -> Floats:
    """For each entry: its expected information if it is a level or an event that its class never shows, else 0.

    No row carries the score of such an entry, so the cross-product would miss it and confuse it with the weight.
    """
    values, sizes = table["value"].to_numpy(), sizes[table["class"]]
    is_unseen = table["parameter"].isin(["probability", JOINT_PROBABILITY, "rate"]).to_numpy() & (sizes * values < 0.9)
    return np.where(is_unseen, sizes / values.clip(_LEAST_PROBABILITY), 0.0)


def _units(mixture: Mixture) -> Floats:
    """For each of one class's entries, the factor from standardised units to the user's."""
    scales, distribution = mixture.schema.scales, mixture.continuous
    shapes = distribution.shapes().values() if distribution else ()
    continuous = [scales, np.outer(scales, scales)[np.triu_indices(len(scales))]]
    continuous += [scales if shape.ndim > 1 else np.ones(1) for shape in shapes]
    discrete = [np.ones(len(group.columns)) for group in mixture.discrete.parameter_groups()]
    prior = [np.ones(len(group.columns)) for group in mixture.prior.parameter_groups(mixture.schema)]
    return np.concatenate([*prior, *continuous, *discrete])


def _scores(mixture: Mixture, blocks: Blocks, block: Block) -> Floats:
    """The derivative of each row's log density in each entry of the parameter table, shape (entries, n)."""
    rows, cells, features = blocks.rows.take(block.index), block.continuous, blocks.discrete
    log_densities, responsibilities = mixture.score_blocks(Blocks(mixture.schema, rows, keep=False))
    derivatives: list[Floats] = []
    if distribution := mixture.continuous:
        for (up, down), steps in _perturbations(distribution):
            change = up.evaluate(cells)[0] - down.evaluate(cells)[0] if cells else np.zeros_like(responsibilities)
            derivatives.append(change / (2 * steps[:, None]))
    for part, layout in zip(mixture.discrete.parts, features.layouts, strict=True):
        derivatives += part.scores(layout, layout.features(rows, is_sparse=False))
    of_prior = mixture.prior.scores(mixture.schema, block, responsibilities)
    scores = np.hstack([of_prior, np.stack(derivatives, axis=1) * responsibilities[:, None]]).reshape(-1, len(rows))
    if not isinstance(noise := mixture.outliers, Noise):
        return scores
    outlying = noise.score_outliers(mixture.schema, rows, log_densities)[1]
    return np.vstack([scores * (1 - outlying), outlying - noise.weight])  # the last is for the noise's log odds


def _perturbations(distribution: ContinuousDistribution) -> Iterator[_Perturbation]:
    """For each continuous entry: all the classes moved up and down in it, and by how much."""
    widths = distribution.scales.precisions.diagonal(axis1=1, axis2=2) ** -0.5
    units = np.eye(distribution.n_columns)

    def along_columns(name: str) -> Iterator[_Perturbation]:
        for unit, steps in zip(units, 1e-4 * widths.T, strict=True):
            values, change = getattr(distribution, name), np.outer(steps, unit)
            yield [distribution.replace(**{name: values + sign * change}) for sign in (1, -1)], steps

    yield from along_columns("centres")
    for first, second in zip(*np.triu_indices(distribution.n_columns), strict=True):
        steps, entry = 1e-4 * widths[:, first] * widths[:, second], np.outer(units[first], units[second])
        change = steps[:, None, None] * np.maximum(entry, entry.T)
        matrices = distribution.scales.matrices
        yield [distribution.replace(scales=Scales.of(matrices + sign * change)) for sign in (1, -1)], steps
    for name, values in distribution.shapes().items():
        if values.ndim > 1:
            yield from along_columns(name)
        else:
            yield [distribution.replace(**{name: values * (1 + sign * 1e-4)}) for sign in (1, -1)], 1e-4 * values


def _free_directions(mixture: Mixture, blocks: Blocks) -> Floats:
    """Shape (entries, free parameters): the changes that keep sums at 1 and the covariance model intact."""
    n_classes, distribution = len(mixture), mixture.continuous

    def each_free(n_entries: int) -> Floats:
        return np.eye(n_classes * n_entries).reshape(n_classes * n_entries, n_classes, n_entries)

    # For each run of a class's entries, in the table's order: (free parameters, K, entries).
    runs = [mixture.prior.directions(blocks)]
    if distribution:
        n_shapes = sum(shape.size for shape in distribution.shapes().values()) // n_classes
        changes = distribution.scales.directions()
        upper = np.triu_indices(distribution.n_columns)
        runs += [each_free(distribution.n_columns), changes[:, :, *upper], each_free(n_shapes)]
    runs += [part.directions() for part in mixture.discrete.parts]
    directions = np.vstack([block_diag(*(run[:, label].T for run in runs)) for label in range(n_classes)])
    return block_diag(directions, 1.0) if isinstance(mixture.outliers, Noise) else directions
