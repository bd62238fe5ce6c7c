"""A saved model gives back no person's cells."""

import io
import json
import zipfile

import numpy as np
import pandas as pd
import pytest

import mixcore
from mixcore import EMMD, MDGMM, AutoMixture
from mixcore.storage.files import load_project, model_bytes
from tests.storage.samples import FORMAT_1, FORMAT_4


def contents(model):
    """The manifest's text, every number in it, and the arrays."""
    numbers = []
    with zipfile.ZipFile(io.BytesIO(model_bytes(model))) as file:
        text = file.read("manifest.json").decode()
        json.loads(text, parse_float=lambda digits: numbers.append(float(digits)))
        return text, numbers, [np.load(file.open(name)) for name in file.namelist() if name.endswith(".npy")]


def n_found(cells, numbers):
    return np.isclose(np.asarray(cells)[:, None], np.unique(numbers), rtol=1e-11, atol=0).any(axis=1).sum()


def held_cells(model, table):
    """For each measurement, how many of its cells are in the file, as they are or standardised."""
    _, numbers, arrays = contents(model)
    numbers = np.concatenate([numbers, *(array.ravel() for array in arrays if array.dtype.kind == "f")])
    schema = model.solution_.model.schema
    return {
        column.name: n_found(cells, numbers) + n_found((cells - column.centre) / column.scale, numbers[numbers != 0])
        for column in (*schema.given.columns, *schema.known_columns)
        if column.kind == "continuous"
        for cells in [table[column.name].dropna()]
    }


def people(n_rows=400):
    rng = np.random.default_rng(0)
    groups, is_male = rng.integers(2, size=(2, n_rows))
    age = rng.normal(45 + 8 * is_male, 9)
    return pd.DataFrame(
        {
            "x": rng.normal(6 * groups + age / 10),
            "y": rng.normal(3 * groups + 2 * is_male),
            "age": age,
            "income": rng.lognormal(9 + age / 40, 0.4),
            "sex": np.array(["f", "m"])[is_male],
        }
    )


def test_adjusters_and_covariates_are_drawn_like_the_tables_but_not_from_it():
    table = people()
    model = mixcore.load(model_bytes(EMMD(2, adjust_for=["age", "sex"], covariates="income").fit(table)))
    held = held_cells(model, table)
    assert held["age"] + held["income"] <= 2  # their medians
    drawn = model.sample(20_000)[0]
    assert n_found(table["age"], drawn["age"]) == n_found(table["income"], drawn["income"]) == 0
    for summary, tolerance in (
        (lambda rows: rows.groupby("sex")["age"].mean(), 0.5),
        (lambda rows: rows["sex"].value_counts(normalize=True).sort_index(), 0.01),
        (lambda rows: np.log(rows["income"]).quantile([0.1, 0.5, 0.9]), 0.03),
        (lambda rows: rows["age"].corr(rows["income"], "spearman"), 0.04),
    ):
        np.testing.assert_allclose(summary(drawn), summary(table), atol=tolerance)


@pytest.mark.parametrize("model", [AutoMixture(max_components=3), EMMD(2), MDGMM(2, max_iter=1)], ids=type)
def test_rows_of_weight_zero_leave_only_their_class(model):
    table = people(200)[["x", "y", "sex"]]
    loaded = mixcore.load(model_bytes(model.fit(table, sample_weight=np.arange(200) % 2)))
    assert held_cells(loaded, table[::2]) == {"x": 0, "y": 0}
    for result in (loaded, *map(getattr(loaded, "with_components", None), getattr(loaded, "rungs", dict)())):
        np.testing.assert_array_equal(result.labels_[::2], result.predict(table[::2]))


def test_tied_columns_and_slips_leave_no_cells():
    table = people().drop(columns="sex")
    table = table.assign(band=pd.cut(table["age"], [0, 40, 50, 60, 99]).cat.codes, wear=np.tanh(table["income"] / 9e4))
    table.loc[0, "y"] = 987.654
    model = EMMD(2, margins="auto").fit(table)
    assert sorted(type(tie).__name__ for tie in model.solution_.model.schema.redundancies) == [
        "Lookup",
        "Lookup",
        "Slip",
    ]
    assert "987.654" in model.describe()
    assert "987.65" not in contents(model)[0]
    assert max(held_cells(model, table).values()) <= 3  # the median and the ends
    drawn = mixcore.load(model_bytes(model)).sample(2000)[0]
    assert np.mean(drawn["band"].astype(int) == np.digitize(drawn["age"], [40, 50, 60])) > 0.96
    assert np.median(np.abs(drawn["wear"] - np.tanh(drawn["income"] / 9e4))) < 0.005


def test_a_model_keeps_how_deep_each_gap_is_and_no_histogram_that_could_show_a_lone_row():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"x": np.append(rng.normal(10 * (np.arange(200) % 2)), 5.0)})
    model = AutoMixture(2).fit(table, sample_weight=rng.uniform(1, 3, 201))
    (gap,), (kept,) = model.verdict_.gaps, mixcore.load(model_bytes(model)).verdict_.gaps
    assert np.count_nonzero(gap.heights[:, np.abs(gap.centres) < 0.5]) == 1
    assert (kept.pair, kept.depth, kept.errors, kept.is_gap) == (gap.pair, gap.depth, gap.errors, True)
    assert not [array for array in contents(model)[2] if len(gap.centres) in array.shape]


def test_the_file_does_not_tell_which_rows_gave_the_same_answers():
    table = pd.DataFrame(np.random.default_rng(0).random((301, 4)) < 0.5)
    by_row = [array for array in contents(EMMD(2).fit(table))[2] if len(table) in array.shape]
    assert [np.unique(array).tolist() for array in by_row] == [[0, 1]]


def test_earlier_files_lose_their_rows_when_they_are_saved_again():
    (run,) = load_project(FORMAT_4 / "steered.mixcore").results
    for model in (run.model, mixcore.load(FORMAT_1 / "weighted.mixcore")):
        kept = {key for entry in json.loads(contents(model)[0])["objects"] for key in entry}
        assert not kept & {"examples", "unweighted_rows", "groups"}
        np.testing.assert_array_equal(mixcore.load(model_bytes(model)).labels_, model.labels_)
