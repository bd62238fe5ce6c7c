"""Wherever a column of levels is a direction, its label names the level that it rises towards."""

import numpy as np
import pandas as pd
import pytest

from mixcore import CopulaMixture, plots
from mixcore.base.inputs import rows_of
from mixcore.data.titles import Titles
from mixcore.models.auto.no_groups import common_axes
from mixcore.plots.copula import circle_figure
from mixcore.plots.heatmaps import correlation_figure, meanings_figure
from mixcore.plots.verdict import axes_figure
from mixcore.results.correlations import most_different
from mixcore.results.latent import axis_correlations

NAME = "Cancelled their subscription"
RNG = np.random.default_rng(0)
LIKING, GROUPS = RNG.normal(size=400), np.arange(400) % 2
TABLE = pd.DataFrame(
    {
        "liking": LIKING,
        NAME: np.where(LIKING * (1 + 3 * GROUPS) + RNG.normal(size=400) > 0, "Stayed", "Cancelled"),
        "spend": RNG.normal(20 * GROUPS),
    }
)


def test_a_copulas_arrows_axes_and_sentence_name_the_level():
    model = CopulaMixture(2, burn_in=30, n_draws=60).fit(TABLE)
    assert all(matrix.loc["liking", NAME] > 0.5 for matrix in model.correlations_)  # those who like it stay
    titles = Titles().directed(model.solution_.model.schema)
    circle = circle_figure(model.class_maps(TABLE)[0], "axis 1", "axis 2", "black", titles)
    heatmap = correlation_figure(model.correlations_[0], titles)
    for labels in ([note.text for note in circle.layout.annotations], heatmap.layout.yaxis.ticktext):
        assert [label.startswith("Cancelled") for label in labels if label.endswith(" = Stayed")] == [True]
    assert " = Stayed" in plots.scatter(model, TABLE, 0).layout.xaxis.title.text
    lines = model.parameters()
    lines = lines[(lines["column"] == NAME) | (lines["detail"] == NAME)]
    assert f"“{NAME}” = Stayed" in most_different(lines, ["one", "two"], titles)

    axes = common_axes(model.solution_.model.schema, rows_of(model, TABLE))
    assert axes.loc["liking", "axis 1"] * axes.loc[NAME, "axis 1"] > 0
    assert f"{NAME} = Stayed" in axes_figure(axes, titles).layout.yaxis.ticktext


@pytest.mark.parametrize(
    ("levels", "kind", "end"),
    [
        (["Cancelled", "Stayed with us until today"], "binary", " = Stayed"),
        (["Cancelled", "Stayed"], "ordinal", " = Stayed"),
        (["Agree", "Neutral", "Disagree"], "ordinal", " → Disagree"),
        (["Disagree", "Neutral", "Agree"], "ordinal", ""),
        ([1, 2, 3], "ordinal", ""),
    ],
)
def test_a_latent_axis_names_the_level_unless_the_scale_rises(levels, kind, end):
    codes = np.arange(60) % len(levels)
    table = pd.DataFrame({NAME: pd.Categorical.from_codes(codes, levels, ordered=True)})
    found = axis_correlations(table, {NAME: kind}, 1.0 * codes[:, None])
    assert found.iloc[0, 0] == pytest.approx(1)
    (label,) = meanings_figure(found).layout.yaxis.ticktext
    assert label.startswith(NAME + end) if end else label == NAME
