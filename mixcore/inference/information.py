"""Standard errors from the cross-product of the rows' scores (Eq. 17 of Chassagnol and others)."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import block_diag
from scipy.special import ndtri

from mixcore.data.rows import Rows
from mixcore.distributions.blocks import Block, Blocks
from mixcore.distributions.continuous.base import ContinuousLaw
from mixcore.distributions.continuous.sal import SAL
from mixcore.distributions.continuous.student import Student
from mixcore.distributions.covariance.models import COVARIANCE_MODELS
from mixcore.distributions.covariance.scales import Scales
from mixcore.distributions.mixture import Mixture
from mixcore.distributions.outliers import Noise
from mixcore.inference.resampling import fitted_rows, mixture_of
from mixcore.models.em.base import EMEstimator
from mixcore.utils.arrays import Floats
from mixcore.utils.errors import InputError, warn
from mixcore.utils.validation import check_level

_MAX_ENTRIES = 4000


def standard_errors(model: EMEstimator, X: Any, level: float = 0.95, *, sample_weight: Any = None) -> pd.DataFrame:
    """`model.parameters()` with a `standard_error` and a normal interval from `low` to `high`, cut to what is possible.

    This takes no refitting, but trusts the model and a large sample more than `bootstrap` does.
    """
    mixture, rows = mixture_of(model), fitted_rows(model, X, sample_weight)
    check_level(level)
    law, table = mixture.continuous, model.parameters()
    if mixture.is_trimmed or (law and law.scales.ranks is not None):
        raise InputError("Trimmed fits and subspace models have no regular likelihood. Use the bootstrap.")
    if mixture.n_parameters >= len(rows) or len(table) > _MAX_ENTRIES:
        raise InputError(
            f"The model has {mixture.n_parameters:,} parameters, too many to estimate their errors from "
            f"{len(rows):,} distinct rows. Use the bootstrap, or a simpler model."
        )

    # Scores are taken for every line of the table, then combined along the directions in which the
    # model lets those lines move. That serves every constraint with one piece of code.
    mixture = mixture.for_fitting(rows.total)  # the exact SAL score has infinite variance
    directions = _free_directions(mixture)
    reported = directions[: len(table)]
    information = reported.T * _boundary_information(table, mixture.weights * rows.total) @ reported
    for block in Blocks(mixture.schema, rows, len(table), keep=False):
        scores = directions.T @ _scores(mixture, block, rows.take(block.index))
        information += block.weighted(scores) @ scores.T
    lengths = np.sqrt(information.diagonal()) + 1e-300
    values, axes = np.linalg.eigh(information / np.outer(lengths, lengths))
    shown = reported / lengths @ axes
    errors = np.sqrt(shown**2 @ (1 / np.maximum(values, 1e-12))) * np.tile(_units(mixture), len(mixture))

    notes = ["Some parameters are barely determined by the data, and their errors mean little."] * bool(
        values[0] < 1e-9
    )
    warn(notes)
    margins = ndtri((1 + level) / 2) * errors
    is_share = table["parameter"].isin(["weight", "probability"])
    is_variance = table["parameter"].isin(["covariance", "scale"]) & (table["column"] == table["detail"])
    is_positive = is_share | is_variance | table["parameter"].isin(["rate", "degrees of freedom"])
    table = table.assign(
        standard_error=errors,
        low=np.maximum(table["value"] - margins, np.where(is_positive, 0, -np.inf)),
        high=np.minimum(table["value"] + margins, np.where(is_share, 1, np.inf)),
    )
    table.attrs = {"warnings": notes}
    return table


def _boundary_information(table: pd.DataFrame, sizes: Floats) -> Floats:
    """For each line: its expected information if it is a level or an event that its class never shows, else 0.

    No row carries the score of such a line, so the cross-product would miss it and confuse it with the weight.
    """
    values, sizes = table["value"].to_numpy(), sizes[table["class"]]
    is_unseen = table["parameter"].isin(["probability", "rate"]).to_numpy() & (sizes * values < 0.9)
    return np.divide(sizes, values, out=np.zeros(len(table)), where=is_unseen)


def _units(mixture: Mixture) -> Floats:
    """For each of one class's lines, the factor from standardised units to the user's."""
    scales, law = mixture.schema.scales, mixture.continuous
    extra = [1.0] if isinstance(law, Student) else scales if isinstance(law, SAL) else []
    discrete = np.ones(mixture.discrete.probabilities.shape[1] + mixture.discrete.rates.shape[1])
    return np.concatenate([[1.0], scales, np.outer(scales, scales)[np.triu_indices(len(scales))], extra, discrete])


def _scores(mixture: Mixture, block: Block, rows: Rows) -> Floats:
    """The slope of each row's log density in each line of the parameter table, shape (lines, n)."""
    log_densities, shares = mixture.score_blocks(Blocks(mixture.schema, rows, keep=False))
    slopes = [np.broadcast_to(1 / mixture.weights[:, None], shares.shape)]
    if law := mixture.continuous:
        for up, down, steps in _nudges(law):
            change = up.evaluate(block.cells)[0] - down.evaluate(block.cells)[0] if block.cells else 0 * shares
            slopes.append(change / (2 * steps[:, None]))
    if block.discrete is not None:
        features = block.discrete if isinstance(block.discrete, np.ndarray) else block.discrete.toarray()
        probabilities, rates = mixture.discrete.probabilities.T, mixture.discrete.rates.T
        levels, counts, observed = np.split(features[:, None, :], [len(probabilities), len(probabilities) + len(rates)])
        slopes += [*(levels / probabilities[:, :, None]), *(counts / rates[:, :, None] - observed)]
    scores = (np.stack(slopes, axis=1) * shares[:, None, :]).reshape(-1, len(rows))
    if not isinstance(noise := mixture.outliers, Noise):
        return scores
    outlying = noise.judge(mixture.schema, rows, log_densities)[1]
    return np.vstack([scores * (1 - outlying), outlying - noise.weight])  # the last is for the noise's log odds


def _nudges(law: ContinuousLaw) -> Iterator[tuple[ContinuousLaw, ContinuousLaw, Floats]]:
    """For each continuous line: all the classes moved up and down in it, and by how much."""
    widths = law.scales.precisions.diagonal(axis1=1, axis2=2) ** -0.5
    units = np.eye(law.n_columns)

    def along_columns(name: str) -> Iterator[tuple[ContinuousLaw, ContinuousLaw, Floats]]:
        for unit, steps in zip(units, 1e-4 * widths.T, strict=True):
            up, down = (law.but(**{name: getattr(law, name) + sign * np.outer(steps, unit)}) for sign in (1, -1))
            yield up, down, steps

    yield from along_columns("centres")
    for first, second in zip(*np.triu_indices(law.n_columns), strict=True):
        steps, entry = 1e-4 * widths[:, first] * widths[:, second], np.outer(units[first], units[second])
        change = steps[:, None, None] * np.maximum(entry, entry.T)
        up, down = (law.but(scales=Scales.of(law.scales.matrices + sign * change)) for sign in (1, -1))
        yield up, down, steps
    if isinstance(law, Student):
        yield law.but(degrees=law.degrees * (1 + 1e-4)), law.but(degrees=law.degrees * (1 - 1e-4)), 1e-4 * law.degrees
    if isinstance(law, SAL):
        yield from along_columns("skews")


def _free_directions(mixture: Mixture) -> Floats:
    """Shape (lines, free parameters): the changes that keep sums at 1 and the covariance model intact."""
    n_classes, n_lines = len(mixture), len(_units(mixture))
    schema, law = mixture.schema, mixture.continuous

    def summing_to_zero(size: int) -> Floats:
        return (np.eye(size) - np.eye(size)[:, -1:])[:, :-1]

    n_columns = len(schema.continuous)
    upper = np.triu_indices(n_columns)
    n_extra = 1 if isinstance(law, Student) else n_columns if isinstance(law, SAL) else 0
    own = block_diag(
        np.empty((1, 0)),
        np.eye(n_columns),
        np.empty((len(upper[0]), 0)),
        np.eye(n_extra),
        *(summing_to_zero(len(column.levels)) for column in schema.categorical),
        np.eye(len(schema.counts)),
    )
    parts = [np.kron(np.eye(n_classes), own)]
    if not mixture.equal_weights:
        parts.append(np.kron(summing_to_zero(n_classes), np.eye(n_lines, 1)))
    if law:
        changes = COVARIANCE_MODELS[law.scales.covariance].directions(law.scales.matrices)[:, :, *upper]
        lines = np.zeros((len(changes), n_classes, n_lines))
        lines[:, :, 1 + n_columns : 1 + n_columns + len(upper[0])] = changes
        parts.append(lines.reshape(len(changes), -1).T)
    directions = np.hstack(parts)
    return block_diag(directions, 1.0) if isinstance(mixture.outliers, Noise) else directions
