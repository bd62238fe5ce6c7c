"""A grouping in one line: what parts its classes, and how it nests in the answer."""

import numpy as np

from mixcore.analysis.adjustment import UNADJUSTED, Adjustment
from mixcore.analysis.ranking import information_by_column
from mixcore.models.auto.sentences import found
from mixcore.models.auto.verdict import Verdict
from mixcore.results.dataset import Dataset
from mixcore.utils.arrays import Ints

_NESTED = 0.85  # the share of the rows that must lie in their class's parent


def _parting_columns(dataset: Dataset, labels: Ints, rows: Ints, limit: int) -> str:
    memberships = (labels[rows, None] == np.unique(labels[rows])) * dataset.shown_cases[rows, None]
    table, adjustment = dataset.shown.iloc[rows], UNADJUSTED
    if dataset.adjust_for and (schema := dataset.schema):
        adjustment = Adjustment.of(schema, schema.encode(table)[0], memberships.T)
    ranking = information_by_column(table, dataset.kinds, memberships, adjustment)
    return " and ".join(map(dataset.titles.short, ranking.index[ranking >= 0.6 * ranking.iloc[0]][:limit]))


def _classes(labels: list[int]) -> str:
    *others, last = (str(label + 1) for label in labels)
    return f"classes {', '.join(others)} and {last}" if others else f"class {last}"


def grouping_title(verdict: Verdict) -> str:
    """Its classes and groups. A verdict with no tests of gaps speaks of classes only."""
    size = verdict.n_components
    if size == 1:
        return "One class"
    if verdict.are_segments and verdict.gaps and verdict.n_groups > 1:
        return f"{size} segments, in {verdict.n_groups} groups"
    if verdict.are_segments:
        return f"{size} segments"
    return found(verdict) if verdict.gaps else f"{size} classes"


def grouping_line(dataset: Dataset, labels: Ints, answer: Ints) -> str:
    """Both are labels of the dataset's shown rows."""
    counts = np.zeros((labels.max() + 1, answer.max() + 1))
    np.add.at(counts, (labels, answer), dataset.shown_cases)
    if len(counts) == 1:
        return "One population."
    line = f"Parted most by {_parting_columns(dataset, labels, np.arange(len(labels)), 2)}."
    if counts.shape[1] == 1 or (labels == answer).all():
        return line
    if len(counts) > counts.shape[1] and counts.max(axis=1).sum() >= _NESTED * counts.sum():
        split = np.flatnonzero(np.bincount(counts.argmax(axis=1)) > 1)
        if len(split) > 2:
            return f"{line} Splits the recommended classes further."
        inside = np.isin(labels, np.flatnonzero(counts.argmax(axis=1) == split[0]))
        by = _parting_columns(dataset, labels, np.flatnonzero(inside), 1)
        also = f", and {_classes(split[1:].tolist())} too" if len(split) > 1 else ""
        return f"Splits the recommended {_classes([split[0]])} again, by {by}{also}."
    if len(counts) < counts.shape[1] and counts.max(axis=0).sum() >= _NESTED * counts.sum():
        parents = counts.argmax(axis=0)
        merged = np.flatnonzero(np.bincount(parents) > 1)
        joined = [_classes(np.flatnonzero(parents == parent).tolist()) for parent in merged]
        return f"{line} Joins the recommended {'; and '.join(joined) if len(joined) < 3 else 'classes into fewer'}."
    return f"{line} Cuts across the recommended classes."
