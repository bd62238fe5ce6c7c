"""Rows that lack an adjuster form no class of their own, and are scored by summing over its values."""

import numpy as np
import pandas as pd
import pytest
from scipy import special
from sklearn.metrics import adjusted_rand_score

from mixcore import EMMD, AutoMixture, analysis, selection
from mixcore.base.inputs import needed_kinds, roles_of
from mixcore.results.maps import famd_axes


def with_gaps(adjuster, distance):
    """The adjuster shifts each column by several deviations, and an eighth of the rows lack it."""
    rng = np.random.default_rng(0)
    groups, hidden = rng.integers(2, size=400), rng.normal(size=400)
    hidden, cells = {"sex": (np.sign(hidden), np.where(hidden > 0, "m", "f")), "age": (hidden, 50 + 9 * hidden)}[
        adjuster
    ]
    values = rng.normal(size=(400, 3)) + np.outer(hidden, [4, -4, 3]) + np.outer(groups, [distance, distance, 0])
    return pd.DataFrame(values, columns=list("xyu")).assign(z=pd.Series(cells).mask(np.arange(400) < 50)), groups


def test_blank_adjuster_is_one_population(shared):
    table = pd.read_csv(shared.SHARED / "inputs" / "faults" / "blank_adjuster.csv")
    model = AutoMixture(adjust_for="sex", max_components=4).fit(table)
    assert (model.n_components_, len(model.labels_)) == (1, 600)
    assert '"sex" is missing in 69 rows' in model.warnings_[0]


@pytest.mark.parametrize(("adjuster", "distance"), [("age", 0), ("age", 5), ("sex", 5)])
def test_they_fall_into_the_true_groups_and_lie_among_them_on_the_map(adjuster, distance):
    table, groups = with_gaps(adjuster, distance)
    model = AutoMixture(adjust_for="z", max_components=3).fit(table)
    assert model.n_components_ == 1 + bool(distance)
    assert adjusted_rand_score(groups[:50] * distance, model.labels_[:50]) > 0.9
    np.testing.assert_array_equal(model.predict(table), model.labels_)
    for axis in famd_axes(table, needed_kinds(model), roles=roles_of(model)):
        assert axis.values[:50].std() < 1.3 * axis.values[50:].std()


def test_their_density_is_the_sum_over_the_levels_and_they_leave_the_estimates_alone():
    table = with_gaps("sex", 2)[0]
    model, complete = (EMMD(2, adjust_for="z").fit(rows) for rows in (table, table[50:]))
    pd.testing.assert_frame_equal(model.parameters(), complete.parameters())
    shares = table["z"].value_counts(normalize=True)
    given = [table[:50].assign(z=level) for level in shares.index]
    joint = np.log(shares.to_numpy())[:, None] + [*map(model.score_samples, given)]
    np.testing.assert_allclose(model.score_samples(table[:50]), special.logsumexp(joint, axis=0))
    expected = (special.softmax(joint, axis=0)[..., None] * [*map(model.predict_proba, given)]).sum(axis=0)
    np.testing.assert_allclose(model.predict_proba(table[:50]), expected)

    assert model.bic(table) == pytest.approx(complete.bic())
    assert analysis.fit_table(model, table)["bic"][2] == pytest.approx(complete.bic())
    errors = selection.standard_errors(model, table), selection.standard_errors(complete, table[50:])
    pd.testing.assert_frame_equal(*errors)
    split = selection.split_class(model, table, 0)
    np.testing.assert_array_equal(split.labels_, split.predict(table))
