"""Rows that are not each one separate, attentive person raise a doubt, and their look-alikes raise none."""

import numpy as np
import pandas as pd
import pytest

from mixcore import InputError, infer_kinds, read_table
from mixcore.cli import main
from mixcore.io.options import ReadOptions
from mixcore.io.reader import read
from mixcore.project.choices import changed, undone
from mixcore.project.doubts import open_doubts, remedies
from mixcore.results.dataset import Dataset, File


def reading(table, **options):
    return read(table.to_csv(index=False).encode(), ReadOptions(**options))


def proposed_changes(table, **options):
    return [dict(doubt.change) for doubt in reading(table, **options).findings.doubts]


def measurements(n_rows, n_columns=4, seed=0, digits=1):
    return pd.DataFrame(np.random.default_rng(seed).normal(50, 10, (n_rows, n_columns)).round(digits)).add_prefix("x")


def ratings(n_rows, n_items, loading=0.6, n_levels=5, shift=0.0, seed=0):
    rng = np.random.default_rng(seed)
    traits = loading * rng.normal(size=(n_rows, 1)) + np.sqrt(1 - loading**2) * rng.normal(size=(n_rows, n_items))
    return pd.DataFrame(1 + np.digitize(traits + shift, np.linspace(-1.3, 1.3, n_levels - 1))).add_prefix("q")


def items(n_rows, n_items, purity, seed=0):
    rng = np.random.default_rng(seed)
    classes = rng.random((3, n_items)) < 0.5
    return pd.DataFrame(
        classes[rng.integers(3, size=n_rows)] ^ (rng.random((n_rows, n_items)) > purity), dtype=int
    ).add_prefix("i")


COPIED = {
    "ten times": (measurements(150), [10] * 150),
    "two columns": (measurements(150, 2), [10] * 150),
    "some twice": (measurements(400), [2] * 40 + [1] * 360),
    "one row often": (measurements(400), [50] + [1] * 399),
    "a long survey": (ratings(400, 20), [2] * 40 + [1] * 360),
    "few patterns, three times": (items(300, 6, 0.8), [3] * 300),
    "a large table": (measurements(30_000, digits=2), [2] * 30_000),
}


@pytest.mark.parametrize("has_serial", [False, True])
@pytest.mark.parametrize("name", COPIED)
def test_copies_are_counted_and_left_out_only_on_request(name, has_serial):
    people, repeats = COPIED[name]
    table = people.loc[people.index.repeat(repeats)].sample(frac=1, random_state=0).reset_index(drop=True)
    table = table.assign(row_id=table.index + 1) if has_serial else table
    whole = reading(table)
    (doubt,) = whole.findings.doubts
    assert doubt.text.startswith(f"{len(table) - len(people):,} of the {len(table):,} rows")
    assert len(whole.table) == len(table)
    kept = reading(table, **doubt.change)
    assert sorted(kept.table[people.columns].to_numpy().tolist()) == sorted(people.to_numpy().tolist())
    assert (len(kept.original), kept.findings.doubts) == (len(table), [])


def with_idle_customers(seed):
    table = measurements(600, 6, seed)
    table[:40] = 0.0
    table[40:80] = np.nan
    return table.assign(plan=np.resize(["a", "b", "c"], 600))


ORDINARY = {
    "few items": lambda seed: items(1000, 6, 0.8, seed),
    "many items": lambda seed: items(1000, 16, 0.8, seed),
    "nearly fixed answers": lambda seed: items(500, 30, 0.97, seed),
    "short ratings": lambda seed: ratings(2000, 6, seed=seed),
    "one attitude": lambda seed: ratings(800, 8, 0.9, seed=seed),
    "a floor of no symptoms": lambda seed: ratings(1000, 9, 0.75, 4, -1.8, seed),
    "all very satisfied": lambda seed: ratings(600, 12, 0.8, shift=1.5, seed=seed),
    "whole numbers": lambda seed: measurements(1000, 2, seed, 0),
    "three whole numbers": lambda seed: measurements(3000, 3, seed, 0),
    "idle customers": with_idle_customers,
    "a ceiling": lambda seed: (measurements(500, 3, seed) + measurements(500, 1, 99).to_numpy() * 3).clip(upper=220),
}


@pytest.mark.parametrize("name", ORDINARY)
def test_patterns_that_repeat_by_nature_raise_no_doubt(name):
    assert [proposed_changes(ORDINARY[name](seed)) for seed in range(4)] == [[]] * 4


@pytest.mark.parametrize("words", [None, ["Strongly disagree", "Disagree", "Neutral", "Agree", "Strongly agree"]])
@pytest.mark.parametrize("n_items", [8, 25])
def test_straight_liners_are_counted_once(n_items, words):
    table = ratings(500, n_items, 0.3).astype(float)
    table[:30] = np.resize([3, 4, 5], (30, 1)) * np.ones(n_items)
    table.iloc[:5, 0] = np.nan
    table = table.replace(dict(enumerate(words, 1))) if words else table
    assert proposed_changes(table) == [{"leave_out_rows": ["straight-liners"]}]
    kept = reading(table, leave_out_rows="straight-liners")
    assert (kept.positions.tolist(), kept.findings.doubts) == ([*range(30, 500)], [])


def test_a_block_that_was_not_asked_is_no_straight_line():
    table = ratings(500, 8).join(measurements(500, 2))
    table.iloc[:150, :8] = 0
    assert proposed_changes(table) == []


def visits(person="subject", occasion="visit", n_people=40):
    rng, ids = np.random.default_rng(0), np.repeat(np.arange(n_people), 3)
    columns = {person: 100 + 7 * ids, occasion: np.resize([1, 2, 3], len(ids)), "sex": np.array(["F", "M"])[ids % 2]}
    return pd.DataFrame(columns | {"score": rng.normal(size=len(ids)).round(3)})


@pytest.mark.parametrize(("person", "occasion"), [("subject", "visit"), ("Patient No.", "wave"), ("tier", "woche")])
@pytest.mark.parametrize("share", [1, 0.8])
def test_a_long_table_gets_a_row_for_each_person(person, occasion, share):
    table = visits(person, occasion).sample(frac=share, random_state=0).assign(record_id=lambda own: own.index)
    assert proposed_changes(table) == [{"one_row_per": person, "spread_by": occasion}]
    joined = reading(table, one_row_per=person, spread_by=occasion)
    scores = [f"score ({occasion} {visit})" for visit in (1, 2, 3)]
    expected = table.pivot(index=person, columns=occasion, values="score").loc[joined.table[person]]
    np.testing.assert_array_equal(joined.table[scores], expected)
    assert [name for name, kind in infer_kinds(joined.table).items() if kind != "ignore"] == ["sex", *scores]
    assert joined.table[person][joined.owners].tolist() == table[person].tolist()
    assert joined.findings.doubts == []


def test_purchases_are_summed_up_by_their_median_and_their_commonest_level():
    rng = np.random.default_rng(0)
    columns = {"order_id": np.arange(400), "customer_id": [f"C{one}" for one in rng.integers(60, size=400)]}
    table = pd.DataFrame(columns | {"spend": rng.gamma(4, 10, 400).round(2), "shop": rng.choice([*"abc"], 400)})
    table.loc[:1, "customer_id"] = None
    assert proposed_changes(table) == [{"one_row_per": "customer_id"}]
    joined = reading(table, one_row_per="customer_id").table
    assert joined["spend"][:2].tolist() == table["spend"][:2].tolist()  # a row with no ID is a person of its own
    by_customer, joined = table.groupby("customer_id"), joined[2:].set_index("customer_id").sort_index()
    assert joined["spend"].tolist() == by_customer["spend"].quantile(0.5, "lower").tolist()
    assert joined["shop"].tolist() == by_customer["shop"].agg(lambda shops: shops.mode()[0]).tolist()
    assert joined["number of rows"].tolist() == by_customer.size().tolist()


def test_imputations_are_not_spread():
    table = visits(".id", "Imputation_")
    assert proposed_changes(table) == [{"one_row_per": ".id"}]
    kinds = infer_kinds(reading(table, one_row_per=".id").table)
    assert [name for name, kind in kinds.items() if kind != "ignore"] == ["sex", "score"]


def test_a_wide_table_is_not_searched_for_ids_pair_by_pair(monkeypatch):
    """Any two of these columns have enough levels to name the rows, as an ID and a visit do."""
    table = pd.DataFrame(np.random.default_rng(0).integers(20, size=(300, 100))).add_prefix("q")
    compared, duplicated = [], pd.DataFrame.duplicated
    monkeypatch.setattr(pd.DataFrame, "duplicated", lambda own, names: compared.append(names) or duplicated(own, names))
    hidden = table.assign(unit=np.arange(300) // 10 * 7, step=np.arange(300) % 10)
    assert proposed_changes(hidden) == [{"one_row_per": "unit", "spread_by": "step"}]
    assert len(compared) < table.shape[1]


def test_a_shop_or_a_kind_of_customer_may_repeat():
    rng = np.random.default_rng(0)
    shops = {"store_id": rng.integers(40, size=300), "customer": rng.choice(["new", "old"], 300)}
    assert proposed_changes(measurements(300).assign(id=range(300), **shops)) == []


@pytest.mark.parametrize("name", ["Freq", "n", "combien"])
def test_counts_of_patterns_are_noticed_and_other_counts_are_not(name):
    table = items(1500, 6, 0.8)
    assert proposed_changes(table.value_counts().reset_index(name=name)) == [{"frequencies": {name: True}}]
    assert proposed_changes(table.assign(**{name: np.random.default_rng(0).poisson(4, 1500)})) == []


def test_options_for_rows_are_checked():
    content = visits().to_csv(index=False).encode()
    for options, message in (
        ({"leave_out_rows": "twins"}, "duplicates, straight-liners"),
        ({"spread_by": "visit"}, "needs one_row_per"),
        ({"one_row_per": "subjet"}, 'Did you mean "subject"'),
    ):
        with pytest.raises(InputError, match=message):
            read_table(content, **options)


def test_copies_may_differ_in_a_column_that_the_reader_sets_aside():
    table = measurements(200).iloc[[*range(200), *range(30)]]
    days = pd.date_range("2024-01-01", periods=7).strftime("%Y-%m-%d")
    assert len(reading(table.assign(day=np.resize(days, 230)), leave_out_rows=["duplicates"]).table) == 200


def test_copies_are_sought_among_the_columns_that_the_user_fits(tmp_path, capsys):
    path = tmp_path / "copies.csv"
    measurements(200).iloc[[*range(200), *range(30)]].assign(w=np.linspace(0.5, 2, 230)).to_csv(path, index=False)
    plain = Dataset.of(File(path.name, path.read_bytes()), ReadOptions())
    weighted = changed(plain, "chose a weight", weight_column="w")
    (doubt,) = open_doubts(weighted)
    assert (open_doubts(plain), doubt.text[:39]) == ([], "30 of the 230 rows, such as row 201, re")
    clean = changed(weighted, "left them out", **remedies(weighted, [doubt]))
    assert (len(clean.table), open_doubts(clean), len(undone(clean).table)) == (200, [], 230)
    assert len(changed(clean, "fitted it", weight_column=None).table) == 230
    assert len(read_table(path, **clean.options.given())) == 200
    main(["fit", str(path), "--k", "1", "--weights", "w", "--leave-out-rows", "duplicates"])
    assert "Left out 30 row(s)" in capsys.readouterr().err
    with pytest.raises(InputError, match='no column "weight"'):
        read_table(path, unfitted=["weight"])


def test_a_few_copies_with_a_new_weight_get_a_note():
    table = measurements(200).iloc[[*range(200), 0, 1]].assign(w=np.linspace(0.5, 2, 202))
    weighted = Dataset.of(File("few.csv", table.to_csv(index=False).encode()), ReadOptions())
    weighted = changed(weighted, "chose a weight", weight_column="w")
    assert (open_doubts(weighted), weighted.findings.notes[0].text[:17]) == ([], "2 of the 202 rows")


def test_the_shared_copies_with_a_new_weight(shared):
    path = shared.SHARED / "inputs" / "faults" / "copies_new_weight.csv"
    named = Dataset.of(File(path.name, path.read_bytes()), ReadOptions())
    named = changed(named, "named them", id_column="RespID", weight_column="Weight")
    clean = changed(named, "left them out", **remedies(named, open_doubts(named)))
    assert len(clean.table) == len(named.table.drop_duplicates(named.fitted_columns)) < len(named.table)


def test_rows_with_no_fitted_value_are_asked_about_once_a_column_is_set_aside():
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(200, 3)).round(3), columns=["x", "y", "age"])
    table.loc[:29, ["x", "y"]] = np.nan
    dataset = Dataset.of(File("survey.csv", table.to_csv(index=False).encode()), ReadOptions())
    assert not open_doubts(dataset)
    dataset = changed(dataset, "profiled age", profile_columns=("age",))
    (doubt,) = open_doubts(dataset)
    assert doubt.text.startswith("30 of the 200 rows, such as row 1, have no value in any fitted column.")
    dataset = changed(dataset, "left them out", **remedies(dataset, [doubt]))
    assert (dataset.reading.positions.tolist(), open_doubts(dataset)) == (list(range(30, 200)), [])
    assert len(changed(dataset, "fitted age again", profile_columns=()).table) == 200


@pytest.mark.parametrize("name", ["caseid", "PID", "studyid", "paid", "maxbid", "uricacid", "snelheid"])
def test_a_name_that_runs_on_into_id_marks_an_identifier_unless_it_is_a_word(name):
    numbers = np.random.default_rng(0).choice(10**6, 100, replace=False)
    kind = infer_kinds(pd.DataFrame({name: numbers}))[name]
    assert kind == ("ignore" if name in ("caseid", "PID", "studyid") else "continuous")
