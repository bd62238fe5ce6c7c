"""The word lists beside this file. Case, accents and punctuation do not matter in them; # starts a comment."""

import re
import unicodedata
from collections.abc import Iterable
from functools import cache, lru_cache
from importlib.resources import files

from mixcore.utils.text import level_text

_ACCENTS = re.compile("[\u0300-\u036f]")
_PUNCTUATION = re.compile(r"[\s_\-–—/.,;:!?¿¡()\[\]\"“”«»、。]+")
_APOSTROPHES = re.compile("['’‘`´ʼ]")


def folded(value: object) -> str:
    """Text in the form in which it is looked up."""
    return _folded(level_text(value))


@lru_cache(4096)
def _folded(text: str) -> str:
    letters = _ACCENTS.sub("", unicodedata.normalize("NFKD", _APOSTROPHES.sub("", text).casefold()))
    return _PUNCTUATION.sub(" ", unicodedata.normalize("NFC", letters).replace("ı", "i")).strip()


def _lines(name: str) -> list[str]:
    """An indented line goes on from the one above."""
    text = re.sub(r"#.*", "", files(__name__).joinpath(f"{name}.txt").read_text("utf-8"))
    return [line for line in re.sub(r"\n +", " ", text).splitlines() if line.strip()]


@cache
def sequences(name: str) -> list[list[list[str]]]:
    """A list's lines. Commas part a line's steps, and bars the words of one step."""
    return [[[folded(word) for word in step.split("|")] for step in line.split(",")] for line in _lines(name)]


@cache
def words(name: str) -> frozenset[str]:
    return frozenset(word for line in sequences(name) for step in line for word in step)


@cache
def values(name: str) -> dict[str, float]:
    """For a list whose lines are `number = words`: the number of each word."""
    pairs = [line.split("=") for line in _lines(name)]
    return {folded(word): float(number) for number, rest in pairs for word in rest.split(",")}


def name_words(name: object) -> str:
    """A column's name, folded. A capital or a digit starts a word, as in zipCode2."""
    return folded(re.sub(r"(?<=[a-z])(?=[A-Z\d])", " ", level_text(name)))


def has_word(name: object, words_name: str) -> bool:
    return bool(pattern(words_name).search(name_words(name)))


def values_in(text: object, name: str) -> list[float]:
    """The numbers of the list's words that stand in the text."""
    return [values(name)[word] for word in _value_pattern(name).findall(name_words(text))]


@cache
def _value_pattern(name: str) -> re.Pattern[str]:
    return _any_of(values(name))


@cache
def pattern(name: str) -> re.Pattern[str]:
    return _any_of(words(name))


def _any_of(phrases: Iterable[str]) -> re.Pattern[str]:
    """Matches the longest phrase first. Chinese, Japanese and Korean need no spaces around one."""
    letter = r"[^\W\d\u2e80-\ud7ff]"
    ordered = sorted(phrases, key=lambda phrase: (-len(phrase), phrase))
    is_spaced = re.compile(letter).match
    spaced = "|".join(re.escape(phrase) for phrase in ordered if is_spaced(phrase))
    # The class of letters is slow to compile, so it stands once for all the phrases.
    unspaced = [re.escape(word) for word in ordered if not is_spaced(word)]
    return re.compile("|".join([rf"(?<!{letter})(?:{spaced})(?!{letter})", *unspaced]))
