"""Are the classes apart? Both errors of the test, and the picture that it is made on."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.datasets import make_circles, make_moons
from sklearn.metrics import adjusted_rand_score

from benchmarks.everyday_designs import DESIGNS
from benchmarks.shape_designs import blobs
from mixcore import EMMD, AutoMixture, SurveyWeights, read_table
from mixcore.handover.methods import method_words
from mixcore.models.auto.gaps import GapTests, count_groups
from mixcore.plots.verdict import gaps_figure


def gaps_of(table, labels, weights=None):
    model = EMMD(labels.max() + 1, covariance="EEI", init=labels, max_iter=1).fit(table, sample_weight=weights)
    encoded = model._encode_for_fit(table, weights)
    distinct = np.empty(len(encoded.rows), int)
    distinct[encoded.inverse_index] = labels
    return GapTests(encoded.rows)(model.solution_.model, distinct)


def test_the_valley_is_as_deep_as_that_of_the_smoothed_density():
    labels, distance = np.arange(3000) % 2, 4.0
    [gap] = gaps_of(pd.DataFrame({"x": np.random.default_rng(0).normal(distance * labels)}), labels)
    spread = np.hypot(1, 0.4 * (3000 / 200) ** -0.2)
    density = stats.norm.pdf(np.linspace(0, distance / 2, 50)[:, None], [0, distance], spread).sum(axis=1)
    assert gap.depth == pytest.approx(1 - density[-1] / density.max(), abs=0.05)
    assert abs(gap.centres[gap.valley]) < 0.3
    assert gap.curve.sum() == pytest.approx(gap.heights.sum(), rel=0.01) == 3000


CUTS = {
    "a Gaussian": lambda rng: rng.normal(size=(400, 3)),
    "a flat hump": lambda rng: rng.random((400, 3)),
    "the steps of a count": lambda rng: rng.poisson(2, (400, 1)),
    "a count with a long tail": lambda rng: rng.negative_binomial(3, 0.4, (400, 1)),
    "a rating with two popular ends": lambda rng: rng.choice(5, (400, 1), p=[0.4, 0.08, 0.04, 0.08, 0.4]),
    "a pile of zeros": lambda rng: rng.normal(50, 5, (400, 1)) * (rng.random((400, 1)) < 0.55),
    "more columns than rows": lambda rng: rng.normal(size=(60, 100)),
}


@pytest.mark.parametrize("name", CUTS)
def test_cuts_of_one_population_seldom_show_a_gap(name):
    n_gaps = 0
    for seed in range(20):
        table = pd.DataFrame(CUTS[name](np.random.default_rng(seed))).astype(float)
        centred = (table - table.mean()).to_numpy()
        labels = (centred @ np.linalg.svd(centred, full_matrices=False)[2][0] > 0).astype(int)
        n_gaps += count_groups(gaps_of(table, labels)) - 1
    assert n_gaps <= 2


def test_two_humps_of_a_count_have_a_gap():
    labels = np.arange(600) % 3 // 2
    visits = np.random.default_rng(0).poisson(np.where(labels, 20, 3))
    assert count_groups(gaps_of(pd.DataFrame({"visits": visits}), labels)) == 2


def test_repeated_rows_are_evidence_and_survey_weights_are_not():
    rng, labels = np.random.default_rng(0), np.arange(300) % 2
    table = pd.DataFrame({"x": rng.normal(4.5 * labels)})
    plain, repeated, survey = (
        gaps_of(table, labels, weights)[0].errors for weights in (None, np.full(300, 4), SurveyWeights(np.full(300, 4)))
    )
    assert survey == pytest.approx(plain, rel=0.1)
    assert repeated > 1.5 * plain


def test_the_headline_gives_the_classes_and_the_groups():
    table = DESIGNS["zero heavy counts", 2].sample(0)[0]
    shading = AutoMixture().fit(table).verdict_
    assert (shading.headline.partition(",")[0], shading.finding) == (
        "2 classes that shade into each other",
        "continuum",
    )
    far = np.random.default_rng(0).normal(size=(2 * len(table), 2)) + np.repeat([[0], [12]], len(table), axis=0)
    pairs = AutoMixture().fit(
        pd.concat([table, DESIGNS["zero heavy counts", 2].sample(1)[0]]).assign(x=far[:, 0], y=far[:, 1])
    )
    assert pairs.with_components(4).verdict_.headline.startswith(
        ("4 classes, in 2 groups", "4 classes, as asked. Gaps part them into 2 groups")
    )


@pytest.mark.parametrize(
    "make",
    [
        lambda: make_circles(900, noise=0.04, factor=0.5, random_state=0),
        lambda: make_moons(600, noise=0.06, random_state=0),
    ],
    ids=["rings", "moons"],
)
def test_classes_that_tile_two_shapes_are_seen_to_join(make):
    (points, labels), shots = make(), []
    model = AutoMixture(max_components=5).fit(points, callback=shots.append)
    assert (model.verdict_.headline[:9], adjusted_rand_score(labels, model.predict(points))) == (
        "2 groups,",
        pytest.approx(1, abs=0.02),
    )
    n_tiles = model.parameters()["component"].nunique()
    assert [shot.n_components for shot in shots if shot.phase == "join"] == list(range(n_tiles - 1, 1, -1))
    assert "were joined" in method_words(model)


@pytest.mark.parametrize("size", [15, pytest.param(31, marks=pytest.mark.slow)])
def test_the_search_goes_past_ten_classes_unless_the_user_says_no(size):
    points, labels = blobs(size, 2, np.random.default_rng(1))
    model = AutoMixture().fit(points)
    assert (model.n_components_, adjusted_rand_score(labels, model.labels_) > 0.95) == (size, True)
    capped = AutoMixture(max_components=8).fit(points)
    assert (capped.n_components_ <= 8, capped.ladder_["n_components"].max()) == (True, 8)
    assert f"The evidence is for {size} " in capped.verdict_.headline


def test_segments_of_one_population_show_no_gap(shared):
    table = read_table(shared.SHARED / "inputs/faults/nothing.csv")
    verdict = AutoMixture(min_components=4, max_components=6, min_share=0.05).fit(table).verdict_
    assert (verdict.n_groups, [gap.is_gap for gap in verdict.gaps]) == (1, [False] * (verdict.n_components - 1))


def test_fewer_segments_than_groups_are_not_called_the_groups(shared):
    table = read_table(shared.SHARED / "inputs/faults/customers.csv").drop(
        columns=["age", "region", "churned", "truth"]
    )
    headline = AutoMixture(min_components=2, max_components=3).fit(table).verdict_.headline
    assert "segments, as asked" in headline
    assert headline.endswith("The evidence is for 4 groups.")


def test_a_dip_that_is_sure_but_shallow_is_marked_with_its_own_figures():
    labels = np.arange(3000) % 2
    [gap] = gaps_of(pd.DataFrame({"x": np.random.default_rng(0).normal(3.0 * labels)}), labels)
    shallow = replace(gap, depth=0.257, errors=4.26)
    figure = gaps_figure([shallow], ["a", "b"], [0, 1])
    assert figure.layout.annotations[0].text.endswith("no gap")
    assert figure.data[-1].text[0].startswith("25%, 4.2 s.e.")
