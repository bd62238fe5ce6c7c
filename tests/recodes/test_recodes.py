import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mixcore
from mixcore import analysis
from mixcore.recodes import Clock, MergeLevels, Ranks, Reverse, Scale, WithinPerson
from mixcore.recodes.levels import rare_levels_merged

AGREE = ["Strongly disagree", "Disagree", "Neutral", "Agree", "Strongly agree"]
EVERY_KIND = [
    MergeLevels("town", {"Ely": "Fens", "Wisbech": "Fens"}),
    MergeLevels("size", {1: 1, 2: 1, 3: 2, 4: 3, 5: 3}),
    Reverse("mood"),
    Scale("Trust", ["t1", "t2", "t3"], reverse=["t3"]),
    WithinPerson(["s1", "s2", "s3", "s4"]),
    Ranks(["first", "second"]),
    Clock("hour"),
]


def questionnaire(n_rows=240, seed=0):
    """Two groups, with columns for each recode."""
    rng = np.random.default_rng(seed)
    side = rng.choice([-1, 1], n_rows)

    def rating(slope):
        return (3 + slope * side + rng.normal(0, 0.9, n_rows)).round().clip(1, 5).astype(int)

    options = np.array(["price", "range", "speed", "style"])
    choices = options[(rng.gumbel(size=(n_rows, 4)) + np.outer(side, [1, 0, 0, -1])).argsort(axis=1)]
    return pd.DataFrame(
        {"town": rng.choice(["Ely", "Leeds", "Wisbech", "York"], n_rows), "size": rating(0.5), "mood": rating(0.7)}
        | {name: np.array(AGREE)[rating(slope) - 1] for name, slope in (("t1", 1), ("t2", 1), ("t3", -1))}
        | {f"s{number}": rating(slope) for number, slope in enumerate([0.8, -0.8, 0.4, 0], 1)}
        | {"first": choices[:, 0], "second": choices[:, 1]}
        | {"hour": (18 + 5 * side + rng.normal(0, 2, n_rows)).round().astype(int) % 24}
    )


def test_each_recode_gives_what_pandas_and_scipy_give():
    raw = questionnaire()
    before, table = raw.copy(), mixcore.recode(raw, EVERY_KIND)
    points = raw[["t1", "t2", "t3"]].map(lambda answer: AGREE.index(answer) + 1)
    styles = raw[["s1", "s2", "s3", "s4"]]
    varies = styles.nunique(axis=1) > 1
    start = int(table.columns[-1].split()[-1].split(":")[0])
    assert table["town (recoded)"].tolist() == raw["town"].replace(["Ely", "Wisbech"], "Fens").tolist()
    assert table["size (recoded)"].tolist() == raw["size"].map({1: 1, 2: 1, 3: 2, 4: 3, 5: 3}).tolist()
    assert table["mood (reversed)"].tolist() == (6 - raw["mood"]).tolist()
    np.testing.assert_allclose(table["Trust"], (points["t1"] + points["t2"] + 6 - points["t3"]) / 3)
    np.testing.assert_allclose(table.filter(like="within")[varies], stats.zscore(styles[varies], axis=1), atol=1e-9)
    assert table.filter(like="within")[~varies].isna().all(axis=None)
    assert (
        table["speed (rank)"].tolist()
        == np.select([raw["first"] == "speed", raw["second"] == "speed"], [1, 2], 3).tolist()
    )
    assert 4 <= start <= 8
    assert table.iloc[:, -1].tolist() == ((raw["hour"] - start) % 24 + start).tolist()
    kinds = ["nominal", "ordinal", "ordinal", *["continuous"] * 5, *["ordinal"] * 4, "continuous"]
    assert list(mixcore.infer_kinds(table).values()) == kinds
    pd.testing.assert_frame_equal(raw, before)


def test_gaps_words_and_times_follow_the_documented_rules():
    raw = pd.DataFrame(
        {
            "a": [1, np.nan, np.nan, 5],
            "b": [2, 4, np.nan, 5],
            "c": [4, 2, 3, 1],
            "said": ["Agree", None, "Disagree", "Neutral"],
            "first": ["x", "y", None, "y"],
            "second": ["y", None, None, "y"],
            "at": ["23:30", "1:15 am", "2024-05-01 12:45:00", "12:00 AM"],
        }
    )
    table = mixcore.recode(
        raw, [Scale("S", list("abc"), "c"), Reverse("said"), Ranks(["first", "second"]), Clock("at", 5)]
    )
    np.testing.assert_allclose(table["S"], [5 / 3, 4, np.nan, 5])
    assert table["said (reversed)"].cat.codes.tolist() == [0, -1, 2, 1]
    assert table["said (reversed)"].dropna().tolist() == raw["said"].dropna().tolist()
    np.testing.assert_array_equal(
        table[["x (rank)", "y (rank)"]].astype(float).T, [[1, 3, np.nan, 3], [2, 1, np.nan, 1]]
    )
    assert table["at (from 5:00)"].tolist() == [23.5, 25.25, 12.75, 24]


def test_another_spelling_is_merged_too_unless_the_table_keeps_both_apart():
    for cells, merged in ((["ely", "York"], ["Fens", "York"]), (["Ely", "ely"], ["Fens", "ely"])):
        table = mixcore.recode(pd.DataFrame({"town": cells}), MergeLevels("town", {"Ely": "Fens"}))
        assert table["town (recoded)"].tolist() == merged


@pytest.fixture(scope="module")
def fitted():
    raw = questionnaire()
    return raw, mixcore.EMMD(2, covariance="VVI").fit(mixcore.recode(raw, EVERY_KIND))


def test_a_saved_model_recodes_a_few_raw_rows_with_what_it_learnt_from_all(fitted, tmp_path):
    raw, model = fitted
    mixcore.save(model, tmp_path / "model.mixcore")
    loaded, table = mixcore.load(tmp_path / "model.mixcore"), mixcore.recode(raw, EVERY_KIND)
    few = raw[(raw["mood"] > 3) & (raw["first"] != "price") & (raw["t1"] != AGREE[0])].head(5)
    assert loaded.recodes_ == model.recodes_
    np.testing.assert_array_equal(loaded.predict(raw), model.labels_)
    np.testing.assert_allclose(loaded.score_samples(few), model.score_samples(table)[few.index])
    np.testing.assert_array_equal(mixcore.Result(loaded, raw).labels, model.labels_)


def test_scoring_names_the_raw_column_that_is_absent_or_unknown(fitted):
    raw, model = fitted
    with pytest.raises(mixcore.InputError, match='lacks "t2", from which "Trust" is made'):
        model.predict(raw.drop(columns="t2"))
    for name, cell in (("t1", "Perhaps"), ("mood", 99), ("first", "colour"), ("hour", 31)):
        with pytest.warns(mixcore.MixcoreWarning, match=f'"{name}" has 3 cell.*{cell}.*count as missing'):
            scores = model.score_samples(raw.head(3).assign(**{name: cell}))
        np.testing.assert_allclose(scores, model.score_samples(raw.head(3).assign(**{name: np.nan})))


def test_a_model_that_lost_its_recodes_refuses_a_raw_table():
    raw = questionnaire()[["mood", "hour"]]
    table = mixcore.recode(raw, Reverse("mood"))
    table.attrs = {}
    with pytest.raises(mixcore.InputError, match=r"mood \(reversed\)"):
        mixcore.EMMD(1).fit(table).predict(raw)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: MergeLevels("town", {"Elly": "Fens"}), 'has no level "Elly"'),
        (lambda: MergeLevels("town", {"Ely": " "}), "is empty"),
        (lambda: Reverse("mod"), 'Did you mean "mood"'),
        (lambda: Reverse("town"), "no common order"),
        (lambda: Scale("S", ["t1", "s1"]), '"t1" has words and "s1" has numbers'),
        (lambda: Scale("S", ["s1", "hour"]), '"s1" runs from 1 to 5'),
        (lambda: Scale("mood", ["s1", "s2"]), "is taken"),
        (lambda: Scale("S", ["s1", "s2"], ["s3"]), "none of its items"),
        (lambda: WithinPerson(["s1", "s2"]), "at least 3"),
        (lambda: Ranks(["first", "town"]), "shares no option"),
        (lambda: Clock("town"), "no time of day"),
        (lambda: Clock("hour", 24), "from 0 to 23"),
        (lambda: [Reverse("s1"), Scale("S", ["s1", "s2"])], r'given way to "s1 \(reversed\)"'),
        (lambda: [Scale("S", ["s1", "s2"], fitted=False), Reverse("s1")], 'belongs to the scale "S"'),
        (lambda: "reverse", "is no recode"),
    ],
)
def test_a_recode_that_cannot_apply_is_refused_with_its_reason(make, message):
    with pytest.raises(mixcore.InputError, match=message):
        mixcore.recode(questionnaire(60), make())


def test_a_scale_describes_and_names_the_classes_of_its_fitted_items():
    raw = questionnaire()[["t1", "t2", "t3", "size"]]
    table = mixcore.recode(raw, Scale("Trust", ["t1", "t2", "t3"], "t3", fitted=False))
    result = mixcore.Result(mixcore.EMMD(2).fit(table), table)
    trust = mixcore.recode(raw, Scale("Trust", ["t1", "t2", "t3"], "t3"))["Trust"]
    lines = analysis.class_profiles(result).query("column == 'Trust'")
    assert list(result.model.kinds_) == list(raw)
    assert sorted(name.split(",")[0] for name in result.suggested_names) == ["High Trust", "Low Trust"]
    np.testing.assert_allclose(lines["estimate"], trust @ result.probabilities / result.probabilities.sum(axis=0))


@pytest.mark.parametrize(
    ("counts", "kind", "merged"),
    [
        ({"a": 90, "b": 60, "c": 2, "d": 1}, "nominal", {"c": "Other", "d": "Other"}),
        ({"a": 90, "b": 60, "c": 9, "d": 1}, "nominal", {"c": "Other", "d": "Other"}),
        ({1: 1, 2: 60, 3: 90, 4: 2, 5: 9}, "ordinal", {"1": "2", "4": "5"}),
        ({"no": 200, "yes": 1}, "binary", None),
    ],
)
def test_rare_levels_are_merged_until_none_is_left(counts, kind, merged):
    merge = rare_levels_merged(pd.Series(np.repeat(list(counts), list(counts.values())), name="x"), kind)
    assert (merge.levels if merge else None) == merged
