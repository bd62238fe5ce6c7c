import copy
import io

import numpy as np
import openpyxl
import pandas as pd
import pytest
from pptx import Presentation

from mixcore import EMMD, AutoMixture, InputError, Result
from mixcore.results.notes import Notes


def slides_of(result):
    file = io.BytesIO()
    result.to_pptx(file)
    return list(Presentation(file).slides)


def text_of(slide):
    return "\n".join(shape.text_frame.text for shape in slide.shapes if shape.has_text_frame)


def charts_of(slide):
    return [shape.chart for shape in slide.shapes if shape.has_chart]


def test_the_deck_has_the_analysts_words_and_charts_with_their_data(result):
    result = copy.copy(result)
    reason = "Three teams sell to them. " * 400
    result.notes = Notes(
        classes={1: "Call <these>\x07 first"}, report_title="Our buyers", reason=reason, totals=("spend",)
    )
    slides, table = slides_of(result), result.table
    by_title = {slide.shapes.title.text: slide for slide in slides}
    assert (slides[0].shapes.title.text, slides[3].shapes.title.text) == ("Our buyers", '=HYPERLINK("x")')
    assert "Call <these>  first" in text_of(slides[4])
    assert reason.strip() in by_title["Why we chose 3 segments"].notes_slide.notes_text_frame.text
    assert len(text_of(by_title["Why we chose 3 segments"])) < len(reason)

    def values(slide):
        return charts_of(slide)[0].plots[0].series[0].values

    np.testing.assert_allclose(values(slides[1]), np.bincount(result.labels) / 600)
    np.testing.assert_allclose(
        values(by_title["Who is in them: born"])[:3], table["born"].groupby(result.labels).mean()
    )
    total = next(slide for title, slide in by_title.items() if title.endswith("of all spend"))
    np.testing.assert_allclose(values(total), table["spend"].groupby(result.labels).sum() / table["spend"].sum())
    assert "1,97" not in text_of(by_title["Who is in them: born"])

    for slide in slides:
        assert all(
            shape.left + shape.width <= 12_192_000 and shape.top + shape.height <= 6_858_000 for shape in slide.shapes
        )
        for chart in charts_of(slide):
            sheet = openpyxl.load_workbook(io.BytesIO(chart.part.chart_workbook.xlsx_part.blob))["Sheet1"]
            assert [cell.value for cell in sheet["A"][1:]] == list(chart.plots[0].categories)
            np.testing.assert_allclose([cell.value for cell in sheet["B"][1:]], chart.plots[0].series[0].values)
            assert not any(cell.data_type == "f" for row in sheet.rows for cell in row)

    result.notes = Notes(totals=("born",))
    with pytest.raises(InputError, match='"born" is no column of amounts'):
        slides_of(result)


@pytest.mark.parametrize(
    ("centres", "model", "words"),
    [
        ([0, 9, 18], EMMD(3, covariance="EII"), "are natural groups"),
        ([0, 2, 14], EMMD(3, covariance="EII"), "into 2 natural groups"),
        ([0, 0, 0], EMMD(3, covariance="EII"), "cuts, not natural groups"),
        ([0, 0, 0], AutoMixture(min_components=3, max_components=3), "point to no division"),
        ([0, 0, 0], EMMD(1), "not divided"),
    ],
)
def test_it_says_whether_the_segments_are_cuts(centres, model, words):
    table = pd.DataFrame(np.random.default_rng(0).normal(np.repeat(centres, 100), 1, (2, 300)).T, columns=["x", "y"])
    assert words in "".join(map(text_of, slides_of(Result(model.fit(table), table))))


def test_a_slide_of_two_levels_charts_the_one_that_its_sentence_names():
    rng, labels = np.random.default_rng(0), np.repeat([0, 1], [300, 200])
    sexes = np.where(rng.random(500) < 0.3 + 0.4 * labels, "Male", "Female")
    table = pd.DataFrame({"x": 9 * labels + rng.normal(size=500), "sex": sexes})
    result = Result(EMMD(2, kinds={"sex": "ignore"}).fit(table), table, profile_columns=["sex"])
    (slide,) = [slide for slide in slides_of(result) if "The share with “Male”" in text_of(slide)]
    shares = (table["sex"] == "Male").groupby(labels).mean()
    assert charts_of(slide)[0].plots[0].series[0].values[:2] == pytest.approx(shares.tolist())
