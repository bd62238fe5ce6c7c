"""The classes against the columns that were set aside to describe them."""

from collections.abc import Hashable
from typing import NamedTuple

import pandas as pd

from mixcore.analysis import three_step
from mixcore.analysis.classified import ClassifiedTable
from mixcore.analysis.misclassification import Misclassification
from mixcore.analysis.outside import outside_kinds, outside_profiles, with_codes_as_levels
from mixcore.analysis.profiles import Profile
from mixcore.parsing.kinds import guess_kind
from mixcore.results.dataset import Dataset
from mixcore.utils.errors import InputError


class Outsiders(NamedTuple):
    """The three-step analyses of a table's profile columns."""

    outcomes: pd.DataFrame | None  # as from `analysis.outcomes`
    pairs: list[tuple[Hashable, int, int, float]]  # a column, two classes, and the p-value that they are alike
    profiles: list[Profile]
    predictors: pd.DataFrame | None  # as from `analysis.predictors`
    notes: list[str]  # on what could not be done, or only in part


def tabulated_kinds(dataset: Dataset) -> dict[Hashable, str]:
    """The columns of a banner: all but IDs, weights, free text and constants, whether they were fitted or not."""
    named = [*dataset.profile_columns, *dataset.known.names, dataset.label_column]
    kinds = {}
    for name in dataset.kinds:
        kind = dataset.own_kind(name)
        if kind == "ignore" and name in named:
            kind = outside_kinds(dataset.table, [name], None)[name]
        elif kind == "ignore":
            kind = guess_kind(dataset.table[name]).kind if dataset.is_frame else dataset.guesses[name].kind
        if kind != "ignore" and name not in (dataset.id_column, dataset.weight_column):
            kinds[name] = kind
    return kinds | with_codes_as_levels(dataset.table, {name: kinds[name] for name in named if name in kinds})


def analyse_outsiders(result: ClassifiedTable, dataset: Dataset, reference: int) -> Outsiders:
    """A column that cannot be analysed gets a note, and does not hold up the others."""
    kinds, tables, notes = outside_kinds(result.table, dataset.profile_columns, dataset.profile_kinds), [], []
    errors = Misclassification.of(result)
    for name, kind in list(kinds.items()):
        try:
            tables.append(three_step.outcome_lines(errors, {name: kind}))
        except InputError as error:
            notes.append(str(error))
            del kinds[name]
    if not tables:
        return Outsiders(None, [], [], None, list(dict.fromkeys(notes)))
    outcomes, predictors = pd.concat(tables, ignore_index=True), None
    try:
        if predicting := {name: kind for name, kind in kinds.items() if name in dataset.predictors}:
            predictors = three_step.predictor_odds(errors, predicting, reference, dataset.shown_levels)
            notes += predictors.attrs["warnings"]
    except InputError as error:
        notes.append(str(error))
    profiles = [one.showing(dataset.shown_levels.get(one.name)) for one in outside_profiles(result, outcomes)]
    pairs = [pair for table in tables for pair in table.attrs["pairs"]]
    return Outsiders(outcomes, pairs, profiles, predictors, list(dict.fromkeys(notes)))
