import numpy as np
import pandas as pd
import pytest

import mixcore
from mixcore.explore.clouds import cloud_columns
from mixcore.explore.held import HeldResult, fit_held
from tests.explore.test_explanation import mixed

CORRELATIONS = {0: 0.8, 1: -0.6, 2: 0.0}


def crossing(size):
    """Three overlapping classes, each with a correlation of its own."""
    rng = np.random.default_rng(0)
    group = rng.choice(3, size, p=[0.5, 0.3, 0.2])
    x, noise, z = rng.normal(size=(3, size))
    rho = np.array([*CORRELATIONS.values()])[group]
    return pd.DataFrame({"x": x + 2 * group, "y": rho * x + np.sqrt(1 - rho**2) * noise, "z": z + 2.5 * (group == 1)})


@pytest.mark.parametrize("size", [900, pytest.param(6000, marks=pytest.mark.slow)])
def test_a_held_copula_has_each_classs_own_correlations_in_the_results_order(size):
    table = crossing(size)
    source = mixcore.Result(mixcore.EMMD(3).fit(table), table)
    source.rename(1, "Falling")
    held = HeldResult(fit_held(mixcore.CopulaMixture(burn_in=20, n_draws=40), source), source)
    found = [matrix.loc["x", "y"] for matrix in held.model.correlations_]
    assert found == pytest.approx(list(CORRELATIONS.values()), abs=0.15)
    assert (held.labels.tolist(), held.class_names) == (source.labels.tolist(), source.class_names)
    assert held.frames[-1].labels.tolist() == source.labels[source.dataset.shown_positions].tolist()


@pytest.mark.parametrize("model", [mixcore.CopulaMixture(burn_in=10, n_draws=20), mixcore.MDGMM()], ids=type)
def test_held_classes_stay_though_a_free_fit_would_leave_them(model):
    """They are in rising order of size, and cut across the real groups."""
    table = mixed(5.0).dropna().reset_index(drop=True)
    source = mixcore.Result(mixcore.EMMD(2).fit(table), table)
    is_young = (table["age"] < -0.5).to_numpy()
    source._scores = source.log_densities, np.array([is_young, ~is_young], float)
    held = fit_held(model, source)
    assert held.weights_ == pytest.approx([is_young.mean(), 1 - is_young.mean()], abs=0.03)
    assert ((held.predict(table) == 0) == is_young).mean() > 0.85


def test_a_column_is_named_only_if_its_levels_are_clouds_within_a_class():
    table = mixed(5.0).dropna().reset_index(drop=True)
    result = mixcore.Result(mixcore.EMMD(3).fit(table), table)
    noise, is_member = np.random.default_rng(0).normal(size=(len(table), 2)), table[["member"]].to_numpy() == "yes"
    assert cloud_columns(result, noise + 8 * is_member) == ["member"]
    assert cloud_columns(result, noise + 1.5 * is_member) == []
    assert cloud_columns(result, noise + 20 * result.labels[:, None]) == []
