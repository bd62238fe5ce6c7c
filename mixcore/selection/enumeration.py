"""A result's model at other K, as a reviewer expects it: from several starts, and to all the rows."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import clone

from mixcore.base.model import Model
from mixcore.base.progress import Callback, Progress
from mixcore.data.encoded import EncodedTable, collapsed
from mixcore.data.rows import Rows
from mixcore.distributions.margins.adapted import as_fitted
from mixcore.distributions.mixture import Mixture
from mixcore.models.em.converge import Outcome, Report, ignore
from mixcore.models.em.each_k import MANY_STARTS, TO_THE_MAXIMUM, Effort, Specification
from mixcore.models.em.engine import ModelConstraints
from mixcore.models.em.outliers import make_engine
from mixcore.models.em.starts.partitions import joined
from mixcore.models.options import AUTO
from mixcore.utils.arrays import Floats

_EFFORT = Effort(n_kmeans=4, n_iterations=60, tolerance=0.1)
_REPLICATE = _EFFORT._replace(n_kmeans=2)  # for each table of the bootstrap test
_CARRY = Effort(n_kmeans=0, n_iterations=3, tolerance=0.1)  # one extrapolated step, from a sample's maximum
_START_ROWS = 2000  # the starts are compared on this many rows
_MOST_PASSED_ROWS = 2_000_000  # a long table's fit gets fewer iterations on all its rows


class Enumerated(NamedTuple):
    """The best fit at one K."""

    model: Model
    n_starts: int = 0  # 0 if they were not counted
    n_repeated: int = 0  # of the starts, those that ended at the best log-likelihood that any reached
    excess: float = 0.0  # what the best start gains in log-likelihood over `model`, where that is the result


class Enumeration:
    """Fits a result's specification by EM with any number of classes.

    The specification is its margins, non-discriminating columns, direct effects, family and covariance model.

    Parameters
    ----------
    result : Mixture or AdaptedMixture
    constraints : ModelConstraints
        Under which it was fitted.
    rows : Rows
        The table, in the user's columns.
    """

    def __init__(self, result: Model, constraints: ModelConstraints, rows: Rows) -> None:
        self._result, self._constraints, self._rows = result, constraints.of_part(result.classes), rows

    def _specification(self, rows: Rows, report: Report = ignore) -> Specification:
        classes = self._result.classes
        engine = make_engine(classes.schema, as_fitted(self._result, rows), self._constraints)
        return Specification(engine, classes, report)

    def _distinct(self, rows: Rows) -> Rows:
        """Without a measurement, many rows share their pattern."""
        return rows if self._result.schema.continuous else collapsed(self._result.schema, rows)[0]

    def fits(
        self, sizes: Iterable[int], others: Mapping[int, Model], watch: Callback | None = None
    ) -> Iterator[Enumerated]:
        """The best fit at each K.

        The starts are k-means, a split of the fit at K − 1, the result's classes joined, and the classes of `others`;
        and without a prior, random ones too. The result stands at its own K, unless fewer classes fit better. A K
        whose starts all do worse than K − 1 gets that fit with a class halved, so the log-likelihood never falls.

        Parameters
        ----------
        sizes : increasing ints
        others : mapping from K to Model
            Earlier fits of any specification.
        watch : function, optional
            It is called now and then, and returns True to stop.
        """
        rng, own, progress = np.random.default_rng(0), self._result.classes, Progress(watch)

        def report(classes: Mixture, log_likelihood: float) -> None:
            progress.heartbeat("start", classes, log_likelihood)

        rows = self._distinct(self._rows)
        sample = rows.sample(_START_ROWS, rng)
        trials = self._specification(sample, report)
        whole = trials if sample is rows else self._specification(rows, report)
        fewer, below = joined(self._result.score(sample)[1], sample.weights), None
        n_iterations = int(np.clip(_MOST_PASSED_ROWS / len(rows), 3, _EFFORT.n_iterations))
        effort, on_all = _EFFORT, _EFFORT._replace(n_iterations=n_iterations)
        if not self._constraints.regularize:
            effort, on_all = MANY_STARTS, TO_THE_MAXIMUM

        for size in sizes:
            starts: list[Mixture | Floats] = [fewer[size]] if size in fewer else []
            if size == len(own):
                starts.append(own)
            elif size in others:
                starts.append(others[size].score(sample)[1])
            below = below if below and len(below.mixture) == size - 1 else None
            best = trials.fit(size, starts, below, effort, rng)
            is_done = whole is trials and effort is _EFFORT
            end = best.end if is_done else whole.run(best.end.mixture, on_all)
            options = [end] if len(end.mixture) == size else []
            if below:
                options.append(below._replace(mixture=_halved(below.mixture)))
            if size == len(own):
                options.append(result := Outcome(own, True, whole.engine.e_step(own).log_likelihood))
            if not options:
                continue
            kept = highest = max(options, key=lambda fit: fit.log_likelihood)
            if size == len(own) and not (below and result.log_likelihood < below.log_likelihood):
                kept = result
            model = self._result if kept.mixture is own else self._result.with_classes(kept.mixture.by_size())
            excess = highest.log_likelihood - kept.log_likelihood
            yield Enumerated(model, best.n_starts, best.n_repeated, excess if excess > effort.same_height else 0.0)
            below = kept

    def gain(self, null: Model, rows: Rows, rng: np.random.Generator) -> float:
        """The log-likelihood that one class more than the null model's gains on these rows."""
        specification = self._specification(self._distinct(rows))
        before = specification.run(null.classes, _REPLICATE)
        after = specification.fit(len(before.mixture) + 1, [], before, _REPLICATE, rng).end
        return max(after.log_likelihood - before.log_likelihood, 0.0)


class Refits:
    """The same for a model that plain EM does not fit: its estimator is run anew at each K, with its own settings."""

    def __init__(self, estimator: Any, result: Model, rows: Rows) -> None:
        self._estimator, self._result, self._rows = clone(estimator), result, rows
        if not isinstance(getattr(estimator, "init", AUTO), str):  # labels suit only one K
            self._estimator.set_params(init=AUTO)

    def _fit(self, size: int, rows: Rows, rng: np.random.Generator, watch: Callback | None = None) -> Any:
        schema = self._result.schema
        rows = collapsed(schema, rows)[0]
        kinds = {column.name: column.kind for column in schema.given.columns}
        encoded = EncodedTable(schema, rows, np.arange(len(rows)), rows.weights, kinds, ())
        return clone(self._estimator).set_params(n_components=size)._solve(encoded, rng, Progress(watch))

    def fits(
        self, sizes: Iterable[int], others: Mapping[int, Model], watch: Callback | None = None
    ) -> Iterator[Enumerated]:
        """A K at which the fit loses a class is left out."""
        for size in sizes:
            if size == len(self._result.weights):
                yield Enumerated(self._result)
            elif (fit := self._fit(size, self._rows, np.random.default_rng(0), watch)).size == size:
                yield Enumerated(fit.model)

    def gain(self, null: Model, rows: Rows, rng: np.random.Generator) -> float:
        before, after = (self._fit(len(null.weights) + more, rows, rng).criteria.log_likelihood for more in (0, 1))
        return float(max(after - before, 0.0))


def is_plain_em(estimator: Any) -> bool:
    """Whether its fit is a maximum that EM reaches from a start, with no outliers set aside."""
    classes = estimator.solution_.model.unmerged.classes
    is_em = hasattr(estimator, "constraints_") and getattr(estimator, "algorithm", "em") == "em"
    return is_em and isinstance(classes, Mixture) and classes.outliers is None


def enumeration_of(estimator: Any, rows: Rows) -> Enumeration | Refits:
    """For a fitted estimator of any kind. Merged classes count as their components."""
    model = estimator.solution_.model.unmerged
    if is_plain_em(estimator):
        return Enumeration(model, estimator.constraints_, rows)
    return Refits(estimator, model, rows)


def carried(model: Model, constraints: ModelConstraints, rows: Rows) -> Model:
    """A model that was fitted to a sample, after the few steps of EM on all the rows that gain nearly all there is."""
    end = Enumeration(model, constraints, rows)._specification(rows).run(model.classes, _CARRY)
    return model.with_classes(end.mixture) if len(end.mixture) == len(model.weights) else model


def _halved(classes: Mixture) -> Mixture:
    """The same density, with its first class as two."""
    weights = np.append(classes.weights, classes.weights[0] / 2)
    weights[0] /= 2
    places = np.append(np.arange(len(classes)), 0)
    return classes.take(places).with_weights(weights).replace(ids=np.arange(len(places)))
