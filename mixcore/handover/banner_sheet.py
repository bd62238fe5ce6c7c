"""The workbook's banner table: the segments across, and every column down."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from mixcore.analysis.banner import LEAST_BASE, SIGNIFICANCE, Crosstab, Line, letter
from mixcore.handover.client import (
    BELOW_ABOVE,
    SHADED,
    SHARE_FORMAT,
    base_words,
    bases,
    client_title,
    number_format,
    segment_names,
    shade,
)
from mixcore.handover.xlsx import FAINT, INK, PANEL, RULE, text_height, write_text
from mixcore.parsing.dates import sheet_days
from mixcore.plots.style import class_colour
from mixcore.results.result import Result
from mixcore.utils.text import listed

_LABEL_WIDTH, _VALUE_WIDTH, _INDEX_WIDTH = 44, 11, 6


class BannerSheet:
    """Column A has the labels and B all rows. Each segment then has three: its value, its letters and its index."""

    def __init__(self, result: Result, book: Any, sheet: Any) -> None:
        self._result, self._sheet, self._row = result, sheet, 0
        self._bases = bases(result)
        self._style = cache(lambda **style: book.add_format({"font_color": INK, "valign": "vcenter"} | style))
        self._letters_width = min(1.2 * result.size + 1, 14)
        self._segment_width = _VALUE_WIDTH + self._letters_width + _INDEX_WIDTH
        self._last, self._width = 1 + 3 * result.size, _LABEL_WIDTH + _VALUE_WIDTH + result.size * self._segment_width

    def draw(self) -> None:
        result, sheet = self._result, self._sheet
        sheet.hide_gridlines(2)
        sheet.activate()
        self._across(client_title(result), bold=True, font_size=14)
        self._across(
            f"{base_words(result)}. Letters name the segments that this one is significantly above. An index of 100 is "
            f"like all. {BELOW_ABOVE} The notes are at the foot.",
            font_color=FAINT,
            font_size=10,
        )
        self._headings()
        tables = list(result.crosstabs.values())
        unfitted = {name for name in result.table if name not in result.kinds}
        fitted = [table for table in tables if table.name not in unfitted]
        others = [table for table in tables if table.name in unfitted]
        self._section("The columns that formed the segments", fitted)
        self._section("Other columns", others)
        self._totals([table for table in tables if table.total_shares is not None])
        self._row += 1
        for note in _notes(result):
            self._across(note, font_color=FAINT, font_size=10)

    def _across(self, text: str, **style: Any) -> None:
        """It stays within the first three segments, which a window shows."""
        n_spanned = min(self._result.size, 3)
        width = _LABEL_WIDTH + _VALUE_WIDTH + n_spanned * self._segment_width
        self._sheet.set_row(self._row, text_height(text, width, style.get("font_size", 11)))
        write_text(self._sheet, self._row, 0, 1 + 3 * n_spanned, text, self._style(text_wrap=True, **style))
        self._row += 1

    def _band(self, text: str, **style: Any) -> None:
        self._sheet.set_row(self._row, text_height(text, self._width))
        write_text(self._sheet, self._row, 0, self._last, text, self._style(bold=True, text_wrap=True, **style))
        self._row += 1

    def _headings(self) -> None:
        result, sheet, row = self._result, self._sheet, self._row
        sheet.set_column(0, 0, _LABEL_WIDTH)
        sheet.set_column(1, 1, _VALUE_WIDTH)
        heading = {"bold": True, "text_wrap": True, "align": "center", "bottom": 5}
        small = self._style(font_color=FAINT, font_size=9, align="right")
        sheet.write_string(row, 1, "All", self._style(bottom_color=RULE, **heading))
        for label, name in enumerate(segment_names(result)):
            first, style = 2 + 3 * label, self._style(bottom_color=class_colour(label, result.colours), **heading)
            for offset, width in enumerate((_VALUE_WIDTH, self._letters_width, _INDEX_WIDTH)):
                sheet.set_column(first + offset, first + offset, width)
            write_text(sheet, row, first, first + 2, f"{name} ({letter(label)})", style)
            sheet.write_string(row + 1, first + 1, "above", self._style(font_color=FAINT, font_size=9))
            sheet.write_string(row + 1, first + 2, "index", small)
        sheet.set_row(row, text_height(max(segment_names(result), key=len) + " (A)", 0.75 * self._segment_width) + 4)
        sheet.freeze_panes(row + 2, 1)
        sheet.repeat_rows(row, row + 1)
        self._row += 2
        self._numbers("Share of all", [*result.shares, 1], SHARE_FORMAT, bold=True)
        self._numbers("Base" if result.are_frequencies else "Base, unweighted", self._bases, "#,##0", font_color=FAINT)

    def _section(self, title: str, tables: Sequence[Crosstab]) -> None:
        if tables:
            self._row += 1
            self._band(title, bg_color=INK, font_color="white")
        for table in tables:
            self._band(self._title(table), bg_color=PANEL)
            for line in table.levels:
                self._line(str(line.measure.level), line)
            if table.top_two:
                self._line("Top two", table.top_two, bold=True)
            if table.mean:
                scale = (
                    f" ({table.levels[0].measure.level} to {table.levels[-1].measure.level})" if table.levels else ""
                )
                self._line(f"Mean{scale}", table.mean, bold=bool(scale))
            if table.bases[-1] < self._bases[-1]:
                self._numbers("Base with an answer", table.bases, "#,##0", font_color=FAINT, font_size=9)

    def _title(self, table: Crosstab) -> str:
        return self._result.dataset.labels.get(table.name) or self._result.titles.full(table.name)

    def _totals(self, tables: Sequence[Crosstab]) -> None:
        """A share's index is against the segment's share of those who have a value, and so is that of the mean."""
        if tables:
            self._row += 1
            self._band("Each segment's share of the total", bg_color=INK, font_color="white")
        for table in tables:
            assert table.mean is not None
            assert table.total_shares is not None
            self._indices(table.mean)
            self._numbers(self._title(table), [*table.total_shares, 1], "0%")

    def _line(self, text: str, line: Line, **style: Any) -> None:
        measure = line.measure
        values = np.append(measure.values, measure.overall)
        self._indices(line, has_letters=True)
        shades = [*map(shade, measure.contrasts)]
        self._numbers(text, sheet_days(values) if measure.is_date else values, number_format(measure), shades, **style)

    def _indices(self, line: Line, has_letters: bool = False) -> None:
        for label, (index, contrast) in enumerate(zip(line.indices, line.measure.contrasts, strict=True)):
            fill = _fill(shade(contrast) if has_letters else None)
            letters = line.letters(label) if has_letters else ""
            self._write(3 + 3 * label, letters, self._style(font_size=9, shrink=True, **fill))
            self._write(4 + 3 * label, index, self._style(font_size=9, font_color=FAINT, num_format="0", **fill))

    def _numbers(self, text: str, values: Any, form: str, shades: Sequence[str | None] = (), **style: Any) -> None:
        """A line of values for each segment, and then for all."""
        self._write(0, text, self._style(text_wrap=True, indent=1, **style))
        self._write(1, values[-1], self._style(num_format=form, shrink=True, **style))
        for label, value in enumerate(values[:-1]):
            fill = _fill(shades[label] if shades else None)
            cell = self._style(num_format=form, shrink=True, left=1, left_color=RULE, **fill, **style)
            self._write(2 + 3 * label, value, cell)
        self._row += 1

    def _write(self, column: int, value: str | float, style: Any) -> None:
        if isinstance(value, str) and value:
            self._sheet.write_string(self._row, column, value, style)
        elif not isinstance(value, str) and np.isfinite(value):
            self._sheet.write_number(self._row, column, value, style)
        else:
            self._sheet.write_blank(self._row, column, None, style)


def _fill(colour: str | None) -> dict[str, str]:
    return {"bg_color": colour} if colour else {}


def _notes(result: Result) -> list[str]:
    notes = [
        "Each case counts in its most probable segment. A percentage or a mean is of those who have an answer. So "
        "the figures differ from the sheets “profile” and “outcomes”, which allow for uncertain membership.",
        f"Letters: two-sided tests between each two segments at the {SIGNIFICANCE:.0%} level, with Holm's correction "
        "within each line. Percentages have the pooled z-test, and means Welch's t-test. A segment with "
        f"{'a' if result.are_frequencies else 'an effective'} base under {LEAST_BASE} is not tested. The columns that "
        "formed the segments differ by construction, so their letters describe and do not confirm.",
        "Index: the segment's figure as a percentage of that for all. Years, dates and columns with negative numbers "
        f"have none, and no total. Shading starts at {SHADED[0]:g} standard deviations from all, and deepens at "
        f"{SHADED[1]:g}. A scale in words is scored 1, 2, 3 and so on for its mean.",
    ]
    if not result.are_frequencies:
        notes.append(
            "The figures are weighted. The tests use Kish's effective bases and linearised variances, which allow for "
            "unequal weights but not for clusters or strata."
        )
    if result.adjustment.names:
        notes.append(f"The segments were found beyond {listed(result.adjustment.names)}. These figures are unadjusted.")
    notes += [recode.describe() for recode in result.recodes]
    if n_outliers := int((result.labels < 0).sum()):
        notes.append(f"{n_outliers:,} outliers are in no segment, and count only under All.")
    if n_slips := int(result.table.count().sum() - result.described.count().sum()):
        notes.append(f"{n_slips:,} far value(s) that the fit took for slips count as missing.")
    if others := [name for name in result.table if name not in result.crosstabs]:
        notes.append(f"Not shown, as IDs, weights, free text or constants: {listed(others, 12)}.")
    return notes
