import numpy as np
import pandas as pd
import pytest

import mixcore
from mixcore import DEMMD, InputError, MixcoreWarning

GOOD = pd.DataFrame({"x": np.sin(np.arange(30.0)), "n": np.arange(30) % 7})


def with_cell(column, value):
    table = GOOD.astype({column: object})
    table.loc[4, column] = value
    return table.infer_objects()


@pytest.mark.parametrize(
    ("table", "kinds", "message"),
    [
        (pd.DataFrame(), None, "no columns"),
        (GOOD[:0], None, "no rows"),
        (GOOD[:1], None, "only one row"),
        (pd.DataFrame({"a": [1, 1, 1], "b": ["x"] * 3}), None, r'No column is left.*"a" \(constant'),
        (pd.DataFrame({"a": [1.5] * 3}), {"a": "continuous"}, r'"a" \(constant'),
        (GOOD, {"x": "ignore", "n": "ignore"}, "Every column is set to ignore"),
        (with_cell("n", -2), {"n": "count"}, '"n" has a negative count: "-2" in row 5'),
        (with_cell("n", 2.5), {"n": "count"}, '"n" has a count that is not a whole number: "2.5" in row 5'),
        (with_cell("x", np.inf), None, '"x" has an infinite value: "inf" in row 5'),
        (with_cell("n", -np.inf), {"n": "ordinal"}, '"n" has an infinite value'),
        (with_cell("x", 1e200), None, '"x" has a value too large'),
        (with_cell("x", "oops"), {"x": "continuous"}, '"x" has a value that is not a number: "oops" in row 5'),
        (GOOD, {"n": "binary"}, '"n" is set to binary but has 7 values'),
        (GOOD, {"n": "poisson"}, 'unknown kind "poisson"'),
        (GOOD, {"z": "count"}, 'kinds names "z"'),
        (GOOD.set_axis(["a", "a"], axis=1), None, 'share the name "a"'),
        (GOOD.assign(lists=[[1]] * 30), None, '"lists" holds lists'),
        (np.zeros(5), None, "1 dimension"),
        ("table.csv", None, "read_table"),
    ],
)
def test_a_bad_table_gets_a_message_that_names_the_cause(table, kinds, message):
    with pytest.raises(InputError, match=message):
        DEMMD(kinds=kinds).fit(table)


@pytest.mark.parametrize(
    "option", [{"family": "t"}, {"select": "aic"}, {"regularize": 0.5}, {"max_components": 0}, {"random_state": "a"}]
)
def test_a_bad_option_is_named(option):
    with pytest.raises(InputError, match=f"^{next(iter(option))} is"):
        DEMMD(**option).fit(GOOD)


@pytest.mark.parametrize("weights", [np.ones(3), -np.ones(30), np.zeros(30), np.full(30, np.nan), ["a"] * 30])
def test_bad_weights_are_refused(weights):
    with pytest.raises(InputError, match="sample_weight"):
        DEMMD().fit(GOOD, sample_weight=weights)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (GOOD.assign(twice=2 * GOOD["x"] + 1), '"x", "twice" are duplicates or collinear'),
        (GOOD.assign(day=GOOD["n"].map(dict(enumerate("MTWtFSs")))), '"n", "day" are duplicates'),
        (pd.DataFrame(np.random.default_rng(0).normal(size=(8, 12))), "12 columns and only 8 rows"),
        (pd.DataFrame({"a": ["x", "y"] * 60 + ["typo"], "b": np.sin(np.arange(121))}), 'very rare levels.*"typo"'),
        (pd.DataFrame({"n": np.random.default_rng(0).negative_binomial(1, 0.15, 300)}), '"n" varies . times as much'),
        (GOOD.assign(one=1), r'"one" is set aside \(constant'),
    ],
)
def test_an_awkward_table_fits_with_a_warning(table, message):
    with pytest.warns(MixcoreWarning, match=message):
        assert len(DEMMD().fit(table).labels_) == len(table)


@pytest.mark.parametrize("name", ["DEMMD", "EMMD", "CopulaMixture", "MDGMM", "AutoMixture"])
def test_a_fit_too_large_for_the_memory_is_refused_before_it_starts(name, monkeypatch):
    monkeypatch.setattr("mixcore.utils.memory.free_bytes", lambda: 2e8)
    table, snapshots = pd.DataFrame({"x": np.arange(30_000) / 7, "town": (np.arange(30_000) % 900).astype(str)}), []
    with pytest.raises(InputError, match=r"would need about [\d.]+ GB of memory, and 0.2 GB is free"):
        getattr(mixcore, name)(kinds={"x": "continuous", "town": "nominal"}).fit(table, callback=snapshots.append)
    assert snapshots == []
