"""What the reader did and what it doubts, each with the option that changes it."""

from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from mixcore.utils.text import listed, quoted

NOTE, CHECK, QUESTION = range(3)  # what was done; a guess to look at; what spoils a fit unless the user answers
FIT_CHOICES = "kinds", "orders", "frequencies"  # the changes that are no read options. Each is keyed by column


def of_columns(names: Sequence[str]) -> str:
    """How a remark on these columns starts."""
    return f"Column {quoted(names[0])}" if len(names) == 1 else f"Columns {listed(names, 8)}"


def only(names: Sequence[str]) -> str | None:
    """The `column` of a remark on these columns."""
    return names[0] if len(names) == 1 else None


@dataclass(frozen=True)
class Remark:
    """A sentence for the user. `remedy` names what `change`, a few read options or choices, would do about it."""

    text: str
    level: int = NOTE
    column: str | None = None
    remedy: str = ""
    change: Mapping[str, Any] = field(default_factory=dict)

    @property
    def about_column(self) -> str:
        """The text for a place that already names the column."""
        rest = self.text.removeprefix(f"Column {quoted(self.column)}")
        if rest == self.text:
            return self.text
        return rest[2].upper() + rest[3:] if rest.startswith(":") else f"It{rest}"

    @property
    def columns(self) -> list[str]:
        named = [name for value in self.change.values() if isinstance(value, Mapping) for name in value]
        named += [name for recode in self.change.get("recodes", ()) for name in recode.sources]
        return [self.column] if self.column else list(dict.fromkeys(named))

    @property
    def is_about_fit(self) -> bool:
        return any(option in FIT_CHOICES for option in self.change)

    def is_answered(self, chosen: Collection[Hashable]) -> bool:
        """`chosen` has the columns to which the user gave a kind, an order or a role."""
        return self.is_about_fit and all(name in chosen for name in self.columns)

    def __str__(self) -> str:
        code = ", ".join(f"{option}={value!r}" for option, value in self.change.items())
        if "orders" in self.change:
            order = self.change["orders"][self.columns[0]]
            code = f"table.astype(dict.fromkeys({self.columns!r}, pd.CategoricalDtype({order!r}, ordered=True)))"
        elif "recodes" in self.change:
            code = f"mixcore.recode(table, {self.change['recodes']!r})"
        elif "frequencies" in self.change:
            code = f"sample_weight=table.pop({self.column!r})"
        return f"{self.text} {self.remedy}: {code}." if self.change else self.text


@dataclass
class Findings:
    """The settings that a file was read with, and all that the reader noticed in it."""

    settings: dict[str, Any] = field(default_factory=dict)  # option: the value that was used
    remarks: list[Remark] = field(default_factory=list)
    sheets: list[str] = field(default_factory=list)
    questions: dict[str, str] = field(default_factory=dict)  # column: its full text, where the file has one
    set_aside: dict[str, str] = field(default_factory=dict)  # column: why it is not for fitting
    read_as: dict[str, Any] = field(default_factory=dict)  # the option that reads another file's columns alike
    blanked: dict[str, list[str]] = field(default_factory=dict)  # column: the words that were taken for no answer
    fingerprint: str = ""  # tells the file from others

    def note(self, text: str, column: str | None = None, remedy: str = "", **change: Any) -> None:
        self.remarks.append(Remark(text, NOTE, column, remedy, change))

    def check(self, text: str, column: str | None = None, remedy: str = "", **change: Any) -> None:
        self.remarks.append(Remark(text, CHECK, column, remedy, change))

    def ask(self, text: str, column: str | None = None, remedy: str = "", **change: Any) -> None:
        self.remarks.append(Remark(text, QUESTION, column, remedy, change))

    @property
    def doubts(self) -> list[Remark]:
        """The most serious first."""
        return sorted((remark for remark in self.remarks if remark.level > NOTE), key=lambda remark: -remark.level)

    @property
    def doubted_cells(self) -> set[str]:
        """The columns in which the user is asked whether some cells are missing."""
        return {name for remark in self.remarks for name in remark.change.get("missing", ())}

    @property
    def notes(self) -> list[Remark]:
        return [remark for remark in self.remarks if remark.level == NOTE]
