import re
from dataclasses import replace

import numpy as np
import pytest

from mixcore import EMMD
from mixcore.datasets.benchmark_designs import UNIVARIATE
from mixcore.datasets.truth import true_mixture
from mixcore.lab.demonstrations import DEMONSTRATIONS, demonstrate
from mixcore.lab.lesson import Film
from mixcore.lab.playground import ALLOWED, LABEL, LabQuery, design_of, side_by_side, simulate
from mixcore.metrics.partitions import micro_precision
from mixcore.results.result import Result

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
    8: lambda facts: (
        facts["axes"] == ["spend rises with visits", "age falls with spend"]
        and all(own > 0.8 and others < 0.1 for own, others in facts["near the centre"])
    ),
    9: lambda facts: facts["before"] < 0.7 and facts["after"] > 0.9,
}


def sizes(ends):
    return [len(frame.ids) for frame in ends.values()]


def em_phrases(lesson, ends):
    frames = lesson.films["EM"].frames
    return [f"to {ends['EM'].log_likelihood:,.0f} in {sum(frame.phase == 'm-step' for frame in frames)} rounds"]


def start_phrases(lesson, ends):
    losses = max(frame.log_likelihood for frame in ends.values()) - np.array([f.log_likelihood for f in ends.values()])
    assert f"{losses[0]:,.0f} below the best" in lesson.films["Four equal slices"].ending
    return [f"ends {losses[0]:,.0f} below the best", f"{(losses <= 1).sum()} reached the best"]


def shape_phrases(lesson, ends):
    heavy, student, _, skewed, _, sal = sizes(ends)
    return [f"gives it {heavy} and {skewed}.", f"find {student} in the first", f"find {sal} in the second"]


def map_phrases(lesson, ends):
    (frame,) = ends.values()
    first, second = (class_map.loadings["axis 1"] for class_map in frame.class_maps)
    assert first["spend"] * first["visits"] > 0.7
    assert second["spend"] * second["age"] < -0.7
    one, other = (class_map.explained["axis 1"] for class_map in frame.class_maps)
    return [f"class 1, spend rises with visits ({one:.0%} of", f"class 2, age falls with spend ({other:.0%})"]


def latent_phrases(lesson, ends):
    (film,), groups = lesson.films.values(), lesson.facts["groups"]
    first, last = film.frames[0], film.frames[-1]
    assert first.phase == "random"
    before, after = (micro_precision(groups, frame.labels) for frame in (first, last))
    return [f"groups on {before:.0%} of the rows", f"the {len(last.ids)} classes match on {after:.0%}"]


# What each lesson's text must say, worked out from the last frames of its films alone.
PHRASES = {
    1: em_phrases,
    2: start_phrases,
    3: lambda _, ends: "starve and {} are left|stops at {}.".format(*sizes(ends)).split("|"),
    4: shape_phrases,
    5: lambda _, ends: "classes: BIC gives it {}.|correlations, and BIC gives it {}.".format(*sizes(ends)).split("|"),
    6: lambda _, ends: "best, and takes {}.|doubt, and takes {}.".format(*sizes(ends)).split("|"),
    7: lambda _, ends: "together from {},|logarithms and needs {},".format(*sizes(ends)).split("|"),
    8: map_phrases,
    9: latent_phrases,
}


@pytest.mark.slow
@pytest.mark.parametrize("number", range(1, len(DEMONSTRATIONS) + 1))
@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (1, 2))])
def test_each_demonstration_moves_and_ends_on_what_its_lesson_says(number, seed):
    lesson = demonstrate(number, seed)
    assert CLAIMS[number](lesson.facts), lesson.facts
    assert all(len(film.frames) > 1 and film.ending for film in lesson.films.values())
    ends = {title: film.frames[-1] for title, film in lesson.films.items()}
    assert [phrase for phrase in PHRASES[number](lesson, ends) if phrase not in lesson.text] == []
    for film in lesson.films.values():
        if named := re.search(r"K = (\d+)|(\d+) (?:\w+ )?class", film.ending):
            assert int(named[1] or named[2]) == len(film.frames[-1].ids)


@pytest.mark.parametrize("seed", range(5))
def test_the_random_axis_of_a_single_column_says_nothing_of_the_groups(seed):
    table, groups = UNIVARIATE["U7"].sample(1500, seed)
    _, spread = Film(table, []).axes({"x1": "continuous"})
    assert abs(np.corrcoef(spread.values, groups)[0, 1]) < 0.1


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
    assert extreme.demo == len(DEMONSTRATIONS)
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
    truth, k_means, mixture = side_by_side(
        Result.numbered(1, "", "", data, EMMD(4, "student", kinds=data.kinds).fit(data.table))
    )
    assert np.mean(mixture.labels == truth.labels) > 0.9
    assert f"{np.mean((k_means.labels != truth.labels)[truth.labels >= 0]):.1%} wrong" in k_means.title
