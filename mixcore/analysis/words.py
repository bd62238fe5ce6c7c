"""Each class in words: a sentence of its measures, and a name to suggest."""

from collections.abc import Sequence

from mixcore.analysis.profiles import Measure, Profile, adjustment_words
from mixcore.data.titles import Titles
from mixcore.parsing.labels import short_labels
from mixcore.parsing.words import folded

_LEAST_CONTRAST, _N_MARKS = 0.3, 3
_YES, _NO = {"yes", "true", "1", "y"}, {"no", "false", "0", "n"}
MAX_NAME_LENGTH = 40


def _marks(profiles: Sequence[Profile], label: int) -> list[tuple[Profile, Measure]]:
    """Each column's measure in which the class stands out, if any, with the strongest first. A level must be common."""

    def strength(measure: Measure) -> float:
        return float(abs(measure.contrasts[label]) if measure.level is None else measure.contrasts[label])

    marks = [(profile, max(profile.measures, key=strength)) for profile in profiles if profile.measures]
    return sorted((mark for mark in marks if strength(mark[1]) >= _LEAST_CONTRAST), key=lambda mark: -strength(mark[1]))


def _degree(measure: Measure, label: int) -> str:
    low, high = ("early", "late") if measure.is_date else ("low", "high")
    return high if measure.contrasts[label] > 0 else low


def class_sentences(profiles: Sequence[Profile], n_classes: int, titles: Titles) -> list[str]:
    """For each class, the few measures in which it differs most from the table as a whole."""

    def words(profile: Profile, measure: Measure, label: int) -> str:
        title, very = titles.phrase(profile.name), "very " if abs(measure.contrasts[label]) > 1.5 else ""
        what = f"{very}{_degree(measure, label)} {title}" if measure.level is None else f"{title} = {measure.level}"
        return f"{what} ({measure.text(measure.values[label])} against {measure.text(measure.overall)} overall)"

    if n_classes == 1:
        return ["All the rows."]
    sentences, adjusted = [], adjustment_words(profiles, titles)
    for label in range(n_classes):
        named = [words(*mark, label) for mark in _marks(profiles, label)[:_N_MARKS]]
        listed = " and ".join(filter(None, [", ".join(named[:-1]), *named[-1:]]))
        sentence = f"Marked by {listed}" if named else "Close to the table's average on every column"
        sentences.append(f"{sentence}, {adjusted}." if adjusted else f"{sentence}.")
    return sentences


def suggested_names(profiles: Sequence[Profile], n_classes: int, titles: Titles) -> list[str]:
    """Such as "High spend, low age". No two are alike."""
    columns = [profile.name for profile in profiles]
    spaced = [titles.short(name).replace("_", " ") for name in columns]
    short = dict(zip(columns, short_labels(spaced, 24), strict=True))

    def words(profile: Profile, measure: Measure, label: int) -> str:
        title = short[profile.name]
        if profile.is_rating and titles.phrase(profile.name) != titles.short(profile.name):
            return f"“{title}”" if measure.contrasts[label] > 0 else f"not “{title}”"
        if measure.level is None:
            return f"{_degree(measure, label)} {title}"
        if len(profile.levels) == 2 and {*map(folded, profile.levels)} <= _YES | _NO:
            return title if folded(measure.level) in _YES else f"no {title}"
        return f"{title} {measure.level}"

    names, ending = list[str](), " (adjusted)" if adjustment_words(profiles, titles) else ""
    room = MAX_NAME_LENGTH - len(ending)
    for label in range(n_classes):
        first, *others = [words(*mark, label) for mark in _marks(profiles, label)] or ["near the average"]
        options = [f"{first}, {other}" for other in others[:4]]
        options = [*(option for option in options if len(option) <= room), first[:room], *others]
        options = [option[0].upper() + option[1:room] for option in options]
        unused = (option for option in options if option not in names)
        names.append(next(unused, f"{options[0][: room - 6]} ({label + 1})"))
    return [name + ending for name in names] if n_classes > 1 else ["All rows"]
