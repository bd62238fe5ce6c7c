"""The rule on numbers alone, with no fit."""

import numpy as np
import pytest
from scipy import integrate, stats

from mixcore.models.auto.no_groups import least_visible
from mixcore.models.auto.rule import Measures, judge

SINGLE = Measures(1, "ladder", 1000, 1000, 1, 0, 0, 0, is_dependent=True)


def line(size, gain, separation, agreement=0.9, entropy=10, route="ladder", **changes):
    measures = Measures(size, route, 1000 - gain, 1000 - gain + entropy, size, separation, separation, 0.3, agreement)
    return measures._replace(**changes)


def answer(*lines, **options):
    ruling = judge([SINGLE, *lines], 200, **options)
    return lines[ruling.order[0] - 1].size if ruling.has_groups else 1


def test_classes_that_stand_apart_beat_a_better_fit_whose_classes_overlap():
    assert answer(line(2, 150, 5), line(4, 200, 2.8)) == 2
    assert answer(line(2, 150, 5), line(4, 200, 5)) == 4


def test_groups_need_a_clear_gain_and_distinct_classes():
    assert answer(line(2, 7, 4.5)) == 2
    assert answer(line(2, 5, 4.5)) == 1
    assert answer(line(2, 80, 2.7, entropy=150)) == 1
    assert answer(line(2, 80, 3.4, entropy=150)) == 2
    assert answer(line(2, 80, 3.4, entropy=150, agreement=0.3)) == 1


def test_twins_overrule_bic_both_ways():
    assert answer(line(2, 100, 4.5), twin_gain=60) == 1
    assert answer(line(2, 100, 7), twin_gain=60) == 2
    assert answer(line(2, 100, 4.5), twin_gain=-20) == 2
    assert answer(line(2, 0, 3.9), twin_gain=-40) == 2
    assert answer(line(2, 0, 3.9), twin_gain=-10) == 1
    assert answer(line(2, 0, 3.2), twin_gain=-40) == 1
    assert answer(line(2, -30, 3.9), twin_gain=-90) == 1


def test_a_column_that_nothing_goes_with_is_looked_past_and_a_few_far_rows_are_no_group():
    assert answer(line(2, 2, 8, is_column=True), line(3, 40, 3.8)) == 3
    assert answer(line(2, 150, 8, is_column=True), line(3, 40, 3.8)) == 2
    assert answer(line(2, 500, 8, n_groups=1)) == 1


def test_unmistakable_groups_are_not_joined():
    assert answer(line(2, 190, 8, silhouette=0.9), line(4, 200, 6.5)) == 4


@pytest.mark.parametrize(("n_rows", "n_columns"), [(40, 3), (100, 10)])
def test_the_least_visible_distance_is_where_the_expected_gain_is_clear(n_rows, n_columns):
    gap = least_visible(n_rows, n_columns)

    def divergence(x):
        density = (stats.norm.pdf(x, -gap / 2) + stats.norm.pdf(x, gap / 2)) / 2
        return density * (np.log(density) - stats.norm.logpdf(x, 0, np.sqrt(1 + gap**2 / 4)))

    gain = 2 * n_rows * integrate.quad(divergence, -15, 15)[0] - (n_columns + 1) * np.log(n_rows)
    assert gain == pytest.approx(6, abs=0.01)


def test_classes_that_explain_all_dependence_beat_fewer_with_a_trait_and_need_no_twins():
    with_trait, alone = line(2, 200, 4.6), line(3, 240, 3.5, entropy=300, is_latent_class=True)
    assert answer(with_trait, alone, twin_gain=180) == 3
    assert not judge([SINGLE._replace(is_dependent=False), alone], 200, twin_gain=180).has_groups
    assert answer(with_trait, alone._replace(bic=798), twin_gain=180) == 1
    assert answer(with_trait, alone._replace(separation=2.5), twin_gain=180) == 1
