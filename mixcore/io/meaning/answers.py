"""Several answers in one cell: "Bus;Train", or "1,3,5"."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from mixcore.io.draft import Draft
from mixcore.io.options import SEVERAL_ANSWERS
from mixcore.parsing.aside import SUMMARY, own_tick_boxes
from mixcore.utils.text import level_text, listed, quoted

MAX_OPTIONS = 60
OTHER = "(other)"  # gathers what few people wrote in
_SEPARATORS = (";", "|", "\n", ",", "、", " ")
_N_LOOKED_AT = 20_000

Answers = list[tuple[str, ...]]


def set_aside_summaries(draft: Draft) -> None:
    texts = [name for name, _ in draft.texts() if draft.may_guess(name)]
    for name, own in own_tick_boxes(pd.DataFrame(draft.columns, copy=False), texts).items():
        draft.findings.set_aside[str(name)] = SUMMARY
        draft.findings.note(
            f"Column {quoted(name)} repeats the tick boxes {listed(own)}, and is not fitted.", str(name)
        )


def split_answers(draft: Draft) -> None:
    """A column of 0 and 1 for each option. The column itself stays, and is set aside."""
    for name, column in list(draft.columns.items()):
        declared = draft.options.read_as.get(name)
        if declared == SEVERAL_ANSWERS or isinstance(declared, tuple):
            cells = draft.filled(name, column.map(level_text, na_action="ignore").astype("str"))
            _split(draft, name, cells, declared if isinstance(declared, tuple) else None)
        elif column.dtype == "str" and draft.may_guess(name):
            first = draft.filled(name, column.head(_N_LOOKED_AT))
            if first.str.contains(r"[;|\n,、]|^\d\d? \d\d?(?: |$)").any() and _holds_several(draft, name, first):
                _split(draft, name, draft.filled(name, column), None)


def _separator(texts: Sequence[str]) -> str:
    """A space parts only codes."""
    are_codes = all(re.fullmatch(r"[\d ]+", text) for text in texts)
    counts = {mark: sum(mark in text for text in texts) for mark in _SEPARATORS if mark != " " or are_codes}
    return next(mark for mark, count in counts.items() if count >= 0.3 * max(counts.values()))


def _pieces(text: str, separator: str) -> tuple[str, ...]:
    """A separator in brackets belongs to its option."""
    pieces = re.findall(rf"(?:\([^()]*\)|\[[^\[\]]*\]|[^{re.escape(separator)}])+", text)
    return tuple(filter(None, (piece.replace("\xa0", " ").strip() for piece in pieces)))


def _answers(texts: Sequence[str], options: Sequence[str] = ()) -> Answers:
    """Pieces that only ever stand together, or that make up a known option, are one option with a comma in it."""
    separator = _separator(texts)
    answers = [_pieces(text, separator) for text in texts]
    pairs = Counter(pair for answer in answers for pair in pairwise(answer))
    alone = Counter(piece for answer in answers for piece in answer)
    joined = {pair for pair, count in pairs.items() if count > 1 and count == alone[pair[0]] == alone[pair[1]]}
    if options:
        known = [_pieces(option, separator) for option in options]
        joined = {pair for option in known for pair in pairwise(option)}
    if separator != "," or all(piece.isdigit() for piece in alone):
        return answers

    def rejoined(pieces: tuple[str, ...]) -> tuple[str, ...]:
        whole = list(pieces[:1])
        for pair in pairwise(pieces):
            if pair in joined:
                whole[-1] += f", {pair[1]}"
            else:
                whole.append(pair[1])
        return tuple(whole)

    return [rejoined(answer) for answer in answers]


def _holds_several(draft: Draft, name: str, cells: pd.Series) -> bool:
    """Whether the cells are made up of a few common options, in varying combinations."""
    counts = cells.value_counts()
    if counts.index.str.fullmatch(r"\W*\d+([.,' ]\d{3})*[.,]\d+\W*|\W*\d+\W*").all() and len(counts) > 300:
        return False  # decimal commas, and no need to look at each
    answers = _answers(counts.index.tolist())
    mentions = _mentions(answers, counts.tolist())
    common = _common(mentions, len(cells))
    several = [answer for answer in answers if len(answer) > 1]
    if len(common) < 2 or sum(mentions[option] for option in common) < 0.85 * mentions.total():
        return False
    if not several or any(len(set(answer)) < len(answer) for answer in several):
        return False
    if sum(mentions[option] < len(cells) for option in common) < 2:  # a ranking names every option
        return False
    # In "Paris, Texas" each word keeps to its place. An option comes first in one cell and later in another.
    firsts, laters = {answer[0] for answer in several}, {option for answer in several for option in answer[1:]}
    n_moving = len(firsts & laters & set(common))
    if any(re.match(r"\W*\d", option) and not re.search(r"[^\W\d]", option) for option in common):
        are_small = all(re.fullmatch(r"[1-9]?\d", option) for option in mentions)
        return are_small and _are_codes(draft, name, counts, answers)
    stand_alone = set(common) <= {answer[0] for answer in answers if len(answer) == 1}
    is_varied = len({len(answer) for answer in answers}) > 1 and len(answers) > len(mentions)
    return n_moving > 1 or (is_varied and (n_moving > 0 or stand_alone))


def _are_codes(draft: Draft, name: str, counts: pd.Series, answers: Answers) -> bool:
    """Whether "2,4" is two codes and not 2.4. Decimal digits would not keep above the first, nor among the codes."""
    pairs = [tuple(map(int, answer)) for answer in answers if len(answer) == 2]
    if any(len(answer) > 2 for answer in answers) or not counts.index.str.contains(",").any():
        return len(answers) > 3
    seconds, largest = {second for _, second in pairs}, max(int(answer[0]) for answer in answers)
    if draft.options.decimal == "," or len(seconds) < 2 or 0 in seconds or max(seconds) > largest + 1:
        return False
    always_rise = all(first < second for first, second in pairs)
    if always_rise and len(pairs) >= 6 and len(seconds) >= 3:
        return True
    if always_rise or (len(pairs) >= 8 and counts.sum() >= 5 * len(pairs)):
        example = next(text for text in counts.index if "," in text)
        text = (
            f"Column {quoted(name)}: {quoted(example)} is read as the number {example.replace(',', '.')}. "
            "It may be two answers to one question."
        )
        draft.findings.ask(text, name, "Split it into its answers", read_as={name: SEVERAL_ANSWERS})
    return False


def _mentions(answers: Answers, counts: Sequence[int]) -> Counter[str]:
    mentions: Counter[str] = Counter()
    for answer, count in zip(answers, counts, strict=True):
        mentions.update(dict.fromkeys(answer, count))
    return mentions


def _common(mentions: Counter[str], n_cells: int) -> list[str]:
    """In an order that does not depend on the rows'. A code is an option however rare it is."""
    ranked = sorted(mentions, key=lambda option: (-mentions[option], option))[:MAX_OPTIONS]
    least = 1 if n_cells < 20 else max(2, 0.002 * n_cells)
    options = [option for option in ranked if mentions[option] >= least or option.isdigit()]
    return sorted(options, key=lambda option: (len(option) if option.isdigit() else np.inf, option))


def _split(draft: Draft, name: str, cells: pd.Series, declared: tuple[str, ...] | None) -> None:
    codes, texts = pd.factorize(cells)
    answers = _answers(texts.tolist(), declared or ())
    mentions = _mentions(answers, np.bincount(codes).tolist())
    options = list(declared or _common(mentions, len(cells)))
    if not declared and len(options) < len(mentions):
        options.append(OTHER)
    known, parts = set(options), draft.parts.setdefault(name, {})
    for option in options:
        chosen = [bool(set(answer) - known) if option == OTHER else option in answer for answer in answers]
        is_chosen = np.array(chosen, int)
        part = f"{name}: {option}"
        while part in draft.columns:
            part += " (2)"
        parts[part] = pd.Series(is_chosen[codes], cells.index).reindex(draft.columns[name].index)
        if question := draft.findings.questions.get(name):
            draft.findings.questions[part] = f"{question}: {option}"
    draft.keep_original(name)
    draft.findings.set_aside[name] = f"split into a column for each of its {len(options)} answers"
    text = f"Column {quoted(name)} holds several answers in a cell, and is split into a column for each: "
    draft.note_recoding(name, f"{text}{listed(options, 8)}.", options)
