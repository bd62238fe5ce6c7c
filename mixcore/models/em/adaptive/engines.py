"""EM engines for adaptive models: the rows as each structure sees them, and its first M-step."""

from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from mixcore.base.fit import Fit
from mixcore.base.model import Model
from mixcore.data.columns import ContinuousColumn
from mixcore.data.known import shifts_within
from mixcore.data.rows import Rows
from mixcore.data.schema import Schema
from mixcore.distributions.covariance.factor import FactorScales
from mixcore.distributions.covariance.models import FACTOR
from mixcore.distributions.covariance.scales import Scales
from mixcore.distributions.discrete.base import DiscreteDistribution
from mixcore.distributions.discrete.trait import Trait
from mixcore.distributions.independent import Independent
from mixcore.distributions.margins.adapted import AdaptedMixture, Part, fitted_rows, less_shifts, schema_of
from mixcore.distributions.margins.margin import FittedCells, Margin
from mixcore.distributions.mixture import Mixture
from mixcore.distributions.outliers import Noise
from mixcore.distributions.registry import FAMILIES
from mixcore.models.em.adaptive.covariances import unexplained
from mixcore.models.em.adaptive.scoring import ClassMoments
from mixcore.models.em.adaptive.structure import PartStructure, Structure
from mixcore.models.em.converge import converge, ignore
from mixcore.models.em.engine import Engine, ModelConstraints, as_given
from mixcore.models.em.outliers import make_engine
from mixcore.models.em.splitting import first_step
from mixcore.utils.arrays import Floats, Ints
from mixcore.utils.caching import cached_property

_KEPT_ROWS = 50_000  # up to this many rows, each margin's cells are computed once and kept
_IDLE_ITERATIONS = 30  # one class has no labels to settle, only missing cells and factors


@dataclass(frozen=True, eq=False)
class Prepared:
    """A structure on some rows, ready for EM on its active columns."""

    structure: Structure
    engine: Engine
    schema: Schema  # of the user's columns
    idle: Part | None  # already fitted
    offset: float  # the idle columns' log-likelihood, and the transforms' log Jacobians

    def completed(self, classes: Mixture, log_likelihood: float = 0.0) -> tuple[AdaptedMixture, float]:
        """The model of the user's columns and its log-likelihood, from the engine's."""
        active = Part(self.structure.active.margins, classes, self.structure.active.shifts)
        return AdaptedMixture(self.schema, active, self.idle, {}), log_likelihood + self.offset


class Engines:
    """Prepares any structure on one set of rows. `constraints` holds all that the structures have in common."""

    def __init__(self, schema: Schema, rows: Rows, constraints: ModelConstraints) -> None:
        self.schema, self.rows, self.constraints = schema, rows, constraints
        # The more cells, the further apart the rungs lie.
        self.tolerance = max(0.5, 1e-5 * rows.total, 2e-4 * min(rows.total, 3000) * len(schema.columns))
        self._cells: dict[Margin, FittedCells] = {}
        self._idle: dict[tuple[PartStructure, str], tuple[Part, float]] = {}
        self._last: Prepared | None = None
        self._log_jacobian = 0.0  # of the last one's active margins

    def _forward(self, margin: Margin) -> FittedCells:
        cells = self._cells.get(margin) or margin.forward(self.schema.cells(self.rows, [margin.column])[0])
        if len(self.rows) <= _KEPT_ROWS:
            self._cells[margin] = cells
        return cells

    @cached_property
    def _terms(self) -> Floats:
        return self.schema.shift_terms(self.rows)

    def _measurements(self, part: PartStructure) -> Floats:
        """The engine's continuous cells, before any shift."""
        margins = [margin for margin in part.margins if isinstance(margin.fitted[0], ContinuousColumn)]
        return np.array([self._forward(margin).cells[margin.column.name] for margin in margins]).reshape(
            -1, len(self.rows)
        )

    def shifted(self, part: PartStructure, responsibilities: Floats | float = 1.0) -> PartStructure:
        """With the shifts that suit these classes (K, n), or one population."""
        if not self.schema.adjusters:
            return part
        shares = np.atleast_2d(responsibilities * self.rows.weights)
        return replace(part, shifts=shifts_within(self._measurements(part), self._terms, shares))

    def better_shifts(self, structure: Structure, model: Model, least_gain: float) -> Structure | None:
        """The structure with the shifts that suit this model's classes, if they gain so much in log-likelihood."""
        if not self.schema.adjusters or (continuous := model.classes.continuous) is None:
            return None
        active = self.shifted(structure.active, model.place(self.rows)[0])
        precisions = model.weights @ (1 / continuous.scales.conditional_variances)
        gain = precisions @ np.square((active.shifts - structure.active.shifts) @ self._terms) @ self.rows.weights / 2
        return replace(structure, active=active) if gain >= least_gain else None

    def _engine(self, part: PartStructure, constraints: ModelConstraints) -> tuple[Engine, float]:
        schema = schema_of(part.margins, part.links, self.schema.known)
        rows, log_jacobians = fitted_rows(schema, [*map(self._forward, part.margins)], self.rows)
        rows = less_shifts(schema, rows, part.shifts)
        constraints = replace(constraints, covariance=FACTOR if part.covariance.is_factored else part.covariance.code)
        if constraints.noise:
            constraints = replace(constraints, noise=Noise.around(rows, constraints.noise.weight))
        return make_engine(schema, rows, constraints), float(log_jacobians @ rows.weights)

    def _idle_part(self, part: PartStructure, family: str) -> tuple[Part, float]:
        if (part, family) not in self._idle:
            part = self.shifted(part)
            engine, offset = self._engine(part, ModelConstraints(self.constraints.regularize))
            start = start_from(engine, family, part, np.ones((1, len(self.rows))))
            mixture = converge(engine, start, 0.1 * self.tolerance, _IDLE_ITERATIONS, ignore)[0]
            log_likelihood = offset + engine.e_step(mixture).log_likelihood
            self._idle[part, family] = Part(part.margins, mixture, part.shifts), log_likelihood
        return self._idle[part, family]

    def prepare(self, structure: Structure) -> Prepared:
        """Only the last is kept. Its blocks serve again for another family or covariance model, where they can."""
        last = self._last
        is_same = last and (last.structure is structure or last.structure == structure)
        if last and is_same and last.structure.active.shifts is structure.active.shifts:
            return last
        active, covariance = structure.active, structure.active.covariance
        idle, rest = self._idle_part(structure.idle, structure.family) if structure.idle else (None, 0.0)
        if last and last.structure.active.has_cells_of(active) and not self.constraints.has_outliers:
            engine = last.engine if covariance.is_factored else last.engine.plain(covariance.code)
        else:
            self._last = last = None  # to free its blocks first
            engine, self._log_jacobian = self._engine(active, self.constraints)
        self._last = Prepared(structure, engine, self.schema, idle, self._log_jacobian + rest)
        return self._last

    def start(self, structure: Structure, responsibilities: Floats, ids: Ints | None = None) -> Mixture:
        start = start_from(self.prepare(structure).engine, structure.family, structure.active, responsibilities)
        return start if ids is None else start.replace(ids=ids)

    def shortfall(self, fit: Fit) -> float:
        """Estimated gap between the lower bound and the exact log-likelihood, where cells stand for intervals.

        Each cell loses half its variance times the precision that its own spread leaves out, and at most
        ½·ln(2πe/12) = 0.18, which is what a class on one value loses.
        """
        total, parts = 0.0, cast(AdaptedMixture, fit.model).parts
        for part, shares in zip(parts, (fit.responsibilities, np.ones((1, len(self.rows)))), strict=False):
            margins = [margin for margin in part.margins if self._forward(margin).variances is not None]
            if part.mixture.continuous and margins:
                places = [part.mixture.schema.positions[margin.column.name] for margin in margins]
                precisions = 1 / part.mixture.continuous.scales.conditional_variances[:, places]
                excess = np.maximum(precisions - [margin.assumed_precision for margin in margins], 0)
                variances = np.array([self._forward(margin).variances for margin in margins])
                total += float(np.minimum(variances * (excess.T @ shares) / 2, 0.18).sum(axis=0) @ self.rows.weights)
        return total


def start_from(engine: Engine, family: str, part: PartStructure, responsibilities: Floats) -> Mixture:
    """The first M-step, with missing cells filled in from each class's own means and variances."""
    schema, rows, n_classes, continuous = engine.schema, engine.rows, len(responsibilities), None
    shares, covariance = responsibilities * rows.weights, part.covariance
    if schema.continuous:
        is_observed = ~np.isnan(rows.continuous)
        values = np.where(is_observed, rows.continuous, 0)
        squares = values**2 if rows.cell_variances is None else values**2 + rows.cell_variances
        counts = shares @ is_observed.T.astype(float)
        moments = ClassMoments.of(counts, shares @ values.T, shares @ squares.T, engine.floors)
        variances = moments.variances if covariance.code.startswith("VV") else moments.pooled[None].repeat(n_classes, 0)
        variances = np.maximum(variances, engine.floors)
        scales: Any
        if not covariance.is_factored:
            scales = Scales.diagonal(variances)
        else:
            loadings = covariance.loadings if covariance.n_factors else np.empty((len(values), 0))
            noise, loadings = variances * unexplained(loadings), np.sqrt(variances)[:, :, None] * loadings
            scales = FactorScales(np.ones(n_classes), noise, loadings, np.zeros(n_classes), covariance.code)
        continuous = FAMILIES[family].starting_at(moments.means, scales)
    weights = np.maximum(shares.sum(axis=1) / rows.total, 1e-12)
    plain, discrete = engine.plain(), Independent(())
    if schema.discrete:
        layouts = plain.blocks.discrete
        overall = Independent.overall(schema, n_classes)
        statistics = sum(overall.evaluate(layouts, block.discrete)[1](shares[:, block.index]) for block in plain.blocks)
        fitted = layouts.m_step(statistics + layouts.pseudo_counts(1.0))
        discrete = Independent(tuple(_with_loadings(columns, part.traits) for columns in fitted.parts))
    template = Mixture(schema, engine.constraints.class_prior(weights), continuous, discrete, np.arange(n_classes))
    return first_step(plain, template, as_given(responsibilities), plain.covariance_m_step(template))


def _with_loadings(distribution: DiscreteDistribution, correlations: Any) -> DiscreteDistribution:
    if not isinstance(distribution, Trait):
        return distribution
    return distribution.with_correlations([correlations.get(column.name, 0.5) for column in distribution.columns])
