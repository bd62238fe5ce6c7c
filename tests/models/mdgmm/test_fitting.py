import numpy as np
import prince
import pytest
from sklearn.cross_decomposition import PLSRegression
from sklearn.metrics import adjusted_rand_score, silhouette_score

from benchmarks.common import published_mdgmm
from benchmarks.latent_designs import simulate, two_layers
from mixcore import FitCancelled, InputError
from mixcore.data.encoded import encode_table
from mixcore.datasets.simulate import with_missing_cells
from mixcore.metrics import micro_precision, silhouette
from mixcore.metrics.gower import Silhouettes
from mixcore.models.mdgmm import nsep
from mixcore.models.mdgmm.architecture import ARCHITECTURES
from mixcore.selection import bootstrap

TABLE, KINDS, LABELS = simulate("m1", 250, 0)


def quick(*arguments, table=TABLE, **settings):
    kinds = {name: name.split()[0] for name in table}
    return published_mdgmm(*arguments, kinds=kinds, **{"max_iter": 4} | settings).fit(table)


@pytest.mark.slow(but=["m1"])
@pytest.mark.parametrize("name", ARCHITECTURES)
def test_training_beats_the_start_on_new_rows_and_recovers_the_classes(name):
    table, _, labels = simulate(name, 800, 1)
    table = with_missing_cells(table, 0.05)
    start, trained = (quick(3, name, table=table[:400], max_iter=limit) for limit in (0, 8))
    assert trained.score(table[400:]) > start.score(table[400:]) + 0.02
    assert adjusted_rand_score(labels[400:], trained.predict(table[400:])) > 0.85
    assert adjusted_rand_score(labels[:400], start.labels_) > 0.8


@pytest.mark.parametrize("name", ["dgmm", "m1"])
def test_autoclus_finds_three_classes_from_six_and_one_in_a_blob(name):
    table, _, labels = simulate(name, 400, 2)
    model = quick("auto", name, table=table)
    assert list(dict.fromkeys(model.history_["n_components"])) == [6, 5, 4, 3]
    assert list(dict.fromkeys(model.history_["phase"]))[-3:] == ["restart", "refit", "result"]
    assert adjusted_rand_score(labels, model.labels_) > 0.9
    assert quick("auto", name, table=simulate(name, 300, 2, 1)[0], max_components=3).n_components_ == 1


@pytest.mark.slow
def test_pruning_finds_the_dimension_and_drops_idle_layers():
    model = quick(3, dimensions=(4, 3, 2), prune=True)
    assert model.layers_.to_numpy().tolist() == [[2, 3], [1, 1]]
    table = simulate("m2", 250, 0)[0]
    heads = {"discrete_head": [(3, 2), (2, 2)], "continuous_head": [(3, 1)]}
    model = quick(3, "m2", table=table, prune=True, **heads)
    assert "discrete 2" not in model.layers_.index
    assert (model.n_components_, model.layers_.loc["discrete 1", "components"]) == (3, 1)


@pytest.mark.parametrize(("name", "seed"), [("dgmm", 1), ("dgmm", 2), ("m1", 1)])
def test_both_layers_are_recovered_and_beat_one_on_new_rows(name, seed):
    table, _, labels = two_layers(name, 1400, seed)
    size, dimensions = labels[0].max() + 1, (2,) if name == "dgmm" else (3, 2)
    one, two = quick(size, table=table[:700], dimensions=dimensions), quick((size, 2), table=table[:700])
    assert two.score(table[700:]) > one.score(table[700:]) + 0.1
    for truth, (_, found) in zip(labels[:, 700:], two.partitions(table[700:]).items(), strict=True):
        assert adjusted_rand_score(truth, found) > 0.85


def test_the_default_is_deep_only_where_the_classes_have_subgroups():
    table, _, labels = two_layers("dgmm", 600, 0)
    assert adjusted_rand_score(labels[1], quick(2, table=table).partitions(table)["layer 1"]) > 0.85
    assert quick(2, table=table, dimensions=(2,)).partitions(table).shape[1] == 1
    assert "deepening" not in set(quick(3).history_["phase"])


def test_pruning_loses_spare_factors():
    model = quick(3, table=simulate("dgmm", 800, 0)[0], dimensions=(5,), prune=True, max_iter=20)
    assert model.layers_.loc["layer 1", "dimension"] <= 3


def test_a_random_start_knows_nothing_and_then_learns():
    start, trained = (quick(3, "gllvm", init="random", max_iter=limit) for limit in (0, 25))
    assert start.log_likelihood_ < quick(3, "gllvm", max_iter=0).log_likelihood_ - 500
    assert trained.log_likelihood_ > start.log_likelihood_ + 500


def test_transform_shows_a_dgmms_classes_and_names_the_axes_of_any_layer():
    table, _, labels = simulate("dgmm", 300, 0)
    points = quick(3, table=table).transform(table)
    assert points.shape == (300, 2)
    assert silhouette_score(points, labels) > 0.5
    model, rows = quick(3).set_output(transform="pandas"), TABLE[5:9]
    assert list(model.transform(rows)) == list(model.get_feature_names_out()) == ["axis 1", "axis 2", "axis 3"]
    second = model.transform(rows, layer=2)
    assert (list(second), list(second.index)) == (["axis 1", "axis 2"], [5, 6, 7, 8])


def test_intervals_of_classes_far_apart_are_those_of_the_textbook():
    table, _, _ = simulate("m1", 300, 0, 2, distance=12)
    table = table[["continuous 0", "continuous 1", "continuous 2", "binary 0", "count 0"]]
    model = quick(2, table=table, dimensions=(2,))
    lines = bootstrap(model, table, 60).query("`class` == 0").set_index(["parameter", "column"])
    own, weight = table[model.labels_ == 0], model.weights_[0]
    assert lines.loc["weight", "standard_error"].item() == pytest.approx(np.sqrt(weight * (1 - weight) / 300), rel=0.3)
    for line in ("mean", "continuous 1"), ("rate", "count 0"):
        expected = own[line[1]].mean(), own[line[1]].sem()
        np.testing.assert_allclose(lines.loc[[line], ["value", "standard_error"]].squeeze(), expected, rtol=0.3)
    assert ((lines["low"] <= lines["value"] + 1e-6) & (lines["value"] - 1e-6 <= lines["high"])).all()


def test_one_run_gives_several_partitions():
    model = quick((3, 2), prune=True)
    partitions = model.partitions(TABLE)
    assert model.layers_["components"].tolist()[:2] == [3, 2]
    assert list(partitions) == ["layer 1", "layer 2"]
    np.testing.assert_array_equal(partitions["layer 1"], model.labels_)


@pytest.mark.parametrize(("keep", "column"), [("silhouette", "silhouette"), ("likelihood", "log_likelihood")])
def test_the_best_iteration_is_kept(keep, column):
    model = quick(2, dimensions=(3, 2), keep=keep, max_iter=12)
    trained = model.history_.query("phase == 'training'").set_index("iteration")
    assert trained.loc[model.kept_iteration_, column] == trained[column].max()
    assert model.log_likelihood_ == pytest.approx(trained.loc[model.kept_iteration_, "log_likelihood"], abs=3)
    assert model.silhouette_ == pytest.approx(silhouette(TABLE, model.labels_, KINDS))


def test_patience_ends_the_run_and_the_sample_grows():
    snapshots = []
    model = published_mdgmm(2, "gllvm", kinds=KINDS, tol=10, patience=2).fit(TABLE[:60])
    assert (model.n_iter_, model.converged_) == (4, True)
    published_mdgmm(2, "gllvm", kinds=KINDS, max_iter=17, patience=17).fit(TABLE[:60], callback=snapshots.append)
    assert list(dict.fromkeys(snapshot.model.n_points for snapshot in snapshots)) == [16, 32, 64, 128]


@pytest.mark.parametrize("name", ["m1", "m2"])
def test_a_row_has_the_same_place_alone_as_in_a_batch(name):
    table = with_missing_cells(TABLE, 0.1)
    model = quick(3, name, table=table)
    for layer in model.layers_.index:
        together = model.transform(table, layer)
        alone = np.vstack([model.transform(table[row : row + 1], layer) for row in range(8)])
        assert together.shape == (250, model.layers_.loc[layer, "dimension"])
        np.testing.assert_allclose(alone, together[:8], atol=1e-9)
    nothing = table[:1].map(lambda _: np.nan)
    np.testing.assert_allclose(model.transform(nothing), 0, atol=1e-9)
    np.testing.assert_allclose(model.predict_proba(nothing)[0], model.weights_)
    with pytest.raises(InputError, match="'layer 1', 'layer 2'"):
        model.transform(table, 3)


def test_order_and_units_do_not_matter():
    model, order = quick(3), np.random.default_rng(0).permutation(250)
    changed = TABLE.iloc[order, ::-1].assign(**{"continuous 0": 1000 * TABLE["continuous 0"] + 5})
    other = quick(3, table=changed)
    np.testing.assert_array_equal(other.labels_, model.labels_[order])
    assert other.log_likelihood_ == pytest.approx(model.log_likelihood_ - 250 * np.log(1000))


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        (["continuous 0", "continuous 1", "continuous 2"], "dgmm"),
        (["binary 0", "ordinal 0", "nominal 0"], "ddgmm"),
        (["continuous 0", "count 0", "binary 0"], "m1"),
        (["continuous 0", "binary 0"], "m1"),
    ],
)
def test_auto_gives_valid_sizes_for_few_columns(columns, expected):
    for name in ("auto", "gllvm", *["m2"] * (expected == "m1")):
        model = quick(2, name, table=TABLE[columns])
        assert model.architecture_ == name.replace("auto", expected)
        assert model.layers_.loc["layer 1", "dimension"] < len(columns)
        assert np.isfinite(model.score(model.sample(20)[0]))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"dimensions": (2, 3)}, r"smaller than the one before. For this table, \(3, 2\) is valid"),
        ({"dimensions": (12, 2)}, "at most 11"),
        ({"dimensions": 3}, "must list"),
        ({"dimensions": (3, 2), "architecture": "gllvm"}, r"only one latent variable. For this table, \(3,\)"),
        ({"architecture": "dgmm"}, 'Use architecture="m1"'),
        ({"architecture": "m2", "discrete_head": [(9, 2)]}, r"at most 8. For this table, \[\(3, 1\)\] is valid"),
        ({"discrete_head": [(2, 2)]}, "has no discrete_head"),
        ({"n_components": (30, 30)}, "900 paths"),
        ({"n_components": (2, 0)}, "whole number"),
        ({"n_components": []}, "whole number"),
        ({"n_components": "many"}, "'auto'"),
    ],
)
def test_an_invalid_architecture_is_told_a_valid_one(settings, message):
    with pytest.raises(InputError, match=message):
        quick(**settings)


def test_binomial_counts():
    model = quick(3, count_link="binomial")
    assert model.sample(2000)[0]["count 0"].max() <= TABLE["count 0"].max()
    with pytest.raises(InputError, match='"count 0" has a count above'):
        model.predict(TABLE.assign(**{"count 0": 1000}))
    assert len(model.fit(TABLE, sample_weight=1 * (TABLE["count 0"] < 8)).labels_) == 250


def test_the_reported_parameters_give_the_sampled_means():
    table = TABLE.assign(**{"continuous 0": 100 * TABLE["continuous 0"] + 50})
    model = quick(3, table=table)
    own = model.parameters().query("column == 'continuous 0'").groupby("parameter")["value"]
    drawn = model.sample(40_000)[0]["continuous 0"]
    assert drawn.mean() == pytest.approx(own.sum()["mean"], abs=2)
    assert drawn.var() == pytest.approx((own.get_group("loading") ** 2).sum() + own.sum()["noise"], rel=0.03)
    thresholds = model.parameters().query("column == 'ordinal 0' and parameter == 'threshold'")["value"]
    assert (np.diff(thresholds) > 0).tolist() == [True, True]


def test_extreme_cells_and_a_cancelled_fit():
    table = TABLE.assign(**{"count 0": TABLE["count 0"] ** 6, "continuous 1": TABLE["continuous 0"]})
    model = quick(3, table=table)
    wild = table[:3].assign(**{"count 1": 10**9, "continuous 2": -1e6})
    assert np.isfinite(model.score_samples(wild)).all()
    before = dict(vars(model))
    with pytest.raises(FitCancelled):
        model.fit(table, callback=lambda snapshot: snapshot.phase == "result")
    assert all(vars(model)[name] is value for name, value in before.items())


def test_the_start_uses_princes_mca_and_partial_least_squares(monkeypatch):
    table = TABLE.filter(regex="binary|nominal").astype(str)
    encoded = encode_table(table)
    schema, rows = encoded.schema, encoded.rows
    start = nsep.NSEP(schema, rows, None, Silhouettes(schema, rows), np.random.default_rng(0))
    scores = start._scores(start._points, 3)
    theirs = prince.MCA(3, engine="scipy").fit(table).row_coordinates(table)
    np.testing.assert_allclose(np.abs(scores[:, encoded.inverse_index].T), 2 * theirs.abs(), atol=1e-8)  # √(4 columns)

    monkeypatch.setattr(nsep, "_SCORE_VARIANCE", 0.0)
    outputs = np.sin(scores[:2] + scores[2])
    layer = start._regression(outputs, scores, np.ones((1, len(rows))))
    peer = PLSRegression(3).fit(scores.T[encoded.inverse_index], start._unit(outputs).T[encoded.inverse_index])
    np.testing.assert_allclose(layer.loadings[0], peer.coef_, atol=1e-8)


def test_heart_reaches_the_papers_accuracy(shared):
    real = shared.load("heart")
    assert micro_precision(real.labels, published_mdgmm(kinds=real.kinds, max_iter=6).fit_predict(real.table)) > 0.8


@pytest.mark.slow
def test_a_large_table_is_trained_on_a_sample_and_polished_on_all_rows(monkeypatch):
    table, _, labels = simulate("m1", 1500, 0)
    table.loc[1:, "continuous rare"], table.loc[:1, "continuous rare"] = np.nan, [1.5, 2.5]  # the sample misses it
    whole = quick(3, table=table, keep="likelihood")
    monkeypatch.setattr("mixcore.models.mdgmm.training.TRAINING_ROWS", 200)
    model = quick(3, table=table, keep="likelihood")
    polishing = model.history_.loc[model.history_["phase"].isin(["all rows", "result"]), "log_likelihood"]
    assert len(polishing) == 3
    assert polishing.is_monotonic_increasing
    assert model.score(table) == pytest.approx(model.log_likelihood_ / 1500)
    assert model.score(table) > whole.score(table) - 0.05
    assert adjusted_rand_score(labels, model.labels_) > adjusted_rand_score(labels, whole.labels_) - 0.03
    assert model.silhouette_ == pytest.approx(silhouette(table, model.labels_, model.kinds_))
