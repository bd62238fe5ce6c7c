"""A typing tool as a workbook of live formulas, which needs neither macros nor Mixcore.

Each answer is looked up as a line of the sheet Points. A number gets a fraction of a line, as in `Question.places`. No
formula holds any of the user's text, and only functions that Excel 2007 and LibreOffice have are used.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from xlsxwriter.utility import xl_col_to_name, xl_range, xl_rowcol_to_cell

from mixcore.analysis.fewest import MOST_CANDIDATES, N_FOLDS
from mixcore.analysis.typing_tool import SCORE_DECIMALS, Question, TypingTool
from mixcore.handover.client import client_title, nature_words, segment_names
from mixcore.handover.xlsx import DAY, FAINT, HEADING, INK, PANEL, RULE, text_height, to_xlsx, write_text
from mixcore.parsing.dates import date_text, sheet_days
from mixcore.results.result import Result
from mixcore.utils.arrays import Floats
from mixcore.utils.text import counted, is_year, level_text

N_LISTED = 1000  # rows that come with formulas
_NAMES, _START, _BLANK, _UNKNOWN = 1, 2, 3, 4  # lines of Points, as the sheet numbers them; the answers follow
_MOST_SPELLINGS = 100
_INPUT = {"bg_color": "#FFFBE6", "border": 1, "border_color": RULE, "align": "left"}
_FOLDED = {"level": 1, "hidden": True}  # the columns of working
_ALARM = {"bg_color": "#FBD5D5", "font_color": "#9B1C1C", "bold": True}


@dataclass(frozen=True, eq=False)
class _Block:
    """A question's lines in Points."""

    question: Question
    title: str
    answers: list[Any]  # as the sheet holds them, with any other spellings last
    points: Floats  # (answers, K)
    first: int

    @property
    def last(self) -> int:
        return self.first + len(self.answers) - 1

    @property
    def number_format(self) -> str:
        """Answers in words are typed as text, or "1-2" would turn into a date."""
        if self.question.is_date:
            return DAY
        return "@" if any(isinstance(answer, str) for answer in self.question.answers) else "General"

    @property
    def hint(self) -> str:
        answers = self.question.answers
        if self.question.limits is None:
            return ", ".join(map(level_text, answers[:12])) + (", … (see Points)" if len(answers) > 12 else "")
        low, high = np.array(answers, float)[[0, -1]]
        if self.question.is_date:
            return f"A date, usually from {date_text(low)} to {date_text(high)}"
        comma = "" if is_year(low, high - low) else ","
        return f"A number, usually from {low:{comma}.12g} to {high:{comma}.12g}"

    def line_formula(self, cell: str) -> str:
        """From an answer to its line. MATCH is not used for text, in which it would take * and ? for wildcards."""
        answers = f"Points!$B${self.first}:$B${self.last}"
        if self.question.limits is None:
            form = "LOWER(TRIM({}))" if len({*map(_key, self.answers)}) == len(self.answers) else '{}&""'
            found = f"MAX({_UNKNOWN},SUMPRODUCT(MAX(EXACT({form.format(answers)},{form.format(cell)})*ROW({answers}))))"
        else:
            limits = np.array(self.question.limits)
            low, high = sheet_days(limits) if self.question.is_date else limits
            lower, upper = f"Points!$B${self.first}:$B${self.last - 1}", f"Points!$B${self.first + 1}:$B${self.last}"
            part = f"(VALUE({cell})-{lower})/({upper}-{lower})"  # of each interval; it is summed between 0 and 1
            place = f"{self.first}+SUMPRODUCT(({part}>=1)+({part}>0)*({part}<1)*{part})"
            found = f"IF(OR(VALUE({cell})<{low:.15G},VALUE({cell})>{high:.15G}),{_UNKNOWN},{place})"
        return f'=IFERROR(IF(TRIM({cell})="",{_BLANK},{found}),{_UNKNOWN})'

    def points_formula(self, line: str, column: str) -> str:
        below = f"INDEX({column},INT({line}))"
        if self.question.limits is None:
            return f"INDEX({column},{line})"
        return f"{below}+({line}-INT({line}))*(INDEX({column},INT({line})+1)-{below})"


def _key(answer: Any) -> str:
    return " ".join(level_text(answer).split()).lower()


def typing_workbook(result: Result, tool: TypingTool) -> bytes:
    sheets = _Sheets(result, tool)
    return to_xlsx(
        {"One person": sheets.person, "List": sheets.people, "Accuracy": sheets.accuracy, "Points": sheets.points}
    )


def _spellings(result: Result, question: Question) -> dict[Any, int]:
    """Other ways in which the file gives a level, such as "5 - Very much" for 5, each with that level's position."""
    reading = result.dataset.reading
    if question.limits or reading.owners is not None or question.name not in reading.original:
        return {}
    typed = reading.original[question.name].iloc[reading.kept].to_numpy()
    pairs = pd.DataFrame({"typed": typed, "place": question.places(result.table[question.name])}).drop_duplicates()
    pairs = pairs.dropna(subset="typed").assign(key=lambda pairs: pairs["typed"].map(_key))
    pairs = pairs.drop_duplicates(["key", "place"]).drop_duplicates("key", keep=False).dropna()
    pairs = pairs[~pairs["key"].isin({*map(_key, question.answers)})].head(_MOST_SPELLINGS)
    return dict(zip(pairs["typed"], pairs["place"].astype(int), strict=True))


class _Sheets:
    def __init__(self, result: Result, tool: TypingTool) -> None:
        self._result, self._tool, self._blocks, first = result, tool, list[_Block](), _UNKNOWN + 1
        for question, points in zip(tool.questions, tool.points_by_question, strict=True):
            spellings, title = _spellings(result, question), result.titles.full(question.name)
            answers = sheet_days(np.array(question.answers)).tolist() if question.is_date else list(question.answers)
            points = np.vstack([points, points[list(spellings.values())]])
            self._blocks.append(_Block(question, title, [*answers, *spellings], points, first))
            first += len(points)
        self._names = segment_names(result)
        self._end = first  # an empty line, towards which the last number's points are interpolated

    def _begin(self, book: Any, sheet: Any) -> None:
        self._sheet = sheet
        self._style = cache(lambda **style: book.add_format({"font_color": INK, "valign": "vcenter"} | style))
        self._alarm = book.add_format(_ALARM)

    def _paragraph(self, row: int, last: int, width: float, text: str, **style: Any) -> None:
        self._sheet.set_row(row, text_height(text, width, style.get("font_size", 11)))
        write_text(self._sheet, row, 0, last, text, self._style(text_wrap=True, **style))

    def _formula(self, row: int, column: int, formula: str, value: Any = "", **style: Any) -> None:
        """`value` is its result with no answers, for viewers that do not calculate."""
        self._sheet.write_formula(row, column, formula, self._style(**style), value)

    # The formulas of one person, whose `lines` and `scores` each stand in one range

    def _score(self, label: int, lines: Sequence[str]) -> str:
        letter = xl_col_to_name(2 + label)
        column = f"Points!${letter}$1:${letter}${self._end}"
        terms = [block.points_formula(line, column) for block, line in zip(self._blocks, lines, strict=True)]
        total = "+".join([f"Points!${letter}${_START}", *terms])
        return f'=IF(MAX({lines[0]}:{lines[-1]})<={_UNKNOWN},"",ROUND({total},{SCORE_DECIMALS}))'

    def _segment(self, scores: str) -> str:
        names = f"Points!$C${_NAMES}:${xl_col_to_name(1 + self._result.size)}${_NAMES}"
        return f'=IF(COUNT({scores})=0,"",INDEX({names},MATCH(MAX({scores}),{scores},0)))'

    def _probability(self, scores: str) -> str:
        return f'=IF(COUNT({scores})=0,"",1/SUMPRODUCT(EXP({scores}-MAX({scores}))))'

    def _check(self, lines: str, titles: str) -> str:
        n_unknown, n_blank = f"COUNTIF({lines},{_UNKNOWN})", f"COUNTIF({lines},{_BLANK})"
        more = f'IF({n_unknown}>1," and "&({n_unknown}-1)&" more","")'
        unknown = f'"Unknown answer to "&LEFT(INDEX({titles},MATCH({_UNKNOWN},{lines},0)),30)&{more}'
        size = len(self._blocks)
        blank = f'IF({n_blank}={size},"",IF({n_blank}=0,"OK",{n_blank}&" of {size} answers missing"))'
        return f"=IF({n_unknown}>0,{unknown},{blank})"

    def _flag(self, cells: str, criteria: str) -> None:
        self._sheet.conditional_format(cells, {"type": "formula", "criteria": criteria, "format": self._alarm})

    # The sheets

    def person(self, book: Any, sheet: Any) -> None:
        self._begin(book, sheet)
        size, n_questions, top = self._result.size, len(self._blocks), 8
        sheet.hide_gridlines(2)
        sheet.set_column(0, 0, 46)
        sheet.set_column(1, 2, 48)
        sheet.fit_to_pages(1, 1)
        sheet.set_column(3, 3, 9, None, _FOLDED)
        self._paragraph(0, 2, 142, f"Typing tool: {client_title(self._result)}", bold=True, font_size=16)
        about = (
            "Give the answers in the yellow cells, or paste many people's into the sheet List. With every answer, the "
            f"tool finds the segment of the full study for {self._tool.accuracy:.0%} of cases. Leave a cell empty if "
            "there is no answer, and use no code for that. An answer that the tool does not know turns red, and counts "
            "as missing. Missing answers make it less accurate."
        )
        self._paragraph(1, 2, 142, about, font_color=FAINT)

        sheet.write_row(top - 1, 0, ["Question", "Answer", "Possible answers", "Line"], self._style(**HEADING))
        for row, block in enumerate(self._blocks, top):
            sheet.set_row(row, max(text_height(block.title, 44), text_height(block.hint, 46, 10), 21))
            sheet.write_string(row, 0, block.title, self._style(text_wrap=True))
            sheet.write_blank(row, 1, None, self._style(num_format=block.number_format, text_wrap=True, **_INPUT))
            sheet.write_string(
                row, 2, block.hint, self._style(text_wrap=True, font_color=FAINT, font_size=10, indent=1)
            )
            self._formula(row, 3, block.line_formula(f"B{row + 1}"), _BLANK, font_color=FAINT, num_format="0.0#")
            if block.question.limits is None:
                source = f"=Points!$B${block.first}:$B${block.first + len(block.question.answers) - 1}"
                sheet.data_validation(row, 1, row, 1, {"validate": "list", "source": source, "show_error": False})
        bottom = top + n_questions - 1
        self._flag(xl_range(top, 1, bottom, 1), f"=$D{top + 1}={_UNKNOWN}")

        first = bottom + 3
        lines, scores = [f"$D${row + 1}" for row in range(top, bottom + 1)], xl_range(first, 3, first + size - 1, 3)
        sheet.write_row(first - 1, 0, ["Segment", "Probability", "", "Score"], self._style(**HEADING))
        for label, name in enumerate(self._names):
            row = first + label
            share = f'=IF(COUNT({scores})=0,"",EXP(D{row + 1}-MAX({scores}))*$B$5)'
            sheet.write_string(row, 0, name, self._style())
            self._formula(row, 1, share, num_format="0%", align="left")
            self._formula(row, 3, self._score(label, lines), font_color=FAINT, num_format="0.00")
        bars = {"type": "data_bar", "bar_solid": True, "bar_color": "#B3D4EE", "min_type": "num", "max_type": "num"}
        sheet.conditional_format(first, 1, first + size - 1, 1, bars | {"min_value": 0, "max_value": 1})

        outputs = {
            "Segment": self._segment(scores),
            "Its probability": self._probability(scores),
            "Check": self._check(xl_range(top, 3, bottom, 3), xl_range(top, 0, bottom, 0)),
        }
        for row, (title, formula) in enumerate(outputs.items(), 3):
            style = {"bg_color": PANEL, "bold": row == 3, "font_size": 14 if row == 3 else 11, "align": "left"}
            sheet.set_row(row, 26 if row == 3 else 19)
            sheet.write_string(row, 0, title, self._style(**style))
            sheet.merge_range(row, 1, row, 2, "", self._style(**style))
            self._formula(row, 1, formula, num_format="0%", **style)
        self._flag("B6", '=LEFT($B$6,7)="Unknown"')
        asked = set(self._tool.columns)
        for recode in reversed(self._result.recodes):
            asked |= set(recode.sources) if asked & set(recode.outputs) else set()
        if recoded := [recode.describe() for recode in self._result.recodes if asked & set(recode.outputs)]:
            warning = " ".join(["Some answers must be recoded before they are given, on either sheet.", *recoded])
            self._paragraph(2, 2, 142, warning, bold=True)
        sheet.set_selection(top, 1, top, 1)

    def people(self, book: Any, sheet: Any) -> None:
        """The columns are an ID, the answers, the three results, and then the lines and the scores."""
        self._begin(book, sheet)
        size, n_questions, top = self._result.size, len(self._blocks), 2
        results = 1 + n_questions
        first_line = results + 3
        first_score = first_line + n_questions
        titles = ["ID (optional)", *(block.title for block in self._blocks), "Segment", "Probability", "Check"]
        titles += [f"Line {number}" for number in range(1, n_questions + 1)]
        titles += [f"Score {number}" for number in range(1, size + 1)]
        for column, title in enumerate(titles):
            sheet.write_string(top - 1, column, title, self._style(**HEADING))
        sheet.set_row(top - 1, min(max(text_height(title, 16) for title in titles), 120))
        sheet.set_column(0, 0, 13, self._style(**_INPUT))
        for column, block in enumerate(self._blocks, 1):
            sheet.set_column(column, column, 19, self._style(num_format=block.number_format, **_INPUT))
        sheet.set_column(results, results, max(*map(len, self._names), 10) + 6)
        sheet.set_column(results + 1, results + 1, 12)
        sheet.set_column(results + 2, results + 2, 56)
        sheet.set_column(first_line, len(titles) - 1, 9, None, _FOLDED)
        sheet.freeze_panes(top, 1)
        sheet.print_area(0, 0, top + N_LISTED - 1, first_line - 1)

        # One row's formulas, with § for its number.
        def cells(first: int, count: int) -> list[str]:
            return [f"{xl_col_to_name(column)}§" for column in range(first, first + count)]

        lines, score_cells = cells(first_line, n_questions), cells(first_score, size)
        scores = f"{score_cells[0]}:{score_cells[-1]}"
        headings = f"$B${top}:${xl_col_to_name(n_questions)}${top}"
        formulas = [self._segment(scores), self._probability(scores), self._check(f"{lines[0]}:{lines[-1]}", headings)]
        formulas += [block.line_formula(cell) for block, cell in zip(self._blocks, cells(1, n_questions), strict=True)]
        formulas += [self._score(label, lines) for label in range(size)]
        styles = {results: self._style(bold=True), results + 1: self._style(num_format="0%", align="center")}
        for row in range(top, top + N_LISTED):
            for column, formula in enumerate(formulas, results):
                value = _BLANK if first_line <= column < first_score else ""
                sheet.write_formula(row, column, formula.replace("§", str(row + 1)), styles.get(column), value)

        last = top + N_LISTED - 1
        self._flag(xl_range(top, 1, last, n_questions), f"={xl_rowcol_to_cell(top, first_line)}={_UNKNOWN}")
        self._flag(
            xl_range(top, results + 2, last, results + 2), f'=LEFT({xl_rowcol_to_cell(top, results + 2)},7)="Unknown"'
        )
        about = (
            f"Paste values into the yellow columns, in this order, with a person in each row. For more than "
            f"{N_LISTED:,} people, first copy the last row that has formulas, whole, as far down as you need."
        )
        column, end = xl_col_to_name(first_line), xl_col_to_name(n_questions)
        beyond = f"COUNTA(INDEX(B:B,{top + 1}+COUNT({column}:{column})):{end}1048576)"
        warning = "Some rows below have no formulas, and so no segment. Copy the last row that has them further down."
        style = {"font_color": FAINT, "text_wrap": True}
        sheet.set_row(0, 48)
        sheet.merge_range(0, 0, 0, first_line - 1, "", self._style(**style))
        self._formula(0, 0, f'=IF({beyond}>0,"{warning}","{about}")', about, **style)
        self._flag("A1", '=LEFT($A$1,4)="Some"')

    def accuracy(self, book: Any, sheet: Any) -> None:
        self._begin(book, sheet)
        result, tool, names = self._result, self._tool, self._names
        last = max(result.size, 3)
        width, shares = 44 + 18 * last, tool.confusion.sum(axis=1)
        sheet.hide_gridlines(2)
        sheet.set_column(0, 0, 44)
        sheet.set_column(1, last, 18)
        title = f"With {counted(len(self._blocks), 'question')}, {tool.accuracy:.0%} of cases get the right segment"
        self._paragraph(0, last, width, title, bold=True, font_size=16)
        about = (
            "The right segment is the one that the full study gave. Putting everyone in the largest would be right for "
            f"{shares.max():.0%}. The figures are from {N_FOLDS}-fold cross-validation on "
            f"{counted(tool.n_rows, 'case')}{'' if result.are_frequencies else ', weighted'}: each was typed by a tool "
            "whose questions and points were chosen without it. They hold for people like those of the study, who are "
            "asked in the same way."
        )
        if len(result.kinds) > MOST_CANDIDATES:
            about += f" The questions were chosen among the {MOST_CANDIDATES} columns that part the segments most."
        self._paragraph(1, last, width, about, font_color=FAINT)
        self._paragraph(2, last, width, "{}. {}".format(*nature_words(result)), font_color=FAINT)

        def table(top: int, headings: list[str], numbers: Floats, is_marked: Any) -> None:
            sheet.set_row(top, max(text_height(heading, 15) for heading in headings[1:]))
            for column, heading in enumerate(headings):
                sheet.write_string(top, column, heading, self._style(align="right" if column else "left", **HEADING))
            for label, name in enumerate(names):
                sheet.write_string(top + 1 + label, 0, name, self._style())
                for column in np.flatnonzero(np.isfinite(numbers[label])).tolist():
                    marked = {"bold": True, "bg_color": "#E1EEF8"} if is_marked[label, column] else {}
                    style = self._style(num_format="0%", **marked)
                    sheet.write_number(top + 1 + label, 1 + column, numbers[label, column], style)

        headings = ["Segment", "Share of cases", "Members who are found", "Typed as it, and rightly"]
        table(4, headings, np.column_stack([shares, tool.recalls, tool.precisions]), np.zeros((len(names), 3)))
        typed_as = tool.confusion / np.where(shares > 0, shares, np.nan)[:, None]
        table(6 + len(names), ["Members of this segment are typed as", *names], typed_as, np.eye(len(names)))

    def points(self, book: Any, sheet: Any) -> None:
        self._begin(book, sheet)
        names = self._names
        sheet.set_column(0, 0, 46)
        sheet.set_column(1, 1, 30)
        sheet.set_column(2, 1 + len(names), 17)
        sheet.freeze_panes(1, 0)
        sheet.set_row(0, max(text_height(name, 14) for name in names))
        for column, title in enumerate(["Question", "Answer", *names]):
            sheet.write_string(0, column, title, self._style(align="right" if column > 1 else "left", **HEADING))
        none = np.zeros(len(names))
        fixed = {"Everyone starts with": self._tool.starts, "No answer": none, "An unknown answer": none}
        for row, (title, points) in enumerate(fixed.items(), _START - 1):
            sheet.write_string(row, 0, title, self._style())
            sheet.write_row(row, 2, points.tolist(), self._style(num_format="0.000"))
        for block in self._blocks:
            for row, (answer, points) in enumerate(zip(block.answers, block.points, strict=True), block.first - 1):
                is_first = row == block.first - 1
                edge = {"top": 1, "top_color": RULE} if is_first else {}
                sheet.write_string(row, 0, block.title if is_first else "", self._style(text_wrap=True, **edge))
                style = self._style(num_format=block.number_format, align="left", text_wrap=True, **edge)
                if isinstance(answer, bool | int | float):
                    sheet.write(row, 1, answer, style)
                else:
                    sheet.write_string(row, 1, level_text(answer), style)
                sheet.write_row(row, 2, points.tolist(), self._style(num_format="0.000", **edge))
        about = (
            "A segment's score is its start and the points of each answer, and the highest score wins. A number "
            "between two lines gets points in proportion, and one beyond them those of the nearest. A number far "
            "outside the study's range is unknown. The points are the log odds of a multinomial logit. The other "
            "sheets read them here, so rename a segment in the top row, but do not move any line."
        )
        self._paragraph(self._end, 1 + len(names), 76 + 17 * len(names), about, font_color=FAINT)
