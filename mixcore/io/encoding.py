"""From bytes to text."""

import codecs
import math
import re

from mixcore.io.findings import Findings
from mixcore.utils.errors import InputError
from mixcore.utils.text import quoted

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it starts with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
]
_OTHER_SCRIPTS = ["cp1251", "cp1253", "cp1255", "cp1256", "cp874"]
# By code page: the two-byte codes of its everyday characters, and how many characters those are.
_EVERYDAY = {
    "cp932": ([(0x8140, 0x8396), (0x889F, 0x9872)], 3400),
    "cp949": ([(0xA1A1, 0xA3FE), (0xB0A1, 0xC8FE)], 2600),
    "gbk": ([(0xA1A1, 0xA3FE), (0xB0A1, 0xD7F9)], 4000),
    "cp950": ([(0xA140, 0xC67E)], 5800),
}
_FOREIGN_WORD = re.compile(rb"[A-Za-z]*[\x80-\xff][\x80-\xffA-Za-z]*")


def decode(content: bytes, encoding: str | None, findings: Findings) -> str:
    chosen = encoding or marked_encoding(content)
    if chosen is None:
        try:
            text, chosen = content.decode("utf-8"), "utf-8"
        except UnicodeDecodeError as error:
            lenient = content[: error.start + 500_000].decode("utf-8", errors="replace")
            is_damaged = len(re.findall(r"[^\x00-\x7f\ufffd]", lenient)) > 2 * lenient.count("\ufffd")
            # Mostly valid UTF-8 is UTF-8: a code page would garble all its accents to explain one byte.
            chosen = "utf-8" if is_damaged else guess_code_page(content[max(error.start - 40, 0) :][:500_000], findings)
            text = decode_as(content, chosen)
    else:
        text = decode_as(content, chosen)
    findings.settings["encoding"] = chosen
    text = text.lstrip("\ufeff").rstrip("\x00\x1a")
    if "\x00" in text:
        line = text.count("\n", 0, text.index("\x00")) + 1
        raise InputError(
            f"This does not look like a text table: line {line:,} has a zero byte. "
            "Mixcore reads CSV, TSV, Excel, OpenDocument, Parquet, SPSS and Stata "
            "files. If it is text, set the encoding."
        )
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


def marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # UTF-16 without a mark: digits and separators have a zero as every other byte.
    start = content[:4000]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > 0.15 * len(start) and min(even, odd) < 0.02 * len(start):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def guess_code_page(content: bytes, findings: Findings) -> str:
    """Nothing in a file says which code page it uses, so the guess is always put to the user."""
    words = list(dict.fromkeys(_FOREIGN_WORD.findall(content)))
    sample = b" ".join(words)
    chosen = _east_asian_page(content)
    in_runs = sum(map(len, re.findall(rb"[\x80-\xff]{3,}", sample)))
    if chosen is None and in_runs > 0.4 * len(sample):  # whole words of high bytes: not a Latin alphabet
        from charset_normalizer import from_bytes

        best = from_bytes(sample, cp_isolation=_OTHER_SCRIPTS).best()
        chosen = best.encoding if best else None
    if chosen is None:
        # The right page turns the odd bytes inside words into letters.
        def faults(page: str) -> int:
            text = sample.decode(page, errors="replace")
            return 10 * text.count("\ufffd") + len(re.findall(r"(?<=[a-z])[¹³¼½¾¿¥£ð]+(?=[a-z])", text))

        chosen = min(["cp1252", "cp1250", "latin-1"], key=faults)
    example = re.search(r"\w*[^\x00-\x7f]\w*", content[:5000].decode(chosen, errors="replace"))
    findings.check(
        f"The file is not UTF-8, and was read as {chosen}. "
        f"If {quoted(example[0] if example else '')} looks wrong, set the encoding."
    )
    return chosen


def _east_asian_page(content: bytes) -> str | None:
    """The page under which the text is most probable, if it is mostly everyday characters that stand in words."""
    scores = {}
    for page, (ranges, size) in _EVERYDAY.items():
        try:
            text = codecs.getincrementaldecoder(page)().decode(content)
        except UnicodeDecodeError:
            continue
        codes = [int.from_bytes(char.encode(page, "replace")) for char in set(text) if not char.isascii()]
        codes = [code for code in codes if code > 0xFF]
        standard = [code for code in codes if page not in ("cp949", "gbk") or code % 256 >= 0xA1]  # no extensions
        n_everyday = sum(any(low <= code <= high for low, high in ranges) for code in standard)
        runs = set(re.findall(r"[^\x00-\x7f]+[a-z]?", text))  # "Ärzte" gives one character, and then Latin letters
        if n_everyday >= max(0.7 * len(codes), 2) and sum(run[-1].isascii() for run in runs) < 0.5 * len(runs):
            log_likelihood = n_everyday * math.log(0.97 / size) + (len(codes) - n_everyday) * math.log(2e-6)
            scores[page] = log_likelihood / len(codes)
    return max(scores, key=scores.__getitem__, default=None)
