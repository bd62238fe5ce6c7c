"""Direct effects, against tables counted by hand and a general optimiser."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.special import softmax

import mixcore
from mixcore import EMMD, InputError, selection

CHAIN = [("a", "b"), ("b", "c")]


def chain(n_rows=1500, seed=0, missing=0.0):
    """b follows a and c follows b, in two classes that x and y part."""
    rng = np.random.default_rng(seed)
    group = rng.random(n_rows) < 0.4
    a = rng.random(n_rows) < 0.3 + 0.4 * group
    b = np.where(rng.random(n_rows) < 0.6, a, rng.integers(3, size=n_rows))
    c = np.where(rng.random(n_rows) < 0.7, b > 0, rng.random(n_rows) < 0.5)
    levels = pd.DataFrame(
        {"a": np.array(["p", "q"])[a * 1], "b": np.array(["u", "k", "w"])[b], "c": np.array(["s", "t"])[c * 1]}
    )
    return levels.mask(rng.random(levels.shape) < missing).assign(x=rng.normal(4 * group), y=rng.normal(3 * group))


def test_one_class_has_the_tables_of_its_edges():
    table = chain()[list("abc")]
    model = EMMD(1, direct_effects=CHAIN, regularize=False).fit(table)
    counts = [table.groupby(list(names))["a"].transform("size") for names in ("ab", "bc", "b")]
    np.testing.assert_allclose(model.score_samples(table), np.log(counts[0] * counts[1] / counts[2] / len(table)))
    assert (model.n_parameters_, model.direct_effects_) == (1 + 2 + 1 + 2 + 2, CHAIN)


def test_missing_cells_are_summed_out_and_the_fit_is_the_maximum():
    table = chain(600, missing=0.25)[list("abc")].dropna(how="all")
    model = EMMD(1, direct_effects=CHAIN, regularize=False, tol=1e-9).fit(table)
    space = pd.DataFrame(product("pq", "ukw", "st"), columns=list("abc"))
    matches = ((table.to_numpy()[:, None] == space.to_numpy()) | table.isna().to_numpy()[:, None]).all(axis=2)
    np.testing.assert_allclose(np.exp(model.score_samples(table)), matches @ np.exp(model.score_samples(space)))

    def loss(free):
        return -np.log(matches @ softmax(free[:6].reshape(2, 3, 1) + free[6:].reshape(1, 3, 2)).ravel()).sum()

    assert model.log_likelihood_ == pytest.approx(-minimize(loss, np.zeros(12)).fun, abs=1e-4)


def test_bic_finds_the_chain_in_each_class_and_in_one_population():
    table = chain(missing=0.05)
    for model in (mixcore.AutoMixture().fit(table), EMMD(1, margins="auto").fit(table)):
        assert {frozenset(pair) for pair in model.direct_effects_} == {frozenset(pair) for pair in CHAIN}
    assert mixcore.AutoMixture().fit(table).n_components_ == 2
    assert EMMD(2).fit(table).direct_effects_ == mixcore.DEMMD().fit(table).direct_effects_ == []


def test_the_user_can_add_and_remove_one():
    def pairs(wish):
        return {
            "".join(sorted(pair)) for pair in EMMD(2, margins="auto", direct_effects=wish).fit(chain()).direct_effects_
        }

    assert pairs(False) == set()
    assert "ab" not in pairs({("b", "a"): False}) > set()
    assert "ac" in pairs([("a", "c")])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"direct_effects": ("a", "b")}, "Use pairs of columns"),
        ({"direct_effects": [("a", "z")]}, "not among the fitted columns"),
        ({"direct_effects": [("a", "x")]}, '"x" is not one'),
        ({"direct_effects": [*CHAIN, ("c", "a")]}, "already joined"),
        ({"direct_effects": CHAIN, "margins": {"a": "idle"}}, "cannot have the margin"),
    ],
)
def test_an_impossible_one_is_refused(settings, message):
    with pytest.raises(InputError, match=message):
        EMMD(2, **settings).fit(chain(200))


def test_draws_follow_the_model_and_its_table_of_parameters():
    model = EMMD(2, direct_effects=CHAIN).fit(chain())
    (drawn, labels), lines = model.sample(100_000), model.parameters().query("`class` == 0")
    for line in lines[lines["parameter"].str.endswith("probability")].itertuples():
        share = (drawn.loc[labels == 0, np.atleast_1d(line.column)] == np.array(line.detail, object)).all(axis=1).mean()
        assert share == pytest.approx(line.value, abs=0.01)


def test_errors_by_formula_match_the_bootstrap():
    table = chain(3000, missing=0.15)
    model = EMMD(2, direct_effects=CHAIN).fit(table)
    ratios = (
        selection.standard_errors(model, table)["standard_error"]
        / selection.bootstrap(model, table, 150)["standard_error"]
    )
    assert ratios.between(0.75, 1.3).all()


def test_amounts_that_are_zero_together_make_no_class():
    rng = np.random.default_rng(0)
    buys = rng.random(800) < 0.6
    amounts = (buys ^ (rng.random((2, 800)) < 0.07)) * rng.lognormal(4, 0.7, (2, 800))
    model = mixcore.AutoMixture().fit(pd.DataFrame({"a": amounts[0], "b": amounts[1], "x": rng.normal(size=800)}))
    assert (model.n_components_, model.direct_effects_) == (1, [("a", "b")])
    again = EMMD(1, margins="auto", direct_effects=[("b", "a")]).fit(pd.DataFrame({"a": amounts[0], "b": amounts[1]}))
    assert again.direct_effects_ == [("b", "a")]
