"""EM for a given structure, from given class probabilities or parameters."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mixcore.base.criteria import Criteria, row_entropies
from mixcore.data.rows import Rows
from mixcore.data.schema import Schema
from mixcore.distributions.covariance.factor import FactorScales
from mixcore.distributions.covariance.models import FACTOR
from mixcore.distributions.covariance.scales import Scales
from mixcore.distributions.discrete.trait import Trait
from mixcore.distributions.independent import Independent
from mixcore.distributions.margins.adapted import AdaptedMixture, Part, fitted_rows, schema_of
from mixcore.distributions.margins.margin import FittedCells, Margin
from mixcore.distributions.mixture import Mixture
from mixcore.distributions.outliers import Noise
from mixcore.distributions.registry import FAMILIES
from mixcore.models.em.adaptive.covariances import unexplained
from mixcore.models.em.adaptive.scoring import ClassMoments
from mixcore.models.em.adaptive.structure import PartStructure, Structure
from mixcore.models.em.converge import converge
from mixcore.models.em.engine import Engine, ModelConstraints
from mixcore.models.em.fixed import as_given, ignore
from mixcore.models.em.ladder import Rung
from mixcore.models.em.outliers import make_engine
from mixcore.models.em.splitting import first_step
from mixcore.utils.arrays import Floats, Ints

RUNG_ITERATIONS = 30
_KEPT_ROWS = 50_000  # up to this many rows, each margin's cells are computed once and kept


@dataclass(frozen=True, eq=False, kw_only=True)
class AdaptedRung(Rung):
    """A rung with the structure that it was fitted under."""

    structure: Structure
    responsibilities: Floats


@dataclass(frozen=True, eq=False)
class Problem:
    """A structure on some rows, ready for EM on its active columns."""

    structure: Structure
    engine: Engine
    schema: Schema  # of the user's columns
    idle: Part | None
    offset: float  # from the engine's log-likelihood to the whole model's

    def model(self, mixture: Mixture) -> AdaptedMixture:
        return AdaptedMixture(self.schema, Part(self.structure.active.margins, mixture), self.idle, {})


class Fitter:
    """Fits structures to one set of rows. `constraints` holds all that they have in common."""

    def __init__(self, schema: Schema, rows: Rows, family: str, constraints: ModelConstraints) -> None:
        self.schema, self.rows, self.family, self.constraints = schema, rows, family, constraints
        # The more cells, the further apart the rungs lie.
        self.tolerance = max(0.5, 1e-5 * rows.total, 2e-4 * min(rows.total, 3000) * len(schema.columns))
        self._cells: dict[Margin, FittedCells] = {}
        self._idle: dict[PartStructure, tuple[Part, float]] = {}
        self._last: Problem | None = None

    def _forward(self, margin: Margin) -> FittedCells:
        cells = self._cells.get(margin) or margin.forward(self.schema.cells(self.rows, [margin.column])[0])
        if len(self.rows) <= _KEPT_ROWS:
            self._cells[margin] = cells
        return cells

    def _engine(self, part: PartStructure, constraints: ModelConstraints) -> tuple[Engine, float]:
        schema = schema_of(part.margins)
        rows, log_jacobians = fitted_rows(schema, [self._forward(own) for own in part.margins], self.rows.weights)
        constraints = replace(constraints, covariance=FACTOR if part.covariance.is_factored else part.covariance.code)
        if constraints.noise:
            constraints = replace(constraints, noise=Noise.around(rows, constraints.noise.weight))
        return make_engine(schema, rows, constraints), float(log_jacobians @ rows.weights)

    def _idle_part(self, part: PartStructure) -> tuple[Part, float]:
        if part not in self._idle:
            engine, offset = self._engine(part, ModelConstraints(self.constraints.regularize))
            start = start_from(engine, self.family, part, np.ones((1, len(self.rows))), np.zeros(1, int))
            mixture = converge(engine, start, 0.1 * self.tolerance, RUNG_ITERATIONS, ignore)[0]
            self._idle[part] = Part(part.margins, mixture), offset + engine.e_step(mixture).log_likelihood
        return self._idle[part]

    def problem(self, structure: Structure) -> Problem:
        if self._last is None or self._last.structure != structure:
            self._last = None  # to free its blocks first
            idle, rest = self._idle_part(structure.idle) if structure.idle else (None, 0.0)
            engine, offset = self._engine(structure.active, self.constraints)
            self._last = Problem(structure, engine, self.schema, idle, offset + rest)
        return self._last

    def shortfall(self, rung: AdaptedRung) -> float:
        """About how far its log-likelihood lies below the exact one, because cells that stand for intervals get a
        lower bound. Each loses half its variance times the precision that its own spread leaves out, and at most what a
        class on one value loses."""
        total = 0.0
        for part, shares in zip(
            rung.mixture.parts, (rung.responsibilities, np.ones((1, len(self.rows)))), strict=False
        ):
            rows = fitted_rows(part.mixture.schema, [self._forward(own) for own in part.margins], self.rows.weights)[0]
            if part.mixture.continuous and rows.cell_variances is not None:
                assumed = {own.column.name: own.assumed_precision for own in part.margins}
                precisions = 1 / part.mixture.continuous.scales.conditional_variances
                precisions = (precisions - [assumed[own.name] for own in part.mixture.schema.continuous]).clip(
                    0
                ).T @ shares
                total += float(np.minimum(rows.cell_variances * precisions / 2, 0.18).sum(axis=0) @ rows.weights)
        return total

    def start(self, structure: Structure, responsibilities: Floats, ids: Ints) -> Mixture:
        engine = self.problem(structure).engine
        return start_from(engine, self.family, structure.active, responsibilities, ids)

    def fit(
        self,
        structure: Structure,
        start: Mixture,
        source: str,
        report: Callable[[AdaptedMixture, float], None] = ignore,
        max_iterations: int = RUNG_ITERATIONS,
        precision: float = 1.0,
    ) -> AdaptedRung:
        problem = self.problem(structure)

        def tell(state: Mixture, log_likelihood: float) -> None:
            report(problem.model(state), log_likelihood + problem.offset)

        mixture, converged = converge(problem.engine, start, precision * self.tolerance, max_iterations, tell)
        return self.assess(structure, mixture, source, converged)

    def assess(self, structure: Structure, mixture: Mixture, source: str, converged: bool) -> AdaptedRung:
        problem, mixture, weights = self.problem(structure), mixture.by_size(), self.rows.weights
        log_densities, responsibilities = mixture.score_blocks(problem.engine.blocks)
        model, entropy = problem.model(mixture), float(row_entropies(responsibilities) @ weights)
        criteria = Criteria(
            float(log_densities @ weights) + problem.offset, model.n_parameters, self.rows.total, entropy
        )
        labels = responsibilities.argmax(axis=0).astype(np.min_scalar_type(len(mixture)))
        kept = responsibilities if len(weights) <= _KEPT_ROWS else responsibilities[:, :0].copy()
        return AdaptedRung(model, criteria, labels, source, converged, structure=structure, responsibilities=kept)


def start_from(engine: Engine, family: str, part: PartStructure, responsibilities: Floats, ids: Ints) -> Mixture:
    """The first M-step, with missing cells filled in from each class's own means and variances."""
    schema, rows, n_classes, continuous = engine.schema, engine.rows, len(ids), None
    shares, covariance = responsibilities * rows.weights, part.covariance
    if schema.continuous:
        values = np.nan_to_num(rows.continuous)
        squares = values**2 if rows.cell_variances is None else values**2 + rows.cell_variances
        counts = shares @ (1.0 - np.isnan(rows.continuous)).T
        moments = ClassMoments.of(counts, shares @ values.T, shares @ squares.T, engine.floors)
        is_own = covariance.code.startswith("VV")
        variances = np.maximum(moments.variances if is_own else np.tile(moments.pooled, (n_classes, 1)), engine.floors)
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
        statistics = sum(overall.evaluate(layouts, own.discrete)[1](shares[:, own.index]) for own in plain.blocks)
        fitted = layouts.m_step(statistics + layouts.pseudo_counts(1.0))
        discrete = Independent(tuple(_with_loadings(own, part.traits) for own in fitted.parts))
    template = Mixture(schema, weights, continuous, discrete, ids)
    return first_step(plain, template, as_given(responsibilities), plain.covariance_m_step(template))


def _with_loadings(distribution: Any, traits: Any) -> Any:
    """A rating's loading is about its correlation with the trait, over the spread that the trait leaves."""
    if distribution.name != Trait.name:
        return distribution
    loadings = []
    for column, shares in zip(distribution.columns, distribution.by_column(), strict=True):
        levels, correlation = np.arange(shares.shape[1]), np.clip(traits.get(column.name, 0.5), -0.9, 0.9)
        deviation = np.sqrt(np.mean(shares @ levels**2 - (shares @ levels) ** 2) + 0.05)
        loadings.append(correlation / (deviation * (1 - correlation**2)))
    return distribution.replace(loadings=np.tile(loadings, (len(distribution.loadings), 1)))
