"""Cells are read as their owners mean them, and their look-alikes are left alone."""

import io

import numpy as np
import pandas as pd
import pytest

from mixcore import EMMD, InputError, infer_kinds, read_table
from mixcore.io.meaning.codes import suspect_codes
from mixcore.io.options import ReadOptions
from mixcore.io.reader import read

N = 120


def file_of(**columns):
    cells = {name: np.resize(np.array(values, object), N) for name, values in columns.items()}
    return pd.DataFrame({"x": np.linspace(0.01, 0.99, N).round(4), **cells}).to_csv(index=False).encode()


def table_of(cells, name="c", **options):
    return read_table(file_of(**{name: cells}), **options)


def notes(table):
    return " ".join(table.attrs["notes"])


def combinations(options, separator, seed=0):
    chosen = np.random.default_rng(seed).random((N, len(options))) < 0.45
    return chosen, [separator.join(np.array(options)[own]) for own in chosen]


@pytest.mark.parametrize("mark", ["x", "✓", "1", "Ja", "Checked"])
def test_a_mark_or_a_blank_is_a_tick_box(mark):
    table = table_of([mark, "", ""])
    assert table["c"].tolist() == [1, 0, 0] * 40
    assert infer_kinds(table)["c"] == "binary"
    assert table_of([mark, "", ""], read_as={"c": "plain"})["c"].isna().sum() == 80


def test_neighbours_with_their_own_option_as_the_mark_are_tick_boxes():
    table = read_table(file_of(Q5_1=["Radio", ""], Q5_2=["", "", "Podcasts"], land=["Peru"]))
    assert table[["Q5_1", "Q5_2"]].sum().tolist() == [60, 40]
    assert infer_kinds(table)["land"] == "ignore"


def test_a_constant_with_gaps_is_a_question_and_blanks_beside_yes_and_no_stay():
    table = table_of(["Peru"] * 9 + [""])
    assert table["c"].isna().sum() == 12
    assert "read_as={'c': 'tick box'}" in notes(table)
    assert table_of(["Yes", "No", ""])["c"].isna().sum() == 40


@pytest.mark.parametrize(
    ("options", "separator"),
    [
        (["Tea", "Juice", "Milk", "Water"], "|"),
        (["Zeitung", "Radio (UKW, DAB)", "Fernsehen"], ", "),
        (["Cats", "Fish, frogs and newts", "Dogs", "Birds"], ", "),
        (["Rent, bills", "Food", "Travel"], "; "),
        (["1", "2", "3", "4", "11"], ","),
        (["1", "2", "3", "4"], " "),
    ],
)
def test_several_answers_become_a_column_each(options, separator):
    chosen, cells = combinations(options, separator)
    reading = read(file_of(c=cells), ReadOptions())
    expected = np.where(chosen.any(axis=1)[:, None], chosen, np.nan)
    np.testing.assert_array_equal(reading.table[[f"c: {option}" for option in options]], expected)
    assert list(infer_kinds(reading.table).values()) == ["continuous", "ignore", *["binary"] * len(options)]
    assert reading.original.to_dict("list").keys() == {"x", "c"}
    assert reading.original["c"].fillna("").tolist() == cells


def test_what_few_people_wrote_in_is_gathered():
    cells = combinations(["Tea", "Juice", "Milk"], ";")[1]
    cells[:2] = ["Tea;kefir", "mead"]
    assert table_of(cells)["c: (other)"].sum() == 2


def test_pairs_of_codes_are_split_if_sure_and_asked_about_if_not():
    rising = [f"{first},{second}" for first in range(1, 6) for second in range(first + 1, 6)]
    assert table_of([*rising, "1", "5"])["c: 5"].sum() == 50
    unsure = table_of(["1,2", "1,3", "2,3", "2"])
    assert unsure["c"][0] == 1.2
    assert "read_as={'c': 'several answers'}" in notes(unsure)


@pytest.mark.parametrize(
    "cells",
    [
        ["2,4", "3,1", "1,1", "4,9", "2,0", "3"],
        ["1", "1,5", "2", "2,5", "3", "3,5", "4,5"],
        ["1,3", "1,7", "2,3", "2,7", "2"],
        ["Paris, Texas", "Austin, Texas", "Paris, France", "Lyon, France"],
        ["Seattle, Washington", "Washington, DC", "Boston"],
        ["Yes, often", "Yes, once", "No"],
        ["A;B;C", "B;A;C", "C;B;A"],
        ["1,200", "3,400", "12,500"],
        ["٣", "1", "²", "2,5"],
    ],
)
def test_other_commas_split_nothing(cells):
    table = table_of(cells)
    assert list(table) == ["x", "c"]
    assert "several answers" not in notes(table)


@pytest.mark.parametrize("word", ["Weiß nicht", "NS/NC", "don`t know / refused", "99 - Prefer not to answer", "無回答"])
@pytest.mark.parametrize(
    ("answers", "kind"),
    [(["nie", "selten", "oft"], "ordinal"), (["Oui", "Non", "Oui"], "binary"), (["1", "2", "3"], "ordinal")],
)
def test_words_for_no_answer_are_missing(word, answers, kind):
    table = table_of([*answers, word])
    assert (table["c"].isna().sum(), infer_kinds(table)["c"]) == (30, kind)
    assert table_of([*answers, word], not_missing=[word])["c"].notna().all()


def test_among_categories_no_answer_is_a_question():
    table = table_of(["Red", "Green", "Blue", "Refused"])
    assert table["c"].notna().all()
    assert "missing={'c': ['Refused']}" in notes(table)


@pytest.mark.parametrize("ends", [("1 = gar nicht", "7 = sehr"), ("Poor (1)", "Superb (7)"), ("1 Low", "7 High")])
def test_labelled_ends_are_numbers(ends):
    table = table_of([ends[0], *"23456", ends[1]])
    assert table["c"].tolist()[:7] == [1, 2, 3, 4, 5, 6, 7]
    assert infer_kinds(table)["c"] == "ordinal"


def test_a_scale_with_a_rare_top_is_no_count():
    cells = ["0 - never"] * 30 + [*"1" * 30, *"2" * 25, *"3" * 15, *"4" * 10, *"5" * 5, *"6678", "10 - always"]
    assert infer_kinds(table_of(cells))["c"] == "ordinal"


@pytest.mark.parametrize("end", ["85+", "> 85", "≥85", "85 or older", "85 und älter", "under 85"])
def test_an_open_end_is_its_limit(end):
    table = table_of([*map(str, range(40, 79)), end])
    assert (table["c"][39], table["c"].notna().all()) == (85, True)
    assert f'"{end}" as 85' in notes(table)


def test_a_worded_scale_is_an_ordered_categorical():
    order = ["Jamais", "Parfois", "Souvent", "Toujours"]
    assert table_of(order[::-1])["c"].dtype == pd.CategoricalDtype(order, ordered=True)
    assert table_of(["Oslo", "Rome", "Bern"])["c"].dtype == "str"


@pytest.mark.parametrize(
    ("name", "cells", "seconds"),
    [
        ("c", ["45:10", "3:05", "120:00"], [2710, 185, 7200]),
        ("Wartezeit", ["12:30", "09:15", "17:45"], [750, 555, 1065]),
        ("sleep (hours)", ["7:30", "8:15", "6:00"], [27_000, 29_700, 21_600]),
        ("c", ["0:04:10.5", "1:00:00", "2 days 01:00:00"], [250.5, 3600, 176_400]),
        ("c", ["1h 20m", "45m 3s", "PT2M"], [4800, 2703, 120]),
    ],
)
def test_durations_are_seconds(name, cells, seconds):
    assert table_of(cells, name)[name].tolist()[:3] == seconds


def test_times_of_day_are_not():
    times = ["12:30", "09:15", "17:45"]
    assert infer_kinds(table_of(times, "arrival"))["arrival"] == "ignore"
    assert "read_as={'c': 'mm:ss'}" in notes(table_of(times))
    assert table_of(times, read_as={"c": "hh:mm"})["c"][0] == 45_000
    with pytest.raises(InputError, match='"soon" in row 2'):
        table_of(["1:00", "soon"], read_as={"c": "mm:ss"})


@pytest.mark.parametrize(
    ("name", "is_identifier"),
    [
        *(
            (name, True)
            for name in ("PLZ", "billingZip", "Code postal", "Invoice", "Kundennummer", "order no.", "acct#")
        ),
        *((name, False) for name in ("salary", "zip_income", "customers", "number of visits", "mobile_minutes")),
    ],
)
def test_a_name_marks_five_digits_as_an_identifier(name, is_identifier):
    table = table_of(np.random.default_rng(0).integers(10_000, 99_999, 45), name)
    assert infer_kinds(table)[name] == ("ignore" if is_identifier else "continuous")


def test_a_phone_number_keeps_its_plus_and_a_signed_amount_is_a_number():
    numbers = [f"+4915112{row:06}" for row in range(0, 7 * N, 7)]
    table = table_of(numbers)
    assert (table["c"].tolist(), infer_kinds(table)["c"]) == (numbers, "ignore")
    assert table_of(["+1500000000", "-20", "+35"])["c"].sum() == 40 * 1_500_000_015


def repeated(counts):
    return np.repeat(list(counts), list(counts.values())).astype(float)


@pytest.mark.parametrize(
    ("values", "codes"),
    [
        (repeated({1: 40, 2: 50, 3: 30, 4: 9, 7: 3, 8: 4, 9: 2}), [7, 8, 9]),
        (repeated({0: 60, 1: 70, 9: 3}), [9]),
        (repeated({1: 20, 2: 30, 3: 20, 96: 2, 97: 1}), [96, 97]),
        (repeated({-2: 3, -7: 4, 0: 50, 1: 30, 2: 20, 5: 3}), [-7, -2]),
        (np.append(np.arange(100.0, 5000, 37), [9998] * 4), [9998]),
        (repeated({-2: 9, -1: 20, 0: 30, 1: 25, 2: 10}), []),
        (repeated({-1: 5, 0: 50, 1: 45}), []),
        (repeated({0: 60, 1: 40, 2: 15, 3: 5, 4: 2, 7: 1}), []),
        (np.random.default_rng(0).normal(80, 12, 500).round(), []),
        (np.random.default_rng(0).normal(8, 5, 500).round(), []),
    ],
)
def test_codes_for_no_answer_are_told_from_values(values, codes):
    assert suspect_codes(*np.unique(values, return_counts=True)) == codes


def test_codes_can_be_declared_for_one_column_and_for_all():
    table = read_table(file_of(a=[1, 9, -1], b=[1, 9, -1]), missing={"*": [-1], "a": [9]})
    assert table[["a", "b"]].isna().sum().tolist() == [80, 40]


def test_every_remedy_is_an_option_that_settles_its_remark():
    content = file_of(a=["x", ""], b=[1, 2, 3, 99], c=["low", "mid", "high", "Refused"], d=["9:00", "14:30", "16:10"])
    remarks = read(content, ReadOptions()).findings.remarks
    assert {remark.column for remark in remarks} == set("abcd")
    for remark in remarks:
        assert remark not in read(content, ReadOptions().extended(**remark.change)).findings.remarks


def test_a_table_can_still_be_written_as_parquet():
    table = table_of(combinations(["Tea", "Juice", "Milk"], ";")[1], missing=np.array([-9]))
    assert infer_kinds(pd.read_parquet(io.BytesIO(table.to_parquet()))) == infer_kinds(table)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"read_as": {"c": "prose"}}, "cannot be read as"),
        ({"read_as": {"cc": "plain"}}, 'no column "cc"'),
        ({"leave_out": {"c": ["z"]}}, 'no value "z"'),
        ({"leave_out": {"c": ["a", "b"]}}, "Every row"),
        ({"header_rows": 7}, "header_rows"),
    ],
)
def test_a_wrong_option_is_explained(options, message):
    with pytest.raises(InputError, match=message):
        table_of(["a", "b"], **options)


def doubts_of(content, **options):
    return read(content, ReadOptions(**options)).findings.doubts


@pytest.mark.parametrize(
    "levels",
    [
        ["less_1_week", "1_4_weeks", "longer_6_months"],
        ["past 3 months", "3-6 months", "6 months - 1 year", "longer than 1 year"],
        ["Within the last week", "1 to 4 weeks", "1 to 6 months", "More than a year"],
        ["30 minutes", "2 hours", "3 days", "1 week"],
        ["Never", "Once a month", "2-3 times a month", "1 day a week", "3 days a week", "Daily"],
        ["very_dissatisfied", "somewhat_dissatisfied", "neither_satisfied"],
        ["Very unhappy", "Somewhat unhappy", "Neutral"],
        ["Neither agree nor disagree", "Somewhat satisfied", "Very satisfied"],
        ["Not at all important", "Slightly important", "Neutral", "Very important"],
        ["No, not at all", "Yes, somewhat", "Yes, very"],
        ["No, definitely not", "No, probably not", "Yes, probably", "Yes, definitely"],
        ["No", "Yes, sometimes", "Yes, often"],
    ],
    ids=lambda levels: levels[0],
)
def test_spans_go_by_their_units_and_half_a_scale_keeps_its_direction(levels):
    column = table_of(sorted(levels))["c"]
    assert (column.cat.ordered, column.cat.categories.tolist()) == (True, levels)


@pytest.mark.parametrize(
    "levels",
    [
        ["0-10", "5-20", "20-50", "50+"],
        ["Neutral", "Slightly keen", "Very keen"],
    ],
    ids=lambda levels: levels[0],
)
def test_an_order_that_is_not_sure_is_a_question(levels):
    content = file_of(a=levels, b=levels[::-1])
    assert [doubt.change for doubt in doubts_of(content)] == [{"orders": {"a": levels, "b": levels}}]
    assert infer_kinds(read_table(content))["a"] == "nominal"


@pytest.mark.parametrize("form", ["{}'{}\"", "{}’ {}”", "{} ft {} in", "{}'{}''"])
def test_feet_and_inches_are_a_measurement(form):
    table = table_of([form.format(*height) for height in [(5, 4), (5, 10), (6, 1)]] + ["NA"])
    np.testing.assert_array_equal(table["c"][:4], [64, 70, 73, np.nan])
    tall = table_of([form.format(*divmod(inches, 12)) for inches in range(62, 75)])
    assert infer_kinds(tall)["c"] == "continuous"


@pytest.mark.parametrize("name", ["Device", "deviceID", "Interviewer No.", "enumerator", "#VALUE!", "#REF!"])
def test_bookkeeping_is_set_aside_with_a_way_back(name):
    content = file_of(**{name: [3, 1, 4, 15, 9, 2, 6]})
    (doubt,) = doubts_of(content)
    assert infer_kinds(read_table(content))[name] == "ignore"
    assert EMMD(1, **doubt.change).fit(read_table(content)).kinds_[name] != "ignore"


def test_a_kind_of_device_and_a_number_of_devices_are_about_the_people():
    assert doubts_of(file_of(device=["mobile", "desktop", "tablet"], devices=[1, 2, 3, 4, 5])) == []


@pytest.mark.parametrize("name", ["ZIP5", "zip_5_digit", "home ZIP4", "Postal code"])
@pytest.mark.parametrize("start", [10_001, 2_101])
def test_postcodes_are_not_fitted(name, start):
    assert infer_kinds(table_of([f"{start + 37 * step:05}" for step in range(40)], name))[name] == "ignore"


@pytest.mark.parametrize("separator", [" ", ";", ", "])
@pytest.mark.parametrize("marks", [("1", "0"), ("x", "")])
def test_several_answers_beside_their_own_tick_boxes_count_once(separator, marks):
    options = ["bus", "train", "car", "walk"]
    chosen, cells = combinations(options, separator)
    boxes = {f"Q3_{index}": np.where(ticks, *marks) for index, ticks in enumerate(chosen.T)}
    kinds = infer_kinds(read_table(file_of(travel=cells, **boxes)))
    assert [name for name, kind in kinds.items() if kind != "ignore"] == ["x", *boxes]


@pytest.mark.parametrize(("last", "n_skipped"), [("e", 0), ("e", 30), ("none of these", 3)])
def test_a_block_of_tick_boxes_that_was_skipped_is_missing(last, n_skipped):
    ticks = np.random.default_rng(0).random((N, 5)) < 0.35
    ticks[:n_skipped] = False
    names = [f"uses: {option}" for option in [*"abcd", last]]
    content = file_of(
        **dict(zip(names, np.where(ticks.T, "x", ""), strict=True)), owns_car=["", "x"], owns_bike=["x", "", ""]
    )
    table, is_skipped = read_table(content), ~ticks.any(axis=1, keepdims=True)
    np.testing.assert_array_equal(table[names], np.where(is_skipped & bool(n_skipped), np.nan, ticks))
    assert not table["owns_car"].hasnans
    for doubt in doubts_of(content):
        np.testing.assert_array_equal(read_table(content, **doubt.change)[names], ticks)
    assert len(doubts_of(content)) == bool(n_skipped)


def test_a_slipped_cell_is_named():
    heights = np.random.default_rng(0).normal(170, 9, N).round(1)
    heights[6] = 17_000
    (doubt,) = doubts_of(file_of(height=heights))
    assert "17000 in row 7" in doubt.text
    assert np.flatnonzero(read_table(file_of(height=heights), **doubt.change)["height"].isna()).tolist() == [6]


def test_doubts_of_one_cause_are_one():
    scale, towns = [1, 2, 3, 4, 5, 3, 9], ["Oslo", "Bergen", "oslo", "Bodø", "unknown"]
    doubts = doubts_of(file_of(q1=scale, q2=scale[::-1], home=towns, work=[*towns, "Oslo"]))
    assert sorted(doubt.remedy for doubt in doubts) == [
        "Keep spellings apart",
        "Treat as missing",
        "Treat them as missing",
    ]
    assert doubts[0].change == {"missing": {"q1": [9], "q2": [9]}}


def test_a_dash_or_a_quotation_mark_that_a_word_processor_turned_makes_no_new_level():
    table = table_of(["1-2 years", "1–2 years", "1-2 years", "3-5 years", "6+ years"])
    assert table["c"].cat.categories.tolist() == ["1-2 years", "3-5 years", "6+ years"]
