"""The copula and the MDGMM with the adaptive search's margins, ties and classes."""

import io

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.base import clone
from sklearn.metrics import adjusted_rand_score

import mixcore
from benchmarks.page_models import one_value_classes, page_model
from benchmarks.shape_designs import rings
from mixcore import MDGMM, CopulaMixture, InputError, selection
from mixcore.base.inputs import rows_of
from mixcore.data.titles import Titles
from mixcore.datasets.examples import EXAMPLES
from mixcore.results.correlations import most_different
from mixcore.results.dataset import Dataset
from mixcore.results.latent import most_parting
from mixcore.utils.paths import ASSETS
from tests.storage.samples import FORMAT_1

both = pytest.mark.parametrize("title", ["copula", "MDGMM"])


def correlated(n_rows, correlation, seed=0, n_columns=3):
    matrix = correlation + (1 - correlation) * np.eye(n_columns)
    return np.random.default_rng(seed).multivariate_normal(np.zeros(n_columns), matrix, n_rows)


@both
def test_penguins_are_their_species_and_not_their_islands(title):
    birds = pd.read_csv(ASSETS / "examples" / "penguins.csv")
    model = page_model(title, 3, None).fit(birds.drop(columns=["species", "sex", "year"]))
    assert adjusted_rand_score(birds["species"], model.labels_) > 0.9


BRIEF = [CopulaMixture("auto", burn_in=10, n_draws=20), MDGMM("auto", max_iter=5)]


def twelve_blobs(n_rows):
    groups = np.arange(n_rows) % 12
    return np.random.default_rng(0).normal(10 * np.column_stack([groups // 3, groups % 3])), groups


@pytest.mark.parametrize("model", BRIEF, ids=type)
def test_a_k_of_the_search_above_the_models_own_start_is_found(model):
    table, groups = twelve_blobs(360)
    assert adjusted_rand_score(groups, clone(model).fit(table).labels_) > 0.98


def test_a_k_that_a_copula_has_too_few_rows_for_is_named():
    model = clone(BRIEF[0]).fit(twelve_blobs(156)[0])
    assert model.n_components_ <= 8
    assert any("finds 12 classes" in note for note in model.warnings_)


@pytest.mark.slow
@pytest.mark.parametrize("model", BRIEF, ids=type)
def test_two_rings_are_named_when_the_classes_do_not_follow_them(model):
    table, groups = rings(2, 2, np.random.default_rng(0))
    fitted = clone(model).fit(table)
    assert adjusted_rand_score(groups, fitted.labels_) < 0.9
    assert any("2 curved groups" in note for note in fitted.warnings_)


def test_a_core_within_a_ring_starts_two_classes_and_needs_no_warning(shared):
    real = shared.load("ring")
    model = MDGMM(2, max_iter=5).fit(real.table)
    assert adjusted_rand_score(real.labels, model.labels_) > 0.98
    assert not any("curved groups" in note for note in model.warnings_)


@pytest.mark.parametrize("model", BRIEF, ids=type)
def test_latent_classes_of_a_few_items_are_a_start(model):
    rng, groups = np.random.default_rng(0), np.arange(300) % 2
    table = pd.DataFrame(rng.random((300, 6)) < 0.05 + 0.9 * groups[:, None])
    assert adjusted_rand_score(groups, clone(model).set_params(n_components=2).fit(table).labels_) > 0.9


@pytest.mark.slow
@both
def test_a_floor_and_whole_years_make_no_class(title):
    a, b, c = correlated(400, 0.4).T
    table = pd.DataFrame({"floor": a.clip(-0.4).round(2), "age": (21 + np.exp(1.6 + b)).round(), "x": c})
    kinds = dict.fromkeys(table, "continuous")
    model = page_model(title, "auto", kinds).fit(table)
    assert model.n_components_ == 1
    assert [*one_value_classes(table, kinds, table["floor"] > -0.4)] == ["floor = -0.4"]


@pytest.mark.slow(but=["MDGMM"])
@both
def test_zeros_that_come_together_make_no_class_unless_k_is_given(title):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(np.exp(0.5 * correlated(300, 0.4, n_columns=4)), columns=list("abcd"))
    is_zero = rng.random(300) < 0.4
    table[["a", "b", "c"]] *= ~(is_zero[:, None] ^ (rng.random((300, 3)) < 0.03))
    assert page_model(title, "auto", None).fit(table).n_components_ == 1
    if title == "copula":
        assert "Nearly all rows of a class have 0" in " ".join(page_model(title, 2, None).fit(table).warnings_)


@pytest.mark.slow
@both
def test_a_model_with_ties_and_margins_scores_saves_and_samples(title):
    rng = np.random.default_rng(0)
    labels = rng.integers(2, size=300)
    values = np.exp(0.5 * (correlated(300, 0.3) + 5 * labels[:, None])).round(3)
    table = pd.DataFrame(values, columns=list("abc")).assign(
        total=values.sum(axis=1),
        spend=rng.lognormal(size=300) * (rng.random(300) < 0.6),
        site=rng.choice([*"xyz"], 300),
    )
    model = page_model(title, 2, None).fit(table)
    assert model.margins_.loc["total", "margin"] == "left out"
    assert model.margins_.loc["site", "idle"] == (title == "copula")
    assert adjusted_rand_score(labels, model.labels_) > 0.95
    assert model.score_samples(table).sum() == pytest.approx(model.log_likelihood_)
    mixcore.save(model, file := io.BytesIO())
    np.testing.assert_array_equal(mixcore.load(file).score_samples(table), model.score_samples(table))
    drawn = model.sample(4000)[0]
    assert (drawn["spend"] == 0).mean() == pytest.approx((table["spend"] == 0).mean(), abs=0.05)
    assert np.log(drawn["a"]).mean() == pytest.approx(np.log(table["a"]).mean(), abs=0.15)
    assert {"a", "spend", "site"} <= set(model.parameters()["column"])
    if title == "MDGMM":
        means = selection.bootstrap(model, table, 10).query("parameter == 'mean' and column == 'a'")["value"]
        assert sorted(means) == pytest.approx(table["a"].groupby(labels).mean().tolist(), rel=0.03)
        assert model.transform(table).shape == (300, 3)


@pytest.mark.parametrize(
    "model",
    [CopulaMixture(1, burn_in=100, n_draws=300), MDGMM(1, dimensions=(1,), tol=1e-5)],
    ids=["copula", "MDGMM"],
)
def test_rounded_cells_are_scored_as_intervals(model):
    """The likelihood is the mean log density over each cell's interval, whose maximum has the variances plus 1/12."""
    table = pd.DataFrame((4 * correlated(1500, 0.7)).round() / 2).add_prefix("x")
    model.set_params(margins=dict.fromkeys(table, "plain"), kinds=dict.fromkeys(table, "continuous")).fit(table)
    spread = np.cov(table.T, bias=True) + np.eye(3) * 0.5**2 / 12
    expected = -stats.multivariate_normal(cov=spread).entropy()
    if isinstance(model, MDGMM):  # which spreads a cell given its factor, and not given the other cells
        noise = model.parameters().query("parameter == 'noise'")["value"]
        expected -= ((1 / noise).sum() - np.linalg.inv(spread).trace()) * 0.5**2 / 24
    assert model.log_likelihood_ == pytest.approx(1500 * expected, abs=1)


def test_the_sampler_spreads_each_cell_over_its_own_interval():
    values = np.exp(1.2 + 0.4 * correlated(3000, 0.5, n_columns=2)).round().clip(1)
    table, kinds = pd.DataFrame(values, columns=["a", "b"]), {"a": "continuous", "b": "continuous"}
    margins = {"a": "log", "b": "log"}
    copula = CopulaMixture(1, margins=margins, kinds=kinds).fit(table)
    by_em = mixcore.EMMD(1, margins=margins, kinds=kinds).fit(table)
    assert copula.log_likelihood_ == pytest.approx(by_em.log_likelihood_, abs=0.5)


@pytest.mark.slow
def test_classes_that_differ_only_in_a_dependence_of_levels_beat_the_guides():
    labels = np.arange(900) % 2
    values = np.where(labels[:, None], correlated(900, 0.9, 1, 4), correlated(900, 0.9, 2, 4) * [1, -1, 1, -1])
    table = pd.DataFrame(values, columns=list("abcd"))
    table[["c", "d"]] = np.digitize(values[:, 2:], [-1, -0.3, 0.3, 1])
    model = CopulaMixture(2, margins="auto", kinds={"c": "ordinal", "d": "ordinal"}).fit(table)
    assert sorted(matrix.loc["a", "b"] for matrix in model.correlations_) == pytest.approx([-0.9, 0.9], abs=0.05)
    sentence = most_different(model.parameters(), ["one", "two"], Titles())
    assert "and −0." in sentence
    assert "chance" not in sentence


def test_a_gap_within_chance_is_called_so():
    table = pd.DataFrame(correlated(200, 0.3) + 20 * (np.arange(200) % 2)[:, None], columns=list("abc"))
    assert "could be chance" in most_different(CopulaMixture(2).fit(table).parameters(), ["one", "two"], Titles())


def test_the_latent_film_starts_without_classes_and_ends_on_the_result():
    table, snapshots = pd.DataFrame(correlated(200, 0.3, n_columns=4) + 6 * (np.arange(200) % 2)[:, None]), []
    model = page_model("MDGMM", 2, None).fit(table, callback=snapshots.append)
    shown = [snapshot for snapshot in snapshots if snapshot.phase != "start"]
    assert shown[0].model.score(rows_of(model, table))[1] == pytest.approx(0.5, abs=0.01)
    assert model.log_likelihood_ == pytest.approx(max(snapshot.log_likelihood for snapshot in shown), abs=0.1)


def test_the_axes_that_part_all_the_classes_are_chosen():
    labels = np.arange(300) % 3
    points = correlated(300, 0, n_columns=3) + np.array([[0, 0, 0], [20, 5, 0], [20, 5, 6]])[labels]
    assert most_parting(points, labels, [(0, 1), (0, 2), (1, 2)]) == 1


def test_a_named_architecture_keeps_its_kinds_of_column():
    table = pd.DataFrame(np.exp(correlated(200, 0.5, n_columns=4))).add_prefix("x")
    table.loc[:70, "x0"] = 0
    assert MDGMM(2, "dgmm", margins="auto", max_iter=3).fit(table).architecture_ == "dgmm"
    with pytest.raises(InputError, match='"x0" cannot have the margin'):
        MDGMM(2, "dgmm", margins={"x0": "log+mass"}).fit(table)


@pytest.mark.slow
def test_the_chains_of_a_wide_table_mix():
    model = CopulaMixture(1, margins=None).fit(correlated(500, 0.3, n_columns=120))
    assert model.converged_
    assert model.acceptance_rates_["continuous correlations"] > 0.5


def test_the_default_mdgmm_finds_the_penguins():
    birds = mixcore.read_table(ASSETS / "examples" / "penguins.csv")
    labels = MDGMM(3).fit_predict(birds.drop(columns=["species", "sex", "year"]))
    assert adjusted_rand_score(birds["species"], labels) > 0.9


def test_the_default_copula_is_not_misled_by_skew():
    labels = np.arange(300) % 2
    table = np.exp(1.5 * (correlated(300, 0.3) + [2, -2, 2] * labels[:, None]))
    assert adjusted_rand_score(labels, CopulaMixture(2, burn_in=30, n_draws=30).fit_predict(table)) > 0.8


@pytest.mark.parametrize("name", ["copula", "mdgmm"])
def test_a_model_from_before_margins_keeps_the_papers_settings(name):
    settings = mixcore.load(FORMAT_1 / f"{name}.mixcore").get_params()
    assert (settings["margins"], settings.get("init", "nsep")) == (None, "nsep")


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1])
def test_an_mdgmm_that_pruned_too_far_goes_back_to_the_searchs_k(seed):
    dataset = Dataset.example(next(iter(EXAMPLES)))
    assert MDGMM("auto", kinds=dataset.kinds, random_state=seed).fit(dataset.table).n_components_ == 3
