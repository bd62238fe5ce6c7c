"""Columns that others determine: what is found, what is left alone, and the way back from draws."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mixcore
from benchmarks.tied_designs import BUILDS, tied_table
from benchmarks.untied_designs import ITEM_DESIGNS, untied_items
from mixcore.base.inputs import rows_of
from mixcore.data.encoded import encode_table, redundant_columns
from mixcore.data.redundancy.search import RedundancyOptions


def redundancies_of(table, **options):
    found = redundant_columns(table, **options).found
    return [(type(redundancy).__name__, {column.name for column in redundancy.columns}) for redundancy in found]


def anonymous(table):
    """The same table with names that say nothing, and the way back to the old ones."""
    names = {f"v{(7 * place) % 101}": name for place, name in enumerate(table)}
    return table.set_axis(list(names), axis=1), names


# By design: the kind of tie, and how the names of all the columns that it changes begin.
EXPECTED = {
    "dummies": ("Dummies", "region"),
    "dummies less one": ("Dummies", "region"),
    "age and its band": ("Lookup", ("band", "senior")),
    "figures of the month": ("Lookup", ("prices", "rate", "confidence")),
    "town and province": ("Nested", "town"),
    "a total and its parts": ("Formula", "all"),
    "a scale and its items": ("Formula", "scale"),
    "a ratio and its parts": ("Formula", "burden"),
    "skipped with a phrase": ("Skipped", "use"),
    "skipped with zeros": ("Skipped", "use"),
    "skipped amounts and counts": ("Skipped", ("pay", "commute", "days")),
}
UNTIED = ["nothing tied", "questions that nearly agree", "a chain of choices", "a ceiling", "popular values"]


@pytest.mark.parametrize("missing", [0, 0.05])
@pytest.mark.parametrize("name", EXPECTED)
def test_each_tie_is_found_from_the_cells_alone(name, missing):
    (kind, starts), table = EXPECTED[name], tied_table(name, 3, 1, missing)[0]
    renamed, names = anonymous(table)
    found = redundancies_of(renamed)
    assert {other for other, _ in found} == {kind}
    assert {names[new] for _, changed in found for new in changed} == {old for old in table if old.startswith(starts)}


@pytest.mark.parametrize("name", UNTIED)
def test_dependence_is_no_tie(name):
    assert [redundancies_of(tied_table(name, size, seed)[0]) for size in (1, 3) for seed in range(3)] == [[]] * 6


@pytest.mark.parametrize(
    "name", ["dermatology", "digits", "wdbc", "cultivars27", "penguins", "zoo", "spam", "gss08", "hivtests"]
)
def test_real_groups_are_no_tie(shared, name):
    real = shared.load(name)
    assert redundancies_of(real.table, kinds=real.kinds) == []


@pytest.mark.parametrize("n_rows", [12, 30, 100])
def test_few_rows_show_no_tie_by_chance(n_rows):
    rng = np.random.default_rng(n_rows)
    for _ in range(10):
        cells = [
            rng.normal(size=(8, n_rows)).round(1),
            rng.random((12, n_rows)) < 0.2,
            rng.integers(4, size=(6, n_rows)),
        ]
        assert redundancies_of(pd.DataFrame(np.vstack(cells).T)) == []


def test_zeros_that_mark_a_group_are_answers():
    rng = np.random.default_rng(0)
    is_ill = rng.random(500) < 0.4
    table = pd.DataFrame({f"sign {index}": 1 * (is_ill & (rng.random(500) < 0.7)) for index in range(4)}).assign(
        ill=is_ill
    )
    assert [kind for kind, _ in redundancies_of(table.assign(fever=rng.normal(size=500)))] == ["Skipped"]
    assert redundancies_of(table.assign(fever=rng.normal(5 * is_ill))) == []


def test_a_gate_can_be_a_threshold_and_a_scale_gets_its_order_back():
    rng = np.random.default_rng(0)
    age, scale = rng.integers(10, 70, 600), ["Never", "Rarely", "Sometimes", "Often", "Always"]
    table = pd.DataFrame({name: np.where(age < 18, "Too young", rng.choice(scale, 600)) for name in "abc"}).assign(
        age=age
    )
    schema = encode_table(table, redundancy=RedundancyOptions()).schema
    assert '"Too young" where "age" is up to 17' in schema.redundancies[0].describe()
    assert {(column.kind, column.levels) for column in schema.categorical} == {("ordinal", tuple(scale))}


def test_narrow_categories_stay_if_they_tell_more_than_the_wide_ones():
    rng = np.random.default_rng(0)
    town = rng.integers(8, size=800)
    table = pd.DataFrame({"town": [*map(chr, 97 + town)], "province": np.where(town < 4, "north", "south")})
    assert redundancies_of(table.assign(x=rng.normal(3 * (town % 2)))) == [("Lookup", {"province"})]
    assert redundancies_of(table.assign(x=rng.normal(3 * (town < 4)))) == [("Nested", {"town"})]


def test_a_few_errors_hide_no_total():
    table = tied_table("a total and its parts", 1, 0)[0]
    table.loc[:3, "all"] += 25
    assert redundancies_of(table) == [("Formula", {"all"})]


def test_a_band_with_blurred_edges_is_left_out_but_a_mark_of_groups_is_not():
    rng = np.random.default_rng(0)
    age, group = rng.normal(45, 12, 2000), rng.random(2000) < 0.5
    assert redundancies_of(pd.DataFrame({"age": age, "old": age + rng.normal(0, 1.5, 2000) > 45})) == [
        ("Lookup", {"old"})
    ]
    assert redundancies_of(pd.DataFrame({"size": rng.normal(3.5 * group), "kind": group})) == []


@pytest.mark.parametrize("name", sorted({*EXPECTED, "shares of a whole"}))
def test_draws_keep_the_ties_and_every_column(name):
    table = tied_table(name, 1, 2)[0]
    model = mixcore.EMMD(1, margins="auto", covariance="auto").fit(table)
    drawn = model.sample(len(table))[0]
    assert list(drawn) == list(table) == list(model.margins_.index)
    again = redundancies_of(drawn, kinds=model.kinds_)
    assert [kind for kind, _ in again if kind != "Slip"] == [kind for kind, _ in redundancies_of(table)]
    for column in table.select_dtypes("number"):
        assert drawn[column].astype(float).mean() == pytest.approx(table[column].mean(), abs=0.25 * table[column].std())


def test_dummies_give_the_fit_of_the_one_column():
    table = tied_table("nothing tied", 3, 0)[0]
    one, spread = (
        mixcore.EMMD(3, margins="auto").fit(cells) for cells in (table, pd.get_dummies(table, columns=["region"]))
    )
    assert spread.log_likelihood_ == pytest.approx(one.log_likelihood_, abs=0.01)
    assert spread.n_parameters_ == one.n_parameters_


@pytest.mark.slow(
    but=["dummies less one", "skipped with zeros", "a total and its parts", "a ceiling", "age and its band"]
)
@pytest.mark.parametrize("name", BUILDS)
def test_the_build_does_not_change_k(name):
    assert [mixcore.AutoMixture().fit(tied_table(name, size, 0)[0]).n_components_ for size in (1, 3)] == [1, 3]


def test_a_slipped_cell_is_named_and_changes_nothing():
    table = tied_table("a slipped cell", 3, 0)[0]
    table.loc[0, "height"] = 17000
    slipped, blank = (mixcore.AutoMixture().fit(cells) for cells in (table, table.replace(17000, np.nan)))
    assert '"height" holds 17000' in slipped.ties_["description"].item()
    assert (slipped.labels_ == blank.labels_).mean() > 0.99
    with pytest.warns(mixcore.MixcoreWarning, match='far beyond.*"99999"'):
        far = slipped.predict_proba(table[:5].assign(height=99999.0))
    np.testing.assert_allclose(far, slipped.predict_proba(table[:5].assign(height=np.nan)))


def test_a_tie_can_be_undone_and_the_papers_models_seek_none():
    table = tied_table("a total and its parts", 1, 0)[0]
    for model in (mixcore.EMMD(1, margins="auto", as_given=given) for given in (["all"], True)):
        assert model.fit(table).ties_.empty
    assert mixcore.EMMD(1).fit(table).ties_.empty
    (left_out,) = mixcore.EMMD(1, margins={"all": "log"}).fit(table).ties_["columns"].item()
    assert left_out.startswith("spend")
    for given, message in ((["al"], "which the table lacks"), ("all", "Use a list of columns")):
        with pytest.raises(mixcore.InputError, match=message):
            mixcore.AutoMixture(as_given=given).fit(table)


def test_new_rows_need_no_column_that_was_left_out():
    table = tied_table("age and its band", 3, 0)[0]
    model = mixcore.AutoMixture().fit(table)
    np.testing.assert_array_equal(model.predict(table.drop(columns=["band", "senior"])), model.labels_)
    assert set(mixcore.analysis.class_profiles(model, table)["column"]) == set(table)


def test_skipped_cells_raise_no_residuals():
    rng = np.random.default_rng(0)
    group = rng.random(3000) < 0.5
    is_asked, scores = rng.random(3000) < 0.15 + 0.7 * group, rng.normal(2.5 * group, 1, (3, 3000))
    answers = np.where(rng.random((3, 3000)) < 0.15 + 0.7 * group, "Yes", "No")
    table = pd.DataFrame(np.where(is_asked, answers, "No car").T, columns=list("abc")).assign(
        car=is_asked, x=scores[0], y=scores[1]
    )
    model = mixcore.EMMD(2, margins="auto", direct_effects=False).fit(table)
    assert model.ties_["treatment"].tolist() == ["conditioned"]
    assert np.nanmax(mixcore.analysis.bivariate_residuals(model, table)) < 5


@pytest.mark.parametrize(("gap", "n_decimals"), [(6, 0), (30, 0), (1000, 3)])
def test_groups_far_apart_are_neither_ties_nor_levels(gap, n_decimals):
    rng = np.random.default_rng(3)
    shifts = np.outer(rng.integers(2, size=600), [gap, gap * (gap > 6), 0])
    model = mixcore.AutoMixture().fit(pd.DataFrame(50 + rng.normal(size=(600, 3)) + shifts).round(n_decimals))
    assert (model.n_components_, len(model.ties_)) == (2, 0)


def test_a_total_stays_if_its_parts_are_mostly_missing():
    table = tied_table("a total and its parts", 1, 0)[0]
    table.loc[80:, table.filter(like="spend").columns] = np.nan
    ((kind, (name,)),) = redundancies_of(table)
    assert (kind, name[:5]) == ("Formula", "spend")


def test_a_drawn_town_does_not_depend_on_the_class():
    drawn, labels = mixcore.EMMD(3, margins="auto").fit(tied_table("town and province", 3, 1)[0]).sample(5000)
    assert stats.chi2_contingency(pd.crosstab(labels, drawn["town"])).pvalue > 0.001


def test_long_tails_and_outliers_that_were_asked_for_are_no_slips():
    rng = np.random.default_rng(0)
    assert redundancies_of(pd.DataFrame(rng.lognormal(0, 1.5, (500, 30)))) == []
    table = pd.DataFrame(rng.normal(size=(300, 2)))
    table.loc[0, 0] = 500
    assert mixcore.EMMD(1, margins="auto", outliers="noise").fit(table).labels_[0] == -1


def test_a_skip_that_some_answers_break_is_a_question_and_never_costs_an_answer():
    table = tied_table("skipped with zeros", 1, 0)[0]
    strays = table.index[table["car"] == "No"][:3]
    table.loc[strays, "use 0"] = 1
    with pytest.warns(mixcore.MixcoreWarning, match='in all but 3 row.*Were those questions skipped.*add "car"'):
        assert mixcore.EMMD(1, margins="auto").fit(table).ties_.empty

    model = mixcore.EMMD(1, margins="auto", filter_questions=["car"]).fit(table)
    assert "The 3 row(s) with answers there keep them" in model.ties_["description"].item()
    n_cells = rows_of(model, table).n_observed
    is_skipped = (table["car"] == "No") & ~table.index.isin(strays)
    np.testing.assert_array_equal(n_cells, table.shape[1] - is_skipped * table.filter(like="use").shape[1])


def test_a_filter_question_with_no_block_is_named():
    table = tied_table("nothing tied", 1, 0)[0]
    with pytest.warns(mixcore.MixcoreWarning, match='one answer to "region"'):
        mixcore.EMMD(1, margins="auto", filter_questions=["region"]).fit(table)


@pytest.mark.parametrize("name", ["tests_false_skip", "clean_ten_items", "clean_six_items", "attitude_ladder"])
def test_a_class_that_says_no_throughout_is_no_skip(shared, name):
    assert redundancies_of(pd.read_csv(shared.SHARED / "inputs" / "faults" / f"{name}.csv")) == []


@pytest.mark.parametrize("name", ITEM_DESIGNS)
def test_yes_no_answers_show_no_tie(name):
    assert [redundancies_of(untied_items(name, seed)) for seed in range(15)] == [[]] * 15


def test_columns_that_are_left_out_give_the_fit_of_ignoring_them(shared):
    table = pd.read_csv(shared.SHARED / "inputs" / "faults" / "rfm_with_copies.csv")
    left_out, ignored = (mixcore.AutoMixture().fit(cells) for cells in (table, table.iloc[:, :3]))
    assert len(left_out.ties_) == 3
    np.testing.assert_array_equal(left_out.labels_, ignored.labels_)
    assert left_out.log_likelihood_ == pytest.approx(ignored.log_likelihood_)


@pytest.mark.parametrize("name", ["a total and its parts", "skipped amounts and counts", "a chain of choices"])
def test_what_a_fit_chose_can_be_given_to_the_next(name):
    table = tied_table(name, 1, 0)[0]
    first = mixcore.EMMD(1, margins="auto", as_given=table.columns[:1]).fit(table)
    second = mixcore.EMMD(1, margins=first.margins_["margin"].to_dict(), direct_effects=first.direct_effects_).fit(
        table
    )
    assert second.margins_["margin"].equals(first.margins_["margin"])
    assert second.direct_effects_ == first.direct_effects_


def test_a_formula_must_hold_beyond_the_rows_that_have_every_column():
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(400, 3)).round(3), columns=["first", "second", "rare"])
    table.loc[:299, "second"], table.loc[60:, "rare"] = table["first"], np.nan
    assert encode_table(table.head(300), redundancy=RedundancyOptions()).schema.redundancies
    assert not encode_table(table, redundancy=RedundancyOptions()).schema.redundancies


def test_dummies_name_the_answer_that_they_never_share():
    choices = np.random.default_rng(0).integers(4, size=(400, 1))
    table = pd.DataFrame(np.where(choices == np.arange(3), "No", "Yes"), columns=[*"abc"])
    (dummies,) = encode_table(table, redundancy=RedundancyOptions()).schema.redundancies
    assert dummies.describe().startswith('At most one of "a = No", "b = No" and "c = No" holds')
