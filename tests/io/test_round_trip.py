"""Write a table in a random dialect, and read it back."""

import csv
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mixcore import DEMMD, InputError, infer_kinds, read_table

WORDS = ["plain", "two words", "Zürich", "a,b", "a;b", 'say "hi"', "None", "x|y", "line\nbreak", "=1+1"]


@st.composite
def tables(draw):
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    n_rows = draw(st.integers(12, 60))
    makers = [
        lambda: (rng.normal(size=n_rows) * 10.0 ** rng.integers(0, 6)).round(2),
        lambda: rng.poisson(3, n_rows).astype(float),
        lambda: pd.array(rng.choice(rng.choice(WORDS, 3, replace=False), n_rows), "str"),
    ]
    chosen = draw(st.permutations([makers[0], *draw(st.lists(st.sampled_from(makers), min_size=1, max_size=5))]))
    table = pd.DataFrame({f"größe {index}": make() for index, make in enumerate(chosen)})
    gaps = rng.random(table.shape) < draw(st.sampled_from([0, 0.15]))
    gaps[gaps.all(axis=1), 0] = False  # a line of bare separators is not a row
    return table.mask(gaps)


@st.composite
def saved(draw, table):
    separator, decimal = draw(st.sampled_from(",;\t|")), draw(st.sampled_from(".,"))
    thousands = draw(st.sampled_from(["", "\u00a0", "," if decimal == "." else "."]))
    missing, has_index = draw(st.sampled_from(["", "NA", "?", "."])), draw(st.booleans())
    encoding = draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le"]))
    minus = draw(st.sampled_from("-−"))

    def text(cell):
        if pd.isna(cell) or isinstance(cell, str):
            return missing if pd.isna(cell) else cell
        return f"{cell:,.2f}".removesuffix(".00").translate({44: thousands, 46: decimal, 45: minus})

    width = table.shape[1] + has_index
    rows = [[""] * has_index + list(table.columns)]
    rows += [[str(index)] * has_index + [*map(text, row)] for index, *row in table.itertuples()]
    padding = [""] * (width - 1) * draw(st.booleans())
    if draw(st.booleans()):
        rows.insert(draw(st.integers(1, len(rows) - 1)), [""] * width)
    rows = [["Yearly report", *padding], []][: draw(st.integers(0, 2))] + rows
    rows += [[], ["Source: our own survey", *padding]][draw(st.integers(0, 2)) :]
    stream = io.StringIO()
    quoting = draw(st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]))
    ending = draw(st.sampled_from(["\n", "\r\n"]))
    csv.writer(stream, delimiter=separator, quoting=quoting, lineterminator=ending).writerows(rows)
    return stream.getvalue().encode(encoding)


@pytest.mark.slow
@settings(max_examples=80)
@given(st.data())
def test_any_dialect_gives_the_same_table_and_kinds(data):
    table = data.draw(tables())
    found = read_table(data.draw(saved(table)))
    pd.testing.assert_frame_equal(found, table, check_dtype=False, check_exact=True)
    assert infer_kinds(found) == infer_kinds(table)


@pytest.mark.slow
@settings(max_examples=10)
@given(st.data())
def test_any_dialect_gives_the_same_clusters(data):
    table = data.draw(tables())
    assert DEMMD().fit(read_table(data.draw(saved(table)))).bic() == DEMMD().fit(table).bic()


@pytest.mark.slow
@settings(max_examples=300)
@given(st.text('019.,;\t "\n\r-%aN?', max_size=60).map(str.encode) | st.binary(max_size=40))
def test_any_bytes_give_a_table_or_an_input_error(content):
    try:
        table = read_table(content)
    except InputError:
        return
    assert len(table) > 0
    assert list(infer_kinds(table)) == list(table.columns)
