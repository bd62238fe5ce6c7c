"""A table on its way through the reader's steps."""

from collections.abc import Iterator, Mapping

import pandas as pd

from mixcore.io.findings import Findings
from mixcore.io.numbers import MISSING_WORDS
from mixcore.io.options import PLAIN, ReadOptions
from mixcore.io.side_notes import SIDE_NOTES
from mixcore.parsing.dates import holds_dates, is_day_first, to_dates
from mixcore.utils.arrays import Bools
from mixcore.utils.text import level_text

_TIME_ZONE = r":\d\d(?:[.,]\d+)?\s*[+-]\d\d"


class Draft:
    """The columns as they stand, and what each looked like before a step changed what its cells say."""

    def __init__(self, cells: pd.DataFrame, options: ReadOptions, findings: Findings) -> None:
        self.options, self.findings = options, findings
        self.columns = {str(name): column for name, column in cells.items()}
        self.originals: dict[str, pd.Series] = {}
        self.numbers: dict[str, pd.Series] = {}  # of the cells that are typed as numbers, codes among them
        self.n_points = 0  # the most cells in one column that prove a decimal point
        self.coded: set[str] = set()  # the columns whose cells were codes with labels
        self.parts: dict[str, dict[str, pd.Series]] = {}  # the new columns that a column was split into
        self.spellings: dict[str, list[str]] = {}  # the levels of a column that were merged, in words

    def texts(self) -> Iterator[tuple[str, pd.Series]]:
        return ((name, column) for name, column in list(self.columns.items()) if column.dtype == "str")

    def may_guess(self, name: str) -> bool:
        """Whether neither the user nor an earlier step has settled what the column means."""
        options = self.options
        is_settled = name in options.read_as or name in options.text_columns or name in self.findings.set_aside
        return options.interpret and not is_settled

    def is_open(self, name: str) -> bool:
        """Whether the column may be recoded at all."""
        return self.may_guess(name) or self.options.read_as.get(name, PLAIN) != PLAIN

    def filled(self, name: str, cells: pd.Series) -> pd.Series:
        """Those of a column's cells of text that are not missing, by a usual word or by the user's."""
        missing = [*MISSING_WORDS, *map(level_text, self.options.missing_in(name))]
        return cells[cells.notna() & ~cells.isin(missing)]

    def keep_original(self, name: str) -> None:
        column = self.columns[name]
        self.originals.setdefault(name, column.mask(column == "") if column.dtype == "str" else column)

    def recode(self, name: str, column: pd.Series) -> None:
        self.keep_original(name)
        self.columns[name] = column

    def blank(self, name: str, cells: Bools | pd.Series) -> None:
        column = self.columns[name]
        if column.dtype.kind in "iu" and column.abs().max() >= 2**53:
            column = column.convert_dtypes()  # as floats they would lose digits
        column = column.mask(cells)
        self.recode(name, column.cat.remove_unused_categories() if column.dtype == "category" else column)

    def note_recoding(self, name: str, text: str, read_as: object = None) -> None:
        self.findings.note(text, name, "Leave it as typed", read_as={name: PLAIN})
        if read_as:
            self.findings.read_as[name] = read_as

    def table(self) -> pd.DataFrame:
        columns: dict[str, pd.Series] = {}
        for name, column in self.columns.items():
            if self.findings.set_aside.get(name) != SIDE_NOTES:
                columns |= {name: column, **self.parts.get(name, {})}
        return pd.DataFrame(columns)

    def typed(self) -> dict[str, pd.Series]:
        """The columns of text, before any step."""
        return {name: cells.mask(cells == "") for name, cells in self.texts()}

    def values(self, typed: Mapping[str, pd.Series]) -> pd.DataFrame:
        """The number or the date that each cell of text spells, where the reader can tell."""
        values = dict(self.numbers)
        for name, cells in typed.items():
            if (column := self.columns[name].rename(name)).dtype.kind == "M":
                dates = column
            elif name in self.options.text_columns or not holds_dates(column):
                continue
            elif (day_first := is_day_first(column)) is not None:
                dates = to_dates(column, day_first)
            else:
                continue
            values[name] = dates.mask(cells.str.contains(_TIME_ZONE))  # there the reader has another clock time
        return pd.DataFrame(values)

    def original(self, typed: Mapping[str, pd.Series]) -> pd.DataFrame:
        return pd.DataFrame(self.columns | self.originals | dict(typed))
