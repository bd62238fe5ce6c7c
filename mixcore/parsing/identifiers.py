"""Whole numbers that name things: IDs, postcodes and phone numbers."""

import re

import numpy as np

from mixcore.parsing.words import name_words, values, words
from mixcore.utils.arrays import Floats

ID_NAME = re.compile(r"(?i:(^|[\W_])(id|uuid|zipcode|postcode)$|^id[\W_]|^(index|rownames?|zip|phone)$)|[a-z]I[dD]$")
_RUN_ON_ID = re.compile(r"(?<![ab])(?<!ac|he)(?<!lip)id$", re.IGNORECASE)  # caseid, but not paid, bid, acid or lipid
_SERIAL_ENDING = re.compile(r"(#|№|\w{4}(nummer|nr)|番号|编号)\.?$", re.IGNORECASE)


def _tokens(name: str) -> list[str]:
    """The name's words, less a count of digits at its end, as in ZIP5."""
    return re.sub(r"(?<=\D) ?(plus ?)?\d+( ?digits?)?$", "", name_words(name)).split()


def named_thing(name: str) -> str:
    """What a column numbers: "customer", for Customer No. or customerID."""
    return " ".join(token for token in _tokens(name) if token != "id" and token not in words("serials"))


def is_code_name(name: str, median: float = 1000) -> bool:
    """Whether this names a postcode or the like. Some words, such as "mobile", do so only over large numbers."""
    return any(
        f" {text}".endswith(f" {word}") and median >= least
        for word, least in values("identifiers").items()
        for text in (named_thing(name), " ".join(_tokens(name)))
    )


def naming_kind(name: str, levels: Floats, n_cells: int) -> tuple[str, str] | None:
    """The kind and the reason, if both the column's name and its distinct whole numbers say that they are names."""
    tokens = _tokens(name)
    is_unique, are_many = len(levels) == n_cells, len(levels) > 20
    is_serial = bool(_SERIAL_ENDING.search(name)) or (len(tokens) > 1 and tokens[-1] in words("serials"))
    is_numbered = is_serial or (are_many and named_thing(name) in words("things"))
    is_run_on = _RUN_ON_ID.search(name) and are_many and (is_unique or name.lower()[:-2] in words("things"))
    if is_run_on or (ID_NAME.search(name) and (is_unique or are_many)) or (is_numbered and is_unique):
        return "ignore", "an identifier: named like one, with many different values"
    if levels[0] < 0:
        return None

    bare, is_code = named_thing(name), is_code_name(name, float(np.median(levels)))
    lengths = np.floor(np.log10(np.maximum(levels, 1))) + 1
    are_alike = np.median(lengths) >= 4 and np.mean(lengths == np.median(lengths)) >= 0.8
    if not is_code and not (are_alike and (is_serial or bare in words("things"))):
        return None
    if are_many or 2 * len(levels) > n_cells:
        return "ignore", f"an identifier or a code: named like one, with {len(levels):,} different values"
    return "nominal", f"{len(levels)} codes, by the column's name"
