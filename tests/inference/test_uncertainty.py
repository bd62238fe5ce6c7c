from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from mixcore import DEMMD, EMMD, InputError
from mixcore.datasets.benchmark_designs import with_outliers
from mixcore.datasets.designs import regular_design
from mixcore.datasets.simulate import Design, with_missing_cells
from mixcore.datasets.truth import true_mixture
from mixcore.distributions.registry import FAMILIES
from mixcore.inference.bootstrap import aligned
from mixcore.inference.separation import mixture_hellinger, mixture_overlap
from mixcore.selection import bootstrap, discriminant_projection, hellinger, overlap, standard_errors
from tests import oracle

DESIGN = regular_design(2, 2, "BP", 4)
TABLE = DESIGN.sample(500)[0]


@pytest.mark.parametrize("kind", ["empirical", "parametric"])
def test_bootstrap_errors_of_one_class_are_the_textbook_ones(kind):
    table = regular_design(1, 1, "BP", 0).sample(400)[0]
    table["x1"] *= 100
    errors = bootstrap(EMMD(1).fit(table), table, 600, kind).groupby("parameter")["standard_error"].first()
    share = (table["binary"] == "yes").mean()
    expected = [
        table["x1"].std(),
        table["x1"].var() * 2**0.5,
        (share * (1 - share)) ** 0.5,
        table["count"].mean() ** 0.5,
    ]
    np.testing.assert_allclose(
        errors[["mean", "covariance", "probability", "rate"]], np.array(expected) / 20, rtol=0.12
    )


@pytest.mark.parametrize(
    "options",
    [{}, {"covariance": "EVE"}, {"covariance": "VEI"}, {"family": "student"}, {"family": "sal"}, {"outliers": "noise"}],
)
def test_the_score_formula_and_the_bootstrap_agree(options):
    design = regular_design(2, 2, "BP", 6, options.get("family", "gaussian"))
    table = with_outliers(design.sample(1200)[0], 0.05 * ("outliers" in options))[0]
    model = EMMD(2, **options).fit(table)
    table = model.sample(1200)[0]  # so that the model is right
    model.fit(table)
    by_formula, by_bootstrap = standard_errors(model, table), bootstrap(model, table, 120, "parametric")
    kept = (by_bootstrap["standard_error"] > 1e-9) & (by_formula["parameter"] != "degrees of freedom")
    ratios = (by_formula["standard_error"] / by_bootstrap["standard_error"])[kept]
    assert 0.9 < ratios.median() < 1.15
    assert 0.7 < ratios.min() < ratios.max() < 1.45


def test_score_errors_match_finite_differences_of_scipys_likelihood():
    design = regular_design(2, 1, "BP", 3)
    table = with_missing_cells(design.sample(400)[0], 0.15, 1)
    model = EMMD(2, kinds=design.kinds).fit(table)
    fitted = oracle.fitted_design(model, design)

    def log_densities(point):
        weight, centres, variances, shares, rates = np.split(point, [1, 3, 5, 7])
        trial = Design(
            np.array([*weight, *(1 - weight)]),
            centres[:, None],
            variances[:, None, None],
            levels={"binary": np.column_stack([shares, 1 - shares])},
            rates={"count": rates},
        )
        return special.logsumexp(oracle.log_joint(trial, table), axis=0)

    parts = fitted.weights[:1], fitted.centres, fitted.scales, fitted.levels["binary"][:, 0], fitted.rates["count"]
    point = np.concatenate([part.ravel() for part in parts])
    scores = np.array([log_densities(point + step) - log_densities(point - step) for step in 1e-6 * np.eye(9)]) / 2e-6
    expected = np.sqrt(np.linalg.inv(scores @ scores.T).diagonal())
    errors = standard_errors(model, table)["standard_error"].to_numpy().reshape(2, 6)
    np.testing.assert_allclose([errors[0, 0], *errors[:, [1, 2, 3, 5]].T.ravel()], expected, rtol=1e-5)


@pytest.mark.parametrize("regularize", [True, False])
def test_levels_and_events_that_a_class_never_shows_leave_its_weight_well_determined(regularize):
    rng, labels = np.random.default_rng(0), np.repeat([0, 1, 2], [200, 120, 80])
    table = pd.DataFrame(
        {
            "x": rng.normal(10 * labels),
            "place": np.where(labels == 0, rng.choice(list("abc"), 400), np.array(list("abc"))[labels]),
            "events": rng.poisson(3 * labels),
        }
    )
    model = EMMD(kinds={"events": "count"}, regularize=regularize).fit(table)
    errors = standard_errors(model, table).set_index("parameter")
    weights = np.array([0.5, 0.3, 0.2])
    np.testing.assert_allclose(errors.loc["weight", "standard_error"], np.sqrt(weights * (1 - weights) / 400), rtol=0.1)
    shares = errors.loc["probability"]
    assert shares["standard_error"].max() < 0.04
    assert 0 <= shares["low"].min() < shares["high"].max() <= 1


@pytest.mark.slow
def test_intervals_cover_the_truth():
    hits = []
    for seed in range(12):
        table = DESIGN.sample(400, seed)[0]
        model = EMMD(2, kinds=DESIGN.kinds).fit(table)
        lines = bootstrap(model, table, 59).query("parameter == 'mean'")
        truth = DESIGN.centres if lines["value"].iloc[0] > 0 else DESIGN.centres[::-1]
        hits += list((lines["low"] < truth.ravel()) & (truth.ravel() < lines["high"]))
        assert (lines["high"] - lines["low"]).max() < 0.7
    assert np.mean(hits) > 0.85


def test_replicates_are_matched_to_the_models_classes():
    mixture = true_mixture(regular_design(4, 2, "P", 5))
    rows = mixture.sample(200, np.random.default_rng(0))[0]
    assert aligned(mixture.take(np.array([2, 0, 3, 1])), mixture, rows).ids.tolist() == [0, 1, 2, 3]


@pytest.mark.slow
def test_workers_change_nothing_and_stopping_keeps_what_finished():
    model = DEMMD().fit(TABLE)
    alone = bootstrap(model, TABLE, 10)
    pd.testing.assert_frame_equal(alone, bootstrap(model, TABLE, 10, n_jobs=2), check_exact=True)
    stopped = bootstrap(model, TABLE, 10_000, n_jobs=2, callback=lambda done, planned: done == 10)
    pd.testing.assert_frame_equal(alone, stopped, check_exact=True)
    assert stopped.attrs == {"n_replicates": 10, "warnings": ["The bootstrap was stopped after 10 replicates."]}


def test_studies_that_cannot_be_made_say_why():
    model, trimmed = EMMD(2).fit(TABLE), EMMD(2, outliers="trim").fit(TABLE)
    for call, message in (
        (lambda: bootstrap(model, TABLE[:100]), "not the table that the model was fitted to"),
        (lambda: bootstrap(model, TABLE.assign(x1=0.5)), "not the table that the model was fitted to"),
        (lambda: bootstrap(trimmed, TABLE, kind="parametric"), "no model for the outliers"),
        (lambda: standard_errors(trimmed, TABLE), "Use the bootstrap"),
        (lambda: bootstrap(model, TABLE, level=95), "level is 95"),
        (lambda: overlap(TABLE), "needs a fitted EMMD or DEMMD"),
        (lambda: discriminant_projection(EMMD(1).fit(TABLE), TABLE), "at least two classes"),
    ):
        with pytest.raises(InputError, match=message):
            call()


@pytest.mark.parametrize("family", FAMILIES)
def test_overlap_and_hellinger_match_numerical_integration(family):
    design = regular_design(3, 1, "B", 2, family)
    grid = np.linspace(-60, 60, 60_001) + 1e-5
    joint = np.array(
        [np.exp(oracle.log_joint(design, pd.DataFrame({"x1": grid, "binary": level}))) for level in ("no", "yes")]
    )

    def integral(values):
        return integrate.trapezoid(values, grid).sum()

    mixture, rng = true_mixture(design), np.random.default_rng(0)
    total, pairs = mixture_overlap(mixture, 40_000, rng)
    distances = mixture_hellinger(mixture, 40_000, rng)
    assert total == pytest.approx(1 - integral(joint.max(axis=1)), abs=0.002)
    for a, b in ((0, 1), (0, 2), (2, 1)):
        assert pairs[a, b] == pytest.approx(integral(np.minimum(joint[:, a], joint[:, b])), abs=0.002)
        affinity = integral(np.sqrt(joint[:, a] * joint[:, b] / (design.weights[a] * design.weights[b])))
        assert distances[a, b] == pytest.approx(np.sqrt(1 - affinity), abs=1e-6 if family == "gaussian" else 0.005)


def test_hellinger_between_poisson_classes():
    design, counts = regular_design(2, 0, "P", 0), np.arange(100)
    affinity = np.sqrt(stats.poisson.pmf(counts, 3) * stats.poisson.pmf(counts, 6)).sum()
    assert mixture_hellinger(true_mixture(design), 1, None)[0, 1] == pytest.approx(np.sqrt(1 - affinity))
    model = EMMD(2).fit(TABLE)
    assert hellinger(model)[0, 1] > 0.9
    assert overlap(model)[0] == pytest.approx(1 - model.predict_proba(TABLE).max(axis=1).mean(), abs=0.01)


def test_with_equal_covariances_the_projection_is_fishers():
    design = regular_design(3, 5, "", 9)
    table = replace(design, scales=design.scales[[0, 0, 0]], centres=design.centres * [[1], [2], [1]]).sample(900)[0]
    model = EMMD(3, covariance="EEE", regularize=False).fit(table)
    ours = discriminant_projection(model, table).to_numpy()
    theirs = LinearDiscriminantAnalysis().fit_transform(table, model.labels_)
    np.testing.assert_allclose(np.abs(np.corrcoef(ours.T, theirs.T)[[0, 1], [2, 3]]), 1, atol=1e-5)


def test_the_projection_also_sees_classes_that_differ_only_in_spread():
    labels = np.arange(2000) % 2
    values = np.random.default_rng(0).normal(size=(2000, 4))
    values[:, 2] *= 1 + 9 * labels
    projection = discriminant_projection(EMMD(2, init=labels).fit(values), values)
    assert abs(np.corrcoef(projection["axis 1"], values[:, 2])[0, 1]) > 0.99
    assert projection.attrs["explained"][0] > 0.9


@pytest.mark.parametrize("unseen", "abc")
def test_a_level_that_a_class_never_shows_leaves_the_others_their_binomial_errors(unseen):
    rng, labels = np.random.default_rng(0), np.repeat([0, 1], [600, 400])
    answers = np.where(labels, rng.choice(sorted({*"abc"} - {unseen}), 1000), rng.choice([*"abc"], 1000))
    table = pd.DataFrame({"x": 40 * labels + rng.normal(size=1000), "item": answers})
    errors = standard_errors(EMMD(2, regularize=False).fit(table), table).query("column == 'item' and `class` == 1")
    expected = np.sqrt(errors["value"] * (1 - errors["value"]) / 400)
    np.testing.assert_allclose(errors["standard_error"], expected, rtol=0.03, atol=1e-3)
