import numpy as np
import pandas as pd
import pytest

from benchmarks.shared_tables import NAMES
from mixcore import InputError, infer_kinds, read_table
from mixcore.data.encoded import encode_table
from mixcore.datasets.examples import EXAMPLES
from mixcore.parsing.kinds import guess_kind
from mixcore.parsing.levels import with_order
from mixcore.parsing.scales import known_order

N = 400
COLUMNS = {
    "decimals": ("continuous", lambda rng: rng.normal(size=N)),
    "adult age": ("continuous", lambda rng: rng.normal(54, 8, N).round()),
    "age from birth": ("continuous", lambda rng: rng.integers(0, 90, N)),
    "school age": ("continuous", lambda rng: rng.integers(5, 19, N)),
    "blood pressure": ("continuous", lambda rng: rng.normal(125, 11, N).round()),
    "grams": ("continuous", lambda rng: 25 * rng.integers(110, 250, N)),
    "padded age": ("continuous", lambda rng: [f"{age:02d}" for age in rng.integers(5, 90, N)]),
    "year": ("continuous", lambda rng: rng.integers(1990, 2024, N)),
    "three years": ("ordinal", lambda rng: rng.integers(2007, 2010, N)),
    "events": ("count", lambda rng: rng.poisson(3, N)),
    "two rates": ("count", lambda rng: rng.poisson(rng.choice([2, 14], N))),
    "likert from 1": ("ordinal", lambda rng: 1 + rng.binomial(4, 0.3, N)),
    "likert from 0": ("ordinal", lambda rng: rng.binomial(4, 0.3, N)),
    "seven points": ("ordinal", lambda rng: 1 + rng.binomial(6, 0.4, N)),
    "zero to ten": ("ordinal", lambda rng: rng.integers(0, 11, N)),
    "codes": ("nominal", lambda rng: rng.choice([3, 6, 11, 40], N)),
    "zero or one": ("binary", lambda rng: rng.integers(0, 2, N)),
    "booleans": ("binary", lambda rng: rng.random(N) < 0.5),
    "words": ("nominal", lambda rng: rng.choice(["red", "green", "blue"], N)),
    "word scale": ("ordinal", lambda rng: rng.choice(["Low", "High", "Medium"], N)),
    "ordered categories": ("ordinal", lambda rng: pd.Categorical(rng.choice(list("zyx"), N), list("zyx"), True)),
    "numbers as text": ("continuous", lambda rng: rng.normal(size=N).astype(str)),
    "row numbers": ("ignore", lambda rng: 1000 + rng.permutation(N)),
    "padded numbers": ("ignore", lambda rng: [f"{index:05d}" for index in range(N)]),
    "free text": ("ignore", lambda rng: [f"Seen on day {index} and sent home" for index in range(N)]),
    "dates as text": ("ignore", lambda rng: rng.choice(["2024-01-31", "01/02/2024", "3 Mar 2024 10:30"], N)),
    "dates": ("ignore", lambda rng: pd.date_range("2024", periods=N)),
    "dates as numbers": ("ignore", lambda rng: 20240100 + rng.integers(1, 29, N)),
    "constant": ("ignore", lambda rng: np.ones(N)),
    "empty": ("ignore", lambda rng: np.full(N, np.nan)),
}


@pytest.mark.parametrize("case", COLUMNS)
def test_each_sort_of_column_gets_its_kind_and_a_reason(case):
    kind, make = COLUMNS[case]
    for seed in range(5):
        guess = guess_kind(pd.Series(make(np.random.default_rng(seed)), name="c"))
        assert (guess.kind, bool(guess.reason)) == (kind, True)


@pytest.mark.parametrize(
    ("name", "kind"),
    [("patient_id", "ignore"), ("PatientID", "ignore"), ("paid", "continuous"), ("Body mass index", "continuous")],
)
def test_a_name_can_mark_an_identifier(name, kind):
    assert guess_kind(pd.Series(np.random.default_rng(0).integers(10_000, 99_999, N), name=name)).kind == kind


@pytest.mark.parametrize(
    "order",
    [
        ["low", "Medium", "HIGH"],
        ["Strongly disagree", "Disagree", "Neither agree nor disagree", "Agree", "Strongly agree"],
        ["never", "sometimes", "very_often"],
        ["None", "mild", "severe"],
        ["0-4", "5-9", "10-14", "100-104"],
        ["<18", "18–24", "25 to 64", "65+"],
        ["under $20k", "$20-50k", "$50,000-99,999", "over $100k"],
        ["(-5, 0]", "(0, 5]", "(5, 10]"],
    ],
)
def test_scales_and_ranges_get_their_order(order):
    assert known_order(order[::-1]) == known_order(sorted(order)) == order
    assert encode_table(pd.DataFrame({"c": sorted(order) * 5})).schema.categorical[0].levels == tuple(order)


def test_the_user_can_reorder_levels():
    column = pd.Series([1.0, 2.0, 3.0, np.nan] * 3, name="c")
    assert encode_table(with_order(column, ["2", "3", "1"]).to_frame()).schema.categorical[0].levels == (2, 3, 1)
    with pytest.raises(InputError, match="must name each of its levels once"):
        with_order(column, ["2", "3"])


def test_inference_agrees_with_the_papers_without_seeing_names(shared):
    agreements = []
    for name in NAMES:
        kinds = shared.load(name).kinds
        table = read_table(shared.SHARED / "data" / f"{name}.csv")[list(kinds)]
        inferred = infer_kinds(table.set_axis(range(len(kinds)), axis=1))
        assert "ignore" not in inferred.values()
        agreements += [
            (ours == "continuous") == (theirs == "continuous")
            for ours, theirs in zip(inferred.values(), kinds.values(), strict=True)
        ]
    assert np.mean(agreements) >= 0.9


@pytest.mark.parametrize("title", EXAMPLES)
def test_every_example_reads_without_doubts(title, recwarn):
    example = EXAMPLES[title]
    table = read_table(example.content())
    assert {*example.kinds, example.label} - {None} <= set(table.columns)
    assert not recwarn.list
