from dataclasses import replace

import numpy as np
import pytest

from mixcore import EMMD
from mixcore.datasets.truth import true_mixture
from mixcore.lab.demonstrations import demonstrate
from mixcore.lab.playground import ALLOWED, LABEL, LabQuery, design_of, side_by_side, simulate
from mixcore.results.run import Run

CLAIMS = {
    1: lambda facts: min(np.diff(facts["trace"])) > 0 and facts["trace"][-1] > facts["trace"][0] + 100,
    2: lambda facts: facts["quantiles"] > 100 and max(facts["kmeans"], facts["modes"]) < 1,
    3: lambda facts: facts["on"] == 3 and facts["off"] > 20,
    4: lambda facts: (
        (facts["Heavy tails student"], facts["Skew sal"]) == ((2, 0), (3, 0))
        and facts["Heavy tails gaussian"][0] > 2
        and facts["Skew gaussian"][0] > 3
    ),
    5: lambda facts: facts["copula"] == 2 < facts["independent columns"],
    6: lambda facts: (facts["BIC"], facts["ICL"]) == (4, 3),
    7: lambda facts: facts["published"] > 8 and facts["adapted"] == 1 and facts["gain"] > 100,
}


@pytest.mark.parametrize("number", CLAIMS)
@pytest.mark.parametrize("seed", [0, pytest.param(1, marks=pytest.mark.slow)])
def test_each_demonstration_moves_and_shows_what_it_says(number, seed):
    lesson = demonstrate(number, seed)
    assert CLAIMS[number](lesson.facts), lesson.facts
    assert all(len(film.frames) > 1 for film in lesson.films.values())


def test_an_e_step_moves_no_ellipse_and_an_m_step_recolours_no_row():
    frames = demonstrate(1).films["EM"].frames
    for before, e_step, m_step in zip(frames[::2], frames[1::2], frames[2::2], strict=False):
        np.testing.assert_array_equal(e_step.probabilities, before.probabilities)
        np.testing.assert_array_equal(m_step.labels, e_step.labels)


def test_a_link_comes_back_whole_and_a_bad_value_falls_back_with_a_notice():
    extreme = LabQuery(**{name: allowed[-1] for name, allowed in ALLOWED.items()})
    assert LabQuery.parse(extreme.query() | {"other": "x"}) == (extreme, [])
    for text in ("", "0", "9", "-1", "2.5", "nan", "٣", "9" * 5000, "<b>"):
        assert LabQuery.parse({"k": text, "seed": "7"}) == (
            LabQuery(seed=7),
            ["The link's k is not a whole number from 1 to 8, so it is set to 3."],
        )
    assert LabQuery.parse({"shape": "1"})[0] == LabQuery()


@pytest.mark.parametrize("shape", ALLOWED["shape"])
def test_the_playground_has_the_overlap_that_it_states(shape):
    link = LabQuery(k=4, rows=10_000, overlap=8, imbalance=5, shape=shape, discrete=2)
    (design, error), table = design_of(link), simulate(link).table
    truth = true_mixture(design)
    guesses = np.array(list("ABCD"))[truth.score(truth.schema.encode(table)[0])[1].argmax(axis=0)]
    assert (guesses != table[LABEL]).mean() == pytest.approx(error, abs=0.01)
    assert error == pytest.approx(0.08, abs=0.01)
    assert design.weights.max() == pytest.approx(5 * design.weights.min())


def test_outliers_and_missing_cells_come_in_their_shares_and_lose_no_row():
    link = LabQuery(rows=1000, outliers=10, missing=50)
    table = simulate(link).table
    assert (len(table), (table[LABEL] == "outlier").sum()) == (1000, 100)
    assert table["x1"].isna().mean() == pytest.approx(0.5, abs=0.05)
    assert simulate(replace(link, model="sal")).file.content == simulate(link).file.content


def test_k_means_and_the_mixture_take_the_colours_of_the_true_classes():
    data = simulate(LabQuery(k=4, overlap=1, outliers=2))
    truth, k_means, mixture = side_by_side(Run(1, "", "", data, EMMD(4, "student", kinds=data.kinds).fit(data.table)))
    assert np.mean(mixture.labels == truth.labels) > 0.9
    assert f"{np.mean((k_means.labels != truth.labels)[truth.labels >= 0]):.1%} wrong" in k_means.title
