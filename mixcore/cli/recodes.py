"""The flags that recode columns. They apply in the order in which they are given."""

import argparse
import csv
import io
import shlex
from collections.abc import Sequence
from functools import partial
from typing import Any

import pandas as pd

from mixcore.recodes import Clock, MergeLevels, Ranks, Reverse, Scale, WithinPerson
from mixcore.recodes.base import Recode
from mixcore.utils.errors import InputError
from mixcore.utils.text import listed, quoted

_FLAGS = {
    "--merge-levels": ("COLUMN=LEVEL,...=NEW", 'merge or rename levels, in "COLUMN (recoded)"'),
    "--reverse": ("COLUMN,...", 'turn ratings round, in "COLUMN (reversed)"'),
    "--scale": ("NAME=ITEM,-ITEM,...", "fit their mean in place of the items; a minus reverses one"),
    "--describe-by": ("NAME=ITEM,-ITEM,...", "fit the items, and describe and name the classes by their mean"),
    "--within-person": ("COLUMN,...", "standardise these ratings within each row"),
    "--ranks": ("FIRST,SECOND,...", "turn columns of choices into a rank for each option"),
    "--clock": ("COLUMN=HOUR", "start the day at this hour"),
}
_OF_LISTS: dict[str, Any] = {"--reverse": Reverse, "--within-person": WithinPerson, "--ranks": Ranks}


def add_recode_options(command: argparse.ArgumentParser) -> None:
    group = command.add_argument_group("recodes (in the order given; a saved model applies them again)")
    for flag, (form, about) in _FLAGS.items():
        settings: dict[str, Any] = {"dest": "recodes", "action": "append", "default": []}
        group.add_argument(flag, type=partial(_entry, flag), metavar=form, help=about, **settings)


def _entry(flag: str, text: str) -> tuple[str, str]:
    return flag, text


def joined_merges(entries: Sequence[tuple[str, str]], table: pd.DataFrame) -> list[tuple[str, str] | Recode]:
    """The entries, with all merges of one of the table's columns as one recode, in the place of the first."""
    joined: dict[Any, Any] = {}
    for place, (flag, text) in enumerate(entries):
        if flag == "--merge-levels" and any(text.startswith(f"{name}=") for name in table.columns):
            merge = _merge(text, table)
            earlier = joined[merge.sources].levels if merge.sources in joined else {}
            joined[merge.sources] = MergeLevels(merge.column, {**earlier, **merge.levels})
        else:
            joined[place] = flag, text
    return list(joined.values())


def parsed_recode(flag: str, text: str, table: pd.DataFrame) -> Recode:
    if flag in _OF_LISTS:
        return _OF_LISTS[flag](from_list(text))
    if flag == "--merge-levels":
        return _merge(text, table)
    if flag == "--clock":
        name, _, hour = text.rpartition("=")
        if not (name and hour.isdecimal()):
            raise _malformed(flag, text)
        return Clock(name, int(hour))
    name, equals, rest = text.partition("=")
    if not equals:
        raise _malformed(flag, text)
    items = {item if item in table.columns else item.removeprefix("-"): item for item in from_list(rest)}
    return Scale(name, tuple(items), tuple(item for item in items if item != items[item]), flag == "--scale")


def _merge(text: str, table: pd.DataFrame) -> MergeLevels:
    name = max((name for name in table.columns if text.startswith(f"{name}=")), key=len, default=None)
    if name is None:
        raise InputError(f"{quoted(text)} names no column. They are {listed(list(table.columns), 12)}.")
    olds, equals, new = text[len(name) + 1 :].rpartition("=")
    if not equals:
        raise _malformed("--merge-levels", text)
    return MergeLevels(name, dict.fromkeys(from_list(olds), new))


def _malformed(flag: str, text: str) -> InputError:
    return InputError(f"{quoted(text)} is not of the form {flag} {_FLAGS[flag][0]}.")


def as_flag(one: Recode) -> str:
    """For the recodes that a doubt proposes."""
    if isinstance(one, Clock):
        return f"--clock {shlex.quote(f'{one.column}={one.start}')}"
    if isinstance(one, Scale):
        items = as_list([f"-{name}" if name in one.reverse else name for name in one.items])
        return f"--scale {shlex.quote(f'{one.name}={items}')}"
    flag = next(flag for flag, kind in _OF_LISTS.items() if isinstance(one, kind))
    return f"{flag} {shlex.quote(as_list(one.sources))}"


def as_list(values: Sequence[object]) -> str:
    """Parted by commas, and in quotes where one has a comma of its own."""
    line = io.StringIO()
    csv.writer(line, lineterminator="").writerow(values)
    return line.getvalue()


def from_list(text: str) -> list[str]:
    return [value.strip() for value in next(csv.reader([text], skipinitialspace=True), [])]
