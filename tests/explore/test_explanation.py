from functools import cache
from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from scipy.stats import multivariate_normal

import mixcore
from mixcore.datasets.simulate import with_missing_cells
from mixcore.selection import merge_classes, split_class


@cache
def mixed(distance=2.0):
    rng, size = np.random.default_rng(1), 240
    group, shared, age = rng.integers(3, size=size), rng.normal(size=size), rng.normal(size=size)
    table = pd.DataFrame(
        {
            "x": distance * group + shared + 0.5 * rng.normal(size=size),
            "y": distance * (group == 1) + shared + 0.5 * age + 0.5 * rng.normal(size=size),
            "visits": rng.poisson(1 + 2 * group),
            "shop": np.array(list("abc"))[(group + (rng.random(size) < 0.4)) % 3],
            "member": np.where(rng.random(size) < 0.2 + 0.3 * group, "yes", "no"),
            "age": age,
        }
    )
    return with_missing_cells(table, 0.08)


def gaussian_log_odds(model, row, names, pair):
    """From the fitted parameters, by SciPy."""
    lines, values = model.parameters(), []
    for label in pair:
        own = lines[lines["class"] == label]
        means = own[own["parameter"] == "mean"].set_index("column")["value"]
        matrix = pd.DataFrame(0.0, means.index, means.index)
        for line in own[own["parameter"].str.endswith("variance")].itertuples():
            other = line.column if pd.isna(line.detail) else line.detail
            matrix.loc[line.column, other] = matrix.loc[other, line.column] = line.value
        density = multivariate_normal(means[names], matrix.loc[names, names]).logpdf(row[names]) if names else 0
        values.append(np.log(model.weights_[label]) + density)
    return values[0] - values[1]


@pytest.mark.parametrize("distance", [2.0, 60.0], ids=["near", "beyond what a probability can hold"])
def test_contributions_are_shapley_values_of_the_marginal_likelihoods(distance):
    table = mixed(distance)[["x", "y", "age"]].dropna().reset_index(drop=True)
    model, row = mixcore.EMMD(3).fit(table), table.iloc[4]
    found = mixcore.Result(model, table).explain(4)
    pair, expected = (found.label, found.rival), pd.Series(0.0, table.columns)
    for order in permutations(table.columns):
        values = [gaussian_log_odds(model, row, list(order[:size]), pair) for size in range(4)]
        expected += pd.Series(np.diff(values), order) / 6
    np.testing.assert_allclose(found.contributions[table.columns], expected[table.columns], rtol=1e-6)
    assert (found.prior, found.log_odds) == pytest.approx((values[0], values[-1]))
    assert (found.log_odds > 400) == (distance > 10)
    assert found.log_odds < gaussian_log_odds(model, row, list(table.columns), (found.label, 3 - sum(pair)))


MODELS = {
    "gaussian": lambda table: mixcore.EMMD(3).fit(table),
    "student with noise": lambda table: mixcore.EMMD(3, "student", outliers="noise").fit(table),
    "sal": lambda table: mixcore.EMMD(2, "sal").fit(table),
    "subspace": lambda table: mixcore.EMMD(2, covariance="subspace").fit(table),
    "auto": lambda table: mixcore.AutoMixture(3).fit(table),
    "adjusters": lambda table: mixcore.EMMD(3, margins="auto", adjust_for=["age"]).fit(table),
    "covariates": lambda table: mixcore.EMMD(2, margins="auto", covariates=["age"]).fit(table),
    "merged": lambda table: merge_classes(mixcore.EMMD(3).fit(table), table, [1, 2]),
    "split": lambda table: split_class(mixcore.EMMD(2).fit(table), table, 0),
    "copula": lambda table: mixcore.CopulaMixture(2, burn_in=5, n_draws=5, margins=None).fit(table),
    "mdgmm": lambda table: mixcore.MDGMM(2, max_iter=2, init="nsep", margins=None).fit(table),
}


@pytest.mark.slow(but=["gaussian", "merged", "copula", "mdgmm"])
@pytest.mark.parametrize("name", MODELS)
def test_contributions_add_up_to_the_log_odds(name):
    table = mixed()
    model = MODELS[name](table)
    result, probabilities = mixcore.Result(model, table), model.predict_proba(table)
    for position in (0, *(int(table[column].isna().argmax()) for column in ("x", "shop", "age"))):
        found, own = result.explain(position), probabilities[position]
        assert found.label == model.labels_[position] or model.labels_[position] < 0
        assert own[found.rival] == np.delete(own, found.label).max()
        log_odds = np.log(own[found.label] / own[found.rival])
        assert (found.prior + found.contributions.sum(), found.log_odds) == pytest.approx((log_odds,) * 2, abs=1e-8)
        assert not found.contributions[table.iloc[position].isna()].any()
        if name != "covariates":
            assert found.prior == pytest.approx(
                np.log(model.weights_[found.label] / model.weights_[found.rival]), abs=0.1
            )


@pytest.mark.slow
@pytest.mark.parametrize("name", ["student with noise", "adjusters", "covariates", "merged", "copula", "mdgmm"])
def test_odds_from_densities_agree_with_those_from_probabilities(name, monkeypatch):
    result = mixcore.Result(MODELS[name](mixed()), mixed())
    position = int(mixed().notna().all(axis=1).argmax())
    usual = result.explain(position)
    monkeypatch.setattr("mixcore.explore.explanation._FLOOR", 2)
    far = result.explain(position)
    np.testing.assert_allclose(far.contributions[usual.contributions.index], usual.contributions, atol=0.02)


def test_of_many_independent_columns_each_adds_its_log_likelihood_ratio():
    rng = np.random.default_rng(0)
    says_yes = rng.random((300, 14)) < np.where(rng.random((300, 1)) < 0.4, 0.75, 0.3)
    table = pd.DataFrame(np.where(says_yes, "yes", "no")).add_prefix("item ")
    model = mixcore.EMMD(2).fit(table)
    found = mixcore.Result(model, table).explain(7)
    shares = model.parameters().query("parameter == 'probability'").set_index(["class", "column", "detail"])["value"]
    assert not found.is_exact
    for name, cell in table.iloc[7].items():
        ratio = shares[found.label, name, cell] / shares[found.rival, name, cell]
        assert found.contributions[name] == pytest.approx(np.log(ratio))


def test_there_must_be_such_a_row_and_a_second_class():
    table = mixed()
    result = mixcore.Result(mixcore.EMMD(2).fit(table), table)
    for row in (-1, 240, 1.0, "1", True):
        with pytest.raises(mixcore.InputError, match="no row"):
            result.explain(row)
    with pytest.raises(mixcore.InputError, match="only one class"):
        mixcore.Result(mixcore.EMMD(1).fit(table), table).explain(0)
