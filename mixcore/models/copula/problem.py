"""A table as the sampler sees it: through each column's margin, and with a row for each time that it occurs."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtri, stdtrit

from mixcore.base.model import Model
from mixcore.base.progress import Progress
from mixcore.data.columns import CategoricalColumn, CountColumn
from mixcore.data.encoded import EncodedTable
from mixcore.data.rows import Rows
from mixcore.data.schema import Schema
from mixcore.distributions.discrete.categorical import Categorical
from mixcore.distributions.discrete.poisson import Poisson
from mixcore.distributions.margins.adapted import AdaptedMixture, Part, fitted_rows, schema_of
from mixcore.distributions.margins.margin import Margin
from mixcore.distributions.registry import DISCRETE
from mixcore.models.copula.chains import Observations
from mixcore.models.copula.columns import CopulaColumns
from mixcore.models.copula.margins import COUNT_FORMS
from mixcore.models.em.adaptive.options import Menu, make_menus
from mixcore.models.em.adaptive.reasons import explain
from mixcore.models.em.engine import ModelConstraints
from mixcore.models.em.fixed import start_sample
from mixcore.models.em.search.adaptive import AdaptiveFitter
from mixcore.models.em.search.given_k import from_starts
from mixcore.models.em.search.settings import GIVEN_K
from mixcore.models.options import AUTO, IDLE
from mixcore.utils.arrays import Floats, Ints
from mixcore.utils.errors import InputError
from mixcore.utils.text import quoted

SAMPLE_ROWS = 2000  # on which starts and numbers of classes are tried


@dataclass(frozen=True, eq=False)
class Problem:
    """Without `margins`, the columns have the paper's."""

    encoded: EncodedTable
    structure: str
    prior: str
    margins: tuple[Margin, ...] = ()
    reasons: dict[Hashable, str] | None = None

    @cached_property
    def layout(self) -> CopulaColumns:
        if not self.margins:
            return CopulaColumns(self.encoded.schema)
        schema = schema_of(self.margins)
        columns = [
            replace(column, distribution=Poisson.name) if column in schema.counts else column
            for column in schema.columns
        ]
        masses = tuple(column.name for margin in self.margins for column in margin.fitted[1:])
        return CopulaColumns(Schema(tuple(columns)), tuple(column.distribution for column in schema.counts), masses)

    @cached_property
    def _fitted(self) -> tuple[Rows, float]:
        """The distinct rows, and what the margins add to their log-likelihood."""
        schema, rows = self.encoded.schema, self.encoded.rows
        if not self.margins:
            return rows, 0.0
        cells = [margin.forward(schema.cells(rows, [margin.column])[0]) for margin in self.margins]
        fitted, log_jacobians = fitted_rows(self.layout.schema, cells, rows)
        return replace(fitted, cell_variances=None), float(log_jacobians @ rows.weights)

    @cached_property
    def rows(self) -> Rows:
        """Each copy of a row has its own latent values. Rounding the running sum keeps weights right on average."""
        repeated = self._fitted[0].take(np.arange(len(self._times)).repeat(self._times))
        return replace(repeated, weights=np.ones(len(repeated)), unit_weights=None)

    @cached_property
    def _times(self) -> Ints:
        return np.diff(self.encoded.rows.weights.cumsum().round(), prepend=0).astype(int)

    @cached_property
    def respondents(self) -> Rows | None:
        """If there are survey weights: rows with those, worth about as much as `sample`."""
        rows = self._fitted[0]
        return None if rows.unit_weights is None else rows.head(int(len(rows) * SAMPLE_ROWS / rows.total) + 1)

    def widenings(self, model: Model) -> Floats:
        """Of each class's 95% intervals, with survey weights. A respondent who stands in `rows` twice is no more
        evidence than once, and a class of few such respondents gets Student's quantile."""
        each = np.maximum(self._times / self.encoded.rows.n_copies, 1)
        shares = model.score(self._fitted[0])[1] * self._times
        sizes = shares.sum(axis=1) + 1e-9
        effects = np.maximum(shares @ each / sizes, 1)
        return np.sqrt(effects) * stdtrit(np.maximum(sizes / effects - 1, 2), 0.975) / ndtri(0.975)

    @cached_property
    def sample(self) -> Rows:
        if len(self.rows) <= SAMPLE_ROWS:
            return self.rows
        return self.rows.take(np.linspace(0, len(self.rows) - 1, SAMPLE_ROWS).astype(int))

    @cached_property
    def data(self) -> Observations:
        return Observations(self.layout, self.rows, self.prior)

    @cached_property
    def sample_data(self) -> Observations:
        return self.data if self.sample is self.rows else Observations(self.layout, self.sample, self.prior)

    def for_user(self, model: Any) -> Model:
        """A model of the sampler's columns as one of the user's."""
        if not self.margins:
            return model
        return AdaptedMixture(self.encoded.schema, Part(self.margins, model), None, self.reasons or {})

    def report(self, progress: Progress, phase: str, model: Any, log_likelihood: float, n_rows: int) -> None:
        """`log_likelihood` is the sampler's, of this many rows. The phase "start" is a trial run."""
        tell = progress.heartbeat if phase == "start" else progress.report
        tell(phase, self.for_user(model), log_likelihood * len(self.rows) / n_rows + self._fitted[1])

    def adapted(self, wishes: Any, size: int, rng: np.random.Generator, progress: Progress) -> "Problem":
        """With the margins that an adaptive mixture of this many classes chooses."""
        encoded, sample = self.encoded, start_sample(self.encoded.rows, size, rng)
        menus = [
            *map(_within_copula, make_menus(encoded, wishes, "gaussian", False, sample.total, has_intervals=False))
        ]
        constraints = ModelConstraints(True, AUTO)
        fitter = AdaptiveFitter(encoded, sample, "gaussian", constraints, GIVEN_K, rng, progress, menus)
        fit = from_starts(fitter, size, AUTO, 2)
        return replace(self, margins=fit.structure.active.margins, reasons=explain(fitter.chooser, fit))

    def overdispersed(self) -> "Problem":
        """With every Poisson margin made negative binomial, which holds it as a special case."""

        def widened(margin: Margin) -> Margin:
            if not isinstance(column := margin.fitted[0], CountColumn):
                return margin
            name = COUNT_FORMS[DISCRETE[column.distribution]].name
            return replace(margin, name=name, fitted=(replace(column, distribution=name),))

        return replace(self, margins=tuple(map(widened, self.margins)))


def _within_copula(menu: Menu) -> Menu:
    """The copula already ties every column to a hidden scale, so levels keep free shares and counts stay counts."""
    supported = (Categorical, *COUNT_FORMS)
    options = tuple(option for option in menu.options if not option.is_joint and DISCRETE[option.name] in supported)
    stays_discrete = isinstance(menu.column, CategoricalColumn) or (options and isinstance(menu.column, CountColumn))
    if not stays_discrete:
        options += tuple(option for option in menu.options if option.is_joint)
    if menu.wish == IDLE or not options:
        raise InputError(
            f"Column {quoted(menu.column.name)} cannot have the margin {menu.wish!r} in a copula, where levels keep "
            "free shares, counts are Poisson or negative binomial, and no column is idle. Leave it out of margins."
        )
    return replace(menu, options=options, is_idle=False)
