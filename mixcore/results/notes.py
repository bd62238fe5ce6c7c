"""What a result gathers after the fit: the user's notes, and the tables of slow studies."""

from collections.abc import Hashable
from dataclasses import dataclass, field

import pandas as pd

FIT_TABLE, INTERVALS = ("fit table", None), ("intervals", None)  # keys of `Studies`


@dataclass
class Notes:
    """What the user has written and chosen about a result, other than its classes' names."""

    name: str = ""
    is_starred: bool = False
    classes: dict[int, str] = field(default_factory=dict)  # a note on each
    reference: int = 0  # the class that odds are against
    report_title: str = ""
    reason: str = ""  # for this K
    omitted: tuple[str, ...] = ()  # sections of the report and the deck
    totals: tuple[Hashable, ...] = ()  # columns, such as spend, of whose sum the deck shows each class's share
    n_questions: int | None = None  # of the typing tool

    def write(self, index: int, note: str) -> None:
        self.classes = {other: text for other, text in {**self.classes, index: note.strip()}.items() if text}


class Studies(dict[tuple[str, Hashable], pd.DataFrame]):
    """Tables that took long to compute for a result, by their kind and by the column that they are about, if any."""

    def of_kind(self, kind: str) -> list[pd.DataFrame]:
        return [table for key, table in list(self.items()) if key[0] == kind]
