"""A table as the sampler sees it: through each column's margin, and with a row for each time that it occurs."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtri, stdtrit

from mixcore.base.model import Model
from mixcore.base.progress import Progress
from mixcore.data.columns import CategoricalColumn, CountColumn
from mixcore.data.encoded import EncodedTable
from mixcore.data.rows import Rows
from mixcore.distributions.discrete.categorical import Categorical
from mixcore.distributions.margins.margin import Margin
from mixcore.distributions.registry import DISCRETE
from mixcore.models.copula.chains import Observations
from mixcore.models.copula.columns import CopulaColumns
from mixcore.models.copula.margins import COUNT_FORMS
from mixcore.models.em.adaptive.candidates import MarginCandidates
from mixcore.models.guide import Transformed
from mixcore.models.options import IDLE
from mixcore.utils.arrays import Floats, Ints
from mixcore.utils.caching import cached_property
from mixcore.utils.errors import InputError
from mixcore.utils.text import quoted

# On which starts and numbers of classes are tried. The full run visits every row: a sample has another posterior.
SAMPLE_ROWS = 2000


@dataclass(frozen=True, eq=False)
class Problem:
    """What the sampler is to fit. `rows` are for the full run, and their `sample` is for the pilot runs."""

    table: Transformed
    structure: str
    prior: str

    @property
    def encoded(self) -> EncodedTable:
        return self.table.encoded

    @cached_property
    def layout(self) -> CopulaColumns:
        fitted = [column for margin in self.table.margins for column in margin.fitted]
        counts = tuple(column.distribution for column in fitted if isinstance(column, CountColumn))
        masses = tuple(column.name for margin in self.table.margins for column in margin.fitted[1:])
        return CopulaColumns(self.table.schema, counts, masses)

    @cached_property
    def origins(self) -> Ints:
        """The distinct row that each of `rows` is a copy of."""
        return np.arange(len(self._times)).repeat(self._times)

    @cached_property
    def rows(self) -> Rows:
        """Each copy of a row has its own latent values. Rounding the running sum keeps weights right on average."""
        repeated = self.table.rows.take(self.origins)
        return replace(repeated, weights=np.ones(len(repeated)), unit_weights=None)

    @cached_property
    def _times(self) -> Ints:
        return np.diff(self.encoded.rows.weights.cumsum().round(), prepend=0).astype(int)

    @cached_property
    def respondents(self) -> Rows | None:
        """If there are survey weights: rows with those, worth about as much as `sample`."""
        rows = self.table.rows
        return None if rows.unit_weights is None else rows.head(int(len(rows) * SAMPLE_ROWS / rows.total) + 1)

    def widenings(self, model: Model) -> Floats | None:
        """The factors (K,) by which survey weights widen each class's 95% intervals: √deff · t quantile / z quantile.

        The design effect deff is the mean number of copies in `rows` of the class's respondents, since a copy is no
        further evidence. Student's t has the class's size / deff − 1 degrees of freedom.
        """
        if self.encoded.rows.unit_weights is None:
            return None
        each = np.maximum(self._times / self.encoded.rows.n_copies, 1)
        shares = model.score(self.table.rows)[1] * self._times
        sizes = shares.sum(axis=1) + 1e-9
        effects = np.maximum(shares @ each / sizes, 1)
        return np.sqrt(effects) * stdtrit(np.maximum(sizes / effects - 1, 2), 0.975) / ndtri(0.975)

    @cached_property
    def _sampled(self) -> Ints:
        size = len(self.rows)
        return np.arange(size) if size <= SAMPLE_ROWS else np.linspace(0, size - 1, SAMPLE_ROWS).astype(int)

    @cached_property
    def sample(self) -> Rows:
        return self.rows if len(self.rows) <= SAMPLE_ROWS else self.rows.take(self._sampled)

    @cached_property
    def given_sample(self) -> Rows:
        """The rows of `sample`, in the user's columns."""
        return replace(self.encoded.rows.take(self.origins[self._sampled]), weights=self.sample.weights)

    @cached_property
    def sample_data(self) -> Observations:
        return Observations(self.layout, self.sample, self.prior)

    def report(self, progress: Progress, phase: str, model: Any, log_likelihood: float, n_rows: int) -> None:
        """`log_likelihood` is that of `n_rows` of the rows."""
        self.table.report(progress, phase, model, log_likelihood * len(self.rows) / n_rows)

    def overdispersed(self) -> "Problem":
        """With every Poisson margin made negative binomial, which holds it as a special case."""

        def widened(margin: Margin) -> Margin:
            if not isinstance(column := margin.fitted[0], CountColumn):
                return margin
            name = COUNT_FORMS[DISCRETE[column.distribution]].name
            return replace(margin, name=name, fitted=(replace(column, distribution=name),))

        return replace(self, table=replace(self.table, margins=tuple(map(widened, self.table.margins))))


def within_copula(candidates: MarginCandidates) -> MarginCandidates:
    """The candidate margins that a copula can take.

    It already puts every column on a latent scale, so levels keep free probabilities and counts stay counts. Only a
    nominal column, which is outside it, may be the same in all classes.
    """
    column = candidates.column
    is_outside = isinstance(column, CategoricalColumn) and column.kind == "nominal" and len(column.levels) > 2
    supported = (Categorical, *COUNT_FORMS)
    options = tuple(option for option in candidates.discrete if DISCRETE[option.name] in supported)
    stays_discrete = isinstance(column, CategoricalColumn) or (options and isinstance(column, CountColumn))
    if not stays_discrete:
        options += tuple(option for option in candidates.options if option.measurement)
    if (candidates.wish == IDLE and not is_outside) or not options:
        raise InputError(
            f"Column {quoted(candidates.column.name)} cannot have the margin {candidates.wish!r} in a copula, where "
            "levels keep free shares, counts are Poisson or negative binomial, and only nominal columns are idle. "
            "Leave it out of margins."
        )
    return replace(candidates, options=options, discriminates=candidates.discriminates if is_outside else True)
