"""The DEMMD estimator: the competition, then the ladder, then the choice of K."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

import numpy as np

from mixcore.base.fit import Fit
from mixcore.base.progress import Progress
from mixcore.data.encoded import EncodedTable
from mixcore.data.rows import Rows
from mixcore.data.schema import Schema
from mixcore.models.em.base import is_adaptive, steering_words
from mixcore.models.em.finder import LadderEstimator
from mixcore.models.em.search.all_rows import refit_on_all_rows, search_on_all_rows
from mixcore.models.em.search.fitter import Fitter
from mixcore.models.em.search.ladder import Ladder
from mixcore.models.em.search.remote import search_with_remote
from mixcore.models.em.search.settings import ADAPTIVE, PUBLISHED
from mixcore.models.em.words import DEM_MD, class_words, margins_words, mixture_words, prior_words
from mixcore.utils.validation import check_whole_number


@dataclass(eq=False, repr=False)
class DEMMD(LadderEstimator):
    """Find the number of classes and fit them in one run: dynamic EM for mixed data (Pruilh and Allassonnière).

    The model is that of `EMMD`. The fit starts with a class on each row, or on a few hundred, and adds the penalty
    β·n·Σ_k π_k·ln π_k to EM's objective, so that large classes starve small ones. That is the *competition*, and where
    it stops is the paper's answer. From there classes are removed one by one down to K = 1, and the best fit's are
    split, with EM after each move. The best fit at each K is kept in the *ladder*, and `select` chooses among them.

    Parameters
    ----------
    family : "gaussian", "student" (heavy tails) or "sal" (skewed)
        The distribution of the continuous columns within a class.
    select : "bic", "icl" or "competition"
        Which K of the ladder is the result; "competition" is the K at which that stopped.
    covariance : one of the 14 codes from "EII" to "VVV", "subspace", "factor" or "auto"
        The covariance model of the ladder. The papers' competition always uses VVV.
    max_components : int
        The largest K that BIC or ICL may choose.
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
        For the sample of a large table, and for the starts of a fit that chooses its margins or covariance.

    Attributes
    ----------
    n_components_ : int
        The K of the result. `with_components` makes another K the result.
    n_components_competition_ : int
        The K at which the competition stopped.
    ladder_ : DataFrame
        A line for each K, with its log-likelihood and criteria.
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

    _phase_shares: ClassVar = dict.fromkeys(("competition", "settling", "ladder", "split"), 0.15) | {"polishing": 0.9}

    family: str = "gaussian"
    select: str = "bic"
    _: KW_ONLY
    covariance: str = "VVV"
    max_components: int = 20
    margins: Any = None
    as_given: Any = ()
    filter_questions: Any = ()
    direct_effects: Any = None
    adjust_for: Any = None
    covariates: Any = None
    regularize: bool | str = True
    kinds: Any = None
    random_state: Any = 0

    def _check_options(self) -> None:
        super()._check_options()
        check_whole_number("max_components", self.max_components, 1)

    def _n_numbers(self, schema: Schema, n_rows: int) -> float:
        return self._n_em_numbers(schema, n_rows, min(self.max_components, n_rows))

    def _headline(self) -> str:
        return f"K = {self.n_components_} by {self.select}"

    def describe(self, frequencies: Any = None) -> str:
        stop = f"The competition stopped at K = {self.n_components_competition_}. The fit at each K:"
        return f"{super().describe(frequencies)}\n\n{stop}\n{self._ladder_text()}"

    def _title(self) -> str:
        margins = [] if self.margins is None else ["adapted margins"]
        classes = class_words(self, "" if self.covariance == "VVV" else self.covariance)
        return ", ".join([f"DEM-MD {classes}", *margins, *steering_words(self)])

    def _method_words(self) -> str:
        if self.select == "competition":
            best, chooser = self.n_components_competition_, "the algorithm"
        else:
            best, chooser = self.ladder_.set_index("n_components")[self.select].idxmin(), self.select.upper()
        return (
            f"A {mixture_words(self)}{margins_words(self)} was fitted by {DEM_MD}. {prior_words(self)} "
            f"The number of classes was chosen by {chooser if best == self.n_components_ else 'the analyst'}."
        )

    def _solve(self, encoded: EncodedTable, rng: np.random.Generator, progress: Progress) -> Fit:
        constraints, settings = self._constraints_for(encoded), ADAPTIVE if is_adaptive(self) else PUBLISHED
        criterion = "icl" if is_adaptive(self) and self.select == "icl" else "bic"

        def make_ladder(sample: Rows) -> Ladder:
            fitter: Fitter
            if is_adaptive(self):
                fitter = self._adaptive_fitter(encoded, sample, self.family, settings, rng, progress)
            else:
                fitter = Fitter(encoded, sample, self.family, constraints, settings, rng, progress)
            return Ladder(fitter, self._largest_allowed(encoded), criterion)

        n_sampled = settings.sample_size(encoded)
        if is_adaptive(self):
            ladder, is_oversampled = search_with_remote(make_ladder, encoded.rows, n_sampled, rng)
            ladder = refit_on_all_rows(ladder, self.select, is_oversampled)
        else:
            ladder = make_ladder(encoded.rows.sample(n_sampled, rng))
            ladder.search()
            ladder = search_on_all_rows(ladder, self.select)
        chosen, stop = ladder.chosen(self.select), ladder.competition_stop
        progress.report("result", chosen.model, chosen.criteria.log_likelihood)

        self.constraints_, self.n_components_competition_ = constraints, stop
        fits = sorted(ladder.fits.items())
        self.fits_ = {size: fit.as_result(self._warnings(encoded, fit, stop)) for size, fit in fits}
        return self.fits_[chosen.size]

    def _largest_allowed(self, encoded: EncodedTable) -> int:
        """The largest K: at most `max_components`, and at most n / (g + 2) for g continuous columns.

        A class with too few rows to estimate its covariance has a spuriously high likelihood, which BIC would reward.
        Unless each class has its own orientation (a code that ends in V), g counts as at most 3.
        """
        n_columns = len(encoded.schema.continuous)
        supported = int(encoded.rows.total // (2 + (n_columns if self.covariance.endswith("V") else min(n_columns, 3))))
        return max(1, min(self.max_components, supported))

    def _warnings(self, encoded: EncodedTable, fit: Fit, stop: int) -> list[str]:
        notes = self._class_warnings(encoded, fit.model, fit.labels)
        if fit.size == self.max_components > 1:
            notes.append(
                f"K = {self.max_components} is the largest allowed, so more classes might fit better still. "
                "Raise max_components, or try a family that needs fewer classes for tails and skew."
            )
        elif fit.size == self._largest_allowed(encoded) < self.max_components:
            notes.append(
                f"The table has too few rows for its columns to support more than {fit.size} "
                "class(es), so no larger K was considered. Choose a simpler covariance model, or fewer columns."
            )
        n_columns = len(encoded.schema.continuous)
        if self.covariance == "VVV" and fit.size == 1 < stop and n_columns >= 10:
            notes.append(
                f"With {n_columns} continuous columns, each further class costs {n_columns * (n_columns + 3) // 2:,} "
                "parameters or more, which can hide real groups from BIC. Try the covariance model EEE or VVI."
            )
        if not fit.converged:
            notes.append(f"EM had not converged at K = {fit.size}, so this model is approximate.")
        return notes
