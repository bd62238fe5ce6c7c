"""Slides with text that fits its box, and with native charts and tables. Lengths are in inches."""

import io
import re
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple
from xml.sax.saxutils import escape

import numpy as np
import pandas as pd
from pptx import Presentation
from pptx.chart.data import CategoryChartData
from pptx.dml.color import RGBColor
from pptx.enum.chart import XL_CHART_TYPE, XL_LEGEND_POSITION, XL_TICK_LABEL_POSITION, XL_TICK_MARK
from pptx.enum.shapes import MSO_SHAPE
from pptx.enum.text import MSO_ANCHOR, MSO_AUTO_SIZE, PP_ALIGN
from pptx.util import Inches, Pt

from mixcore.handover.xlsx import FAINT, INK, PANEL, RULE, to_xlsx
from mixcore.utils.arrays import Floats

_WIDTH, _HEIGHT = 40 / 3, 7.5
_COVER, _TITLE_ONLY = 0, 5  # layouts of python-pptx's template
_SMALLEST = 10  # in points
_CONTROLS = re.compile(r"[\x00-\x09\x0b-\x1f\ud800-\udfff\ufffe\uffff]")
_NO_STYLE = "{2D5ABB26-0587-4C30-8999-92F81FD0307C}"  # PowerPoint's table without grid or fill


class Box(NamedTuple):
    left: float
    top: float
    width: float
    height: float

    @property
    def lengths(self) -> list[Any]:
        return [*map(Inches, self)]


class Paragraph(NamedTuple):
    text: str
    scale: float = 1.0  # of the box's size of type
    is_bold: bool = False
    colour: str = INK
    gap: float = 0.5  # before it, in lines
    is_bullet: bool = False


TITLE, BODY, FOOT = Box(0.6, 0.35, 12.1, 0.95), Box(0.6, 1.45, 12.1, 5.3), Box(0.6, 6.85, 11.3, 0.45)


class _ChartData(CategoryChartData):
    """python-pptx's own sheet behind a chart would turn a label such as "=1+1" into a formula."""

    @property
    def xlsx_blob(self) -> bytes:
        columns = [[category.label for category in self.categories], *(series.values for series in self)]
        table = pd.DataFrame(dict(enumerate(columns))).set_axis([" ", *(series.name for series in self)], axis=1)
        return to_xlsx({"Sheet1": table})


class Slides:
    """A wide presentation, whose titles are real placeholders, so that a client's template can restyle them."""

    def __init__(self, title: str) -> None:
        self._file: Any = Presentation()
        stretch = _WIDTH / self._file.slide_width.inches
        self._file.slide_width, self._file.slide_height = Inches(_WIDTH), Inches(_HEIGHT)
        for page in (*self._file.slide_layouts, self._file.slide_master):  # a layout inherits from the master
            for shape in page.placeholders:
                _place(shape, [int(shape.left * stretch), shape.top, int(shape.width * stretch), shape.height])
        _place(self._file.slide_layouts[_TITLE_ONLY].placeholders[0], TITLE.lengths)
        properties = self._file.core_properties
        properties.title, properties.comments = _clean(title)[:255], ""
        properties.author = properties.last_modified_by = ""

    def cover(self, title: str, subtitle: Sequence[Paragraph], colours: Sequence[str], shares: Floats) -> None:
        """Between the two lies a stripe, in which each colour has its share."""
        slide = Slide(self._file.slides.add_slide(self._file.slide_layouts[_COVER]))
        heading, below = slide.page.placeholders
        slide.write(heading, Box(0.9, 1.2, 11.5, 2.4), [Paragraph(title, is_bold=True)], 44, MSO_ANCHOR.BOTTOM)
        slide.write(below, Box(0.9, 4.2, 11.5, 1.6), subtitle, 22)
        widths = 11.5 * shares / shares.sum()
        for colour, left, width in zip(colours, 0.9 + widths.cumsum() - widths, widths, strict=True):
            slide.block(Box(left, 3.8, width, 0.16), colour)

    def add(self, title: str, foot: str = "", colour: str | None = None) -> "Slide":
        slide = Slide(self._file.slides.add_slide(self._file.slide_layouts[_TITLE_ONLY]))
        slide.write(slide.page.shapes.title, TITLE, [Paragraph(title, is_bold=True)], 28, MSO_ANCHOR.MIDDLE)
        if foot:
            slide.text(FOOT, [Paragraph(foot, colour=FAINT)], 11)
        if colour:
            slide.block(Box(0, 0, 0.22, _HEIGHT), colour)
        number = slide.text(Box(12.2, FOOT.top, 0.5, 0.3), [Paragraph(str(len(self._file.slides)), colour=FAINT)], 11)
        line = number.text_frame.paragraphs[0]
        line.alignment, field = PP_ALIGN.RIGHT, line.runs[0]._r
        field.tag = field.tag.removesuffix("r") + "fld"  # which follows the slide when it is moved
        field.attrib.update({"id": "{B6F15528-21DE-4FAA-801E-634DDDAF4B2B}", "type": "slidenum"})
        return slide

    def to_bytes(self) -> bytes:
        buffer = io.BytesIO()
        self._file.save(buffer)
        return buffer.getvalue()


class Slide:
    def __init__(self, page: Any) -> None:
        self.page = page

    def block(self, box: Box, colour: str = PANEL) -> None:
        shape = self.page.shapes.add_shape(MSO_SHAPE.RECTANGLE, *box.lengths)
        _paint(shape.fill, colour)
        shape.line.fill.background()
        shape._element.remove(shape._element.xpath("p:style")[0])  # the template's shadow

    def text(self, box: Box, paragraphs: Sequence[Paragraph], size: int = 16) -> Any:
        shape = self.page.shapes.add_textbox(*box.lengths)
        self.write(shape, box, paragraphs, size)
        return shape

    def panel(self, box: Box, paragraphs: Sequence[Paragraph], size: int = 18) -> None:
        self.block(box)
        self.text(Box(box.left + 0.25, box.top + 0.22, box.width - 0.5, box.height - 0.4), paragraphs, size)

    def write(
        self, shape: Any, box: Box, paragraphs: Sequence[Paragraph], size: int, anchor: Any = MSO_ANCHOR.TOP
    ) -> None:
        """In the largest type that fits, up to `size`. Text that is still too long goes whole into the notes."""
        paragraphs = [one._replace(text=line) for one in paragraphs for line in _clean(one.text).split("\n") if line]
        while size > _SMALLEST and _height(paragraphs, box.width, size) > box.height:
            size -= 1
        if _height(paragraphs, box.width, size) > box.height:
            self.page.notes_slide.notes_text_frame.text += "".join(f"{one.text}\n" for one in paragraphs)
            paragraphs = _cut_to_fit(paragraphs, box, size)
        _place(shape, box.lengths)
        frame = shape.text_frame
        frame.word_wrap, frame.auto_size, frame.vertical_anchor = True, MSO_AUTO_SIZE.NONE, anchor
        frame.margin_left = frame.margin_right = frame.margin_top = frame.margin_bottom = 0
        for at, one in enumerate(paragraphs):
            line = frame.add_paragraph() if at else frame.paragraphs[0]
            line.alignment, line.space_before = PP_ALIGN.LEFT, Pt(one.gap * size if at else 0)
            _add_run(line, one.text, size * one.scale, one.is_bold, one.colour)
            if one.is_bullet:
                style = line._p.get_or_add_pPr()
                style.attrib.update({"marL": str(Pt(size)), "indent": str(-Pt(size))})
                style.append(style.makeelement(style.tag.replace("pPr", "buChar"), {"char": "•"}))

    def bars(
        self,
        box: Box,
        labels: Sequence[str],
        series: Mapping[str, Any],
        colours: Sequence[str],
        form: str = "0%",
        *,
        is_stacked: bool = False,
        limits: tuple[float, float] | None = None,
    ) -> None:
        """Horizontal bars with their values. `colours` are of the series, or of the bars if there is only one."""
        data = _ChartData(escape(form))
        data.categories = [*map(_clean, labels)]
        for name, values in series.items():
            data.add_series(_clean(name), [float(value) if np.isfinite(value) else None for value in values])
        kind = XL_CHART_TYPE.BAR_STACKED_100 if is_stacked else XL_CHART_TYPE.BAR_CLUSTERED
        box = box._replace(height=min(box.height, 1 + 1.3 * len(labels)))
        chart = self.page.shapes.add_chart(kind, *box.lengths, data).chart
        pitch = 72 * (box.height - 0.6) / len(labels)  # in points
        _set_font(chart.font, np.clip(pitch / 3, 8, 14 if max(map(len, labels)) <= 60 else 10).round())
        chart.has_title, chart.has_legend = False, len(series) > 1
        if chart.has_legend:
            chart.legend.position, chart.legend.include_in_layout = XL_LEGEND_POSITION.TOP, False
        across, down = chart.value_axis, chart.category_axis
        across.visible = across.has_major_gridlines = False
        numbers = np.nan_to_num(np.array([*series.values()], float))
        if not is_stacked:  # bars start at 0, and leave room for their values
            low, high = min(numbers.min(), 0), max(numbers.max(), 0)
            room = 0.14 * (high - low or 1)
            across.minimum_scale, across.maximum_scale = limits or (low - room * (low < 0), high + room)
        down.reverse_order, down.tick_label_position = True, XL_TICK_LABEL_POSITION.LOW
        down.major_tick_mark, down.format.line.color.rgb = XL_TICK_MARK.NONE, _rgb(RULE)
        plot = chart.plots[0]
        plot.gap_width, plot.overlap, plot.vary_by_categories = 55, 100 if is_stacked else 0, False
        for at, own in enumerate(plot.series):
            own.invert_if_negative = False
            _paint(own.format.fill, colours[at])
            values = own.data_labels
            values.show_value, values.number_format_is_linked = True, False
            values.number_format = '[<0.035]"";0%' if is_stacked else form
            _set_font(values.font, chart.font.size.pt, colour=_legible_on(colours[at]) if is_stacked else INK)
        for at, colour in enumerate(colours if len(series) == 1 else ()):
            point = plot.series[0].points[at].format
            _paint(point.fill, colour)
            invert = point._element.makeelement(point._element.tag.replace("dPt", "invertIfNegative"), {"val": "0"})
            point._element.insert(1, invert)  # or PowerPoint draws a negative bar white

    def table(self, box: Box, cells: Sequence[Sequence[str]], fills: Sequence[Sequence[str | None]]) -> None:
        """The first row is the heading, and the first column holds labels."""
        n_rows, n_columns = len(cells), len(cells[0])
        first_width = min(0.4 + 0.095 * max(len(line[0]) for line in cells), 3.4)
        widths = [first_width, *[min((box.width - first_width) / (n_columns - 1), 2.1)] * (n_columns - 1)]
        heights = [0.95, *[min((box.height - 0.95) / (n_rows - 1), 0.6)] * (n_rows - 1)]
        table = self.page.shapes.add_table(n_rows, n_columns, *box.lengths).table
        table._tbl.tblPr[0].text = _NO_STYLE
        for column, width in zip(table.columns, widths, strict=True):
            column.width = Inches(width)
        for row, texts, colours, height in zip(table.rows, cells, fills, heights, strict=True):
            row.height = Inches(height)
            is_heading = texts is cells[0]
            for at, (cell, text, fill, width) in enumerate(zip(row.cells, texts, colours, widths, strict=True)):
                peers = [text] if is_heading else [line[at] for line in cells[1:]]
                size = min(_cell_size(peers, width - 0.1, height - 0.04), 11 if is_heading and n_columns > 6 else 14)
                cell.margin_left = cell.margin_right = Inches(0.05)
                cell.margin_top = cell.margin_bottom = Inches(0.02)
                cell.vertical_anchor, line = MSO_ANCHOR.MIDDLE, cell.text_frame.paragraphs[0]
                line.alignment = PP_ALIGN.CENTER if at else PP_ALIGN.LEFT
                _add_run(line, _clean(text) or " ", size, is_heading, _legible_on(fill) if fill else INK)
                if fill:
                    _paint(cell.fill, fill)


def _height(paragraphs: Sequence[Paragraph], width: float, size: float) -> float:
    """About what the text takes in Calibri, and seldom less."""
    points = 0.0
    for at, one in enumerate(paragraphs):
        own = size * one.scale
        wide = sum(letter.isupper() * 0.25 + (ord(letter) > 0x2E7F) for letter in one.text) / max(len(one.text), 1)
        room = (72 * width - size * one.is_bullet) / (own * (0.52 if one.is_bold else 0.49) * (1 + wide))
        points += 1.22 * own * len(textwrap.wrap(one.text, max(int(room), 1))) + bool(at) * one.gap * size
    return points / 72


def _cut_to_fit(paragraphs: list[Paragraph], box: Box, size: int) -> list[Paragraph]:
    kept = [*paragraphs[:40], Paragraph("The whole text is in this slide's notes.", colour=FAINT)]
    while len(kept) > 1 and _height(kept, box.width, size) > box.height:
        at = max(range(len(kept) - 1), key=lambda at: (len(kept[at].text), at))
        if len(text := kept[at].text) > 120:
            kept[at] = kept[at]._replace(text=text[: len(text) * 9 // 10].rstrip() + "…")
        else:
            del kept[-2]
    return kept


def _cell_size(texts: Sequence[str], width: float, height: float) -> int:
    """The size at which all these cells fit, with no word broken if that can be helped."""
    longest = max((len(word) for text in texts for word in text.split()), default=1)
    for size in range(14, 8, -1):
        is_low = all(_height([Paragraph(text, is_bold=True)], width, size) <= height for text in texts)
        if is_low and 0.52 * size * longest <= 72 * width:
            return size
    return 8


def _clean(text: str) -> str:
    """Without the characters that XML cannot hold."""
    return _CONTROLS.sub(" ", text)


def _place(shape: Any, lengths: Sequence[int]) -> None:
    shape.left, shape.top, shape.width, shape.height = lengths


def _rgb(colour: str) -> Any:
    return RGBColor.from_string(colour[1:])


def _legible_on(colour: str) -> str:
    return "#FFFFFF" if np.dot([0.3, 0.59, 0.11], list(bytes.fromhex(colour[1:]))) < 140 else INK


def _paint(fill: Any, colour: str) -> None:
    fill.solid()
    fill.fore_color.rgb = _rgb(colour)


def _set_font(font: Any, size: float, is_bold: bool = False, colour: str = INK) -> None:
    font.size, font.bold, font.color.rgb = Pt(round(size * 2) / 2), is_bold, _rgb(colour)


def _add_run(line: Any, text: str, size: float, is_bold: bool, colour: str) -> None:
    run = line.add_run()
    run.text = text
    _set_font(run.font, size, is_bold, colour)
