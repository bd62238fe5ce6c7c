"""Fit a given number of classes: choose among the starts, then run one algorithm to its end."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mixcore.data.embedding import embed_evenly
from mixcore.data.rows import Rows
from mixcore.data.schema import Schema
from mixcore.distributions.mixture import Mixture
from mixcore.distributions.registry import FAMILIES
from mixcore.models.em.converge import Outcome, Report, converge, ignore
from mixcore.models.em.each_k import Effort, Specification
from mixcore.models.em.engine import Engine, ModelConstraints, by_posterior
from mixcore.models.em.outliers import make_engine
from mixcore.models.em.starts import Starts, from_labels
from mixcore.models.em.starts.splitting import grown_partitions
from mixcore.models.em.stopping import STOPPING_RULES
from mixcore.models.em.variants import by_classification, stochastic_em
from mixcore.utils.arrays import Ints
from mixcore.utils.caching import cached_property
from mixcore.utils.errors import InputError

START_ROWS = 2000  # starts are made and compared on a sample of this size
TRIAL_ITERATIONS = 9
_FAR = 5  # from the median, in distances between the 5% and 95% quantiles


@dataclass(frozen=True)
class EMSettings:
    """How to iterate. The fields are `EMMD`'s parameters of the same meaning."""

    algorithm: str = "em"
    stopping: str = "aitken"
    tolerance: float = 1e-3
    max_iterations: int = 1000
    accelerate: bool = True

    def run(
        self, engine: Engine, mixture: Mixture, rng: np.random.Generator, report: Report = ignore
    ) -> tuple[Mixture, bool]:
        """The mixture at which EM, CEM or SEM ends, and whether it converged."""
        if self.algorithm == "sem":
            return stochastic_em(engine, engine.with_covariates(mixture), self.max_iterations, rng, report)
        is_cem = self.algorithm == "cem"
        # Gaussian CEM is at rest as soon as its partition is. The other families' latent scales still creep.
        accelerate = self.accelerate and not (is_cem and mixture.is_exponential_family)
        stopping, assign = STOPPING_RULES[self.stopping], by_classification if is_cem else by_posterior
        return converge(engine, mixture, self.tolerance, self.max_iterations, report, stopping, assign, accelerate)[:2]


class Initialiser:
    """Chooses among the starts for one model, by short runs of EM on a sample.

    Attributes
    ----------
    engine, trials : Engine
        On all the rows, and on the sample. They are one object if the sample is the whole table.
    """

    def __init__(
        self, schema: Schema, rows: Rows, family: str, constraints: ModelConstraints, sample: Rows, n_classes: int
    ) -> None:
        self.family = family
        self.engine = make_engine(schema, rows, constraints, n_classes)
        self.trials = self.engine if len(sample) == len(rows) else self.engine.on(sample, n_classes)

    @cached_property
    def _winsorised(self) -> Engine:
        """The engine of the sample, winsorised at the 5% and 95% quantiles if there are extreme values and heavy tails.

        Otherwise the starts would spend classes on values that a heavy-tailed family can absorb.
        """
        rows = self.trials.rows
        has_values = len(rows.continuous) and not np.isnan(rows.continuous).all(axis=1).any()
        if not (has_values and FAMILIES[self.family].has_heavy_tails):
            return self.trials
        low, high = np.nanquantile(rows.continuous, [0.05, 0.95], axis=1, keepdims=True)
        if not (np.abs(rows.continuous) > _FAR * (high - low))[(high > low)[:, 0]].any():
            return self.trials
        clipped = np.where(high > low, rows.continuous.clip(low, high), rows.continuous)
        return self.trials.on(replace(rows, continuous=clipped), self.trials.n_classes)

    @cached_property
    def starts(self) -> Starts:
        schema, rows, points = self.engine.schema, self._winsorised.rows, None
        if self._winsorised is not self.trials:
            spreads = np.maximum(np.nanstd(rows.continuous, axis=1, keepdims=True), 1e-100)
            points = embed_evenly(schema, replace(rows, continuous=rows.continuous / spreads))
        return Starts(schema, rows, self.engine.constraints.has_outliers, points)

    def partitions(
        self, init: str, n_classes: int, n_init: int, rng: np.random.Generator, report: Report = ignore
    ) -> list[Ints]:
        """Labels for the sample, from the starts that `init` names. "auto" adds one from repeated splits."""
        found = self.starts.candidates(init, n_classes, n_init, rng)
        grown = grown_partitions(self.trials, self.family, n_classes, report) if init == "auto" else {}
        return [*found, grown[n_classes]] if n_classes in grown else found

    def best_of(
        self,
        partitions: Sequence[Ints],
        n_iterations: int = TRIAL_ITERATIONS,
        report: Report = ignore,
        fewer: Outcome | None = None,
    ) -> tuple[Mixture, Mixture]:
        """Run a little EM from each partition of the sample. Returns the winner before and after that run.

        A split of `fewer`, a fit with one class less, is one more start.
        """
        starts = [from_labels(self._winsorised, self.family, labels) for labels in partitions]
        if len(starts) == 1 and not fewer and self.trials is self.engine:
            return starts[0], starts[0]
        is_wide = len(self.trials.floors) > len(self.trials.rows)  # then EM hardly moves a row, and is dear
        effort = Effort(n_kmeans=0, n_iterations=1 if is_wide else n_iterations, tolerance=0.1)
        best = Specification(self.trials, starts[0], report).fit(len(starts[0]), starts, fewer, effort)
        return best.start, best.end.mixture


def check_enough_rows(n_classes: int, rows: Rows) -> None:
    if n_classes > len(rows):
        raise InputError(
            f"K is {n_classes:,}, but the fitted columns have only {len(rows):,} distinct rows. Ask for fewer classes."
        )


def start_sample(rows: Rows, n_classes: int, rng: np.random.Generator) -> Rows:
    """The rows on which starts are made and compared."""
    sample = rows.sample(max(START_ROWS, 4 * n_classes), rng)
    # A few very heavy rows can fill the sample.
    return sample if len(sample) >= n_classes else rows.head(max(START_ROWS, n_classes))
