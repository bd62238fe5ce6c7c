"""What the columns of a fit are called on charts and in sentences."""

import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from mixcore.data.columns import CategoricalColumn
from mixcore.data.schema import Schema
from mixcore.parsing.labels import MAX_LABEL_LENGTH, short_labels
from mixcore.parsing.scales import known_order
from mixcore.utils.text import level_text

_LEVEL_LENGTH = 18


@dataclass(frozen=True)
class Titles:
    """How to call columns: briefly on a chart, and in full on hover and in exports."""

    labels: Mapping[Hashable, str] = field(default_factory=dict)
    questions: Mapping[Hashable, str] = field(default_factory=dict)
    ends: Mapping[Hashable, str] = field(default_factory=dict)  # what follows a label to say which way is up

    @classmethod
    def of(cls, names: Sequence[Hashable], questions: Mapping, chosen: Mapping[Hashable, str]) -> "Titles":
        """A name such as Q2_1 says nothing, so its question stands for it."""
        texts = [questions.get(name, name) if re.search(r"\d|^.{1,2}$", str(name)) else name for name in names]
        labels = dict(zip(names, short_labels(texts), strict=True)) | dict(chosen)
        return cls(dict(zip(labels, short_labels(list(labels.values())), strict=True)), questions)

    def short(self, name: Hashable) -> str:
        return self.labels.get(name, str(name))

    def phrase(self, name: Hashable) -> str:
        """For use in a sentence, where a statement or a question needs quotes."""
        return f"“{self.short(name)}”" if self.short(name).count(" ") > 1 else self.short(name)

    def full(self, name: Hashable) -> str:
        return f"{name}: {self.questions[name]}" if name in self.questions else str(name)

    def directed(self, schema: Schema | None) -> "Titles":
        """For arrows, axes and correlations, in which a column of this schema rises towards its last level."""
        return replace(self, ends={column.name: _end(column) for column in (schema.categorical if schema else ())})

    def directions(self, names: Sequence[Hashable], limit: int = MAX_LABEL_LENGTH) -> list[str]:
        """Labels such as "Subscription = Stayed". Only the column's part is cut to `limit`."""
        labels = short_labels([*map(self.short, names)], limit)
        return [label + self.ends.get(name, "") for name, label in zip(names, labels, strict=True)]


def level_labels(column: CategoricalColumn) -> list[str]:
    """Short and distinct."""
    return short_labels([*map(level_text, column.levels)], _LEVEL_LENGTH)


def _end(column: CategoricalColumn) -> str:
    """Nothing for a scale that runs from low to high, as any reader would suppose."""
    if len(column.levels) == 2:
        return f" = {level_labels(column)[-1]}"
    is_rising = list(column.levels) in (column.numbers.tolist(), known_order(column.levels))
    return "" if column.kind == "nominal" or is_rising else f" → {level_labels(column)[-1]}"
