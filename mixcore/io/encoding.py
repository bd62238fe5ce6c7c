"""From bytes to text."""

import re

import chardet

from mixcore.io.findings import Findings
from mixcore.utils.errors import InputError
from mixcore.utils.text import quoted

_WESTERN = "cp1252"
_WORD_BEYOND_ASCII = re.compile(r"\w{0,20}[^\x00-\x7f]\w{0,20}")


def detect_encoding(content: bytes) -> str | None:
    """chardet's guess from all the bytes, or None if they are no text."""
    return chardet.detect(
        content,
        encoding_era=chardet.EncodingEra.MODERN_WEB,
        max_bytes=len(content) + 1,
        prefer_superset=False,
        compat_names=False,
    )["encoding"]


def decode(content: bytes, encoding: str | None, findings: Findings) -> str:
    """Nothing in a file says which code page it uses, so a guess other than Unicode is put to the user."""
    chosen = encoding or detect_encoding(content)
    if chosen is None:
        raise InputError(
            "This does not look like a text table. Mixcore reads CSV, TSV, Excel, OpenDocument, Parquet, SPSS and "
            "Stata files. If it is text, set the encoding."
        )
    findings.settings["encoding"] = chosen
    text = decode_as(content, chosen).lstrip("\ufeff").rstrip("\x00\x1a")
    if "\x00" in text:
        line = text.count("\n", 0, text.index("\x00")) + 1
        raise InputError(
            f"This does not look like a text table: read as {chosen}, line {line:,} has a NUL character. "
            "Remove it, set the encoding, or save the file again as CSV or xlsx."
        )
    if not encoding and not chosen.startswith("utf") and not text.isascii():
        example = next(_WORD_BEYOND_ASCII.finditer(text))[0]
        doubt = f"The file is not UTF-8, and was read as {chosen}. If {quoted(example)} looks wrong, set the encoding."
        if chosen == _WESTERN:
            findings.check(doubt)
        else:
            findings.check(doubt, None, "Read it as Western European", encoding=_WESTERN)
    return text


def decode_as(content: bytes, encoding: str) -> str:
    try:
        return content.decode(encoding)
    except (LookupError, UnicodeEncodeError) as error:
        raise InputError(f'The encoding {quoted(encoding)} is unknown. Try "utf-8" or "cp1252".') from error
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"Line {line:,} is not valid {encoding} text. Set the encoding, or save the file as UTF-8."
        ) from error
