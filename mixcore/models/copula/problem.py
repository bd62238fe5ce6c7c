"""A table as the sampler sees it: through each column's margin, and with a row for each time that it occurs."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, cast

import numpy as np

from mixcore.base.model import Model
from mixcore.base.progress import Progress
from mixcore.data.columns import CategoricalColumn, CountColumn
from mixcore.data.encoded import EncodedTable
from mixcore.data.rows import Rows
from mixcore.data.schema import Schema
from mixcore.distributions.margins.adapted import AdaptedMixture, Part, fitted_rows, schema_of
from mixcore.distributions.margins.margin import Margin
from mixcore.models.copula.chains import Observations
from mixcore.models.copula.columns import CopulaColumns
from mixcore.models.copula.model import CopulaModel
from mixcore.models.em.adaptive.options import Menu
from mixcore.models.em.adaptive.reasons import explain
from mixcore.models.em.adaptive.search import one_hot
from mixcore.models.em.adaptive.solving import AdaptiveFit
from mixcore.models.em.engine import ModelConstraints
from mixcore.models.em.fixed import start_sample
from mixcore.models.em.starts import Starts
from mixcore.models.options import AUTO, IDLE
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
        columns = [replace(own, distribution="poisson") if own in schema.counts else own for own in schema.columns]
        masses = tuple(own.name for margin in self.margins for own in margin.fitted[1:])
        return CopulaColumns(Schema(tuple(columns)), tuple(own.distribution for own in schema.counts), masses)

    @cached_property
    def _fitted(self) -> tuple[Rows, float]:
        """The distinct rows, and what the margins add to their log-likelihood."""
        schema, rows = self.encoded.schema, self.encoded.rows
        if not self.margins:
            return rows, 0.0
        cells = [own.forward(schema.cells(rows, [own.column])[0]) for own in self.margins]
        fitted, log_jacobians = fitted_rows(self.layout.schema, cells, rows.weights)
        return replace(fitted, cell_variances=None), float(log_jacobians @ rows.weights)

    @cached_property
    def rows(self) -> Rows:
        """Each copy of a row has its own latent values. Rounding the running sum keeps weights right on average."""
        distinct = self._fitted[0]
        times = np.diff(distinct.weights.cumsum().round(), prepend=0).astype(int)
        repeated = distinct.take(np.arange(len(distinct)).repeat(times))
        return replace(repeated, weights=np.ones(len(repeated)))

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
        encoded = self.encoded
        fit = AdaptiveFit(encoded, "gaussian", wishes, ModelConstraints(True, AUTO), progress, _within_copula)
        ladder = fit.ladder(start_sample(encoded.rows, size, rng), size, "bic", rng)
        starts = Starts(encoded.schema, ladder.fitter.rows, False, ladder.first_points().T)
        partitions = [ladder.completed(one_hot(own)) for own in starts.candidates(AUTO, size, 2, rng)]
        rung = ladder.best_of(partitions, size, True)
        return Problem(encoded, self.structure, self.prior, rung.mixture.active.margins, explain(ladder.chooser, rung))

    def overdispersed(self) -> "Problem":
        """With every Poisson margin made negative binomial, which holds it as a special case."""

        def widened(margin: Margin) -> Margin:
            name = margin.name.replace("poisson", "negative_binomial")
            return replace(margin, name=name, fitted=(replace(margin.fitted[0], distribution=name),))

        return replace(self, margins=tuple(widened(own) if "poisson" in own.name else own for own in self.margins))


def copula_of(model: Model) -> CopulaModel:
    return cast(CopulaModel, model.active.mixture if isinstance(model, AdaptedMixture) else model)


def _within_copula(menu: Menu) -> Menu:
    """The copula already ties every column to a hidden scale, so levels keep free shares and counts stay counts."""
    is_levels = isinstance(menu.column, CategoricalColumn)
    if menu.wish == IDLE or (is_levels and menu.wish not in (AUTO, "categorical")):
        raise InputError(
            f"Column {quoted(menu.column.name)} cannot have the margin {menu.wish!r} in a copula, where levels keep "
            "free shares and no column is idle. Leave it out of margins."
        )
    options = [own for own in menu.options if not own.is_joint and (own.name == "categorical" or not is_levels)]
    is_discrete = is_levels or isinstance(menu.column, CountColumn)
    return replace(menu, options=tuple(options) if is_discrete and options else menu.options, is_idle=False)
