"""Apply recodes to the table that will be fitted, and again to a table that is scored."""

import json
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any, TypeGuard

import pandas as pd

from mixcore.data.titles import Titles
from mixcore.parsing.frames import as_table
from mixcore.parsing.kinds import Guess, guess_kind
from mixcore.recodes.base import Recode
from mixcore.recodes.clock import Clock
from mixcore.recodes.levels import MergeLevels
from mixcore.recodes.ranks import Ranks
from mixcore.recodes.ratings import Reverse, Scale, WithinPerson
from mixcore.utils.errors import InputError, warn
from mixcore.utils.text import listed, quoted, suggestion

RECODES = "recodes"  # the key in a table's `attrs`. As JSON, since pandas writes them to Parquet
_BY_NAME: dict[str, Any] = {kind.__name__: kind for kind in (MergeLevels, Reverse, Scale, WithinPerson, Ranks, Clock)}


def recode(table: Any, recodes: Recode | Iterable[Recode]) -> pd.DataFrame:
    """A copy of the table in which each recode's columns have given way to its new ones.

    A model that is fitted to the copy keeps the recodes in `recodes_`, with all that they learnt from this table, and
    applies them to any raw table that it is given later. They travel in `table.attrs`, which a merge or a join drops,
    so recode last. Without them, the model refuses a raw table.

    Parameters
    ----------
    table : DataFrame
    recodes : recode or list of recodes
        From `mixcore.recodes`. They are applied in order, so one may take the columns of an earlier one.

    Returns
    -------
    table : DataFrame

    Raises
    ------
    InputError
        If a column is absent or does not suit its recode, or if a new column's name is taken.

    Examples
    --------
    >>> from mixcore.recodes import MergeLevels
    >>> table = mixcore.load_example("penguins")
    >>> merged = mixcore.recode(table, MergeLevels("island", {"Dream": "Other", "Torgersen": "Other"}))
    >>> labels = mixcore.EMMD(3).fit(merged).predict(table)
    """
    table, notes = as_table(table), list[str]()
    for one in [recodes] if isinstance(recodes, Recode | str) else recodes:
        if not isinstance(one, Recode):
            raise InputError(f"{one!r:.60} is no recode. Give those of mixcore.recodes, such as Reverse or Scale.")
        check_levels(one, table)
        table = with_recode(table, one, notes)
    warn(notes)
    return table


def check_levels(one: Recode, table: pd.DataFrame) -> None:
    """A level that is to be merged and does not occur is a slip, unless the recode was learnt elsewhere."""
    is_new = isinstance(one, MergeLevels) and one.order is None and one.column in table
    if is_new and (unknown := one.unknown_levels(table)):  # type: ignore[attr-defined]
        levels = table[one.sources[0]].dropna().unique().tolist()
        raise InputError(
            f"Column {quoted(one.sources[0])} has no level {listed(unknown)}. It has {listed(levels, 12)}."
        )


def with_recode(table: pd.DataFrame, one: Recode, notes: list[str]) -> pd.DataFrame:
    """Learn it from the table, apply it, and add it to those that the table remembers."""
    earlier = recodes_of(table)
    if absent := [name for name in one.sources if name not in table.columns]:
        hint = suggestion(absent[0], list(table.columns))
        if replacing := [other for other in earlier if absent[0] in other.sources and not only_describes(other)]:
            hint = f" It has given way to {listed(replacing[0].outputs, 3)}."
        raise InputError(f"The table has no column {listed(absent)} to recode.{hint}")
    if len(set(one.sources)) < len(one.sources):
        raise InputError(f"A recode names one of {listed(one.sources)} twice.")
    if not only_describes(one):
        for scale in filter(only_describes, earlier):
            if shared := [name for name in one.sources if name in scale.items]:
                raise InputError(f"{listed(shared, 3)} belongs to the scale {quoted(scale.name)}. Remove that first.")
    one = one.learnt(table)
    taken = {*table.columns, *(name for other in earlier for name in (*other.sources, *other.outputs))}
    if clashes := [name for name in one.outputs if name in taken]:
        raise InputError(f"The name {quoted(clashes[0])} is taken by another column or scale. Choose another.")
    recoded = table.copy(deep=False) if only_describes(one) else _applied(table, one, notes)
    recoded.attrs = table.attrs | as_attrs([*earlier, one])
    if questions := table.attrs.get("questions"):
        recoded.attrs["questions"] = with_questions(questions, [one])
    return recoded


def only_describes(one: Recode) -> TypeGuard[Scale]:
    return isinstance(one, Scale) and not one.fitted


def _applied(table: pd.DataFrame, one: Recode, notes: list[str], kept: Collection[Hashable] = ()) -> pd.DataFrame:
    """A new column stands where its source did, or else where the first of them did."""
    new = pd.DataFrame(dict(zip(one.outputs, one.columns(table, notes), strict=True)))
    places = {name: place for place, name in enumerate(table.columns)}
    own = {output: places[source] for source, output in one.renamed.items()}
    places |= dict.fromkeys(one.outputs, min(places[name] for name in one.sources)) | own
    gone = [name for name in (*one.sources, *one.outputs) if name in table and (name in new or name not in kept)]
    joined = pd.concat([table.drop(columns=gone), new], axis=1)
    return joined[sorted(joined.columns, key=places.__getitem__)]


def recoded_again(
    table: pd.DataFrame,
    recodes: Sequence[Recode],
    known: Collection[Hashable],
    needed: Collection[Hashable],
    notes: list[str] | None,
) -> pd.DataFrame:
    """A table to score, with each learnt recode applied whose columns it has.

    `known` are the columns of the fitted table, and `needed` those of them that the model reads.
    """
    attrs, notes = table.attrs, [] if notes is None else notes
    for one in recodes:
        if isinstance(one, Reverse) and (present := tuple(name for name in one.items if name in table.columns)):
            one = replace(one, items=present)  # a typing tool may ask only some of them
        if not only_describes(one) and all(name in table.columns for name in one.sources):
            table = _applied(table, one, notes, known)
            table.attrs = attrs | as_attrs(recodes)
    made = {name for one in recodes for name in one.outputs}
    if lacking := [name for name in needed if name in made and name not in table.columns]:
        absent = [name for name in raw_columns(recodes, lacking[:1], table.columns) if name not in table.columns]
        raise InputError(
            f"The table lacks {listed(absent)}, from which {quoted(lacking[0])} is made. Add it, even with empty cells."
        )
    return table


def raw_columns(recodes: Sequence[Recode], names: Iterable[Hashable], at_hand: Collection = ()) -> list[Hashable]:
    """The columns that these were made from, back to the raw ones or to those `at_hand`."""
    raw = dict.fromkeys(names)
    for one in reversed(recodes):
        sources = {output: source for source, output in one.renamed.items()}
        for output in one.outputs:
            if output in raw and output not in at_hand:
                del raw[output]
                raw |= dict.fromkeys([sources[output]] if sources else one.sources)
    return list(raw)


def raw_kinds(recodes: Sequence[Recode], kinds: Mapping[Hashable, str]) -> dict[Hashable, str]:
    """The kinds of the raw columns that are read for columns of these kinds: only whether they are measurements."""
    read = {name: "continuous" if one.reads_measurements else "nominal" for one in recodes for name in one.sources}
    return {name: kinds.get(name) or read[name] for name in raw_columns(recodes, kinds)}


def with_questions(questions: Mapping[Any, str], recodes: Sequence[Recode]) -> dict[Any, str]:
    """A recoded column asks its source's question."""
    questions = dict(questions)
    for one in recodes:
        mark = "Reversed: " if isinstance(one, Reverse) else ""
        questions |= {new: mark + questions[old] for old, new in one.renamed.items() if old in questions}
    return questions


def carried_labels(recodes: Sequence[Recode], raw: Titles) -> dict[Hashable, str]:
    """For each recoded column, its source's label: with a mark only where its high values now mean something else."""
    labels: dict[Hashable, str] = {}
    for one in recodes:
        for old, new in one.renamed.items():
            mark = "" if isinstance(one, MergeLevels | WithinPerson) else new.removeprefix(str(old))
            labels[new] = labels.get(old, raw.short(old)) + mark
    return labels


def recoded_guesses(table: pd.DataFrame, raw: Mapping[Hashable, Guess]) -> dict[Hashable, Guess]:
    """The guesses for a recoded table, from those for the raw one."""
    new = {name: guess_kind(table[name]) for name in table.columns if name not in raw}
    return {name: raw.get(name) or Guess(new[name].kind, f"made by a recode: {new[name].reason}") for name in table}


def as_attrs(recodes: Sequence[Any]) -> dict[str, str]:
    return {RECODES: json.dumps([[type(one).__name__, asdict(one)] for one in recodes])} if recodes else {}


def recodes_of(table: pd.DataFrame) -> tuple[Recode, ...]:
    """Those that made this table, as they were learnt."""
    return tuple(_BY_NAME[name](**parts) for name, parts in json.loads(table.attrs.get(RECODES, "[]")))
