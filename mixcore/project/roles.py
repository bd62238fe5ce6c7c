"""Each column's role, a search on the columns' names, and the choices that give many of them one role or kind."""

import fnmatch
import re
from collections.abc import Hashable, Sequence
from typing import Any

from mixcore.parsing.cells import is_number_dtype
from mixcore.parsing.dates import holds_dates
from mixcore.parsing.kinds import MAX_INFERRED_LEVELS, guess_kind
from mixcore.results.dataset import Dataset
from mixcore.utils.errors import InputError
from mixcore.utils.text import listed, quoted

FITTED, UNUSED = "fitted", "unused"
_SINGLE = {"ID": "id_column", "weight": "weight_column", "label": "label_column"}
_LISTED = {
    "profile": ("profile_columns",),
    "look beyond": ("adjust_for",),
    "covariate": ("covariates",),
    "look beyond and covariate": ("adjust_for", "covariates"),
}
_LISTS = "profile_columns", "adjust_for", "covariates"
ROLES = FITTED, "profile", *_SINGLE, "look beyond", "covariate", "look beyond and covariate", UNUSED


def roles_by_column(dataset: Dataset) -> dict[Hashable, str]:
    """One of ROLES for each column."""
    roles = {name: UNUSED if kind == "ignore" else FITTED for name, kind in dataset.kinds.items()}
    for role, lists in _LISTED.items():
        roles |= dict.fromkeys(set.intersection(*(set(getattr(dataset, name)) for name in lists)), role)
    return roles | {name: role for role, field in _SINGLE.items() if (name := getattr(dataset, field)) is not None}


def giving_role(dataset: Dataset, names: Sequence[Hashable], role: str) -> dict[str, Any]:
    """The arguments for `choices.changed`. Raises InputError, with the reason, if a column cannot have the role."""
    if role in _SINGLE and len(names) > 1:
        raise InputError(f"A table has one {role} column, and these are {len(names):,}: {listed(names, 3)}.")
    chosen, kinds = set(names), dict(dataset.chosen_kinds)
    changes: dict[str, Any] = {field: None for field in _SINGLE.values() if getattr(dataset, field) in chosen}
    for field in _LISTS:
        present = getattr(dataset, field)
        if field in _LISTED.get(role, ()):
            changes[field] = tuple(dict.fromkeys([*present, *names]))
        else:
            changes[field] = tuple(name for name in present if name not in chosen)
    if role in _SINGLE:
        changes[_SINGLE[role]] = names[0]
    for name in names:
        if role == UNUSED and dataset.own_kind(name) != "ignore":
            kinds[name] = "ignore"
        elif role not in (UNUSED, *_SINGLE) and dataset.own_kind(name) == "ignore":
            kinds[name] = _usable_kind(dataset, name)
            if kinds[name] == dataset.guesses[name].kind:
                del kinds[name]
    return changes | {"chosen_kinds": kinds}


def giving_kind(dataset: Dataset, names: Sequence[Hashable], kind: str) -> dict[str, Any]:
    """The arguments for `choices.changed`, which refuses a kind that the cells do not suit."""
    if kindless := [name for name in names if name in (dataset.id_column, dataset.weight_column)]:
        role = dataset.roles[kindless[0]]
        raise InputError(
            f"Column {quoted(kindless[0])} is the {role} column, which has no kind. Change its role first."
        )
    others = [name for name in names if dataset.own_kind(name) != kind]
    return {"chosen_kinds": {**dataset.chosen_kinds, **dict.fromkeys(others, kind)}}


def _usable_kind(dataset: Dataset, name: Hashable) -> str:
    """For a column that was not in use."""
    column = dataset.table[name]
    if name in dataset.orders:
        return "ordinal"
    for guess in (dataset.guesses[name], guess_kind(column)):
        if guess.kind != "ignore":
            return guess.kind
    if (n_values := column.nunique()) < 2:
        raise InputError(f"Column {quoted(name)} has {'one value' if n_values else 'no values'}, so it tells nothing.")
    if is_number_dtype(column) or holds_dates(column):
        return "continuous"
    if n_values > MAX_INFERRED_LEVELS:
        raise InputError(
            f"Column {quoted(name)} has {n_values:,} different texts, too many to compare. "
            "To use it all the same, choose its kind."
        )
    return "nominal"


def matching(dataset: Dataset, query: str) -> list[Hashable]:
    """The columns whose name, label or question has any of the query's terms, which commas part.

    A term in quotes is a whole name, and so is one in which * stands for any letters. Q1 to Q9 is a run of columns.
    """
    names, titles = list(dataset.guesses), dataset.titles
    texts = [[str(name).casefold(), titles.short(name).casefold()] for name in names]
    places = {text: place for place, own in enumerate(texts) for text in own}
    found: set[int] = set()
    for term in filter(None, (term.strip() for term in query.casefold().split(","))):
        first, _, last = term.partition(" to ")
        if first in places and last in places:
            low, high = sorted([places[first], places[last]])
            found |= {*range(low, high + 1)}
        elif "*" in term or term[0] == term[-1] == '"':
            pattern = re.compile(fnmatch.translate(re.sub(r"([?[])", r"[\1]", term.strip('"'))))
            found |= {place for place, own in enumerate(texts) if any(map(pattern.match, own))}
        else:
            full = (" ".join([*own, titles.full(name).casefold()]) for name, own in zip(names, texts, strict=True))
            found |= {place for place, text in enumerate(full) if term in text}
    return [names[place] for place in sorted(found)]
