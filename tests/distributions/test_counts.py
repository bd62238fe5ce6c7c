"""The distributions of counts and ratings, through the engine that every fit uses."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

from mixcore.data.encoded import encode_table
from mixcore.data.schema import Schema
from mixcore.models.em.converge import converge
from mixcore.models.em.engine import Engine, ModelConstraints
from mixcore.models.em.starts import from_labels

ARTICLES = pd.read_csv(Path(__file__).parents[2] / "assets" / "examples" / "biochemists.csv")[["articles"]]
FLEXIBLE = ["negative_binomial", "zero_inflated_poisson", "zero_inflated_negative_binomial"]


def fit(table, distribution, labels=None, kind="count"):
    """The mixture, and its log-likelihood after each iteration."""
    encoded = encode_table(table, dict.fromkeys(table, kind))
    schema = Schema(tuple(replace(column, distribution=distribution) for column in encoded.schema.columns))
    engine, start, trace = Engine(schema, encoded.rows, ModelConstraints(False)), np.zeros(len(encoded.rows), int), []
    if labels is not None:
        start[encoded.inverse_index] = labels
    mixture, *_ = converge(engine, from_labels(engine, "gaussian", start), 1e-7, 500, lambda _, own: trace.append(own))
    return mixture, trace


def two_groups(n_rows=1500):
    rng = np.random.default_rng(0)
    labels = rng.integers(2, size=n_rows)
    rates, sizes = np.array([[2, 30], [15, 4]])[labels], np.array([[1, 5], [4, 2]])[labels]
    counts = rng.negative_binomial(sizes, sizes / (sizes + rates)) * (rng.random((n_rows, 2)) > 0.2)
    return pd.DataFrame(counts, columns=["a", "b"]).mask(rng.random((n_rows, 2)) < 0.1), labels


@pytest.mark.parametrize(
    ("distribution", "log_likelihood", "parameters"),
    [
        ("poisson", -1742.5735, {"rate": 1.6929}),
        ("negative_binomial", -1609.9367, {"rate": 1.6929, "size": 1.7062}),
        ("zero_inflated_poisson", -1679.3911, {"rate": 2.1338, "extra zeros": 0.2066}),
    ],
)
def test_one_class_reaches_the_reference_maximum(distribution, log_likelihood, parameters):
    mixture, trace = fit(ARTICLES, distribution)
    assert trace[-1] == pytest.approx(log_likelihood, abs=1e-3)
    assert mixture.n_parameters == len(parameters)
    found = mixture.parameters().set_index("parameter")["value"].drop("weight").to_dict()
    assert found == pytest.approx(parameters, abs=1e-3)


@pytest.mark.parametrize("distribution", FLEXIBLE)
def test_a_mixture_climbs_and_scores_unseen_counts_as_scipy_does(distribution):
    table, labels = two_groups()
    mixture, trace = fit(table, distribution, labels)
    assert np.diff(trace).min() > -1e-6
    new = pd.DataFrame({"a": [0, 3, 700, np.nan], "b": [0, np.nan, 2, 411]})
    values = {group.name: group.values[:, None, :] for group in mixture.parameter_groups()}
    rates, sizes, zeros = values["rate"], values.get("size"), values.get("extra zeros", 0)
    counting = stats.poisson(rates) if sizes is None else stats.nbinom(sizes, sizes / (sizes + rates))
    cells = np.where(new == 0, np.log(zeros + (1 - zeros) * counting.pmf(0)), np.log1p(-zeros) + counting.logpmf(new))
    expected = np.logaddexp(*(np.log(mixture.weights)[:, None] + np.nansum(cells, axis=2)))
    np.testing.assert_allclose(mixture.score(mixture.schema.encode(new)[0])[0], expected, rtol=1e-8)


@pytest.mark.parametrize("distribution", FLEXIBLE)
def test_draws_follow_the_density(distribution):
    mixture = fit(ARTICLES, distribution)[0]
    drawn = mixture.sample(200_000, np.random.default_rng(0))[0].counts[0]
    expected = np.exp(mixture.score(mixture.schema.encode(pd.DataFrame({"articles": range(8)}))[0])[0])
    np.testing.assert_allclose(np.bincount(drawn.astype(int))[:8] / len(drawn), expected, atol=0.004)


def test_counts_that_vary_less_than_poisson_end_at_the_poisson_limit():
    table = pd.DataFrame({"a": np.random.default_rng(0).binomial(8, 0.5, 500)})
    assert fit(table, "negative_binomial")[1][-1] == pytest.approx(fit(table, "poisson")[1][-1], abs=0.01)


def test_the_zero_inflated_negative_binomial_reaches_scipys_maximum():
    counts = two_groups()[0][["b"]].dropna()

    def cost(point):
        rate, size, zeros = *np.exp(point[:2]), special.expit(point[2])
        return (
            -np.log(zeros * (counts == 0) + (1 - zeros) * stats.nbinom.pmf(counts, size, size / (size + rate)))
            .sum()
            .item()
        )

    best = optimize.minimize(cost, [2, 0, -1], method="Nelder-Mead", options={"fatol": 1e-8})
    assert fit(counts, "zero_inflated_negative_binomial")[1][-1] == pytest.approx(-best.fun, abs=1e-3)


def test_ordered_ratings_reach_the_maximum_of_the_adjacent_category_model():
    rng = np.random.default_rng(0)
    labels = rng.integers(2, size=600)
    table = pd.DataFrame(np.digitize(rng.normal(1.5 * labels[:, None], 1, (600, 3)), [-0.5, 0.5, 2]))

    def cost(point):
        shapes, leans = np.hstack([np.zeros((3, 1)), point[:9].reshape(3, 3)]), np.outer([0, 1], point[9:12])
        logs = special.log_softmax(shapes + leans[:, :, None] * np.arange(4), axis=2)
        joint = logs[:, np.arange(3), table.to_numpy()].sum(axis=2) + special.log_softmax([[0], [point[12]]])
        return -special.logsumexp(joint, axis=0).sum()

    mixture, trace = fit(table, "ordered", labels, "ordinal")
    assert np.diff(trace).min() > -1e-6
    assert mixture.n_parameters == 13
    assert trace[-1] == pytest.approx(-optimize.minimize(cost, [0] * 9 + [1, 1, 1, 0]).fun, abs=1e-3)
