"""The EMMD estimator: a mixture with a given number of classes."""

from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd

from mixcore.base.criteria import compute_criteria
from mixcore.base.estimator import MixtureEstimator
from mixcore.base.fit import Fit
from mixcore.base.inputs import roles_of, rows_of
from mixcore.base.model import Model
from mixcore.base.progress import Progress, Snapshot
from mixcore.data.encoded import EncodedTable
from mixcore.data.schema import Schema
from mixcore.distributions.merged import Merged
from mixcore.distributions.mixture import Mixture
from mixcore.distributions.outliers import Noise
from mixcore.distributions.registry import FAMILIES
from mixcore.models.em.adaptive.engines import Engines
from mixcore.models.em.adaptive.reasons import explain
from mixcore.models.em.base import EMEstimator, is_adaptive, steering_words
from mixcore.models.em.diagnostics import is_singular, starved_classes
from mixcore.models.em.each_k import MANY_STARTS, Specification
from mixcore.models.em.engine import ModelConstraints
from mixcore.models.em.fixed import (
    START_ROWS,
    TRIAL_ITERATIONS,
    EMSettings,
    Initialiser,
    check_enough_rows,
    start_sample,
)
from mixcore.models.em.search.adaptive import N_SHIFT_ROUNDS
from mixcore.models.em.search.given_k import from_partitions, from_starts
from mixcore.models.em.search.settings import GIVEN_K
from mixcore.models.em.starts import from_labels, from_responsibilities
from mixcore.models.em.words import class_words, margins_words, mixture_words, prior_words
from mixcore.models.options import AUTO
from mixcore.utils.arrays import Floats
from mixcore.utils.errors import InputError
from mixcore.utils.validation import check_choice, check_tolerance, check_whole_number

SINGULAR = "A class has collapsed, so the likelihood is unbounded and means nothing. Turn regularisation on."
_TOLERANCES = {"aitken": 1e-3, "absolute": 1e-5, "relative": 1e-8}
_ATTEMPTS = {"auto": 4, "small_em": 10}


@dataclass(eq=False, repr=False)
class EMMD(EMEstimator):
    """Fit a given number of classes to a mixed table by EM.

    The model is p(x) = Σ_k π_k·f_k(continuous columns)·Π_j p_kj(discrete column j). Within a class the continuous
    columns have a joint distribution, counts are Poisson, and levels are multinomial. Missing cells are integrated out.
    EM climbs the log-likelihood plus a weak log prior, from the best of several starts.

    Parameters
    ----------
    n_components : int
        The number of classes, K.
    family : "gaussian", "student" (heavy tails) or "sal" (skewed)
        The distribution of the continuous columns within a class.
    covariance : one of the 14 codes from "EII" to "VVV", "subspace", "factor" or "auto"
        What the classes share, in standardised units. "subspace" and "factor" are for many columns.
    algorithm : "em", "cem" or "sem"
        Before each M-step, a row is shared among the classes, given to its likeliest, or drawn into one.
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
        Stop when the objective's predicted limit is within `tol`, or when a step gains under `tol`, or under that
        share of the objective.
    accelerate : bool
        Extrapolate every third step. False gives textbook EM.
    equal_proportions : bool
        Give every class the same weight.
    outliers : None, "noise" or "trim"
        Add a uniform noise class, or leave the least typical rows out of each M-step. Outliers get the label -1.
    trim : float
        The share of the rows that "trim" leaves out, above 0 and at most 0.5.
    margins : None, "auto", or a mapping from column to margin
        None gives the papers' distributions. With "auto", BIC chooses each column's within classes, and whether it
        differs between them. Columns that a mapping does not name are "auto", and "idle" makes one non-discriminating.
    as_given : list of columns, or True for all
        With `margins`, columns that others determine are merged, conditioned or left out (see `ties_`). These are not.
    filter_questions : list of columns
        With `margins`: the 0 or "no" that other columns hold for all who gave one answer here was a skipped question.
    direct_effects : None, False, a list of pairs of columns, or a mapping from pair to True or False
        Pairs of columns of levels that depend on each other within a class (see `direct_effects_`). With `margins`,
        BIC chooses among the pairs that are not named; False allows none.
    adjust_for : list of columns, optional
        The fitted columns may shift with these, and the classes are what remains. They are not fitted themselves.
    covariates : list of columns, optional
        The class shares follow these by a multinomial logit. They are not fitted themselves.
    regularize : True, False or "paper"
        Priors worth one row and variance floors; plain maximum likelihood; or DEM-MD's stronger covariance prior.
    kinds : mapping from column to kind, optional
        Columns that it does not name are inferred.
    random_state : int, Generator or None
        For the starts, and for SEM's draws.

    Attributes
    ----------
    n_components_ : int
        K, less any class that lost all its rows.
    labels_ : ndarray of shape (n_rows,)
        Each row's most probable class, numbered from 0 by decreasing weight.
    weights_ : ndarray of shape (K,)
        The class weights π.
    log_likelihood_ : float
        In the table's own units.
    n_parameters_ : int
        The free parameters that BIC counts.
    converged_ : bool
        Whether EM met its stopping rule.
    covariance_ : str
        The covariance model in use: with "auto", the one that was chosen.
    dimensions_ : ndarray of shape (K,), or None
        With covariance="subspace", the dimension that the scree test chose for each class.
    margins_, ties_ : DataFrame
        Each column's distribution with the reason for it; and the redundant columns, with their treatment.
    direct_effects_ : list of pairs of columns
        Those that were fitted.
    history_ : DataFrame
        The phase, K and log-likelihood of each iteration.
    warnings_ : list of str
        What to check before trusting the fit.
    """

    n_components: int = 3
    family: str = "gaussian"
    covariance: str = "VVV"
    algorithm: str = "em"
    _: KW_ONLY
    init: Any = "auto"
    n_init: int | None = None
    max_iter: int | None = None
    tol: float | None = None
    stopping: str = "aitken"
    accelerate: bool = True
    equal_proportions: bool = False
    outliers: str | None = None
    trim: float = 0.05
    margins: Any = None
    as_given: Any = ()
    filter_questions: Any = ()
    direct_effects: Any = None
    adjust_for: Any = None
    covariates: Any = None
    regularize: bool | str = True
    kinds: Any = None
    random_state: Any = 0

    def outlier_proba(self, X: Any) -> Floats:
        """Each row's probability of being an outlier.

        Parameters
        ----------
        X : DataFrame or array of shape (n_rows, n_columns)
            With the fitted columns.

        Returns
        -------
        probabilities : ndarray of shape (n_rows,)
            0 or 1 with trimming, and always 0 without `outliers`.
        """
        return self.solution_.model.outlier_probabilities(rows_of(self, X))

    def _adopt_fit(self, table: pd.DataFrame, encoded: EncodedTable, fit: Fit) -> Self:
        """Take over a mixture that was fitted elsewhere under this estimator's settings."""
        solution, progress = self._result(encoded, fit.model, fit.converged), Progress()
        progress.report("result", solution.model, solution.criteria.log_likelihood)
        self._record(table, encoded, solution, progress)
        self.constraints_, self.n_iter_ = self._constraints_for(encoded), fit.n_iterations
        return self

    def _holding(self, snapshot: Snapshot, encoded: EncodedTable) -> tuple[MixtureEstimator, Model]:
        return stopped_fit(self, snapshot, encoded)

    def _check_options(self) -> None:
        super()._check_options()
        check_whole_number("n_components", self.n_components, 1)
        for name in ("accelerate", "equal_proportions"):
            check_choice(name, getattr(self, name), (True, False))
        for name in ("n_init", "max_iter"):
            if getattr(self, name) is not None:
                check_whole_number(name, getattr(self, name), 1)
        if self.equal_proportions and roles_of(self).covariates:
            raise InputError("With covariates the class shares differ between rows. Turn equal_proportions off.")
        if self.tol is not None:
            check_tolerance(self.tol)
        if not (isinstance(self.trim, Real) and 0 < float(self.trim) <= 0.5):
            raise InputError(f"trim is {self.trim!r}. Use a share above 0 and at most 0.5.")

    def _constraints_for(self, encoded: EncodedTable) -> ModelConstraints:
        check_enough_rows(self.n_components, encoded.rows)
        if self.outliers == "noise" and not encoded.schema.continuous:
            raise InputError('A noise class needs a continuous column. Use outliers="trim" for this table.')
        noise = Noise.around(encoded.rows, 0.05) if self.outliers == "noise" else None
        trim = self.trim if self.outliers == "trim" else 0.0
        return replace(super()._constraints_for(encoded), equal_weights=self.equal_proportions, noise=noise, trim=trim)

    def _n_numbers(self, schema: Schema, n_rows: int) -> float:
        return self._n_em_numbers(schema, n_rows, min(self.n_components, n_rows))

    def _em_settings(self) -> EMSettings:
        tolerance = _TOLERANCES[self.stopping] if self.tol is None else self.tol
        max_iterations = self.max_iter or (200 if self.algorithm == "sem" else 1000)
        return EMSettings(self.algorithm, self.stopping, tolerance, max_iterations, self.accelerate)

    def _n_starts(self) -> int:
        return self.n_init or _ATTEMPTS.get(self.init, 1)

    def _title(self) -> str:
        margins = [] if self.margins is None else ["adapted margins"]
        outliers = {None: "", "noise": " with noise", "trim": ", trimmed"}[self.outliers]
        name = f"{self.algorithm.upper()} {class_words(self, self.covariance)}{outliers}"
        return ", ".join([name, *margins, *steering_words(self)])

    def _method_words(self) -> str:
        outliers = {None: "", "noise": ", with a noise class", "trim": ", with trimming"}[self.outliers]
        return (
            f"A {mixture_words(self)}{margins_words(self)} was fitted by the {self.algorithm.upper()} algorithm"
            f"{outliers}. {prior_words(self)} The number of classes was set by the analyst."
        )

    def _solve(self, encoded: EncodedTable, rng: np.random.Generator, progress: Progress) -> Fit:
        constraints = self._constraints_for(encoded)
        if is_adaptive(self):
            return self._solve_adaptively(encoded, rng, progress)
        sample = start_sample(encoded.rows, self.n_components, rng)
        initialiser = Initialiser(encoded.schema, encoded.rows, self.family, constraints, sample, self.n_components)
        start = self._choose_start(initialiser, encoded, rng, progress)

        def report(state: Mixture, log_likelihood: float) -> None:
            shows_trimmed_rows = constraints.trim and progress.is_watched  # finding them takes another pass
            shown = initialiser.engine.finish(state) if shows_trimmed_rows else state
            progress.report(self.algorithm, shown, log_likelihood)

        mixture, converged = self._em_settings().run(initialiser.engine, start, rng, report)
        self.constraints_ = constraints
        return self._result(encoded, mixture, converged)

    def _solve_adaptively(self, encoded: EncodedTable, rng: np.random.Generator, progress: Progress) -> Fit:
        """The structure is chosen by plain EM on a sample. The algorithm and the outliers then run under it."""
        if isinstance(self.init, str):
            sample = start_sample(encoded.rows, self.n_components, rng)
            fitter = self._adaptive_fitter(encoded, sample, self.family, GIVEN_K, rng, progress)
            sampled = from_starts(fitter, self.n_components, self.init, self._n_starts())
        else:
            given = self._given_responsibilities(encoded)
            n_rows = min(GIVEN_K.sample_size(encoded), START_ROWS, given.shape[1])
            index = np.unique([*range(n_rows), *given.argmax(axis=1)])
            fitter = self._adaptive_fitter(encoded, encoded.rows.take(index), self.family, GIVEN_K, rng, progress)
            sampled = from_partitions(fitter, [given[:, index]])
        constraints = self._constraints_for(encoded)
        engines = Engines(encoded.schema, encoded.rows, constraints)
        prepared, classes = engines.prepare(sampled.structure), sampled.model.classes

        def report(classes: Mixture, log_likelihood: float) -> None:
            progress.report(self.algorithm, *prepared.completed(classes, log_likelihood))

        for _ in range(N_SHIFT_ROUNDS):
            classes, converged = self._em_settings().run(prepared.engine, classes, rng, report)
            model = prepared.completed(classes)[0]
            if not (better := engines.better_shifts(prepared.structure, model, 0.05)):
                break
            prepared = engines.prepare(better)
        self.constraints_ = constraints
        return self._result(encoded, replace(model, reasons=explain(fitter.chooser, sampled)), converged)

    def _choose_start(
        self, initialiser: Initialiser, encoded: EncodedTable, rng: np.random.Generator, progress: Progress
    ) -> Mixture:
        """The mixture that the papers' model starts from: the user's labels, or the best of the starts of `init`."""
        if not isinstance(self.init, str):
            return from_responsibilities(initialiser.engine, self.family, self._given_responsibilities(encoded))
        n_init = self._n_starts()
        report = partial(progress.heartbeat, "start")
        partitions = initialiser.partitions(self.init, self.n_components, n_init, rng, report)
        if self.init == AUTO and self.n_components > 1 and not (self.regularize or encoded.schema.continuous):
            starts = [from_labels(initialiser.trials, self.family, labels) for labels in partitions]
            trials = Specification(initialiser.trials, starts[0], report)
            return trials.fit(self.n_components, starts, None, MANY_STARTS, rng).end.mixture
        # Several "random" starts differ from "small_em" in being run to the end before one is chosen.
        n_iterations = 300 if self.init == "random" and n_init > 1 else TRIAL_ITERATIONS
        start, trained = initialiser.best_of(partitions, n_iterations, report)
        # Where the trial saw every row it is cheap to repeat, and then the history shows the whole climb.
        return start if initialiser.trials is initialiser.engine else trained

    def _given_responsibilities(self, encoded: EncodedTable) -> Floats:
        """The labels in `init` as class probabilities (K, distinct rows). A row of unknown class has none."""
        labels = np.asarray(self.init, dtype=object)
        if labels.shape != encoded.inverse_index.shape:
            raise InputError(
                f"init has shape {labels.shape}. Give one label for each of {len(encoded.inverse_index):,} rows."
            )
        known = pd.notna(labels) & (encoded.inverse_index >= 0)
        known[known] = labels[known] != -1
        codes, found = pd.factorize(labels[known], sort=True)
        if len(found) != self.n_components:
            raise InputError(
                f"init has {len(found)} different labels, but n_components is {self.n_components}. Make them agree."
            )
        responsibilities = np.zeros((len(found), len(encoded.rows)))
        np.add.at(responsibilities, (codes, encoded.inverse_index[known]), 1)
        return responsibilities / np.maximum(responsibilities.sum(axis=0), 1)

    def _result(self, encoded: EncodedTable, model: Model, converged: bool) -> Fit:
        """The model with its classes by size, its criteria and its warnings."""
        mixture, model = model.classes, model.with_classes(model.classes.by_size())
        criteria, labels = compute_criteria(model, encoded.rows)
        notes = self._class_warnings(encoded, model, labels) + starved_classes(mixture, encoded.rows)
        if n_vanished := self.n_components - len(mixture):
            notes.append(
                f"{n_vanished} of the {self.n_components} classes lost all its rows and was removed, so the result "
                f"has K = {len(mixture)}. The table may not hold that many, or another start may keep them."
            )
        if not self.regularize and is_singular(mixture):
            notes.append(SINGULAR)
        if not converged:
            notes.append(f"{self.algorithm.upper()} had not converged when it stopped. Raise max_iter.")
        return Fit(model, criteria, labels, converged, tuple(notes))


def stopped_fit(stopped: EMEstimator, snapshot: Snapshot, encoded: EncodedTable) -> tuple[EMMD, Model]:
    """An EMMD with the settings of a fit that was stopped, and the snapshot's model with its classes by size."""
    shown, classes = snapshot.model, snapshot.model.unmerged.classes.by_size()
    settings = {name: getattr(stopped, name) for name in EMMD().get_params() if hasattr(stopped, name)}
    settings |= {"n_components": len(classes), "family": "gaussian"}
    if distribution := classes.continuous:
        settings["family"] = next(key for key, family in FAMILIES.items() if type(distribution) is family)
        settings["covariance"] = stopped.covariance if is_adaptive(stopped) else distribution.scales.covariance
    estimator = EMMD(**settings)
    estimator.constraints_ = estimator._constraints_for(encoded)
    model = shown.unmerged.with_classes(classes)
    return estimator, shown.with_inner(model) if isinstance(shown, Merged) else model
