"""Floors, ceilings, heaps and few values; and a small group far from the rest."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.optimize import minimize

from benchmarks.structure import distant_table
from mixcore import DEMMD, EMMD, AutoMixture


@pytest.mark.parametrize("side", [1, -1])
def test_a_censored_column_has_the_likelihood_and_the_estimates_of_a_tobit_model(side):
    values = np.minimum(np.random.default_rng(0).normal(92, 12, 4000), 100)
    table = pd.DataFrame({"x": side * values})
    model = EMMD(1, margins={"x": "plain+censored"}).fit(table)

    def loss(free):
        return -np.where(values < 100, stats.norm.logpdf(values, *free), stats.norm.logsf(100, *free)).sum()

    best = minimize(loss, [90, 10], method="Nelder-Mead")
    assert -best.fun - 1.5 < model.log_likelihood_ <= -best.fun + 1e-6  # a lower bound, and a close one
    mean, variance = model.parameters()["value"][1:]
    np.testing.assert_allclose([side * mean, np.sqrt(variance)], best.x, atol=0.3)
    drawn = side * model.sample(50_000)[0]["x"]
    assert np.isclose(drawn, 100).mean() == pytest.approx((values == 100).mean(), abs=0.015)
    assert drawn.max() == pytest.approx(100)
    assert EMMD(1, margins="auto").fit(table).margins_["margin"].item() == "plain+censored"


def test_a_zero_that_values_do_not_run_up_to_keeps_its_point_mass():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"spend": rng.lognormal(4, 0.5, 1000) * (rng.random(1000) < 0.7)})
    assert EMMD(1, margins="auto").fit(table).margins_["margin"].item() == "log+mass"


def test_a_point_mass_needs_a_reason():
    values = np.random.default_rng(0).normal(50, 12, 1000).round(2)
    heaped, standard = (pd.DataFrame({"x": np.where(np.arange(1000) < n_rows, 54, values)}) for n_rows in (50, 400))
    for table, has_mass in ((heaped, False), (standard, True)):
        model = DEMMD(margins="auto", covariance="auto").fit(table)
        assert (model.n_components_, model.margins_["margin"].item().endswith("+mass")) == (1, has_mass)


@pytest.mark.parametrize("margin", ["plain+mass", "plain+censored", "categorical", "thresholds"])
def test_values_on_a_grid_have_a_density_in_any_units(margin):
    table = pd.DataFrame({"x": np.random.default_rng(0).normal(4, 6, 800).clip(0).round()})
    whole, tenths = (EMMD(1, margins={"x": margin}, kinds=["continuous"]).fit(table * unit) for unit in (1, 0.1))
    assert tenths.log_likelihood_ == pytest.approx(whole.log_likelihood_ + 800 * np.log(10), abs=0.01)


def test_few_values_are_levels_with_their_own_shares():
    values, shares = np.array([0.125, 0.417, 1.5, 4, 7, 10, 15]), np.array([2, 2, 15, 18, 14, 12, 37]) / 100
    table = pd.DataFrame({"years": values.repeat((600 * shares).round().astype(int))})
    model = AutoMixture().fit(table)
    assert model.n_components_ == 1
    np.testing.assert_allclose(np.exp(model.score_samples(pd.DataFrame({"years": values}))), shares, atol=2e-3)
    np.testing.assert_allclose(np.unique(model.sample(5000)[0]), values)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [2, 5, 6])
def test_a_distant_group_of_three_in_a_thousand_is_found(seed):
    table, groups = distant_table(seed, 0.003)
    for model in (AutoMixture(), DEMMD(margins="auto", covariance="auto"))[: 1 + (seed == 5)]:
        model.fit(table)
        assert ((model.labels_ == model.n_components_ - 1) != (groups == groups.max())).sum() < 10
        assert model.weights_[-1] == pytest.approx((groups == groups.max()).mean(), rel=0.1)


def test_long_tails_and_rare_codes_make_no_remote_group():
    rng = np.random.default_rng(0)
    tails = pd.DataFrame(rng.normal(size=(30_000, 4)) / np.sqrt(rng.chisquare(3, (30_000, 1)) / 3))
    coded = pd.DataFrame(rng.normal(50, 8, (30_000, 4)).round(1))
    coded.loc[:45, 0] = 999
    assert [AutoMixture().fit(table).n_components_ for table in (tails, coded)] == [1, 1]
