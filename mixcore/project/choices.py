"""Change the choices about a table, and undo a change. Each function returns a new `Dataset`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from mixcore.data.encoded import encode_table
from mixcore.io.options import AMONG_FITTED
from mixcore.results.dataset import Dataset, Step
from mixcore.utils.errors import InputError

MAX_STEPS = 50  # that can be undone
_SINGLE_ROLES = "id_column", "label_column", "weight_column"
_LISTED_ROLES = "profile_columns", "adjust_for", "covariates"
_COMPATIBLE_ROLE = {"adjust_for": "covariates", "covariates": "adjust_for"}  # a column may have both


def changed(dataset: Dataset, title: str, **changes: Any) -> Dataset:
    """The table with other choices, as one step that can be undone.

    A column that is given a role loses its earlier one, and the file is read again if its `options` change.

    Parameters
    ----------
    dataset : Dataset
    title : str
        What was done, as it is shown beside Undo.
    **changes
        New values for any of `dataset.choices`.

    Returns
    -------
    Dataset
        The same object, if nothing differs.

    Raises
    ------
    InputError
        If no fit could take the new choices.
    """
    if all(value == getattr(dataset, name) for name, value in changes.items()):
        return dataset
    new = _with_choices(dataset, _displaced(dataset, changes) | changes)
    has_picked_rows = new.options.drop_rows or new.options.only_rows
    if has_picked_rows and len(new.reading.original) != len(dataset.reading.original):
        raise InputError("That would renumber the file's rows, and you have picked some. Bring all rows back first.")
    left_out = new.options.leave_out_rows
    if new.unfitted != dataset.unfitted or left_out != dataset.options.leave_out_rows:
        unfitted = new.unfitted if AMONG_FITTED.intersection(left_out) else ()
        new = _with_choices(new, {"options": replace(new.options, unfitted=unfitted)})
    new = replace(new, steps=(*dataset.steps, Step(title, dataset.choices))[-MAX_STEPS:])
    _check_fittable(new, dataset)
    return new


def undone(dataset: Dataset) -> Dataset:
    """The table as it was before its last step. Raises InputError if the file cannot be read that way."""
    return replace(_with_choices(dataset, dataset.steps[-1].before), steps=dataset.steps[:-1])


def described_like(fitted: Dataset, later: Dataset) -> Dataset:
    """A result's table, with the later choices that do not affect its fit: labels, profile columns and scales."""
    ignored = {name for name, kind in fitted.fit_kinds.items() if kind == "ignore"}
    profiled = {name: kind for name, kind in later.profile_kinds.items() if name in ignored}
    described = {name: getattr(later, name) for name in ("labels", "predictors", "shown_levels")}
    if later.recodes != fitted.recodes and later.fits_like(fitted):  # they differ in scales that only describe
        described["recodes"] = later.recodes
    if profiled == fitted.profile_kinds and all(value == getattr(fitted, name) for name, value in described.items()):
        return fitted
    kinds = {**fitted.chosen_kinds, **dict.fromkeys(fitted.profile_columns, "ignore"), **profiled}  # still not fitted
    return replace(fitted, profile_columns=tuple(profiled), chosen_kinds=kinds, **described)


def _displaced(dataset: Dataset, changes: Mapping[str, Any]) -> dict[str, Any]:
    """What else must change: a column has one role, and some choices hold only for one column or one kind."""
    taken = {changes[role] for role in _SINGLE_ROLES if role in changes}
    taken |= {name for role in _LISTED_ROLES for name in changes.get(role, ())}
    displaced: dict[str, Any] = {role: None for role in _SINGLE_ROLES if getattr(dataset, role) in taken}
    for role in _LISTED_ROLES:
        spared = changes.get(_COMPATIBLE_ROLE.get(role, role), ())
        displaced[role] = tuple(name for name in getattr(dataset, role) if name not in taken or name in spared)
    if {**displaced, **changes}.get("weight_column", dataset.weight_column) != dataset.weight_column:
        displaced["has_frequencies"] = False
    kinds = dataset.kinds | changes.get("chosen_kinds", {})
    same_kind = {name for name, kind in dataset.kinds.items() if kinds[name] in (kind, "ignore") or kind == "ignore"}
    displaced["margins"] = {name: margin for name, margin in dataset.margins.items() if name in same_kind}
    return displaced


def _with_choices(dataset: Dataset, choices: Mapping[str, Any]) -> Dataset:
    """The file is read again if need be. A role lapses if its column is then gone, and all other choices are kept."""
    new = replace(dataset, **choices)
    if new.options == dataset.options:
        return new
    read_again = Dataset.of(dataset.file, new.options)
    new = replace(new, reading=read_again.reading, read_guesses=read_again.read_guesses)
    columns = new.guesses
    lapsed: dict[str, Any] = {role: None for role in _SINGLE_ROLES if getattr(new, role) not in columns}
    lapsed |= {role: tuple(name for name in getattr(new, role) if name in columns) for role in _LISTED_ROLES}
    return replace(new, **lapsed)


def _check_fittable(new: Dataset, old: Dataset) -> None:
    """Raise the InputError that a fit would for the weights, a recode, or a new adjuster, covariate or kind."""
    table, weights = new.table, new.weights  # a recode that does not suit the table stops here
    if new.known.names and new.known != old.known:
        encode_table(table, new.fit_kinds, weights, roles=new.known)
    for name, kind in new.chosen_kinds.items():
        is_new = kind not in ("ignore", old.chosen_kinds.get(name)) and name in new.guesses
        if is_new and new.table[name].nunique() > 1:
            encode_table(new.reading.numbered(new.table[name]).to_frame(), {name: kind})
