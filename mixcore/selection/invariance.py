"""Whether known groups, such as men and women, have the same classes: three nested models, and their tests."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple, cast

import numpy as np
from scipy.special import fdtrc

from mixcore.base.progress import says_stop
from mixcore.base.tasks import TaskCallback
from mixcore.data.columns import CategoricalColumn
from mixcore.data.known import Known, Roles, fit_known
from mixcore.data.rows import Rows
from mixcore.distributions.mixture import Mixture
from mixcore.distributions.priors import ClassPrior
from mixcore.models.em.converge import Outcome, converge
from mixcore.models.em.engine import Engine, ModelConstraints
from mixcore.models.em.stopping import Aitken
from mixcore.utils.arrays import Floats, Ints, sum_by
from mixcore.utils.errors import FitCancelled

_TOLERANCE, _N_ITERATIONS = 0.02, 90
_REPLICATE_TOLERANCE = 0.02  # of √(df / 2), the deviation of a gain: a tenth of the noise in the mean of twenty
_N_REPLICATES = 20
_MOST_ROWS, _MOST_CELLS = 200_000, 4_000_000  # in all the replicates together, but there are at least three


class Nested(NamedTuple):
    """Three models: the groups are alike; their class sizes differ; their class profiles differ too.

    Attributes
    ----------
    log_likelihoods, n_parameters : ndarray of shape (3,)
    p_values : ndarray of shape (2,)
        Of the first model against the second, and of the second against the third.
    shares : ndarray of shape (K, groups)
        Each group's class shares, under the second.
    """

    log_likelihoods: Floats
    n_parameters: Ints
    p_values: Floats
    shares: Floats  # (K, groups), under other sizes


class _Groups:
    """A mixture's rows, which can be dealt to the groups in any way."""

    def __init__(self, mixture: Mixture, constraints: ModelConstraints, rows: Rows, column: CategoricalColumn) -> None:
        """The group takes the place of any covariates."""
        size, old = len(column.levels), mixture.schema.known
        codes, counts = np.arange(size, dtype=float)[None], np.full(size, rows.total)
        group = fit_known([column], codes, np.array(column.frequencies), counts, Roles((), (column.name,)))
        columns, adjusters = (old.columns, old.adjusters) if old else ((), ())
        known = Known(
            (*columns, column), adjusters, (replace(group.covariates[0], place=len(columns)),), group.population
        )
        self.start = mixture.replace(schema=replace(mixture.schema, known=known), prior=ClassPrior(mixture.weights))
        self._rows, self._constraints = rows, replace(constraints, equal_weights=False)

    def dealt(self, copies: Floats) -> Rows:
        """From how many copies of each row (groups, n) each group has."""
        groups, index = np.nonzero(copies)
        rows = self._rows.take(index)
        known = groups[None].astype(float) if rows.known is None else np.vstack([rows.known, groups])
        return replace(rows, weights=copies[groups, index] * rows.weights / rows.n_copies, known=known)

    def fit(self, rows: Rows, start: Mixture, has_sizes: bool, tolerance: float = _TOLERANCE) -> Outcome:
        """One set of profiles for all groups. With `has_sizes`, each group has its own class shares.

        Under a looser `tolerance`, a start that is already near the maximum ends at its first small step.
        """
        engine = Engine(start.schema, rows, replace(self._constraints, has_covariates=has_sizes))
        stopping = partial(Aitken, least_gain=0.1 if tolerance > _TOLERANCE else 0.0)
        start = start if has_sizes else _with_fixed_shares(start)
        return converge(engine, start, tolerance, _N_ITERATIONS, stopping=stopping)

    def fit_apart(self, rows: Rows, start: Mixture, tolerance: float = _TOLERANCE) -> float:
        """The log-likelihood with a mixture for each group."""
        groups = cast(Floats, rows.known)[-1]
        parts = (rows.take(np.flatnonzero(groups == group)) for group in np.unique(groups))
        return sum(self.fit(part, start, False, tolerance).log_likelihood for part in parts)


def _with_fixed_shares(mixture: Mixture) -> Mixture:
    return mixture.replace(prior=ClassPrior(mixture.weights))


def compare_groups(
    mixture: Mixture,
    constraints: ModelConstraints,
    rows: Rows,
    column: CategoricalColumn,
    codes: Ints,
    callback: TaskCallback | None = None,
) -> Nested:
    """Test measurement invariance: whether known groups have the same class sizes, and the same class profiles.

    The likelihood ratios are far from χ² where the groups' tables are sparse or the rows have survey weights. So each
    is divided by its mean over up to 20 tables whose groups were drawn anew from the simpler model. That is Bartlett's
    correction. The mean is itself an estimate, so the quotient is referred to the F distribution.

    Parameters
    ----------
    mixture : Mixture
        Fitted to all the groups together.
    constraints : ModelConstraints
        Under which it was fitted.
    rows : Rows
        As the mixture sees them.
    column : CategoricalColumn
        Whose levels are the groups.
    codes : ndarray of shape (n,)
        Each row's group.
    callback : function, optional
        It receives the numbers of replicates done and planned, and returns True to stop.

    Returns
    -------
    nested : Nested
    """
    groups, size = _Groups(mixture, constraints, rows, column), len(column.levels)
    copies = (codes == np.arange(size)[:, None]) * rows.n_copies
    given = groups.dealt(copies)
    alike, _, of_alike = groups.fit(given, groups.start, False)
    sizes, _, of_sizes = groups.fit(given, alike, True)
    log_likelihoods = np.maximum.accumulate([of_alike, of_sizes, groups.fit_apart(given, sizes)])
    n_shared = sum(len(terms.labels) for terms in mixture.schema.adjusters if terms.column.name == column.name)
    n_shared *= sum(part.count_shifts(fitted) for part in mixture.discrete.parts for fitted in part.columns)
    added = np.array([len(alike) - 1, alike.n_parameters - n_shared - (len(alike) - 1)]) * (size - 1)

    # Under other sizes, a row's group depends on its cells only through its class.
    members, posteriors = cast(Floats, given.known)[-1].astype(int), sizes.score(given)[1]
    shares = np.array([sum_by(members, line * given.weights, size) for line in posteriors])
    overall = copies.sum(axis=1) / copies.sum()
    by_class = np.array([sum_by(members, line * given.n_copies, size) for line in posteriors]) + 1e-9
    of_rows = _with_fixed_shares(sizes).score(given.take(np.nonzero(copies)[1].argsort()))[1]
    chances = np.tile(overall, (len(rows), 1)), of_rows.T @ (by_class / by_class.sum(axis=1, keepdims=True))

    rng, n_copies, gains = np.random.default_rng(0), rows.n_copies.round().clip(1, 1e15).astype(np.int64), []
    most_rows = min(_MOST_ROWS, _MOST_CELLS / len(mixture.schema.columns))
    n_replicates = int(np.clip(most_rows / len(rows), 3, _N_REPLICATES))
    tolerance = max(_REPLICATE_TOLERANCE * np.sqrt(added[1] / 2), _TOLERANCE)
    for n_done in range(n_replicates):
        if callback and says_stop(callback(n_done, n_replicates)):
            raise FitCancelled("The comparison was stopped.")
        first, second = (
            groups.dealt(rng.multinomial(n_copies, chance * (1 - 1e-12)).T * rows.n_copies / n_copies)
            for chance in chances
        )
        start, _, null = groups.fit(second, sizes, True, tolerance)
        by_sizes = groups.fit(first, alike, True).log_likelihood - of_alike
        gains.append([by_sizes, groups.fit_apart(second, start, tolerance) - null])
    means = np.mean(gains, axis=0).clip(1e-9)
    freedoms = np.minimum(added, np.maximum(2 * means, 1)).clip(1)  # a parameter on a boundary is no freedom
    p_values = fdtrc(freedoms, n_replicates * freedoms, np.diff(log_likelihoods) / means)
    return Nested(log_likelihoods, alike.n_parameters + np.cumsum([0, *added]), p_values, shares / shares.sum(axis=0))
