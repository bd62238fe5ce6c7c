"""The columns by which rows can be described, whether they were fitted or not."""

from collections.abc import Hashable

from mixcore.parsing.kinds import resolve_kinds
from mixcore.results.dataset import Dataset


def kind_of(dataset: Dataset, name: Hashable) -> str:
    """What a column holds, though it may be set aside. It is "ignore" only for such things as IDs and free text."""
    if (kind := dataset.own_kind(name)) != "ignore":
        return kind
    if (kind := dataset.guesses[name].kind) != "ignore" or not dataset.is_frame:
        return kind
    return resolve_kinds(dataset.shown[[name]], None)[name].kind


def described_kinds(dataset: Dataset) -> dict[Hashable, str]:
    """Of every column but the ID, the weights, and those that hold neither numbers nor levels."""
    names = [name for name in dataset.guesses if name not in (dataset.id_column, dataset.weight_column)]
    return {name: kind for name in names if (kind := kind_of(dataset, name)) != "ignore"}
