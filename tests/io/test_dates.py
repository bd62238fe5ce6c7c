"""Dates are set aside unless the user wants them fitted, and are then shown as dates."""

import re

import numpy as np
import pandas as pd
import pytest

import mixcore
from mixcore import analysis
from mixcore.analysis.classified import classified
from mixcore.analysis.words import class_sentences
from mixcore.data.titles import Titles
from mixcore.handover.scoring import read_for
from mixcore.io.options import ReadOptions
from mixcore.io.reader import read
from mixcore.parsing.cells import to_numbers
from mixcore.parsing.dates import date_text

RNG, LABELS = np.random.default_rng(0), np.arange(200) % 2
DAYS = pd.Timestamp("2018-06-01") + pd.to_timedelta((1200 * LABELS + RNG.normal(0, 120, 200)).round(), "D")
TABLE = pd.DataFrame({"spend": RNG.normal(50, 9, 200).round(2), "joined": DAYS})


def file_of(joined):
    return TABLE.assign(joined=joined).to_csv(index=False).encode()


@pytest.mark.parametrize(
    "form",
    ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y 14:30", "%d-%b-%Y", "%B %d, %Y", "%Y/%m/%d", "%Y-%m-%dT09:00:00Z"],
)
def test_each_way_of_writing_a_date_gives_that_day(form):
    found = read(file_of(DAYS.strftime(form)), ReadOptions())
    assert [doubt.change for doubt in found.findings.doubts] == [{"kinds": {"joined": "continuous"}}]
    assert mixcore.infer_kinds(found.table)["joined"] == "ignore"
    assert [*map(date_text, to_numbers(found.table["joined"]))] == DAYS.strftime("%Y-%m-%d").tolist()


@pytest.mark.parametrize("numbers", [(DAYS - pd.Timestamp("1899-12-30")).days, DAYS.strftime("%Y%m%d")])
def test_numbers_can_be_read_as_dates(numbers):
    assert mixcore.read_table(file_of(numbers), read_as={"joined": "dates"})["joined"].tolist() == DAYS.tolist()


@pytest.mark.parametrize("joined", [DAYS, DAYS.tz_localize("UTC"), DAYS.date, DAYS.strftime("%d/%m/%Y")])
def test_fitted_dates_part_the_groups_and_are_shown_as_dates(joined):
    table = TABLE.assign(joined=joined)
    model = mixcore.EMMD(2, kinds={"joined": "continuous"}).fit(table)
    assert len(set(zip(model.labels_, LABELS, strict=True))) == 2
    early = model.labels_[0]
    assert (
        f"early joined ({DAYS[::2].mean():%Y-%m-%d} against"
        in class_sentences(classified(model, table).profiles, 2, Titles())[early]
    )
    cut = re.fullmatch(r"joined on or before (.*)", analysis.class_rules(model, table)["rule"][early])[1]
    assert DAYS[::2].max() <= pd.Timestamp(cut) < DAYS[1::2].min()


def test_day_or_month_first_is_never_guessed_in_silence_and_a_model_remembers_it():
    unsure = b"spend,joined\n50.5,01/02/2020\n41.5,03/04/2021\n47.5,05/06/2018\n"
    with pytest.raises(mixcore.InputError, match="whether the day or the month comes first"):
        mixcore.EMMD(1, kinds={"joined": "continuous"}).fit(mixcore.read_table(unsure))
    assert read(unsure, ReadOptions(read_as={"joined": "dates"})).findings.doubts[0].remedy == "Take the day"
    model = mixcore.EMMD(2, kinds={"joined": "continuous"}).fit(mixcore.read_table(file_of(DAYS.strftime("%d/%m/%Y"))))
    assert read_for(model, unsure, {}).table["joined"].dt.month.tolist() == [2, 4, 6]


def test_a_cell_that_is_no_date_is_named():
    content = file_of(["2021-02-30", *DAYS[1:].strftime("%Y-%m-%d")])
    with pytest.raises(mixcore.InputError, match='not a date: "2021-02-30" in row 1'):
        mixcore.EMMD(2, kinds={"joined": "continuous"}).fit(mixcore.read_table(content))
    assert '"2021-02-30" in row 1' in " ".join(mixcore.read_table(content, read_as={"joined": "dates"}).attrs["notes"])


NOW = pd.Timestamp.today().year


@pytest.mark.parametrize("form", ["%d/%m/%y", "%d-%b-%y"])
@pytest.mark.parametrize(
    ("name", "years"),
    [
        ("when", range(NOW - 85, NOW - 17)),
        ("when", range(NOW - 99, NOW + 1)),
        ("when", range(NOW - 3, NOW + 12)),
        ("when", range(NOW + 1, NOW + 30)),
        ("born", range(NOW - 97, NOW - 80)),
    ],
)
def test_a_year_of_two_digits_gets_the_century_that_makes_sense(form, name, years):
    typed = [pd.Timestamp(year, 3, 15).strftime(form) for year in years]
    assert np.floor(to_numbers(pd.Series(typed, name=name))).tolist() == list(years)
    table = mixcore.read_table("\n".join([name, *typed]).encode(), header=True, read_as={name: "dates"})
    assert table[name].dt.year.tolist() == list(years)
    assert f"read as {years[0]} to {years[-1]}" in " ".join(table.attrs["notes"])


def test_the_shared_birth_dates_lie_in_the_past(shared):
    table = mixcore.read_table(shared.SHARED / "inputs" / "faults" / "two_digit_years.csv")
    assert 1945 <= to_numbers(table["born"]).min() < to_numbers(table["born"]).max() < 2000
