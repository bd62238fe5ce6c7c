"""The EMMD estimator: a mixture with a given number of classes."""

from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from mixcore.base.criteria import measure
from mixcore.base.estimator import Solution
from mixcore.base.progress import Progress
from mixcore.data.encoded import Training
from mixcore.data.schema import Schema
from mixcore.distributions.mixture import Mixture
from mixcore.distributions.outliers import Noise
from mixcore.models.em.base import EMEstimator, n_em_numbers
from mixcore.models.em.diagnostics import collapsed_classes, is_singular, tiny_classes
from mixcore.models.em.engine import Specification
from mixcore.models.em.fixed import TRIAL_ITERATIONS, Plan, Problem, check_enough_rows, from_shares, start_sample
from mixcore.models.em.starts import STARTS
from mixcore.models.em.stopping import STOPPING_RULES
from mixcore.utils.arrays import Floats
from mixcore.utils.errors import InputError
from mixcore.utils.validation import check_choice, check_tolerance, check_whole_number

SINGULAR = "A class has collapsed, so the likelihood is unbounded and means nothing. Turn regularisation on."
_TOLERANCES = {"aitken": 1e-3, "absolute": 1e-5, "relative": 1e-8}
_ATTEMPTS = {"auto": 4, "small_em": 10}


class EMMD(EMEstimator):
    """Fit a given number of classes to a mixed table by EM.

    Parameters
    ----------
    n_components : int
        The number of classes, K.
    family : "gaussian", "student" (heavy tails) or "sal" (skewed)
    covariance : one of the 14 codes from "EII" to "VVV", or "subspace"
        What the classes share, in standardised units. "subspace" is for many columns.
    algorithm : "em", "cem" (classification) or "sem" (stochastic)
    init : "auto", "kmeans", "hierarchical", "quantiles", "random", "small_em", "modes", or labels
        "auto" tries the cheap starts for a few iterations and continues the best. In an array
        with a label for each row, -1 or a missing value means unknown.
    n_init : int, optional
        How many random starts are tried: by default 4 for "auto", 10 for "small_em", else 1.
    max_iter : int, optional
        By default 1000. SEM always runs this many iterations, by default 200.
    tol : float, optional
        For the stopping rule; by default 1e-3, 1e-5 or 1e-8. With 0, EM runs to `max_iter`.
    stopping : "aitken", "absolute" or "relative"
    accelerate : bool
        Extrapolate every third step. False gives textbook EM.
    equal_proportions : bool
        Give every class the same weight.
    outliers : None, "noise" or "trim"
        Add a uniform noise class, or leave the share `trim` of the rows out of each M-step.
        Outliers get the label -1.
    regularize : True, False or "paper"
        Priors worth one row and variance floors; none; or DEM-MD's stronger covariance prior.
    kinds : mapping from column to kind, optional
    random_state : int, Generator or None

    Attributes
    ----------
    dimensions_ : array or None
        With covariance="subspace", the dimension that the scree test chose for each class.
    """

    def __init__(
        self,
        n_components: int = 3,
        family: str = "gaussian",
        covariance: str = "VVV",
        algorithm: str = "em",
        *,
        init: Any = "auto",
        n_init: int | None = None,
        max_iter: int | None = None,
        tol: float | None = None,
        stopping: str = "aitken",
        accelerate: bool = True,
        equal_proportions: bool = False,
        outliers: str | None = None,
        trim: float = 0.05,
        regularize: bool | str = True,
        kinds: Any = None,
        random_state: Any = 0,
    ) -> None:
        self.n_components = n_components
        self.family = family
        self.covariance = covariance
        self.algorithm = algorithm
        self.init = init
        self.n_init = n_init
        self.max_iter = max_iter
        self.tol = tol
        self.stopping = stopping
        self.accelerate = accelerate
        self.equal_proportions = equal_proportions
        self.outliers = outliers
        self.trim = trim
        self.regularize = regularize
        self.kinds = kinds
        self.random_state = random_state

    def outlier_proba(self, X: Any) -> Floats:
        """Each row's probability of being an outlier: 0 or 1 with trimming, always 0 without `outliers`."""
        return self._mixture.outlier_probabilities(self._encode(X))

    def _check_options(self) -> None:
        super()._check_options()
        check_whole_number("n_components", self.n_components, 1)
        check_choice("algorithm", self.algorithm, ("em", "cem", "sem"))
        check_choice("stopping", self.stopping, STOPPING_RULES)
        check_choice("outliers", self.outliers, (None, "noise", "trim"))
        for name in ("accelerate", "equal_proportions"):
            check_choice(name, getattr(self, name), (True, False))
        for name in ("n_init", "max_iter"):
            if getattr(self, name) is not None:
                check_whole_number(name, getattr(self, name), 1)
        if np.ndim(self.init) == 0:
            check_choice("init", self.init, STARTS)
        if self.tol is not None:
            check_tolerance(self.tol)
        if not (isinstance(self.trim, Real) and 0 < float(self.trim) <= 0.5):
            raise InputError(f"trim is {self.trim!r}. Use a share above 0 and at most 0.5.")

    def _specify(self, training: Training) -> Specification:
        check_enough_rows(self.n_components, training.rows)
        if self.outliers == "noise" and not training.schema.continuous:
            raise InputError('A noise class needs a continuous column. Use outliers="trim" for this table.')
        return replace(
            super()._specify(training),
            equal_weights=self.equal_proportions,
            noise=Noise.around(training.rows, 0.05) if self.outliers == "noise" else None,
            trim=self.trim if self.outliers == "trim" else 0.0,
        )

    def _n_numbers(self, schema: Schema, n_rows: int) -> float:
        return n_em_numbers(schema, n_rows, min(self.n_components, n_rows))

    def _plan(self) -> Plan:
        tolerance = _TOLERANCES[self.stopping] if self.tol is None else self.tol
        max_iterations = self.max_iter or (200 if self.algorithm == "sem" else 1000)
        return Plan(self.algorithm, self.stopping, tolerance, max_iterations, self.accelerate)

    def _refit_plan(self) -> Plan:
        return replace(super()._refit_plan(), algorithm="cem" if self.algorithm == "cem" else "em")

    def _n_attempts(self) -> int:
        return self.n_init or _ATTEMPTS.get(self.init, 1)

    def _solve(self, training: Training, rng: np.random.Generator, progress: Progress) -> Solution:
        specification = self._specify(training)
        sample = start_sample(training.rows, self.n_components, rng)
        problem = Problem(training.schema, training.rows, self.family, specification, sample, self.n_components)
        start = self._start(problem, training, rng, progress)

        def report(state: Mixture, log_likelihood: float) -> None:
            shows_trimmed_rows = specification.trim and progress.is_watched  # finding them takes another pass
            progress.report(
                self.algorithm, problem.engine.finish(state) if shows_trimmed_rows else state, log_likelihood
            )

        mixture, converged = self._plan().run(problem.engine, start, rng, report)
        self._specification = specification
        return self._solution_of(training, mixture, converged)

    def _start(self, problem: Problem, training: Training, rng: np.random.Generator, progress: Progress) -> Mixture:
        if not isinstance(self.init, str):
            return from_shares(problem.engine, self.family, self._given_shares(training))
        n_init = self._n_attempts()
        report = partial(progress.pulse, "start")
        partitions = problem.partitions(self.init, self.n_components, n_init, rng, report)
        # Several "random" starts differ from "small_em" in being run to the end before one is chosen.
        n_iterations = 300 if self.init == "random" and n_init > 1 else TRIAL_ITERATIONS
        start, trained = problem.best_of(partitions, n_iterations, report)
        # Where the trial saw every row it is cheap to repeat, and then the history shows the whole climb.
        return start if problem.trials is problem.engine else trained

    def _given_shares(self, training: Training) -> Floats:
        labels = np.asarray(self.init, dtype=object)
        if labels.shape != training.groups.shape:
            raise InputError(
                f"init has shape {labels.shape}. Give one label for each of {len(training.groups):,} rows."
            )
        known = pd.notna(labels) & (training.groups >= 0)
        known[known] = labels[known] != -1
        codes, found = pd.factorize(labels[known], sort=True)
        if len(found) != self.n_components:
            raise InputError(
                f"init has {len(found)} different labels, but n_components is {self.n_components}. Make them agree."
            )
        shares = np.zeros((len(found), len(training.rows)))
        np.add.at(shares, (codes, training.groups[known]), 1)
        return shares / np.maximum(shares.sum(axis=0), 1)

    def _solution_of(self, training: Training, mixture: Mixture, converged: bool) -> Solution:
        mixture = mixture.by_size()
        criteria, labels = measure(mixture, training.rows)
        notes = [*collapsed_classes(training.schema, training.rows, labels), *tiny_classes(training.rows, labels)]
        if n_vanished := self.n_components - len(mixture):
            notes.append(
                f"{n_vanished} of the {self.n_components} classes lost all its rows and was removed, so the result "
                f"has K = {len(mixture)}. The table may not hold that many, or another start may keep them."
            )
        if not self.regularize and is_singular(mixture):
            notes.append(SINGULAR)
        if not converged:
            notes.append(f"{self.algorithm.upper()} had not converged when it stopped. Raise max_iter.")
        return Solution(mixture, criteria, labels, converged, tuple(notes))
