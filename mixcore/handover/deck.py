"""A result as a PowerPoint deck for a client. Its figures are those of the workbook's banner."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from mixcore.analysis.banner import LEAST_BASE, OTHERS, Crosstab, Line
from mixcore.analysis.profiles import Measure
from mixcore.handover.client import (
    BELOW_ABOVE,
    SHADED,
    SHARE_FORMAT,
    base_words,
    bases,
    client_title,
    nature_words,
    number_format,
    number_words,
    segment_names,
    shade,
    summable_columns,
)
from mixcore.handover.slides import BODY, Box, Paragraph, Slides
from mixcore.handover.xlsx import FAINT, PANEL
from mixcore.parsing.dates import sheet_days
from mixcore.parsing.labels import MAX_LABEL_LENGTH, short_labels
from mixcore.plots.style import class_colour, shortened
from mixcore.results.result import Result
from mixcore.utils.arrays import sum_by
from mixcore.utils.errors import InputError
from mixcore.utils.text import counted, is_year, listed, quoted

_GREY = "#C4C9D1"
_LEVEL_COLOURS = "#1F3A5F", "#3E7CB1", "#A3C7E3", "#E3D5B8", "#B99359", "#7A5230", _GREY  # unlike the classes' own
_LEFT, _RIGHT = Box(0.6, 1.45, 7.5, 5.3), Box(8.4, 1.45, 4.3, 5.3)
_N_COMPARED, _N_CHARTED, _N_NAMED = 10, 8, 3  # columns: in the comparison, in a segment's chart, and in its text
_MOST_ACROSS, _MOST_OUTSIDERS, _MOST_CHECKS = 8, 12, 4
_SURE = 0.8
_PANEL_CHARACTERS = 750
_SHORT_REASON = 250  # in characters; a longer one gets a slide


class _Trait(NamedTuple):
    """One line of the banner that stands for its column."""

    label: str
    measure: Measure


def deck(result: Result) -> bytes:
    """The bytes of the file. The overview says whether the segments are cuts, whichever sections are left out."""
    builder, omitted = _Deck(result), result.notes.omitted
    builder.overview()
    if result.size > 1:
        if "Profile" not in omitted:
            builder.comparison()
        if "Classes" not in omitted:
            for label in range(result.size):
                builder.segment(label)
        if "Who is in them" not in omitted:
            builder.members()
        for name in result.notes.totals:
            builder.total(name)
    if "Evidence" not in omitted:
        builder.evidence()
    if "Methods" not in omitted:
        builder.appendix()
    return builder.slides.to_bytes()


def _share_text(share: float) -> str:
    return f"{share:.1%}" if 0 < share < 0.01 else f"{share:.0%}"


def _heading(text: str) -> Paragraph:
    return Paragraph(text, 1.1, is_bold=True, gap=1.0)


def _bullets(texts: Sequence[str]) -> list[Paragraph]:
    return [Paragraph(text, is_bullet=True) for text in texts]


class _Deck:
    def __init__(self, result: Result) -> None:
        for name in result.notes.totals:
            if name not in summable_columns(result):
                known = listed(summable_columns(result), 8) or "none"
                raise InputError(
                    f"{quoted(name)} is no column of amounts, so it has no total. Those that are: {known}."
                )
        self._result, self._base = result, base_words(result)
        self._names = segment_names(result)
        self._colours = [class_colour(label, result.colours) for label in range(result.size)]
        self._shares = result.shares
        self._fitted = [result.crosstabs[one.name] for one in result.summary_profiles if one.name in result.crosstabs]
        self._titles = _titles(result)
        self.slides = Slides(client_title(result))
        lines = [Paragraph(counted(result.size, "segment")), Paragraph(self._base, 0.8, colour=FAINT)]
        self.slides.cover(client_title(result), lines, self._colours, self._shares)

    def _traits(self, table: Crosstab) -> list[_Trait]:
        """A rating is told by its top two, and a yes or no by its yes."""
        title, levels = self._titles[table.name], [shortened(line.measure.level, 24) for line in table.levels]
        if table.top_two:
            answers = f"{levels[-2]} or {levels[-1]}"
            return [_Trait(f"{title}: {answers if len(answers) <= 26 else 'top two'}", table.top_two.measure)]
        if table.mean and not levels:
            return [_Trait(title, table.mean.measure)]
        traits = [_Trait(f"{title}: {level}", line.measure) for level, line in zip(levels, table.levels, strict=True)]
        return traits[1:] if len(traits) == 2 and levels[0].casefold() in ("0", "no", "false") else traits

    def overview(self) -> None:
        result, shares = self._result, self._shares
        title = f"{result.size} segments, from {_share_text(shares.max())} of cases down to {_share_text(shares.min())}"
        slide = self.slides.add(title if result.size > 1 else "One segment", f"{self._base}.")
        slide.bars(_LEFT, self._names, {"Share of cases": shares}, self._colours, SHARE_FORMAT)
        heading, meaning = nature_words(result)
        formed = "; ".join(self._titles[table.name] for table in self._fitted[:_N_NAMED])
        lines = [_heading(heading), Paragraph(meaning)]
        if result.size > 1:
            basis = f"They were formed from {counted(len(result.kinds), 'measure')}. The most telling: {formed}."
            lines += [_heading("What they rest on"), Paragraph(basis)]
        if result.adjustment.names:
            beyond = ", ".join(self._titles[name] for name in result.adjustment.names)
            lines.append(Paragraph(f"The effect of {beyond} was set aside in forming them, but not in these figures."))
        if (outside := 1 - shares.sum()) > 1e-9:
            lines.append(Paragraph(f"{outside:.1%} of cases fit no segment, and were set aside."))
        slide.panel(_RIGHT, lines)

    def comparison(self) -> None:
        options = [own for table in self._fitted[:_N_COMPARED] if (own := self._traits(table))]
        traits = [trait for own in options for trait in own]
        if len(traits) > _N_COMPARED:
            traits = [max(own, key=lambda trait: self._shares @ trait.measure.contrasts**2) for own in options]
        foot = f"{self._base}. Percentages and averages, with the most telling measure first. {BELOW_ABOVE}"
        for part in np.array_split(np.arange(self._result.size), -(-self._result.size // _MOST_ACROSS)):
            cells = [["", "All", *(self._names[label] for label in part)]]
            fills: list[list[str | None]] = [[None, PANEL, *(self._colours[label] for label in part)]]
            for label, measure in traits:
                cells.append([label, *map(measure.text, [measure.overall, *measure.values[part]])])
                fills.append([None, PANEL, *map(shade, measure.contrasts[part])])
            self.slides.add("What sets the segments apart", foot).table(BODY, cells, fills)

    def segment(self, label: int) -> None:
        result, colour = self._result, self._colours[label]

        options = filter(None, map(self._traits, self._fitted))
        strongest = [max(own, key=lambda trait: trait.measure.contrasts[label]) for own in options]
        traits = sorted(strongest, key=lambda trait: -abs(trait.measure.contrasts[label]))[:_N_CHARTED]
        traits = [trait for trait in traits if np.isfinite(trait.measure.values[label])]
        name, count = self._names[label], counted(round(bases(result)[label]), "case")
        if label not in result.names:
            name += f": {result.suggested_names[label]}"
        slide = self.slides.add(name, f"{self._base}, of which {count} in this segment.", colour)

        lines = [Paragraph(f"{_share_text(self._shares[label])} of cases", 1.6, is_bold=True)]
        if bases(result)[label] < LEAST_BASE:
            lines.append(Paragraph(f"Only {count}, so its figures are rough.", colour=FAINT))
        lines.append(Paragraph(result.notes.classes.get(label, "")))
        marks = [
            f"{text} is {measure.text(measure.values[label])}, against {measure.text(measure.overall)} for all"
            if measure.level is None
            else f"{text} ({measure.values[label]:.0%}, against {measure.overall:.0%} of all)"
            for text, measure in traits[:_N_NAMED]
            if abs(measure.contrasts[label]) >= SHADED[0]
        ]
        marks, rule = marks or ["Nothing: it is close to the average throughout"], result.rules.iloc[label]
        while marks and len("".join([*(line.text for line in lines), *marks, rule["rule"]])) > _PANEL_CHARACTERS:
            marks.pop()  # the chart has them too, and the analyst's note comes first
        if marks:
            lines += [_heading("What stands out"), *_bullets(marks)]
        if rule["recall"] > 0 and rule["rule"] != "any row":
            how_good = (
                f"This finds {rule['recall']:.0%} of the segment; {rule['precision']:.0%} of those it picks belong."
            )
            lines += [
                _heading("A rule of thumb"),
                Paragraph(f"{rule['rule']}."),
                Paragraph(how_good, 0.85, colour=FAINT),
            ]
        slide.panel(Box(0.6, 1.45, 4.5, 5.3), lines)
        if not traits:
            return

        caption, place = Box(5.5, 1.45, 7.2, 0.3), Box(5.4, 1.8, 7.3, 4.95)
        if all(trait.measure.level is not None for trait in traits):
            traits.sort(key=lambda trait: trait.measure.overall - trait.measure.values[label])
            series = {
                "This segment": [trait.measure.values[label] for trait in traits],
                "All": [trait.measure.overall for trait in traits],
            }
            slide.text(caption, [Paragraph("Where it differs most from all cases", is_bold=True)], 14)
            slide.bars(place, [trait.label for trait in traits], series, [colour, _GREY])
            return
        traits.sort(key=lambda trait: -trait.measure.contrasts[label])
        labels = [f"{text} ({own.text(own.values[label])} vs {own.text(own.overall)})" for text, own in traits]
        contrasts = [(own.values[label] - own.overall) / (own.deviation or 1) for _, own in traits]
        about = "Below or above all cases, in standard deviations (0.5 is a clear difference)"
        slide.text(caption, [Paragraph(about, is_bold=True)], 14)
        slide.bars(place, labels, {"Difference from all": contrasts}, [colour] * len(traits), "+0.0;−0.0;0.0")

    def members(self) -> None:
        """A slide for each column that the analyst set aside to describe the segments, with the most telling first."""
        result, dataset = self._result, self._result.dataset
        names = dict.fromkeys([*dataset.profile_columns, *dataset.known.names, dataset.label_column])
        tables = [result.crosstabs[name] for name in names if name in result.crosstabs]
        tables = [table for table in tables if table.bases[-1]]
        tables.sort(key=lambda table: -max(self._shares @ line.measure.contrasts**2 for line in table.lines))
        for at, table in enumerate(tables[:_MOST_OUTSIDERS], 1):
            foot = (
                f"{self._base}, of which {table.bases[-1]:,.0f} with an answer. Each counts in its likeliest segment."
            )
            if table.name not in dataset.known.names:
                foot += " This measure had no say in forming them."
            if at == _MOST_OUTSIDERS and len(tables) > at:
                foot += f" {len(tables) - at:,} more measures are in the workbook."
            self._member_slide(table, foot)

    def _member_slide(self, table: Crosstab, foot: str) -> None:
        slide = self.slides.add(f"Who is in them: {self._titles[table.name]}", foot)
        slide.text(Box(0.6, 1.38, 12.1, 0.5), [Paragraph(self._finding(table))], 18)
        labels, place = [*self._names, "All"], Box(0.6, 1.9, 12.1, 4.85)
        if len(table.levels) > 2:
            slide.bars(place, labels, *_stacks(table), is_stacked=True)
            return
        (title, measure), limits = self._traits(table)[-1], None
        values = np.append(measure.values, measure.overall)
        if measure.is_date or is_year(measure.overall, measure.deviation):  # which have no 0 to start from
            ends = np.array([np.nanmin(values) - measure.scale, np.nanmax(values) + measure.scale / 2])
            values, ends = (sheet_days(values), sheet_days(ends)) if measure.is_date else (values, ends)
            limits = float(ends[0]), float(ends[1])
            slide.text(Box(9.7, 6.6, 3, 0.22), [Paragraph("These bars do not start at zero.", colour=FAINT)], 11)
        slide.bars(place, labels, {title: values}, [*self._colours, _GREY], number_format(measure), limits=limits)

    def _finding(self, table: Crosstab) -> str:
        """The widest difference that the banner's tests confirm."""
        lines: Sequence[Line] = table.levels[1:] if len(table.levels) == 2 else table.levels or table.lines
        found = [
            (line.measure.contrasts[high] - line.measure.contrasts[low], line.measure, high, low)
            for line in lines
            for high, low in np.argwhere(line.is_higher)
        ]
        _, measure, high, low = max(found, key=lambda one: one[0], default=(0, lines[0].measure, -1, -1))
        what = "The average" if measure.level is None else f"The share with “{shortened(measure.level, 40)}”"
        if not found:
            subject = "The shares do" if len(lines) > 1 else f"{what} does"
            return f"{subject} not differ significantly between any two segments."
        ends = [f"{measure.text(measure.values[label])} in {self._names[label]}" for label in (high, low)]
        return f"{what} is {ends[0]}, against {ends[1]}."

    def total(self, name: Hashable) -> None:
        table, title = self._result.crosstabs[name], self._titles[name]
        assert table.total_shares is not None
        top = int(table.total_shares.argmax())
        size = _share_text(self._shares[top])
        heading = f"{self._names[top]}: {size} of cases, and {table.total_shares[top]:.0%} of all {title}"
        foot = f"{self._base}. The total is over the {table.bases[-1]:,.0f} that have a value."
        series = {f"Share of all {title}": table.total_shares, "Share of cases": self._shares}
        self.slides.add(heading, foot).bars(BODY, self._names, series, [_LEVEL_COLOURS[0], _GREY], SHARE_FORMAT)

    def evidence(self) -> None:
        result = self._result
        slide = self.slides.add("How far the segments can be trusted", f"{self._base}.")
        lines = [_heading("How many segments"), *map(Paragraph, number_words(result))]
        if len(reason := result.notes.reason) <= _SHORT_REASON:
            lines.append(Paragraph(reason))
        lines += [_heading(nature_words(result)[0]), Paragraph(nature_words(result)[1])]
        if result.size == 1:
            slide.text(BODY, lines, 20)
        else:
            sizes = sum_by(result.labels, result.weights, result.size)
            is_sure = result.probabilities.max(axis=1) >= _SURE
            sure = sum_by(result.labels, result.weights * is_sure, result.size) / np.where(sizes > 0, sizes, np.nan)
            about = f"Members who clearly belong: the model gives their segment {_SURE:.0%} or more"
            slide.text(Box(0.6, 1.45, 7.5, 0.3), [Paragraph(about, is_bold=True)], 14)
            slide.bars(Box(0.6, 1.8, 7.5, 4.95), self._names, {"Clearly belong": sure}, self._colours, limits=(0, 1.12))
            slide.panel(_RIGHT, lines)
        if len(reason) > _SHORT_REASON:
            slide = self.slides.add(f"Why we chose {counted(result.size, 'segment')}")
            slide.text(BODY, [Paragraph(reason)], 20)

    def appendix(self) -> None:
        result, model, verdict = self._result, self._result.model, self._result.verdict
        slide = self.slides.add("Appendix: the method, for the specialist", "The analysis calls segments classes.")
        method = [
            f"A mixture model, fitted with Mixcore: {model.description_}.",
            f"K = {result.size}, log-likelihood {model.log_likelihood_:,.1f}, {model.n_parameters_:,} parameters, BIC "
            f"{model.bic():,.1f}.",
            "Each case counts in its most probable class, as in the workbook's banner. Differences in “Who is in them” "
            "are by z-tests or Welch's t-tests at the 5% level, with Holm's correction for the pairs of classes.",
        ]
        lines = [_heading("The model"), *_bullets([*method, *filter(None, [model.solution_.edit_words])])]
        if verdict:
            lines += [_heading("The evidence"), *_bullets([verdict.headline, *verdict.reasons])]
        if checks := list(model.warnings_):
            rest = [f"The workbook lists {len(checks) - _MOST_CHECKS} more."] if len(checks) > _MOST_CHECKS else []
            lines += [_heading("Cautions"), *_bullets([*checks[:_MOST_CHECKS], *rest])]
        slide.text(BODY, lines, 17)


def _titles(result: Result) -> dict[Hashable, str]:
    """The user's label; or else a grid's item without its stem, or a question in its own words as far as they fit."""
    names, titles = list(dict.fromkeys([*result.table.columns, *result.crosstabs])), result.titles
    texts = [titles.questions.get(name, name) if titles.short(name) != str(name) else name for name in names]
    options = zip(texts, short_labels(texts, 110, MAX_LABEL_LENGTH), short_labels(texts, 110), strict=True)
    labels = [(short if short in str(text) else long).replace("_", " ") for text, short, long in options]
    return dict(zip(names, labels, strict=True)) | dict(result.dataset.labels)


def _stacks(table: Crosstab) -> tuple[dict[str, np.ndarray], Sequence[str]]:
    """The shares of the commonest levels and of all others, in each segment and then in all; and their colours."""
    shares = np.array([[*line.measure.values, line.measure.overall] for line in table.levels])
    n_kept = len(shares) if len(shares) <= len(_LEVEL_COLOURS) else len(_LEVEL_COLOURS) - 1
    kept = np.sort(np.argsort(-shares[:, -1], kind="stable")[:n_kept])
    labels = short_labels([table.levels[at].measure.level for at in kept])
    series = dict(zip(labels, shares[kept], strict=True))
    if n_kept < len(shares):
        series[OTHERS] = series.get(OTHERS, 0) + np.delete(shares, kept, axis=0).sum(axis=0)
    return series, _LEVEL_COLOURS
