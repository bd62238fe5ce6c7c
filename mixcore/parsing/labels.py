"""Short, distinct labels for names that are whole questions."""

import re
from collections import defaultdict
from collections.abc import Hashable, Sequence

from mixcore.parsing.words import folded, words

MAX_LABEL_LENGTH = 32
_ITEM = re.compile(r".{12,}?(?:[?:]? \[(.+)\]$|[?:]? [-–] (.+)|[?:] +(.+))")  # a grid's question, and then its item


def short_labels(names: Sequence[Hashable], limit: int = MAX_LABEL_LENGTH, whole_up_to: int | None = None) -> list[str]:
    """Names that fit stay. Long ones lose what they share with others, and no two come out alike.

    With `whole_up_to`, any name that is longer than that loses what it shares, though it would fit.
    """
    longest = whole_up_to or limit
    texts = [" ".join(str(name).split()) for name in names]
    labels = list(texts)
    for group in _groups([_opening(text, longest) if len(text) > longest else None for text in texts]):
        for index, rest in zip(group, _without_shared([texts[index] for index in group]), strict=True):
            labels[index] = rest
    labels = [_cut(label, limit) for label in labels]
    for group in _groups(labels):
        if len(long := [index for index in group if len(texts[index]) > limit]) > 1:
            for index, rest in zip(long, _without_shared([texts[index] for index in long]), strict=True):
                labels[index] = _cut(rest, limit)
    for group in _groups(labels):
        for copy, index in enumerate(sorted(group, key=lambda index: len(texts[index]))[1:], 2):
            labels[index] = f"{_cut(labels[index], limit - 4)} ({copy})"
    return labels


def _opening(text: str, limit: int) -> str:
    """What the items of one grid have in common."""
    item = _ITEM.fullmatch(text)
    return text[: item.start(item.lastindex or 0)] if item else text[: limit * 2 // 3]


def _groups(keys: Sequence[str | None]) -> list[list[int]]:
    """The positions of each key that occurs more than once."""
    positions = defaultdict(list)
    for index, key in enumerate(keys):
        positions[key].append(index)
    return [places for key, places in positions.items() if key is not None and len(places) > 1]


def _without_shared(texts: list[str]) -> list[str]:
    """Without the words with which all start, and the question with which all end."""
    start = re.sub(r"[A-Za-zÀ-ɏ\d]*$", "", shared_start(texts))
    item = _ITEM.fullmatch(texts[0])
    n_cut = min(len(start), item.start(item.lastindex or 0)) if item else len(start)
    if len({text[n_cut:][:20] for text in texts}) < len(texts):
        n_cut = len(start)
    rests = [text[n_cut:].removesuffix("]") if "[" in text[:n_cut] else text[n_cut:] for text in texts]
    is_item = item and n_cut == item.start(item.lastindex or 0)
    ellipsis = "" if is_item else "…"
    return [ellipsis + rest if rest and n_cut else text for rest, text in zip(rests, texts, strict=True)]


def shared_start(texts: list[str]) -> str:
    first, last = min(texts), max(texts)
    return first[: next((index for index, word in enumerate(first) if word != last[index]), len(first))]


def _cut(text: str, limit: int) -> str:
    """First the small words go, and then the last ones."""
    if len(text) <= limit:
        return text
    text = " ".join(word for word in text.split() if folded(word) not in words("fillers")).rstrip("?.:") or text
    text = text[0].upper() + text[1:]
    if len(text) <= limit:
        return text
    whole = text[:limit].rpartition(" ")[0].rstrip(",;:")
    return f"{whole if len(whole) > limit // 2 else text[: limit - 1]}…"
