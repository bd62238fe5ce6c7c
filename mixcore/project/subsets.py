"""A selection as a choice about the table's rows: the reading options that keep only it, or leave it out."""

from dataclasses import replace

import numpy as np

from mixcore.explore.selection import Selection
from mixcore.io.options import ReadOptions
from mixcore.io.row_numbers import as_mask, as_ranges
from mixcore.results.dataset import Dataset


def without_these(dataset: Dataset, selection: Selection) -> ReadOptions:
    is_dropped = selection.in_file | as_mask(dataset.options.drop_rows, len(selection.in_file))
    return replace(dataset.options, drop_rows=as_ranges(np.flatnonzero(is_dropped) + 1))


def only_these(dataset: Dataset, selection: Selection) -> ReadOptions:
    in_table = Selection.of(dataset, selection.among(dataset)).in_file
    return replace(dataset.options, only_rows=as_ranges(np.flatnonzero(in_table) + 1))


def wider_rows(dataset: Dataset) -> str:
    """The `only_rows` from within which the present ones were picked; "" for the whole table."""
    n_rows = len(dataset.reading.original)
    present = as_mask(dataset.options.only_rows, n_rows)
    for step in reversed(dataset.steps):
        options = step.before["options"]
        if not options.only_rows or _of_any_rows(options) != _of_any_rows(dataset.options):
            break
        earlier = as_mask(options.only_rows, n_rows)
        if earlier[present].all() and earlier.sum() > present.sum():
            return str(options.only_rows)
    return ""


def _of_any_rows(options: ReadOptions) -> ReadOptions:
    return replace(options, only_rows="", drop_rows="")
