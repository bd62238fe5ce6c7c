"""What the commands share about files, and mixcore describe."""

import argparse
import sys
from collections.abc import Hashable, Sequence
from pathlib import Path
from typing import Any

from mixcore.data.kinds import KINDS, resolve_kinds
from mixcore.data.levels import with_order
from mixcore.io.options import SEPARATORS, ReadOptions
from mixcore.io.reader import Reading, read
from mixcore.utils.errors import InputError
from mixcore.utils.text import listed, quoted


def add_command(commands: Any) -> None:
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
    group.add_argument("--not-missing", action="append", default=[], metavar="WORD", help="e.g. NA for Namibia")
    group.add_argument("--text", dest="text_columns", action="append", default=[], metavar="COLUMN")
    group.add_argument("--keep-spellings", dest="merge_spellings", action="store_false", help="Yes is not YES")


def read_file(options: argparse.Namespace) -> tuple[Reading, dict[Hashable, str]]:
    """The file, and the kinds that were given."""
    reading = read(options.file, ReadOptions(**{name: getattr(options, name) for name in vars(ReadOptions())}))
    kinds: dict[Hashable, str] = {}
    for name, levels in _pairs("--order", options.order, reading):
        reading.table[name] = with_order(reading.table[name], [level.strip() for level in levels.split(",")])
        kinds[name] = "ordinal"
    kinds.update(_pairs("--kind", [*options.kind, *(f"{name}=ignore" for name in options.ignore)], reading))
    return reading, kinds


def _pairs(flag: str, entries: Sequence[str], reading: Reading) -> list[tuple[str, str]]:
    pairs = []
    for entry in entries:
        names = [name for name in reading.table.columns if entry.startswith(f"{name}=")]
        if not names:
            raise InputError(
                f"{quoted(entry.removesuffix('=ignore'))} names no column, or is not of the form {flag} COLUMN=VALUE. "
                f"The columns are {listed(list(reading.table.columns), 12)}."
            )
        name = max(names, key=len)
        pairs.append((name, entry[len(name) + 1 :]))
    return pairs


def _describe(options: argparse.Namespace) -> None:
    reading, kinds = read_file(options)
    table = reading.table
    print(f"{len(table):,} rows, {table.shape[1]:,} columns. {reading.summary}\n")
    lines = [("column", "kind", "missing", "why")] + [
        (str(name), guess.kind, f"{table[name].isna().sum():,}", guess.reason or "as given")
        for name, guess in resolve_kinds(table, kinds).items()
    ]
    width = max(len(line[0]) for line in lines)
    for name, kind, n_missing, reason in lines:
        print(f"{name:<{width}}  {kind:<10}  {n_missing:>7}  {reason}")
    for heading, notes in (("Check", reading.findings.warnings), ("Note", reading.findings.notes)):
        for note in notes:
            print(f"{heading}: {note}")


def check_targets(sources: Sequence[Path], targets: dict[str, Path | None]) -> None:
    """Before the work, so that none of it is lost."""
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
