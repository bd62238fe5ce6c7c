"""From text to a grid of cells: CSV, TSV and their relatives."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice

from mixcore.io.findings import Findings
from mixcore.io.grid import Grid, build_grid
from mixcore.io.limits import MAX_COLUMNS, check_shape
from mixcore.io.options import SEPARATORS, ReadOptions
from mixcore.utils.errors import InputError

_LINE = re.compile(r"[^\r\n]*(?:\r+\n|\r|\n)|[^\r\n]+")
_DECLARED = re.compile(r'"?sep=(.)"?[,;\t]*(?:\r\n|\r|\n)', re.IGNORECASE)
_NUMBER_LIKE = re.compile(r"[^\w;|\t,]*\d+([., \u00a0\u202f]\d{3})*([.,]\d+)?([eE][+-]?\d+)?[^\w;|\t,]*")
_NAMES = {character: name for name, character in SEPARATORS.items()}


def parse(text: str, options: ReadOptions, findings: Findings) -> Grid:
    separator = SEPARATORS.get(options.separator, options.separator) if options.separator else None
    n_lines_cut = 0
    if declared := _DECLARED.match(text):
        text, n_lines_cut = text[declared.end() :], 1
        separator = declared[1] if separator is None else separator
    if re.match(r"\s*(<\?xml|<!doctype|<html|<table|%PDF|\[\s*\{|\{\s*\")", text[:200], re.IGNORECASE):
        raise InputError("The file holds HTML, XML, JSON or PDF, not a table. Save it as CSV or xlsx.")
    if re.fullmatch(r"[\s,;|]*", text):
        text = ""
    if separator is None:
        separator = guess_separator(text[:300_000], options.quotes)
    findings.settings["separator"] = _NAMES.get(separator, separator)
    try:
        return build_grid(_records(text, separator, options.quotes, strict=True))
    except _QuoteFault as fault:
        # Text after a closing quote is harmless, unless a quote left open has swallowed lines.
        try:
            grid = build_grid(_records(text, separator, options.quotes, strict=False))
            if not any(column.str.contains("[\r\n]").any() for _, column in grid.cells.items()):
                return grid
        except _QuoteFault:
            pass
        raise InputError(
            f'A quotation mark (") opens on line {fault.line + n_lines_cut:,} and is not closed properly, or '
            "a cell there is over 131,072 characters long. Mend that line, or turn quotes off."
        ) from None


class _QuoteFault(Exception):
    """A quotation mark that opens on this line and does not close properly."""

    def __init__(self, line: int) -> None:
        self.line = line


def _lines(text: str, separator: str) -> Iterator[str]:
    start = 0
    while start < len(text):
        end = text.find("\n", start + 100_000) + 1 or len(text)
        lines, start = _LINE.findall(text, start, end), end
        if separator == " ":
            lines = [line.replace("\t", " ").strip() + "\n" for line in lines]
        elif separator and len(longest := max(lines, key=len)) > 100 * MAX_COLUMNS and '"' not in longest:
            check_shape(0, longest.count(separator) + 1)  # before each field becomes an object
        yield from lines


def _records(text: str, separator: str, quotes: bool, strict: bool) -> Iterator[list[str]]:
    reader = csv.reader(
        _lines(text, separator),
        delimiter=separator or "\x1f",
        quoting=csv.QUOTE_MINIMAL if quotes else csv.QUOTE_NONE,
        skipinitialspace=True,
        strict=strict,
    )
    lines_done = 0
    try:
        for record in reader:
            lines_done = reader.line_num
            yield record
    except csv.Error as error:
        raise _QuoteFault(lines_done + 1) from error


def guess_separator(start: str, quotes: bool) -> str:
    """The separator that cuts the first lines into equally many clean fields; "" for one column."""
    first, *rest = [line.strip() for line in start.splitlines()[:200] if line.strip()] or [""]
    n_numbers = sum(bool(re.fullmatch(r"-?\d+(,\d+)?", line)) for line in rest)
    if "," not in first and n_numbers > 0.8 * len(rest):
        return ""  # one column of numbers, perhaps with decimal commas
    scores = {separator: _score(start, separator, quotes) for separator in "\t;|, "}
    best = max(scores, key=scores.__getitem__)
    return best if scores[best] > 0 else ""


def _score(start: str, separator: str, quotes: bool) -> float:
    """The share of the first records that have the commonest width. One that holds another separator counts half."""
    try:
        records = list(islice(filter(any, _records(start, separator, quotes, strict=False)), 200))
    except _QuoteFault:
        return 0.0
    widths = Counter(len(record) for record in records if len(record) > 1)
    if not widths:
        return 0.0
    width, n_regular = max(widths.items(), key=lambda item: (item[1], item[0]))
    if widths.total() < 0.4 * len(records) and len(records[0]) == 1:
        return 0.0
    regular = [record for record in records if len(record) == width]
    if separator == " ":
        has_numbers = any(_NUMBER_LIKE.fullmatch(field) for field in regular[-1])
        if n_regular < (0.6 if has_numbers else 1) * len(records):
            return 0.0

    others = re.compile("[" + re.escape('\t;|,"'.replace(separator, "")) + r"]|^\d+ +-?\d")
    unclean = sum(
        any(others.search(field) and not _NUMBER_LIKE.fullmatch(field) for field in record) for record in regular
    )
    return (n_regular - 0.5 * unclean) / len(records) * (0.7 if separator == " " else 1)
