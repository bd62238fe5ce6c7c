import io

import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import load_iris
from sklearn.metrics import adjusted_rand_score

import mixcore
from benchmarks.everyday_designs import DESIGNS
from benchmarks.no_groups import CLOUDS, NO_GROUPS
from mixcore import AutoMixture, FitCancelled, InputError, selection
from mixcore.datasets.designs import shape_design
from mixcore.datasets.simulate import with_missing_cells
from mixcore.io.options import ReadOptions
from mixcore.results.dataset import Dataset, File
from mixcore.results.shortlist import grouping_line
from mixcore.selection.editing import selection_code
from tests.storage.samples import FORMAT_1


@pytest.mark.parametrize("name", NO_GROUPS)
def test_no_groups_is_an_answer(name):
    table, kinds = NO_GROUPS[name](300, np.random.default_rng(0))
    model = AutoMixture(kinds=kinds).fit(table)
    assert (model.verdict_.n_groups, model.verdict_.finding in ("continuum", "nothing")) == (1, True)
    assert name not in CLOUDS or (model.n_components_, model.verdict_.headline[:15]) == (1, "No clear groups")


@pytest.mark.parametrize(
    "key", [("dependent counts", 3), ("zero heavy money", 3), ("ratings with a style", 4)], ids=str
)
def test_it_finds_groups_that_no_one_model_fits(key):
    table, labels = DESIGNS[key].sample(0)
    model = AutoMixture().fit(table)
    assert model.n_components_ == key[1]
    assert adjusted_rand_score(labels, model.labels_) > 0.85


def test_a_large_table_is_searched_on_a_sample_and_the_snapshots_rest_on_the_answer():
    table, labels = shape_design("C343").sample(20_000)
    table, snapshots = with_missing_cells(table.iloc[:, :4], 0.01), []
    model = AutoMixture().fit(table, callback=snapshots.append)
    assert (model.n_components_, model.converged_) == (3, True)
    assert [shot.verdict.n_components for shot in snapshots if shot.verdict] == [3, 3]
    assert snapshots[-1].verdict is model.verdict_
    assert snapshots[0].n_components > 20
    assert "sample of 1,500 rows" in model.warnings_[0]
    assert adjusted_rand_score(labels, model.labels_) > 0.85
    assert model.log_likelihood_ == pytest.approx(model.score_samples(table).sum())
    np.testing.assert_array_equal(model.partitions(table)[3], model.labels_)
    np.testing.assert_allclose(model.weights_, model.predict_proba(table).mean(axis=0), atol=1e-3)  # as at EM's end
    evidence = model.evidence_.set_index("n_components")
    assert evidence["bic"].idxmin() == evidence["score"].idxmax() == 3


@pytest.fixture(scope="module")
def irises():
    table, species = load_iris(return_X_y=True, as_frame=True)
    return table, species, AutoMixture().fit(table)


def test_the_shortlist_holds_different_fitted_groupings_that_can_be_saved(irises):
    table, species, model = irises
    first, *others = model.shortlist_
    assert first.verdict_ is model.verdict_
    assert 1 <= len(others) <= 2
    assert max(adjusted_rand_score(model.labels_, own.labels_) for own in others) < 0.9
    assert max(adjusted_rand_score(species, own.labels_) for own in others) > 0.8
    for own in others:
        file = io.BytesIO()
        mixcore.save(own, file)
        loaded = mixcore.load(file)
        np.testing.assert_array_equal(loaded.predict(table), own.labels_)
        assert loaded.verdict_.headline == own.verdict_.headline
        assert own.verdict_.headline.endswith("The evidence is for 2 groups.")
        assert eval(f"model{selection_code(loaded)}").log_likelihood_ == own.log_likelihood_


def test_every_rung_has_a_verdict_that_speaks_of_its_own_k(irises):
    table, _, model = irises
    for size in model.ladder_["n_components"]:
        other = model.with_components(size)
        assert other.verdict_.n_components == other.n_components_ == size
        assert other.ladder_.loc[other.ladder_["selected"], "bic"].item() == pytest.approx(other.bic(table))
        assert 1 <= len(other.verdict_.reasons) <= 4
        assert size == 1 or other.verdict_.headline.startswith(str(size))
    assert (selection.standard_errors(model, table)["standard_error"] > 0).all()


def test_a_grouping_is_put_in_one_line(irises):
    table, species, _ = irises
    dataset = Dataset.of(File("iris.csv", table.to_csv(index=False).encode()), ReadOptions())
    three, two = 2 - species.to_numpy(), (species == 0).to_numpy(int)
    assert grouping_line(dataset, three, two) == "Splits the recommended class 1 again, by petal width (cm)."
    assert grouping_line(dataset, two, three).endswith("Joins the recommended classes 1 and 2.")
    assert grouping_line(dataset, (table.iloc[:, 1] > 3).to_numpy(int), three).startswith(
        "Parted most by sepal width (cm). Cuts"
    )


def test_a_given_k_is_kept_but_not_endorsed_and_nothing_depends_on_labels_order_or_units():
    rng, labels = np.random.default_rng(0), np.arange(400) % 3 == 0
    table = pd.DataFrame({"x": 100 * np.exp(rng.standard_normal(400)), "y": rng.standard_normal(400) + 6 * labels})
    model, given = AutoMixture().fit(table), AutoMixture(3).fit(table)
    assert (given.n_components_, given.verdict_.runner_up, given.shortlist_[1].n_components_) == (3, 2, 2)
    assert "The evidence is for 2 groups" in given.verdict_.headline
    other = AutoMixture().fit(table[::-1] / 7, y=labels)
    np.testing.assert_array_equal(other.labels_[::-1], model.labels_)
    with pytest.raises(FitCancelled):
        other.fit(table, callback=lambda shot: shot.phase == "result")
    np.testing.assert_array_equal(other.labels_[::-1], model.labels_)
    with pytest.raises(InputError, match="distinct rows"):
        AutoMixture(500).fit(table)


@pytest.mark.parametrize("family", ["gaussian", "student", "sal"])
def test_a_chosen_family_is_kept(family):
    model = AutoMixture(family=family).fit(shape_design("C343", family).sample(400)[0])
    assert (model.n_components_, model.description_.split()[0].lower()) == (3, family)


def odd_table(name, rng):
    halves, quarters, trait = np.arange(600) % 2, np.arange(600) % 4, rng.normal(size=(600, 1))
    return {
        "two close pairs, far apart": (
            rng.normal(size=(600, 2)) + np.outer([0, 8, 100, 108], [1, 0])[quarters],
            quarters,
        ),
        "people who buy nothing": (rng.lognormal(3, 0.5, (600, 4)) * halves[:, None], halves),
        "one centre": (rng.normal(size=(600, 5)) * 15.0 ** halves[:, None], halves),
        "two camps of yes and no": (1 * (rng.random((600, 8)) < 0.2 + 0.6 * halves[:, None]), halves),
        "test items of one ability": (1 * (1.5 * trait + rng.logistic(size=(600, 12)) > 0), 0 * halves),
    }[name]


@pytest.mark.parametrize(
    "name",
    [
        "two close pairs, far apart",
        "people who buy nothing",
        "one centre",
        "two camps of yes and no",
        "test items of one ability",
    ],
)
def test_groups_that_distances_between_centres_misjudge(name):
    table, labels = odd_table(name, np.random.default_rng(0))
    model = AutoMixture().fit(table)
    assert model.n_components_ == labels.max() + 1
    assert adjusted_rand_score(labels, model.labels_) > 0.8


def test_a_column_that_the_sample_hardly_sees_misleads_no_row():
    rng, labels = np.random.default_rng(0), np.arange(30_000) % 3
    is_seen = rng.random(30_000) < 3e-3
    table = pd.DataFrame(
        {"a": rng.normal(5 * labels, 1 + 0.3 * labels), "b": rng.normal(5 * labels, 1.6 - 0.3 * labels)}
    )
    model = AutoMixture().fit(table.assign(rare=np.where(is_seen, rng.normal(size=30_000), np.nan)))
    assert "too few values" in model.margins_["reason"]["rare"]
    assert adjusted_rand_score(labels[is_seen], model.labels_[is_seen]) > 0.85


def test_verdicts_that_could_mislead():
    rng = np.random.default_rng(0)
    far_rows, wide = rng.normal(size=(200, 1)), rng.normal(size=(60, 8))
    far_rows[:4] += 1000
    wide[:30] += 50
    assert AutoMixture().fit(far_rows).n_components_ == 1
    assert AutoMixture().fit(wide).verdict_.headline == "2 groups, on strong evidence."
    assert (
        AutoMixture(max_components=1).fit(wide).verdict_.headline
        == "One class, as asked. The evidence is for 2 groups."
    )


def test_a_few_far_rows_do_not_count_as_a_group():
    table, labels = shape_design("C343").sample(500)
    table.iloc[:3, :4] += np.array([[60], [-45], [80]])
    model = AutoMixture().fit(table)
    assert model.n_components_ == 3
    assert adjusted_rand_score(labels, model.labels_) > 0.85


def test_a_model_of_format_1_offers_its_one_grouping_and_saves_again():
    file = io.BytesIO()
    mixcore.save(mixcore.load(FORMAT_1 / "auto.mixcore"), file)
    old = mixcore.load(file)
    assert [own.n_components_ for own in (*old.shortlist_, old.with_components(2))] == [2, 2]
    assert old.verdict_.headline in old.describe()
    with pytest.raises(InputError, match="Fit it again"):
        selection.overlap(old)


def test_figures_from_a_sample_of_the_rows_say_so():
    rng = np.random.default_rng(0)
    model = AutoMixture().fit(rng.normal(size=(4000, 2)) + 8 * rng.integers(2, size=(4000, 1)))
    sample, evidence = f"sample of {model.verdict_.n_rows:,.0f} rows", model.verdict_.evidence
    assert model.verdict_.reasons[0].endswith(f"against the best single class, in a {sample}.")
    assert f"in the search's {sample}" in model.describe()
    assert all(f"{bic:.1f}" in model.describe() for bic in evidence["bic"])
