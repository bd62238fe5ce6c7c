"""Fit many models to a sample of the rows, the cheap ones first."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import stats

from mixcore.base.criteria import Criteria, compute_criteria
from mixcore.base.progress import Progress
from mixcore.data.encoded import EncodedTable
from mixcore.data.rows import Rows
from mixcore.data.schema import Schema
from mixcore.distributions.registry import FAMILIES
from mixcore.models.auto.composite import Composite
from mixcore.models.auto.transforms import TableTransform, table_transforms
from mixcore.models.copula.columns import CopulaColumns
from mixcore.models.copula.estimator import CopulaMixture
from mixcore.models.em.converge import converge
from mixcore.models.em.diagnostics import least_group_size
from mixcore.models.em.engine import ModelConstraints
from mixcore.models.em.fixed import Initialiser
from mixcore.models.mdgmm.estimator import MDGMM
from mixcore.utils.arrays import Ints, sum_by

SCREENED_ROWS = 1500
FAMILY_TITLES = {
    **{key: family.name for key, family in FAMILIES.items()},
    "latent": "latent-space (MDGMM)",
    "copula": "copula",
}
_SHAPES = {
    "EII": "round classes of equal size",
    "VVI": "no correlations within a class",
    "EEI": "one set of variances and no correlations",
    "EEE": "one covariance for all classes",
    "VEE": "one shape at different scales",
    "VVV": "a covariance for each class",
}
_MAX_FULL_COLUMNS, _MAX_EM_COLUMNS, _MAX_COPULA_COLUMNS = 40, 120, 25
_MAX_LATENT_SIZE = 5  # three dimensions seldom part more classes, and each one more is dear
_LOOKAHEAD = 2  # how far past the best K so far the search goes


@dataclass(frozen=True)
class CandidateSpec:
    """How to fit a candidate, apart from its K."""

    family: str
    covariance: str = ""  # for the EM families
    is_transformed: bool = False
    dimension: int = 3  # for the latent family, as is the next
    n_iterations: int = 2
    is_merged: bool = False

    @property
    def constraints(self) -> ModelConstraints:
        return ModelConstraints(covariance=self.covariance, equal_weights=self.covariance == "EII")

    def title(self, schema: Schema, size: int) -> str:
        title = f"{FAMILY_TITLES[self.family]} {'mixture' if size > 1 else 'model'}"
        if size == 1 and self.covariance:
            is_plain = self.covariance.endswith("I") or not schema.continuous
            title = "single class of independent columns" if is_plain else f"single {FAMILY_TITLES[self.family]} class"
        elif self.covariance and not schema.continuous:
            title = "latent class model" + (" with classes of equal size" if self.covariance == "EII" else "")
        elif self.covariance:
            title += f" with {_SHAPES[self.covariance]} ({self.covariance})"
        elif self.family == "latent":
            title += f" in {min(self.dimension, len(schema.columns) - 1)}-D"
        parts = [title]
        if self.is_transformed:
            parts.append("skewed columns straightened")
        if self.is_merged:
            parts.append("classes merged")
        return ", ".join(parts)


@dataclass(frozen=True, eq=False)
class Candidate:
    """A model fitted to the screening sample."""

    spec: CandidateSpec
    model: Composite
    criteria: Criteria
    labels: Ints
    n_groups: int  # the classes that hold enough rows to be called one

    @property
    def size(self) -> int:
        return len(self.model.ids)

    @property
    def title(self) -> str:
        return self.spec.title(self.model.schema, self.size)

    @property
    def is_sound(self) -> bool:
        return self.n_groups == self.size


class Screen:
    """`candidates` grows as the stages run. `least` and `most` bound how far up K is searched."""

    def __init__(
        self, schema: Schema, rows: Rows, least: int, most: int, rng: np.random.Generator, progress: Progress
    ) -> None:
        self.rows, self.rng, self._progress = rows, rng, progress
        self.plain, self._straight = table_transforms(schema, rows)
        self._least, self._most = least, min(max(most, least), len(rows))
        self.candidates: list[Candidate] = []
        self.skipped: list[str] = []
        self._partitions: dict[tuple[TableTransform, int], list[Ints]] = {}
        self._initialisers: dict[TableTransform, tuple[Initialiser, dict[int, Ints]]] = {}

    def stages(self) -> Iterator[str]:
        """Yields after each stage, with what comes next."""
        n_continuous, schema = len(self.plain.schema.continuous), self.plain.schema
        is_skewed = self._straight is not self.plain
        codes = ["EII", "VVI", *{0: [], 1: ["EEI"]}.get(n_continuous, ["EEE", "VVV", "VEE", "EEI"])]
        limit = min(_MAX_FULL_COLUMNS, self.rows.total / 4)
        if n_continuous > _MAX_EM_COLUMNS:
            codes = []
            self.skipped.append(f"With over {_MAX_EM_COLUMNS} continuous columns, only latent-space models were tried.")
        elif n_continuous > max(limit, 1):
            codes = [code for code in codes if code.endswith("I")]
            self.skipped.append("There are too many continuous columns for models with full covariances.")
        if codes:
            self._climb([CandidateSpec("gaussian", code, is_skewed) for code in codes[:3]])
            yield "other covariance models"
            self._climb([CandidateSpec("gaussian", code, is_skewed) for code in codes[3:]])
            if is_skewed:
                self._climb([CandidateSpec("gaussian", code) for code in codes])
        if n_continuous and ("VVV" in codes or n_continuous == 1):
            yield "heavy tails and skew"
            self._climb([CandidateSpec("student", "VVV"), CandidateSpec("sal", "VVV")], 1)
        if len(schema.columns) > 1:
            if self.candidates:
                yield "latent spaces"
            latent = CandidateSpec("latent", is_transformed=is_skewed)
            self._add(replace(latent, n_iterations=10), 1)
            if codes:
                for size in range(2, min(self.best().size + 1, _MAX_LATENT_SIZE, self._most) + 1):
                    self._add(latent, size)
            else:
                self._climb([latent, replace(latent, dimension=6)], first=2)
        layout = CopulaColumns(schema)
        if layout.margins and len(layout.names) > 1:  # without a discrete column, a copula is a Gaussian
            yield "copulas"
            self._copulas(layout, CandidateSpec("copula", is_transformed=is_skewed))
        self._second_opinion()
        best = self.best()
        if best.size > 2:
            for model in best.model.mergers(self.rows):
                self._keep(replace(best.spec, is_merged=True), model)

    def best(self, has_groups: bool = True, excluding: str = "") -> Candidate:
        """By BIC, among the sound candidates with several classes, or those with one. `excluding` is a family."""
        own = [one for one in self.candidates if (one.size > 1) == has_groups and one.is_sound]
        own = [one for one in own if one.spec.family != excluding] or own
        return min(own or self.candidates, key=lambda one: (one.spec.is_merged, round(one.criteria.bic, 4)))

    def one_group_bic(self, excluding: str = "") -> float:
        """The best BIC with one group, which may have a few far rows in classes of their own."""
        own = [one for one in self.candidates if one.n_groups <= 1 and not one.spec.is_merged]
        return min(
            one.criteria.bic - (self._overdispersion if one.size == 1 and one.spec.covariance else 0)
            for one in [one for one in own if one.spec.family != excluding] or own
        )

    @cached_property
    def _overdispersion(self) -> float:
        """What negative binomial counts would save in BIC. One Poisson class cannot be skewed as counts often are."""
        saved = 0.0
        for counts in self.rows.counts:
            values, weights = counts[~np.isnan(counts)], self.rows.weights[~np.isnan(counts)]
            if (mean := weights @ values / max(weights.sum(), 1e-300)) > 0:
                shapes = np.geomspace(0.02, 200, 60)[:, None]
                gains = stats.nbinom.logpmf(values, shapes, shapes / (shapes + mean)) - stats.poisson.logpmf(
                    values, mean
                )
                saved += max(2 * float((gains @ weights).max()) - np.log(self.rows.total), 0)
        return saved

    def _climb(self, specs: list[CandidateSpec], lookahead: int = _LOOKAHEAD, first: int = 1) -> None:
        for size in range(first, self._most + 1):
            if size > max(self._least, 2) and size > self.best().size + lookahead:
                return
            for spec in specs:
                self._add(spec, size)

    def _copulas(self, layout: CopulaColumns, spec: CandidateSpec) -> None:
        if len(layout.names) > _MAX_COPULA_COLUMNS:
            self.skipped.append(f"Copulas were not tried: they are too slow for over {_MAX_COPULA_COLUMNS} columns.")
        elif self.rows.total > 4 * SCREENED_ROWS or (self.rows.weights % 1).any():
            self.skipped.append("Copulas were not tried: they need every copy of a row, and whole weights.")
        else:
            for size in range(1, min(self._most, 2) + 1):
                self._add(spec, size)

    def _second_opinion(self) -> None:
        """Where one latent cloud leads or nearly does, it and its rivals get equal encoded, in several dimensions."""
        one, several = self.best(has_groups=False), self.best()
        if one.spec.family != "latent" or self._most < 2 or several.criteria.bic < one.criteria.bic - 100:
            return
        limit = len(self.plain.schema.columns) - 1
        for dimension in range(1, min(limit, 3) + 1):
            for size in (2,) if dimension == min(limit, 3) else (1, 2):
                self._add(replace(one.spec, dimension=dimension, n_iterations=10), size)

    def _add(self, spec: CandidateSpec, size: int) -> None:
        table_transform = self._straight if spec.is_transformed else self.plain
        if spec.covariance:
            partitions = self._starts(table_transform, size)
            inner: Any = self.fit_em(spec, table_transform, table_transform.forward(self.rows), size, partitions)
        else:
            encoded = EncodedTable(
                table_transform.schema, table_transform.forward(self.rows), np.arange(len(self.rows)), {}, ()
            )
            watcher = Progress(lambda snapshot: self._heartbeat(snapshot.model, snapshot.log_likelihood))
            inner = self._estimator(spec, size).solve(encoded, self.rng, watcher).model
        if len(inner.weights) == size:
            self._keep(spec, Composite.of(table_transform, inner))

    def _estimator(self, spec: CandidateSpec, size: int) -> MDGMM | CopulaMixture:
        if spec.family == "copula":
            return CopulaMixture(size, "homoscedastic", burn_in=40, n_draws=30, n_chains=1)
        dimension = min(spec.dimension, len(self.plain.schema.columns) - 1)
        return MDGMM(size, "gllvm", dimensions=(dimension,), max_iter=spec.n_iterations, keep="likelihood")

    def fit_em(
        self, spec: CandidateSpec, table_transform: TableTransform, rows: Rows, size: int, partitions: list[Ints]
    ) -> Any:
        """Near enough to the optimum to rank models. `rows` are in the view."""
        initialiser = Initialiser(table_transform.schema, rows, spec.family, spec.constraints, rows, size)
        return converge(
            initialiser.engine, initialiser.best_of(partitions, 4, self._heartbeat)[1], 0.2, 60, self._heartbeat
        )[0]

    def _starts(self, table_transform: TableTransform, size: int) -> list[Ints]:
        """All recipes in a view share these."""
        if table_transform not in self._initialisers:
            rows, code = (
                table_transform.forward(self.rows),
                "VVV" if len(table_transform.schema.continuous) <= 12 else "VVI",
            )
            initialiser = Initialiser(
                table_transform.schema, rows, "gaussian", ModelConstraints(covariance=code), rows, self._most
            )
            self._initialisers[table_transform] = initialiser, initialiser.grown(self._most, self._heartbeat)
        if (table_transform, size) not in self._partitions:
            initialiser, grown = self._initialisers[table_transform]
            found = initialiser.starts.candidates("kmeans", size, 3, self.rng)
            found += initialiser.starts.candidates("hierarchical", size, 1, self.rng)
            found += [grown[size]] if size in grown else []
            self._partitions[table_transform, size] = list({labels.tobytes(): labels for labels in found}.values())
        return self._partitions[table_transform, size]

    def _keep(self, spec: CandidateSpec, model: Composite) -> None:
        criteria, labels = compute_criteria(model, self.rows)
        n_groups = int((sum_by(labels, self.rows.weights) >= least_group_size(self.rows)).sum())
        self.candidates.append(Candidate(spec, model, criteria, labels, n_groups))
        self._progress.report("screening", model, criteria.log_likelihood)

    def _heartbeat(self, model: Any, log_likelihood: float) -> None:
        self._progress.heartbeat("start", model, log_likelihood)
