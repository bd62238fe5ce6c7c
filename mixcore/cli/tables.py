"""What the commands share about files, and mixcore describe."""

import argparse
import shlex
import sys
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from mixcore.cli.recodes import add_recode_options, as_flag, as_list, from_list, joined_merges, parsed_recode
from mixcore.data.encoded import redundant_columns
from mixcore.io.findings import Remark
from mixcore.io.options import DOUBTFUL_ROWS, READINGS, SEPARATORS, ReadOptions
from mixcore.io.reader import Reading, read
from mixcore.parsing.kinds import KINDS, infer_kinds, resolve_kinds
from mixcore.parsing.levels import with_order
from mixcore.recodes.applying import only_describes, recode, recoded_guesses, recodes_of
from mixcore.recodes.suggestions import suggest
from mixcore.utils.errors import InputError
from mixcore.utils.text import listed, quoted

_BY_COLUMN = {"missing_in": "missing", "read_as": "read_as", "leave_out": "leave_out"}  # flag: the option that it fills
_FLAG_NAMES = {
    "kinds": "kind",
    "orders": "order",
    "text_columns": "text",
    "merge_spellings": "keep_spellings",
    "interpret": "no_interpret",
}


def add_command(commands: argparse._SubParsersAction) -> None:
    describe = commands.add_parser("describe", help="show how a file is read, and each column's kind")
    add_table_options(describe)
    describe.set_defaults(run=_describe)


def add_table_options(command: argparse.ArgumentParser, has_kinds: bool = True) -> None:
    command.add_argument("file", type=Path, metavar="FILE")
    if has_kinds:
        group = command.add_argument_group("columns")
        group.add_argument("--kind", action="append", default=[], metavar="COLUMN=KIND", help=", ".join(KINDS))
        group.add_argument("--ignore", action="append", default=[], metavar="COLUMN", help="an ID or a label column")
        group.add_argument("--order", action="append", default=[], metavar="COLUMN=LOW,...,HIGH", help="ordinal levels")
        add_recode_options(command)
    group = command.add_argument_group("reading the file (guessed unless given)")
    group.add_argument("--sheet", metavar="NAME")
    group.add_argument("--encoding")
    group.add_argument("--separator", help=f"one character, or: {', '.join(SEPARATORS)}")
    group.add_argument("--no-quotes", dest="quotes", action="store_false", help='read " as an ordinary character')
    group.add_argument("--decimal", choices=[".", ","], metavar="MARK", help=". or ,")
    group.add_argument("--header", action=argparse.BooleanOptionalAction, help="the first line holds the names")
    group.add_argument("--skip-rows", type=int, metavar="N", help="lines above the table")
    group.add_argument("--skip-footer", type=int, metavar="N", help="lines below the table")
    group.add_argument("--keep-empty-rows", action="store_true")
    group.add_argument("--missing", action="append", default=[], metavar="VALUE", help="e.g. --missing=-999")
    group.add_argument("--missing-in", action="append", default=[], metavar="COLUMN=VALUE", help="in one column only")
    group.add_argument("--not-missing", action="append", default=[], metavar="WORD", help="e.g. NA for Namibia")
    group.add_argument("--text", dest="text_columns", action="append", default=[], metavar="COLUMN")
    group.add_argument("--keep-spellings", dest="merge_spellings", action="store_false", help="Yes is not YES")

    group.add_argument("--header-rows", type=int, metavar="N", help="1, 2 or 3")
    group.add_argument("--read-as", action="append", default=[], metavar="COLUMN=FORM", help=", ".join(READINGS))
    group.add_argument("--leave-out", action="append", default=[], metavar="COLUMN=VALUE", help="rows with that value")
    group.add_argument("--leave-out-rows", action="append", default=[], choices=DOUBTFUL_ROWS)
    group.add_argument("--drop-rows", default="", metavar="NUMBERS", help="such as 3,7-12")
    group.add_argument("--only-rows", default="", metavar="NUMBERS", help="leave out all others")
    group.add_argument("--one-row-per", metavar="COLUMN", help="join the rows that share this ID")
    group.add_argument("--spread-by", metavar="COLUMN", help="and keep a column for each of these, such as visits")
    group.add_argument("--no-interpret", dest="interpret", action="store_false", help="guess nothing about meaning")


def given_options(options: argparse.Namespace) -> dict[str, Any]:
    """The flags for reading that were given, as `read_table` takes them."""
    others = "read_as", "leave_out", "unfitted"
    plain = {name: getattr(options, name) for name in vars(ReadOptions()) if name not in others}
    given = ReadOptions(**plain)
    for flag, option in _BY_COLUMN.items():
        for entry in getattr(options, flag):
            name, equals, value = entry.rpartition("=")
            if not equals:
                raise InputError(f"{quoted(entry)} is not of the form --{flag.replace('_', '-')} COLUMN=VALUE.")
            given = given.extended(**{option: {name: value}})
    return given.given()


def with_flags(remark: Remark) -> str:
    """The remark, and the flags that would apply its remedy."""
    flags: list[str] = []
    for option, value in remark.change.items():
        if option == "recodes":
            flags += map(as_flag, value)
            continue
        if option == "frequencies":
            flags += [f"--weights {shlex.quote(name)} --frequencies" for name in value]
            continue
        if option in ("kinds", "orders"):
            texts = {name: given if isinstance(given, str) else as_list(given) for name, given in value.items()}
            flag, entries = _FLAG_NAMES[option], [f"{name}={text}" for name, text in texts.items()]
        elif isinstance(value, Mapping):
            flag = next(flag for flag, keyword in _BY_COLUMN.items() if keyword == option)
            by_column = {name: [given] if isinstance(given, str) else given for name, given in value.items()}
            entries = [f"{name}={one}" for name, given in by_column.items() for one in given]
        else:
            flag, entries = _FLAG_NAMES.get(option, option), value if isinstance(value, list) else [value]
        flag = f"--{flag.replace('_', '-')}"
        flags += [flag if isinstance(entry, bool) else f"{flag} {shlex.quote(str(entry))}" for entry in entries]
    return f"{remark.text} {remark.remedy}: {' '.join(flags)}" if flags else remark.text


def read_file(options: argparse.Namespace) -> tuple[Reading, dict[Hashable, str]]:
    """The file after any recodes, and the kinds that were given."""
    given = ReadOptions(**given_options(options), unfitted=_unfitted(options))
    reading = read(options.file, given, is_for_export=bool(getattr(options, "out", None)))
    reading = _recoded(reading, options)
    kinds: dict[Hashable, str] = dict.fromkeys(_put_in_order(reading.table, options.order), "ordinal")
    entries = [*options.kind, *(f"{name}=ignore" for name in options.ignore)]
    kinds.update(_pairs("--kind", entries, reading.table))
    chosen = [*kinds, options.weights] if getattr(options, "frequencies", False) else kinds
    reading.findings.remarks = [remark for remark in reading.findings.remarks if not remark.is_answered(chosen)]
    if reading.guesses:  # from all the rows, where the chosen ones suggest otherwise
        own = infer_kinds(reading.table)
        kinds = {name: guess.kind for name, guess in reading.guesses.items() if guess.kind != own[name]} | kinds
    if given.interpret:
        reading.findings.remarks += suggest(reading.table, kinds | dict.fromkeys(given.unfitted, "ignore"))
    return reading, kinds


def _recoded(reading: Reading, options: argparse.Namespace) -> Reading:
    """A column is put in order before it is recoded. Its entry then leaves `options.order`."""
    if not options.recodes:
        return reading
    table = reading.table.copy(deep=False)
    for entry in joined_merges(options.recodes, table):
        one = parsed_recode(*entry, table) if isinstance(entry, tuple) else entry
        orders = [order for order in options.order if any(order.startswith(f"{name}=") for name in one.sources)]
        _put_in_order(table, orders)
        table = recode(table, one)
        if not only_describes(one):
            options.order = [order for order in options.order if order not in orders]
    for one in recodes_of(table):
        reading.findings.note(one.describe())
    return replace(reading, table=table, guesses=reading.guesses and recoded_guesses(table, reading.guesses))


def _put_in_order(table: pd.DataFrame, entries: Sequence[str]) -> list[str]:
    """Returns the columns that the entries of --order name."""
    pairs = _pairs("--order", entries, table)
    for name, levels in pairs:
        table[name] = with_order(table[name], from_list(levels))
    return [name for name, _ in pairs]


def _unfitted(options: argparse.Namespace) -> list[str]:
    flags = vars(options)
    ignored = [entry.removesuffix("=ignore") for entry in options.kind if entry.endswith("=ignore")]
    weights = None if flags.get("frequencies") else flags.get("weights")
    return [
        name
        for name in (*options.ignore, *ignored, weights, flags.get("same_classes"), *flags.get("profile", ()))
        if name is not None
    ]


def _pairs(flag: str, entries: Sequence[str], table: pd.DataFrame) -> list[tuple[str, str]]:
    """Part each COLUMN=VALUE after the longest name of a column, which may have a "=" of its own."""
    pairs = []
    for entry in entries:
        names = [name for name in table.columns if entry.startswith(f"{name}=")]
        if not names:
            raise InputError(
                f"{quoted(entry.removesuffix('=ignore'))} names no column, or is not of the form {flag} COLUMN=VALUE. "
                f"The columns are {listed(list(table.columns), 12)}."
            )
        name = max(names, key=len)
        pairs.append((name, entry[len(name) + 1 :]))
    return pairs


def _describe(options: argparse.Namespace) -> None:
    reading, kinds = read_file(options)
    table, guesses = reading.table, reading.guesses or {}
    print(f"{len(table):,} rows, {table.shape[1]:,} columns. {reading.summary}\n")
    reasons = {(name, guess.kind): guess.reason for name, guess in guesses.items()}
    lines = [("column", "kind", "missing", "why")]
    for name, guess in resolve_kinds(table, kinds).items():
        reason = guess.reason or reasons.get((name, guess.kind), "as given")
        lines.append((str(name), guess.kind, f"{table[name].isna().sum():,}", reason))
    width = max(len(line[0]) for line in lines)
    for name, kind, n_missing, reason in lines:
        print(f"{name:<{width}}  {kind:<10}  {n_missing:>7}  {reason}")
    for heading, remarks in (("Check", reading.findings.doubts), ("Note", reading.findings.notes)):
        for remark in remarks:
            print(f"{heading}: {with_flags(remark)}")
    try:
        search = redundant_columns(table, kinds)
    except InputError as error:  # such as an infinite value
        print(f"Check: A fit would stop here. {error}")
        return
    for block in search.doubts:
        gate = shlex.quote(as_list([block.sources[0].name]))
        print(f"Check: {block.question()} If they were, give a fit --filter-questions {gate}")
    for redundancy in search.found:
        names = shlex.quote(as_list(redundancy.given_names(search.found)))
        print(f"Redundant: {redundancy.describe()} To undo it in a fit: --as-given {names}")


def check_targets(sources: Sequence[Path], targets: dict[str, Path | None]) -> None:
    """Refuse a path that cannot be written or would overwrite another file of the command, before any work."""
    taken = list(sources)
    for flag, path in targets.items():
        if path is None:
            continue
        if any(
            path.resolve() == other.resolve() or (path.exists() and other.exists() and path.samefile(other))
            for other in taken
        ):
            raise InputError(
                f"{flag} names a file that this command also uses, which would be overwritten. Choose another."
            )
        if not path.resolve().parent.is_dir():
            raise InputError(f"Cannot write {path}: its folder does not exist. Choose another {flag}.")
        taken.append(path)


def tell(heading: str, notes: Sequence[str]) -> None:
    for note in notes:
        print(f"{heading}: {note}", file=sys.stderr)


def tell_findings(reading: Reading) -> None:
    tell("Check", [*map(with_flags, reading.findings.doubts)])
    tell("Note", [*map(with_flags, reading.findings.notes)])
