"""The analyst's own changes to a result: two classes as one, or one as two."""

from collections.abc import Iterable
from numbers import Integral
from typing import Any

import numpy as np

from mixcore.base.assignment import Assignment
from mixcore.base.criteria import classify, compute_criteria
from mixcore.base.fit import MERGE, SPLIT, Edit, Fit
from mixcore.base.inputs import encode, weights_of
from mixcore.data.rows import Rows
from mixcore.distributions.blocks import Block
from mixcore.distributions.borders import Borders
from mixcore.distributions.merged import Merged
from mixcore.distributions.mixture import Mixture
from mixcore.inference.resampling import fitted_rows
from mixcore.models.auto.conclusions import on_edited
from mixcore.models.auto.estimator import AutoMixture, with_verdicts
from mixcore.models.auto.gaps import GapTests
from mixcore.models.em.base import EMEstimator, em_model
from mixcore.models.em.converge import converge
from mixcore.models.em.engine import Engine
from mixcore.models.em.search.settings import VERDICT
from mixcore.models.em.starts import first_step
from mixcore.models.em.starts.cuts import bisections
from mixcore.utils.arrays import Bools, Floats, Ints, softmax_in_place, sum_by
from mixcore.utils.errors import InputError
from mixcore.utils.threads import single_blas_thread

_N_ROWS, _N_ITERATIONS = 20_000, 10  # for a split
_LEAST_PART = 0.1  # of the class. A cut that leaves a smaller part is the last resort


def merge_classes(model: EMEstimator, X: Any, classes: Iterable[int], *, sample_weight: Any = None) -> EMEstimator:
    """Make some classes of a fitted model one class.

    Nothing is refitted, so the likelihood stays. The classes become components of the new one, whose probability is
    the sum of theirs. It holds exactly their rows: a row of another class stays there even if that sum is now larger.

    Parameters
    ----------
    model : AutoMixture, DEMMD or EMMD
        Fitted, and without outliers.
    X : DataFrame or array of shape (n_rows, n_columns)
        The table that it was fitted to.
    classes : iterable of int
        Two or more, numbered from 0.
    sample_weight : array-like of shape (n_rows,) or SurveyWeights, optional
        Those of the fit.

    Returns
    -------
    merged : estimator
        A fitted copy of `model`.
    """
    labels = _checked(model, classes)
    if len(labels) < 2:
        raise InputError("A merge needs two different classes, or more.")
    rows, owners = fitted_rows(model, X, sample_weight), _owners(model)
    merged = Merged.of(em_model(model), np.where(np.isin(owners, labels), labels[0], owners))
    return _edited(model, merged, X, sample_weight, rows, Edit(MERGE, tuple(labels), selection_code(model)))


def split_class(model: EMEstimator, X: Any, label: int, *, sample_weight: Any = None) -> EMEstimator:
    """Make one class of a fitted model two classes.

    A merged class gives up its largest component. Any other is cut at its clearest gaps and by k-means, each cut is
    improved by classification EM, and the one with the highest likelihood is kept. A cut that leaves a part under a
    tenth of the class is the last resort. The other classes keep their rows and their probabilities.

    Parameters
    ----------
    model : AutoMixture, DEMMD or EMMD
        Fitted, and without outliers.
    X : DataFrame or array of shape (n_rows, n_columns)
        The table that it was fitted to.
    label : int
        The class, numbered from 0.
    sample_weight : array-like of shape (n_rows,) or SurveyWeights, optional
        Those of the fit.

    Returns
    -------
    split : estimator
        A fitted copy of `model`.
    """
    (label,) = _checked(model, [label])
    rows, whole, owners = fitted_rows(model, X, sample_weight), em_model(model), _owners(model)
    component, *others = np.flatnonzero(owners == label).tolist()
    if others:
        owners = np.where(np.arange(len(owners)) == component, owners.max() + 1, owners)
    else:
        mixture, seen = whole.by_part(rows.sample(_N_ROWS, np.random.default_rng(0)))[0]
        with single_blas_thread():
            split = _split(Engine(mixture.schema, seen, model.constraints_.of_part(mixture)), mixture, component)
        by_id = dict(zip(mixture.ids.tolist(), owners.tolist(), strict=True))
        whole, owners = whole.with_classes(split), np.array([by_id.get(at, len(owners)) for at in split.ids.tolist()])
    edit = Edit(SPLIT, (label,), selection_code(model))
    return _edited(model, Merged.of(whole, owners), X, sample_weight, rows, edit)


def selection_code(model: Any) -> str:
    """What follows `.fit(table)` in code that picks this solution out of all that the fit offers.

    For classes that were edited, it picks those that they were made from.
    """
    if model.solution_.edits:
        return model.solution_.edits[0].origin
    for place, listed in enumerate(getattr(model, "shortlist_", ())):
        if listed.solution_ is model.solution_:
            return f".shortlist_[{place}]" if place else ""
    return f".with_components({model.n_components_})" if hasattr(model, "ladder_") else ""


def can_edit(model: Any) -> bool:
    """Whether `merge_classes` and `split_class` take this model."""
    return isinstance(model, EMEstimator) and bool(getattr(model, "constraints_", None)) and not model._has_outliers


def _checked(model: Any, classes: Any) -> list[int]:
    if not can_edit(model):
        raise InputError("Classes are merged and split in a fitted AutoMixture, DEMMD or EMMD that has no outliers.")
    labels = list(classes) if isinstance(classes, Iterable) else [classes]
    for label in labels:
        if not (isinstance(label, Integral) and 0 <= int(label) < model.n_components_):
            raise InputError(f"There is no class {label!r}. They are numbered from 0 to {model.n_components_ - 1}.")
    return sorted({*map(int, labels)})


def _owners(model: EMEstimator) -> Ints:
    """For each component that EM fitted, the class that it is now part of."""
    whole = model.solution_.model
    return whole.owners if isinstance(whole, Merged) else np.arange(model.n_components_)


def _edited(model: EMEstimator, edited: Any, X: Any, sample_weight: Any, rows: Rows, edit: Edit) -> EMEstimator:
    """A copy of the estimator with the `edited` model, and with its criteria, labels and any verdict."""
    before, every_row = model.solution_, encode(model, X)[0]
    with single_blas_thread():
        (criteria, distinct_labels), labels = compute_criteria(edited, rows), classify(edited, every_row)
    shared = np.zeros((len(edited.weights), before.size))
    np.add.at(shared, (labels, model.labels_), 1)
    names = tuple(model.class_names_[label] for label in edit.classes) if model.class_names_ else ()
    edit = edit._replace(names=names, parents=tuple(shared.argmax(axis=1).tolist()))
    converged = before.converged and edit.action == MERGE
    fit = Fit(edited, criteria, distinct_labels, converged, source=edit.action, edits=(*before.edits, edit))
    assignment = Assignment.of(labels, weights_of(model, every_row, sample_weight).values, fit.size)
    if isinstance(model, AutoMixture):
        sample = rows.sample(VERDICT.sample_rows, np.random.default_rng(0))
        with single_blas_thread():
            gaps = GapTests(sample)(edited, classify(edited, sample))
        model = with_verdicts(model, {fit: on_edited(model.verdict_, model.answer_, fit.size, fit.edit_words, gaps)})
    return model._with_solution(fit, assignment)


def _split(engine: Engine, mixture: Mixture, parent: int) -> Mixture:
    """Classification EM between the two parts, with every row's share in the other classes held fixed."""
    held, pair, weights = mixture.score(engine.rows)[1], [parent, len(mixture)], engine.rows.weights
    labels = mixture.assign(engine.rows, held)
    places = np.append(np.arange(len(mixture)), parent)
    template = mixture.take(places).replace(ids=np.append(mixture.ids, mixture.ids.max() + 1))
    template = engine.with_covariates(template)  # a single class has no odds yet

    def divided(index: Any, is_second: Bools) -> Floats:
        shares = held[:, index][places]
        shares[pair] *= np.array([~is_second, is_second])
        return shares

    def between_parts(log_joint: Floats, block: Block) -> Floats:
        if len(log_joint) < len(places):  # one part lost all its rows
            return softmax_in_place(log_joint)
        shares = divided(block.index, log_joint[pair[1]] > log_joint[pair[0]])
        objective = np.vecdot(shares.T, log_joint.T)
        log_joint[:] = np.maximum(shares, 1e-100)
        return objective

    found = []
    for is_second in bisections(engine.schema, engine.rows, np.flatnonzero(labels == parent)):
        start = first_step(engine, template, divided(slice(None), is_second), engine.covariance_m_step(mixture))
        end = converge(engine, start, 0.1, _N_ITERATIONS, assign=between_parts, accelerate=False).mixture
        for classes in (start.for_scoring(), end):
            if len(classes) < len(start):
                continue
            log_densities, probabilities = classes.score(engine.rows)
            sizes = sum_by(probabilities[pair].argmax(axis=0), weights * (labels == parent), 2)
            if sizes.min() > 0:
                is_balanced = sizes.min() >= _LEAST_PART * sizes.sum()
                found.append(((is_balanced, classes is end, round(float(log_densities @ weights), 6)), classes))
    if not found:
        raise InputError(
            "This class cannot be split: its rows are too few, or alike in the columns that part the classes."
        )
    best = max(found, key=lambda entry: entry[0])[1]
    shares = mixture.weights[places]
    shares[pair] *= best.weights[pair] / best.weights[pair].sum()
    ordered = best.with_weights(shares).by_size()
    parents = places[[best.ids.tolist().index(number) for number in ordered.ids]]
    return ordered.replace(borders=Borders(mixture, parents))
