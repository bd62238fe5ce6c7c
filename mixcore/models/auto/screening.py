"""Fit many models to a sample of the rows, the cheap ones first."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import stats

from mixcore.base.criteria import Criteria, measure
from mixcore.base.progress import Progress
from mixcore.data.encoded import Training
from mixcore.data.rows import Rows
from mixcore.data.schema import Schema
from mixcore.models.auto.composite import Composite
from mixcore.models.auto.transforms import View, views_of
from mixcore.models.copula.columns import Layout
from mixcore.models.copula.estimator import CopulaMixture
from mixcore.models.em.converge import converge
from mixcore.models.em.diagnostics import least_group_size
from mixcore.models.em.engine import Specification
from mixcore.models.em.fixed import Problem
from mixcore.models.mdgmm.estimator import MDGMM
from mixcore.utils.arrays import Ints, sum_by

SCREENED_ROWS = 1500
FAMILY_TITLES = {
    "gaussian": "Gaussian",
    "student": "heavy-tailed (Student)",
    "sal": "skewed (SAL)",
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
class Recipe:
    family: str
    covariance: str = ""  # for the EM families
    is_straightened: bool = False
    dimension: int = 3  # for the latent family, as is the next
    n_iterations: int = 2
    is_merged: bool = False

    @property
    def specification(self) -> Specification:
        return Specification(covariance=self.covariance, equal_weights=self.covariance == "EII")

    def title(self, schema: Schema, size: int) -> str:
        title = f"{FAMILY_TITLES[self.family]} {'mixture' if size > 1 else 'model'}"
        if size == 1 and self.covariance:
            is_plain = self.covariance.endswith("I") or not schema.continuous
            title = "single class of independent columns" if is_plain else f"single {FAMILY_TITLES[self.family]} class"
        elif self.covariance and not schema.continuous:
            title = "latent class model" + " with classes of equal size" * (self.covariance == "EII")
        elif self.covariance:
            title += f" with {_SHAPES[self.covariance]} ({self.covariance})"
        elif self.family == "latent":
            title += f" in {min(self.dimension, len(schema.columns) - 1)}-D"
        return title + ", skewed columns straightened" * self.is_straightened + ", classes merged" * self.is_merged


@dataclass(frozen=True, eq=False)
class Candidate:
    recipe: Recipe
    model: Composite
    criteria: Criteria
    labels: Ints
    n_groups: int  # the classes that hold enough rows to be called one

    @property
    def size(self) -> int:
        return len(self.model.ids)

    @property
    def title(self) -> str:
        return self.recipe.title(self.model.schema, self.size)

    @property
    def is_sound(self) -> bool:
        return self.n_groups == self.size


class Screen:
    """`candidates` grows as the stages run. `least` and `most` bound how far up K is searched."""

    def __init__(
        self, schema: Schema, rows: Rows, least: int, most: int, rng: np.random.Generator, progress: Progress
    ) -> None:
        self.rows, self.rng, self._progress = rows, rng, progress
        self.plain, self._straight = views_of(schema, rows)
        self._least, self._most = least, min(max(most, least), len(rows))
        self.candidates: list[Candidate] = []
        self.skipped: list[str] = []
        self._partitions: dict[tuple[View, int], list[Ints]] = {}
        self._problems: dict[View, tuple[Problem, dict[int, Ints]]] = {}

    def stages(self) -> Iterator[str]:
        """Yields after each stage, with what comes next."""
        n_continuous, schema = len(self.plain.schema.continuous), self.plain.schema
        is_skewed = self._straight is not self.plain
        codes = ["EII", "VVI"] + ["EEE", "VVV", "VEE", "EEI"] * (n_continuous > 1) + ["EEI"] * (n_continuous == 1)
        limit = min(_MAX_FULL_COLUMNS, self.rows.total / 4)
        if n_continuous > _MAX_EM_COLUMNS:
            codes = []
            self.skipped.append(f"With over {_MAX_EM_COLUMNS} continuous columns, only latent-space models were tried.")
        elif n_continuous > max(limit, 1):
            codes = [code for code in codes if code.endswith("I")]
            self.skipped.append("There are too many continuous columns for models with full covariances.")
        if codes:
            self._climb([Recipe("gaussian", code, is_skewed) for code in codes[:3]])
            yield "other covariance models"
            self._climb([Recipe("gaussian", code, is_skewed) for code in codes[3:]])
            self._climb([Recipe("gaussian", code) for code in codes * is_skewed])
        if n_continuous and ("VVV" in codes or n_continuous == 1):
            yield "heavy tails and skew"
            self._climb([Recipe("student", "VVV"), Recipe("sal", "VVV")], 1)
        if len(schema.columns) > 1:
            if self.candidates:
                yield "latent spaces"
            latent = Recipe("latent", is_straightened=is_skewed)
            self._add(replace(latent, n_iterations=10), 1)
            if codes:
                for size in range(2, min(self.best().size + 1, _MAX_LATENT_SIZE, self._most) + 1):
                    self._add(latent, size)
            else:
                self._climb([latent, replace(latent, dimension=6)], first=2)
        layout = Layout(schema)
        if layout.margins and len(layout.names) > 1:  # without a discrete column, a copula is a Gaussian
            yield "copulas"
            self._copulas(layout, Recipe("copula", is_straightened=is_skewed))
        self._second_opinion()
        best = self.best()
        if best.size > 2:
            for model in best.model.mergers(self.rows):
                self._keep(replace(best.recipe, is_merged=True), model)

    def best(self, has_groups: bool = True, but: str = "") -> Candidate:
        """By BIC, among the sound candidates with several classes, or among those with one. `but` names a family."""
        own = [one for one in self.candidates if (one.size > 1) == has_groups and one.is_sound]
        own = [one for one in own if one.recipe.family != but] or own
        return min(own or self.candidates, key=lambda one: (one.recipe.is_merged, round(one.criteria.bic, 4)))

    def one_group_bic(self, but: str = "") -> float:
        """The best BIC with one group, which may have a few far rows in classes of their own."""
        own = [one for one in self.candidates if one.n_groups <= 1 and not one.recipe.is_merged]
        return min(
            one.criteria.bic - self._overdispersion * (one.size == 1 and bool(one.recipe.covariance))
            for one in [one for one in own if one.recipe.family != but] or own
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

    def _climb(self, recipes: list[Recipe], lookahead: int = _LOOKAHEAD, first: int = 1) -> None:
        for size in range(first, self._most + 1):
            if size > max(self._least, 2) and size > self.best().size + lookahead:
                return
            for recipe in recipes:
                self._add(recipe, size)

    def _copulas(self, layout: Layout, recipe: Recipe) -> None:
        if len(layout.names) > _MAX_COPULA_COLUMNS:
            self.skipped.append(f"Copulas were not tried: they are too slow for over {_MAX_COPULA_COLUMNS} columns.")
        elif self.rows.total > 4 * SCREENED_ROWS or (self.rows.weights % 1).any():
            self.skipped.append("Copulas were not tried: they need every copy of a row, and whole weights.")
        else:
            for size in range(1, min(self._most, 2) + 1):
                self._add(recipe, size)

    def _second_opinion(self) -> None:
        """Where one latent cloud leads or nearly does, it and its rivals get equal training, in several dimensions."""
        one, several = self.best(has_groups=False), self.best()
        if one.recipe.family != "latent" or self._most < 2 or several.criteria.bic < one.criteria.bic - 100:
            return
        limit = len(self.plain.schema.columns) - 1
        for dimension in range(1, min(limit, 3) + 1):
            for size in (1, 2)[dimension == min(limit, 3) :]:
                self._add(replace(one.recipe, dimension=dimension, n_iterations=10), size)

    def _add(self, recipe: Recipe, size: int) -> None:
        view = self._straight if recipe.is_straightened else self.plain
        if recipe.covariance:
            partitions = self._starts(view, size)
            inner: Any = self.fit_em(recipe, view, view.forward(self.rows), size, partitions)
        else:
            training = Training(view.schema, view.forward(self.rows), np.arange(len(self.rows)), {}, ())
            watcher = Progress(lambda snapshot: self._pulse(snapshot._model, snapshot.log_likelihood))
            inner = self._estimator(recipe, size)._solve(training, self.rng, watcher).model
        if len(inner.weights) == size:
            self._keep(recipe, Composite.of(view, inner))

    def _estimator(self, recipe: Recipe, size: int) -> MDGMM | CopulaMixture:
        if recipe.family == "copula":
            return CopulaMixture(size, "homoscedastic", burn_in=40, n_draws=30, n_chains=1)
        dimension = min(recipe.dimension, len(self.plain.schema.columns) - 1)
        return MDGMM(size, "gllvm", dimensions=(dimension,), max_iter=recipe.n_iterations, keep="likelihood")

    def fit_em(self, recipe: Recipe, view: View, rows: Rows, size: int, partitions: list[Ints]) -> Any:
        """Near enough to the optimum to rank models. `rows` are in the view."""
        problem = Problem(view.schema, rows, recipe.family, recipe.specification, rows, size)
        return converge(problem.engine, problem.best_of(partitions, 4, self._pulse)[1], 0.2, 60, self._pulse)[0]

    def _starts(self, view: View, size: int) -> list[Ints]:
        """All recipes in a view share these."""
        if view not in self._problems:
            rows, code = view.forward(self.rows), "VVV" if len(view.schema.continuous) <= 12 else "VVI"
            problem = Problem(view.schema, rows, "gaussian", Specification(covariance=code), rows, self._most)
            self._problems[view] = problem, problem.grown(self._most, self._pulse)
        if (view, size) not in self._partitions:
            problem, grown = self._problems[view]
            found = problem.starts.candidates("kmeans", size, 3, self.rng)
            found += problem.starts.candidates("hierarchical", size, 1, self.rng)
            found += [grown[size]] if size in grown else []
            self._partitions[view, size] = list({labels.tobytes(): labels for labels in found}.values())
        return self._partitions[view, size]

    def _keep(self, recipe: Recipe, model: Composite) -> None:
        criteria, labels = measure(model, self.rows)
        n_groups = int((sum_by(labels, self.rows.weights) >= least_group_size(self.rows)).sum())
        self.candidates.append(Candidate(recipe, model, criteria, labels, n_groups))
        self._progress.report("screening", model, criteria.log_likelihood)

    def _pulse(self, model: Any, log_likelihood: float) -> None:
        self._progress.pulse("start", model, log_likelihood)
