"""The order of worded levels: a known scale, a graded word, a frequency, or bands of a number."""

import re
from collections.abc import Hashable, Iterator, Sequence
from functools import cache
from itertools import pairwise
from typing import Any

from mixcore.parsing.cells import level_key
from mixcore.parsing.words import folded, pattern, sequences, values, values_in, words

MAX_STEPS = 100
_MOST_PROPOSED = 15
_YES_OR_NO = re.compile(r"(?:(yes|ja|oui|si|sim|да)|no|nein|non|nao|nee|нет)(?: |$)")
# "5 - Very much", "10 (Extremely likely)", "Never (1)"
_NUMBER_FIRST = re.compile(r"\(?([+-]?\d{1,3})(?:\s*[-–—=:.)]\s*|\s*\(|\s+|(?=[^\W\d]{4}))([^\W\d]\D*?)\)?")
_NUMBER_LAST = re.compile(r"([^\W\d]\D*?)\s*(?:\(|[-–—=:]\s*)(\d{1,3})\)?")
_AMOUNT = re.compile(r"(?:(?<![\d\w])(?<!\d )(-))?(\d{1,3}(?:[,.' ]\d{3})+(?!\d)|\d+)([.,]\d+)?(?:\s?(k|m|mio|万)\b)?")
_PER_PERIOD = re.compile(r"\b(times?|once|per|every|pro|mal|fois|par|veces|vezes|volte|keer)\b|days? a ")
_RATE = re.compile(rf"{_PER_PERIOD.pattern}|\d ?[x×]|/|[\d+] (\w+ )?(a|an|im|am|al|por|в) \w+$")
_MULTIPLES = {"k": 1e3, "m": 1e6, "mio": 1e6, "万": 1e4}
_UNGRADED, _MIDDLE = 6.0, 3.5  # on the scale of degrees.txt


def known_order(levels: Sequence[Hashable]) -> list[Hashable] | None:
    """The levels from low to high, if their text alone settles it."""
    if len(levels) > MAX_STEPS:
        return None
    for positions in _readings(_texts(levels)):
        if positions and None not in positions and len(set(positions)) == len(levels):
            return [levels[index] for index in sorted(range(len(levels)), key=positions.__getitem__)]
    return None


def likely_order(levels: Sequence[Hashable]) -> list[Hashable] | None:
    """For levels with no known order: one to propose, if they are nearly a scale.

    Its bands may overlap, or two steps may be level. One level in four may have no place, and is not in the order.
    """
    levels = sorted(levels, key=level_key)
    texts = _texts(levels)
    if not 3 <= len(levels) <= _MOST_PROPOSED:
        return None
    spans = [_band(text, True) if _is_span(text) else None for text in texts]
    readings: list[list[Any]] = [spans, *filter(None, _readings(texts)), _graded(texts, is_sure=False) or []]
    for positions in readings:
        placed = [index for index, position in enumerate(positions) if position is not None]
        if len({positions[index] for index in placed}) >= 3 and len(placed) >= 0.75 * len(levels):
            return [levels[index] for index in sorted(placed, key=positions.__getitem__)]
    return None


def _texts(levels: Sequence[Hashable]) -> list[str]:
    """Survey tools write spaces and dashes as underscores: 1_3_weeks."""
    return [re.sub(r"(?<=\d)_(?=\d)", "-", level_key(level)).replace("_", " ") for level in levels]


def _readings(texts: list[str]) -> Iterator[list[Any] | None]:
    """Each level's position, under one way of reading the levels after another."""
    yield _bands(texts)
    yield from _listed(texts)
    yield _graded(texts)
    yield [_frequency(text) for text in texts]
    yield _numbered(texts)
    yield _qualified(texts)


def sounds_ordered(labels: Sequence[Hashable]) -> bool:
    """Whether labels that come in the order of their codes are a scale: at least half of them are known to be."""
    texts = _texts(labels)
    if len(texts) > MAX_STEPS:
        return False
    if known_order(texts):
        return True
    degrees = [degree if degree != _UNGRADED else None for degree, _ in map(_degree_and_word, texts)]
    readings: list[list[Any]] = [*_listed(texts), degrees, [_frequency(text) for text in texts]]
    for positions in readings:
        known = [position for position in positions if position is not None]
        is_in_order = known in (sorted(set(known)), sorted(set(known), reverse=True))
        if is_in_order and len(known) >= max(len(texts) / 2, 2):
            return True
    return None not in (degrees[0], degrees[-1]) and sum(degree is not None for degree in degrees) > len(texts) / 2


def number_and_label(text: str) -> tuple[int, str] | None:
    if match := _NUMBER_FIRST.fullmatch(text):
        return int(match[1]), match[2]
    match = _NUMBER_LAST.fullmatch(text)
    return (int(match[2]), match[1]) if match else None


@cache
def _known_scales() -> list[dict[str, int]]:
    return [{word: step for step, synonyms in enumerate(scale) for word in synonyms} for scale in sequences("scales")]


def _listed(texts: list[str]) -> Iterator[list[int | None]]:
    keys = [folded(text) for text in texts]
    return ([steps.get(key) for key in keys] for steps in _known_scales())


def _numbered(texts: list[str]) -> list[int] | None:
    """A number on every level orders them only if the words do not say otherwise: "1 North" is just a code."""
    parts = [(int(text), "") if re.fullmatch(r"-?\d{1,3}", text) else number_and_label(text) for text in texts]
    found = [part for part in parts if part]
    if len(found) < len(parts):
        return None
    labels = [label for _, label in sorted(found)]
    return [number for number, _ in found] if "" in labels or sounds_ordered(labels) else None


def _qualified(texts: list[str]) -> list[tuple[bool, float]] | None:
    """Yes and no, with how much or how often: "No, not at all", "Yes, somewhat", "Yes, daily"."""
    heads = [head for text in texts if (head := _YES_OR_NO.match(folded(text)))]
    if len(heads) < max(len(texts), 3):
        return None
    positions, degrees = dict[int, tuple[bool, float]](), values("degrees")
    for is_yes in (False, True):
        rests = {index: head.string[head.end() :] for index, head in enumerate(heads) if bool(head[1]) == is_yes}
        if all(rest in degrees or not rest for rest in rests.values()):
            ranks = {rest: degrees.get(rest, _UNGRADED if is_yes else 0.5) for rest in rests.values()}
            if not is_yes:  # "no, definitely" is lower than "no"
                ranks = {rest: -rank if rank > 1 else rank for rest, rank in ranks.items()}
        elif order := [*rests.values()] if len(rests) == 1 else known_order([*rests.values()]):
            ranks = {str(rest): rank for rank, rest in enumerate(order)}
        else:
            return None
        positions |= {index: (is_yes, ranks[rest]) for index, rest in rests.items()}
    return [positions[index] for index in range(len(texts))]


def _degree_and_word(text: str) -> tuple[float, str]:
    """The grading stands before the word, after it, or around it: "not worried at all"."""
    tokens, degrees = folded(text).split()[:12], values("degrees")
    for length in range(1, len(tokens)):
        for start in range(len(tokens) - length + 1):
            if (grading := " ".join(tokens[:start] + tokens[start + length :])) in degrees:
                return degrees[grading], " ".join(tokens[start : start + length])
    return _UNGRADED, " ".join(tokens)


def _graded(texts: list[str], is_sure: bool = True) -> list[float] | None:
    """One word in several degrees, or that and its opposite on either side of a middle."""
    parts = [None if pattern("middles").match(folded(text)) else _degree_and_word(text) for text in texts]
    stems = sorted({part[1] for part in parts if part})
    if len(stems) == 1:
        degrees = [part[0] for part in parts if part]
        if None not in parts or min(degrees) <= 1:
            return [part[0] if part else _MIDDLE for part in parts]
        # With no denial to start from, this may be one side of a scale whose other side nobody chose.
        is_low = any(stems[0] in lows for lows, _ in sequences("opposites")) or _is_negated(stems[0])
        if is_low or not is_sure or any(folded(text).startswith("neither") for text in texts):
            return [_signed(part[0], not is_low) if part else 0 for part in parts]
    if len(stems) == 2 and len(texts) > 2:
        for low, high in (stems, stems[::-1]):
            if _are_opposites(low, high):
                return [_signed(part[0], part[1] == high) if part else 0 for part in parts]
    return None


def _signed(degree: float, is_high: bool) -> float:
    denies = degree <= 1  # "not very happy" is on the low side, and "not at all happy" at its end
    return (1 if is_high else -1) * (8.5 * degree - 10 if denies else degree)


def _is_negated(word: str) -> bool:
    """Only by the prefixes that seldom start other words: "important" and "interested" are not."""
    return bool(re.match(r"dis|un(?!der)", word))


def _are_opposites(low: str, high: str) -> bool:
    is_negated = any(low.replace(" ", "") == prefix + high.replace(" ", "") for prefix in words("negations"))
    return is_negated or any(low in lows and high in highs for lows, highs in sequences("opposites"))


def _side(text: str) -> int:
    """-1 for "under 5", 1 for "5 or more", and otherwise 0."""
    if re.search("[<≤]", text):
        return -1
    if re.search(r"[>≥]|\+(?!\d)", text):
        return 1
    return int(next(filter(None, values_in(text, "sides")), 0))


def _frequency(text: str) -> tuple[float, int] | None:
    """The times a day that a phrase such as "twice a week" means, and the side on which it is open."""
    periods, times, side = values_in(text, "periods"), values_in(text, "times"), _side(text)
    numbers = [float(number) for number in re.findall(r"\d{1,6}", text)] or times or [1.0]
    count = sum(numbers) / len(numbers)
    if not periods:
        if times == [0]:
            return 0.0, 0
        is_rare = side < 0 or folded(text) in ("rarely", "seldom", "almost never", "hardly ever")
        return (0.0, 1) if is_rare else None
    is_interval = count > 1 and re.search(r"\b(every|alle|tous les|toutes les|cada|ogni)\b", text) and len(periods) == 1
    is_frequency = (
        (times and not _is_span(text))
        or _RATE.search(text)
        or re.search(r"\b(every|each|jeden?|chaque|tou\w+|cada|todos|ogni|elke|каждый)\b", text)
    )
    is_adverb = re.search(r"(ly|lich|mente|lijks|но|everyday|a diario)\b", text)
    if not (is_frequency or is_adverb or re.search(r"\bраз\b", text)):
        return None
    return (1 / (numbers[-1] * periods[-1] or 1) if is_interval else count / periods[-1]), side


def _is_span(text: str) -> bool:
    """Whether this is a length of time or a band of a number, and no rate."""
    has_band = re.search(r"\d", text) and (_side(text) or len(_amounts(text)) == 2 or values_in(text, "periods"))
    return bool(has_band) and not _RATE.search(text)


def _amounts(text: str) -> list[float]:
    """The numbers in a band. A multiple after the last holds for all: "10-20k"."""
    found = _AMOUNT.findall(re.sub(r"(?<=\d)(\s?\D{0,3}\s?)-(?=\s?\D{0,3}\d)", r"\1 – ", text))
    numbers = [float(sign + re.sub(r"\D", "", whole) + part.replace(",", ".")) for sign, whole, part, _ in found]
    return [
        number * _MULTIPLES.get(match[3] or (found[-1][3] if number <= numbers[-1] else ""), 1)
        for number, match in zip(numbers, found, strict=True)
    ]


def _band(text: str, has_periods: bool) -> tuple[float, float, int] | None:
    """Where a band starts and ends, and the side on which it is open."""
    amounts = _amounts(text)
    periods = values_in(text, "periods")
    if not amounts and periods and _side(text):
        amounts = [1.0]  # "less than a year"
    if not (has_periods and periods):
        periods = [1.0]
    if len(amounts) == 1:
        return amounts[0] * periods[0], amounts[0] * periods[0], _side(text)
    is_joined = re.search(r"[-–—~〜<]|^[(\[].*, ", text) or values_in(text, "sides")
    if len(amounts) == 2 and is_joined:
        return amounts[0] * periods[0], amounts[1] * periods[-1], 0
    return (0.0, 0.0, 0) if folded(text) in words("nothing") else None


def _bands(texts: list[str]) -> list[tuple[float, int, bool]] | None:
    """Ranges that do not overlap, or plain numbers. "Store 1" and "Store 2" are neither."""
    has_periods = len({period for text in texts for period in values_in(text, "periods")}) > 1
    if any(_PER_PERIOD.search(text) for text in texts) and has_periods:
        return None
    bands = [band for text in texts if (band := _band(text, has_periods))]
    if len(bands) < len(texts) or any(low > high for low, high, _ in bands):
        return None
    if all(low == high for low, high, _ in bands):
        is_plain = all(re.fullmatch(r"[$€£]?\s*-?\d+(,\d{3})*(\.\d+)?\s*k?", text) for text in texts)
        are_names = all(re.match(r"[^\W\d]", text) and not _side(re.split(r"\d", text)[0]) for text in texts)
        are_spans = has_periods and all(map(_is_span, texts))
        if not is_plain and (are_names or not (are_spans or any(side for _, _, side in bands))):
            return None
    positions = [(low, side, high > low) for low, high, side in bands]
    ordered = [band for _, band in sorted(zip(positions, bands, strict=True))]
    slack = 1.09 if has_periods else 1  # a month is not exactly four weeks
    return None if any(first[1] > slack * second[0] for first, second in pairwise(ordered)) else positions
