"""The search, `fit_table`, `sweep` and EMMD give one K one BIC."""

import numpy as np
import pandas as pd
import pytest

from mixcore import EMMD, AutoMixture, analysis
from mixcore.selection import sweep


def four_groups(seed, n_rows=400):
    """Of unequal sizes and at unequal distances, so that each smaller K has one best answer."""
    rng = np.random.default_rng(seed)
    groups = rng.choice(4, n_rows, p=[0.4, 0.3, 0.2, 0.1])
    centres = np.array([[0, 0, 0], [6, 0, 0], [0, 16, 0], [10, 16, 3]])
    return pd.DataFrame(rng.normal(centres[groups]), columns=list("xyz")), groups


@pytest.mark.parametrize("covariance", ["EEE", "VVI", "VVV"])
@pytest.mark.parametrize("is_mixed", [False, True])
def test_a_sweeps_cell_emmd_and_the_fit_table_agree(covariance, is_mixed):
    table, groups = four_groups(0)
    margins = dict.fromkeys(table, "plain")
    if is_mixed:
        table["says"] = np.random.default_rng(1).random(len(table)) < 0.2 + 0.6 * (groups % 2)
        margins["says"] = "categorical"
    sizes = [1, 2, 3, 4]
    alone = [EMMD(size, covariance=covariance).fit(table).bic() for size in sizes]
    cells = sweep(EMMD(), table, [*sizes, 5], [covariance]).table["bic"][:4]
    model = EMMD(4, covariance=covariance, margins=margins, direct_effects=False).fit(table)
    lines = analysis.fit_table(model, table, n_components=4)["bic"]
    assert cells.tolist() == pytest.approx(alone, abs=0.5)
    assert lines.tolist() == pytest.approx(alone, abs=0.5)


@pytest.mark.parametrize("seed", [0, 1])
def test_the_ladders_likelihood_rises_and_is_near_the_fit_tables(seed):
    table = four_groups(seed)[0]
    model = AutoMixture().fit(table)
    ladder = model.ladder_.set_index("n_components").sort_index()
    assert analysis.fit_table(model, table)["bic"].tolist() == pytest.approx(ladder["bic"].tolist())
    lines = analysis.fit_table(model, table, n_components=ladder.index)
    assert (model.n_components_, ladder.index.tolist()) == (4, lines.index.tolist())
    assert ladder["n_parameters"].tolist() == lines["n_parameters"].tolist()
    assert (np.diff(ladder["log_likelihood"]) > 0).all()
    shortfalls = lines["log_likelihood"] - ladder["log_likelihood"]
    assert shortfalls.loc[:4].abs().max() < 1
    assert shortfalls.between(-3, 15).all()  # classes beyond the true ones fit noise, in many ways


@pytest.mark.filterwarnings("ignore::mixcore.MixcoreWarning")
def test_a_sweeps_likelihood_never_falls_with_one_class_more(shared):
    real = shared.load("ecoli")
    cells = sweep(EMMD(kinds=real.kinds), real.table, range(1, 8)).table
    steps = cells.pivot(index="n_components", columns="model", values="log_likelihood").diff()
    assert steps.min(axis=None) > -1


def test_a_k_that_no_start_can_keep_has_the_likelihood_of_the_last():
    table = pd.DataFrame(np.repeat([[0.0, 0], [0.5, 1], [9, 9.5], [9.5, 9]], 30, axis=0), columns=["x", "y"])
    kinds, margins = dict.fromkeys(table, "continuous"), dict.fromkeys(table, "plain")
    model = EMMD(2, covariance="EII", margins=margins, kinds=kinds, as_given=True).fit(table)
    lines = analysis.fit_table(model, table, n_components=7, n_replicates=19)
    assert lines.index.tolist() == list(range(1, 8))
    assert (np.diff(lines["log_likelihood"]) > -1e-6).all()
    assert (lines["n_starts"] > 0).all()
    assert (lines["n_repeated"] == 0).any()
