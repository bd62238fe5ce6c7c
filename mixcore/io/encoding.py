"""From bytes to text."""

import codecs
import re

from mixcore.io.options import Findings
from mixcore.utils.errors import InputError
from mixcore.utils.text import quoted

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it starts with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
]
_OTHER_SCRIPTS = ["cp1251", "cp1253", "cp1255", "cp1256", "cp874", "cp932", "gbk", "cp949", "cp950"]
_FOREIGN_WORD = re.compile(rb"[A-Za-z]*[\x80-\xff][\x80-\xffA-Za-z]*")


def decode(content: bytes, encoding: str | None, findings: Findings) -> str:
    chosen = encoding or _marked_encoding(content)
    if chosen is None:
        try:
            text, chosen = content.decode("utf-8"), "utf-8"
        except UnicodeDecodeError as error:
            lenient = content[: error.start + 500_000].decode("utf-8", errors="replace")
            is_damaged = len(re.findall(r"[^\x00-\x7f\ufffd]", lenient)) > 2 * lenient.count("\ufffd")
            # Mostly valid UTF-8 is UTF-8: a code page would garble all its accents to explain one byte.
            chosen = (
                "utf-8" if is_damaged else _guess_code_page(content[max(error.start - 40, 0) :][:500_000], findings)
            )
            text = _decode_as(content, chosen)
    else:
        text = _decode_as(content, chosen)
    findings.settings["encoding"] = chosen
    text = text.lstrip("\ufeff").rstrip("\x00\x1a")
    if "\x00" in text:
        line = text.count("\n", 0, text.index("\x00")) + 1
        raise InputError(
            f"This does not look like a text table: line {line:,} has a zero byte. "
            "Mixcore reads CSV, TSV, Excel, Parquet, SPSS and Stata "
            "files. If it is text, set the encoding."
        )
    return text


def _decode_as(content: bytes, encoding: str) -> str:
    try:
        return content.decode(encoding)
    except LookupError as error:
        raise InputError(f'The encoding {quoted(encoding)} is unknown. Try "utf-8" or "cp1252".') from error
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"Line {line:,} is not valid {encoding} text. Set the encoding, or save the file as UTF-8."
        ) from error


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # UTF-16 without a mark: digits and separators have a zero as every other byte.
    start = content[:4000]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > 0.15 * len(start) and min(even, odd) < 0.02 * len(start):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _guess_code_page(content: bytes, findings: Findings) -> str:
    """Nothing in a file says which code page it uses, so the guess is always put to the user."""
    words = list(dict.fromkeys(_FOREIGN_WORD.findall(content)))
    sample = b" ".join(words)
    chosen = None
    in_runs = sum(map(len, re.findall(rb"[\x80-\xff]{3,}", sample)))
    if in_runs > 0.4 * len(sample):  # whole words of high bytes: not a Latin alphabet
        from charset_normalizer import from_bytes

        best = from_bytes(sample, cp_isolation=_OTHER_SCRIPTS).best()
        chosen = best.encoding if best else None
    if chosen is None:
        # The right page turns the odd bytes inside words into letters.
        def faults(page: str) -> int:
            text = sample.decode(page, errors="replace")
            return 10 * text.count("\ufffd") + len(re.findall(r"(?<=[a-z])[¹³¼½¾¿¥£ð]+(?=[a-z])", text))

        chosen = min(["cp1252", "cp1250", "latin-1"], key=faults)
    example = words[0].decode(chosen, errors="replace") if words else ""
    findings.warnings.append(
        f"The file is not UTF-8, and was read as {chosen}. If {quoted(example)} looks wrong, set the encoding."
    )
    return chosen
