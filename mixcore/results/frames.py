"""A DataFrame that a model was fitted to, as a `Dataset`."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from mixcore.analysis.classified import classified
from mixcore.analysis.outside import column_names
from mixcore.base.inputs import needed_kinds, roles_of
from mixcore.inference.resampling import as_fitted
from mixcore.io.findings import Findings
from mixcore.io.options import ReadOptions
from mixcore.io.reader import Reading
from mixcore.parsing.frames import as_table, has_named_columns
from mixcore.parsing.kinds import Guess, resolve_kinds
from mixcore.recodes.applying import as_attrs
from mixcore.results.dataset import Dataset, File
from mixcore.utils.errors import InputError
from mixcore.utils.text import listed

_LEAST_AGREEMENT = 0.999  # with the fit's labels: on the border between two classes, rounding decides a row's


def fitted_dataset(
    model: Any, X: Any, sample_weight: Any, profile_columns: Any, predictors: Any, label_column: Hashable | None
) -> Dataset:
    """With the kinds and roles that the model gave its columns. It has the arguments of `Result`."""
    given = classified(model, X, sample_weight)
    as_fitted(model, given.rows, sample_weight)  # refuses other rows or weights, but not another order
    if np.mean(given.labels == model.labels_) < _LEAST_AGREEMENT:
        raise InputError("The rows are not in the order in which they were fitted. Give the same table as to fit.")

    predicting = column_names(predictors, given.table)
    profiled = list(dict.fromkeys(column_names(profile_columns, given.table) + predicting))
    described = profiled + column_names(() if label_column is None else [label_column], given.table)
    kinds = needed_kinds(model)
    if fitted := [name for name in described if name in kinds]:
        raise InputError(f"The model uses {listed(fitted)}. Profile and label columns must have had no say in the fit.")

    table = given.table.reset_index(drop=True)
    raw = as_table(X) if model.recodes_ and has_named_columns(X) else given.table
    original = raw.reset_index(drop=raw.index.equals(table.index), allow_duplicates=True)
    guesses = {name: Guess(kinds.get(name, "ignore"), "as fitted") for name in table.columns}
    if described:
        guesses |= resolve_kinds(table[list(dict.fromkeys(described))], None)
    weight_column = None
    if sample_weight is not None:
        weight_column = "sample_weight"
        while weight_column in table:
            weight_column += "_"
        table = table.assign(**{weight_column: given.weights})
        guesses[weight_column] = Guess("ignore", "the weights")
    table.attrs = as_attrs(model.recodes_)
    findings = Findings(questions={str(name): text for name, text in given.titles.questions.items()})
    return Dataset(
        File("the table", b""),
        ReadOptions(),
        Reading(table, original, findings),
        guesses,
        label_column=label_column,
        weight_column=weight_column,
        has_frequencies=given.are_frequencies,
        profile_columns=tuple(profiled),
        predictors=tuple(predicting),
        **roles_of(model)._asdict(),
    )
