"""EM engines for adaptive models: the rows as each structure sees them, and its first M-step."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from mixcore.base.fit import Fit
from mixcore.base.model import Model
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
from mixcore.models.em.adaptive.covariances import ClassMoments, unexplained
from mixcore.models.em.adaptive.structure import PartStructure, Structure
from mixcore.models.em.converge import converge
from mixcore.models.em.engine import Engine, ModelConstraints
from mixcore.models.em.outliers import make_engine
from mixcore.models.em.starts import first_step
from mixcore.utils.arrays import Floats
from mixcore.utils.caching import cached_property

_KEPT_ROWS = 50_000  # up to this many rows, each margin's cells are computed once and kept
_ONE_CLASS_ITERATIONS = 30  # one class has no labels to settle, only missing cells and factors


@dataclass(frozen=True, eq=False)
class Prepared:
    """A structure on some rows, ready for EM on its discriminating columns."""

    structure: Structure
    engine: Engine
    schema: Schema  # of the user's columns
    nondiscriminating: Part | None  # already fitted
    offset: float  # the non-discriminating columns' log-likelihood, and the transforms' log Jacobians

    def completed(self, classes: Mixture, log_likelihood: float = 0.0) -> tuple[AdaptedMixture, float]:
        """The model of the user's columns and its log-likelihood, from the engine's."""
        part = Part(self.structure.discriminating.margins, classes, self.structure.discriminating.shifts)
        return AdaptedMixture(self.schema, part, self.nondiscriminating, {}), log_likelihood + self.offset


class Engines:
    """Prepares any structure on one set of rows. `constraints` holds all that the structures have in common."""

    def __init__(self, schema: Schema, rows: Rows, constraints: ModelConstraints) -> None:
        self.schema, self.rows, self.constraints = schema, rows, constraints
        # The more cells, the further apart the fits at neighbouring K lie.
        self.tolerance = max(0.5, 1e-5 * rows.total, 2e-4 * min(rows.total, 3000) * len(schema.columns))
        self._cells: dict[Margin, FittedCells] = {}
        self._pooled: dict[tuple[PartStructure, str], tuple[Part, float]] = {}
        self._last: Prepared | None = None
        self._log_jacobian = 0.0  # of the last one's discriminating columns

    def _forward(self, margin: Margin) -> FittedCells:
        cells = self._cells.get(margin) or margin.forward(self.schema.cells(self.rows, [margin.column])[0])
        if len(self.rows) <= _KEPT_ROWS:
            self._cells[margin] = cells
        return cells

    @cached_property
    def _terms(self) -> Floats:
        return self.schema.shift_terms(self.rows)

    def _shifts(self, part: PartStructure, responsibilities: Floats | None) -> Floats:
        """The joint columns' slopes on the adjusters, within these classes (K, n) or in one population."""
        margins = [option.margin for option in part.options if option.is_joint]
        cells = np.array([self._forward(margin).cells[margin.column.name] for margin in margins])
        shares = self.rows.weights[None] if responsibilities is None else responsibilities * self.rows.weights
        return shifts_within(cells.reshape(-1, len(self.rows)), self._terms, shares)

    def with_shifts(self, structures: Sequence[Structure], responsibilities: Floats | None) -> list[Structure]:
        """Each with the shifts that suit these classes, or one population. Equal margins share one array of them."""
        if not self.schema.adjusters:
            return list(structures)
        parts = {structure.discriminating.options: structure.discriminating for structure in structures}
        shifts = {options: self._shifts(part, responsibilities) for options, part in parts.items()}
        return [_shifted(structure, shifts[structure.discriminating.options]) for structure in structures]

    def better_shifts(self, structure: Structure, model: Model, least_gain: float) -> Structure | None:
        """The structure with the shifts that suit this model's classes, if they gain so much in log-likelihood."""
        if not self.schema.adjusters or (continuous := model.classes.continuous) is None:
            return None
        shifts = self._shifts(structure.discriminating, model.place(self.rows)[0])
        changes = (shifts - cast(Floats, structure.discriminating.shifts)) @ self._terms
        gain = model.weights @ (1 / continuous.scales.conditional_variances) @ changes**2 @ self.rows.weights / 2
        return _shifted(structure, shifts) if gain >= least_gain else None

    def _engine(self, part: PartStructure, constraints: ModelConstraints) -> tuple[Engine, float]:
        schema = schema_of(part.margins, part.links, self.schema.known)
        rows, log_jacobians = fitted_rows(schema, [*map(self._forward, part.margins)], self.rows)
        rows = less_shifts(schema, rows, part.shifts)
        constraints = replace(constraints, covariance=FACTOR if part.covariance.is_factored else part.covariance.code)
        if constraints.noise:
            constraints = replace(constraints, noise=Noise.around(rows, constraints.noise.weight))
        return make_engine(schema, rows, constraints), float(log_jacobians @ rows.weights)

    def _pooled_part(self, part: PartStructure, family: str) -> tuple[Part, float]:
        """Non-discriminating columns, fitted as one class; and their log-likelihood."""
        if (part, family) not in self._pooled:
            if self.schema.adjusters:
                part = replace(part, shifts=self._shifts(part, None))
            engine, offset = self._engine(part, ModelConstraints(self.constraints.regularize))
            start = _start(engine, family, part, np.ones((1, len(self.rows))))
            mixture = converge(engine, start, 0.1 * self.tolerance, _ONE_CLASS_ITERATIONS).mixture
            log_likelihood = offset + engine.e_step(mixture, needs_statistics=False).log_likelihood
            self._pooled[part, family] = Part(part.margins, mixture, part.shifts), log_likelihood
        return self._pooled[part, family]

    def prepare(self, structure: Structure) -> Prepared:
        """Only the last is kept. Its blocks serve again for another family or covariance model, where they can."""
        last, part = self._last, structure.discriminating
        is_same = last and (last.structure is structure or last.structure == structure)
        if last and is_same and last.structure.discriminating.shifts is part.shifts:
            return last
        pooled, rest = None, 0.0
        if structure.nondiscriminating:
            pooled, rest = self._pooled_part(structure.nondiscriminating, structure.family)
        if last and last.structure.discriminating.has_cells_of(part) and not self.constraints.has_outliers:
            engine = last.engine if part.covariance.is_factored else last.engine.plain(part.covariance.code)
        else:
            self._last = last = None  # to free its blocks first
            engine, self._log_jacobian = self._engine(part, self.constraints)
        self._last = Prepared(structure, engine, self.schema, pooled, self._log_jacobian + rest)
        return self._last

    def start(self, structure: Structure, responsibilities: Floats) -> Mixture:
        """The first M-step under this structure, from class probabilities (K, n)."""
        return _start(self.prepare(structure).engine, structure.family, structure.discriminating, responsibilities)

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


def _shifted(structure: Structure, shifts: Floats) -> Structure:
    return replace(structure, discriminating=replace(structure.discriminating, shifts=shifts))


def _start(engine: Engine, family: str, part: PartStructure, responsibilities: Floats) -> Mixture:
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
        discrete = Independent(tuple(_with_loadings(columns, part.trait_loadings) for columns in fitted.parts))
    template = Mixture(schema, engine.constraints.class_prior(weights), continuous, discrete, np.arange(n_classes))
    return first_step(plain, template, responsibilities)


def _with_loadings(distribution: DiscreteDistribution, correlations: Any) -> DiscreteDistribution:
    if not isinstance(distribution, Trait):
        return distribution
    return distribution.with_correlations([correlations.get(column.name, 0.5) for column in distribution.columns])
