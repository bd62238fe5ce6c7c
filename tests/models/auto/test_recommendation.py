import numpy as np
import pandas as pd
import pytest
from scipy import integrate
from sklearn.metrics import adjusted_rand_score

from benchmarks.no_groups import NO_GROUPS
from mixcore import AutoMixture, FitCancelled, InputError
from mixcore.data.encoded import encode_table
from mixcore.datasets.designs import shape_design
from mixcore.datasets.simulate import with_missing_cells
from mixcore.models.auto.density_gaps import n_apart
from mixcore.models.auto.transforms import table_transforms
from mixcore.selection import baselines


@pytest.mark.parametrize(
    "name",
    [
        "one Gaussian",
        "one skewed blob (lognormal)",
        "independent discrete columns",
        "one blob cut into Likert items",
        "one skewed count",
    ],
)
def test_no_groups_is_an_answer(name):
    table, kinds = NO_GROUPS[name](300, np.random.default_rng(0))
    model = AutoMixture(max_components=3, kinds=kinds).fit(table)
    assert (model.n_components_, model.verdict_.headline[:15]) == (1, "No clear groups")


def test_a_large_table_is_screened_on_a_sample_and_verdicts_come_as_it_goes():
    table, labels = shape_design("C343").sample(4000)
    table, verdicts = with_missing_cells(table.iloc[:, :4], 0.01), []
    model = AutoMixture(max_components=4).fit(
        table, callback=lambda shot: shot.verdict and verdicts.append(shot.verdict)
    )
    assert (model.n_components_, model.verdict_.strength, model.converged_) == (3, "strong", True)
    assert len(verdicts) > 2
    assert verdicts[-1] is model.verdict_
    assert "sample of 1,500 rows" in str(model.verdict_)
    assert adjusted_rand_score(labels, model.labels_) > 0.85
    assert model.log_likelihood_ == pytest.approx(model.score_samples(table).sum())
    np.testing.assert_array_equal(model.partitions(table)[3], model.labels_)
    np.testing.assert_allclose(model.weights_, model.predict_proba(table).mean(axis=0), atol=1e-3)  # as at EM's end
    evidence = model.evidence_.set_index("n_components")
    assert evidence["bic"].idxmin() == evidence["agreement"].idxmax() == 3
    assert evidence.loc[3, "stability"] > 0.9


@pytest.fixture(scope="module")
def skewed():
    rng, labels = np.random.default_rng(0), np.arange(400) % 3 == 0
    table = pd.DataFrame({"x": 100 * np.exp(rng.standard_normal(400)), "y": rng.standard_normal(400) + 6 * labels})
    return table, labels, AutoMixture(max_components=3).fit(table)


def test_a_straightened_model_is_a_density_in_the_users_units(skewed):
    table, labels, model = skewed
    assert "straightened" in model.description_
    assert adjusted_rand_score(labels, model.labels_) > 0.95
    grid = np.sinh(np.linspace(-14, 14, 20_001))
    below = integrate.cumulative_trapezoid(
        np.exp(model.score_samples(pd.DataFrame({"x": grid, "y": np.nan}))), grid, initial=0
    )
    assert below[-1] == pytest.approx(1, abs=1e-3)
    quartiles = model.sample(20_000)[0]["x"].quantile([0.25, 0.5, 0.75])
    np.testing.assert_allclose(np.interp(quartiles, grid, below), [0.25, 0.5, 0.75], atol=0.012)

    parameters = model.parameters()
    terms = parameters.query("parameter.str.startswith('straightened =') and column == 'x'").set_index("detail")[
        "value"
    ]
    straight = terms["offset"] + terms["factor"] * np.arcsinh((table["x"] - terms["pole"]) / terms["width"])
    means = parameters.query("parameter == 'mean (straightened)' and column == 'x'").sort_values("class")["value"]
    np.testing.assert_allclose(means, straight.groupby(model.labels_).mean(), atol=0.02 * straight.std())


def test_a_given_k_is_kept_but_not_endorsed_and_nothing_depends_on_labels_order_or_units(skewed):
    table, labels, model = skewed
    given = AutoMixture(3, max_components=3).fit(table)
    assert (given.n_components_, given.verdict_.runner_up) == (3, 2)
    assert "The evidence points to K = 2" in given.verdict_.headline
    other = AutoMixture(max_components=3).fit(table[::-1] / 7, y=labels)
    np.testing.assert_array_equal(other.labels_[::-1], model.labels_)
    with pytest.raises(FitCancelled):
        other.fit(table, callback=lambda shot: shot.phase == "result")
    np.testing.assert_array_equal(other.labels_[::-1], model.labels_)
    with pytest.raises(InputError, match="distinct rows"):
        AutoMixture(500).fit(table)


def test_merged_classes_keep_the_density_and_join_the_overlapping_pair():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"x": np.r_[rng.normal(0, 1, 300), rng.normal(3, 1, 300), rng.normal(20, 1, 200)]})
    three = AutoMixture(3, max_components=3).fit(table).solution_.model
    rows = three.schema.encode(table)[0]
    (two,) = three.mergers(rows)
    np.testing.assert_allclose(two.score(rows)[0], three.score(rows)[0])
    np.testing.assert_array_equal(two.score(rows)[1].argmax(axis=0), np.arange(800) >= 600)


@pytest.mark.parametrize(
    ("make", "expected"),
    [
        (lambda rng: rng.standard_normal((2000, 2)) + [[4, 0]] * rng.integers(0, 2, (2000, 1)), 2),
        (lambda rng: rng.exponential(size=(2000, 2)), 1),
        (lambda rng: rng.standard_normal((2000, 2)).round(), 1),
    ],
    ids=["two clouds", "a skewed cloud", "a coarsely rounded cloud"],
)
def test_only_a_real_gap_counts(make, expected):
    encoded = encode_table(make(np.random.default_rng(0)), dict.fromkeys(range(2), "continuous"))
    table_transform, rows = table_transforms(encoded.schema, encoded.rows)[0], encoded.rows
    assert n_apart(table_transform.schema, rows, (rows.continuous[0] > 0.1).astype(int)) == expected


def test_verdicts_that_could_mislead():
    rng = np.random.default_rng(0)
    far_rows, wide, weighted = rng.normal(size=(200, 1)), rng.normal(size=(60, 8)), rng.normal(size=(1501, 1))
    far_rows[:4] += 1000
    wide[:30] += 50
    weighted[:750] += 3.5
    assert AutoMixture(max_components=3).fit(far_rows).n_components_ == 1
    assert "cut the rows into 2 parts" in str(AutoMixture(max_components=2).fit(wide).verdict_)
    assert "nothing to compare" in AutoMixture(max_components=1).fit(wide).verdict_.headline
    assert AutoMixture(max_components=2).fit(weighted, sample_weight=np.full(1501, 0.01)).verdict_.strength == "weak"


def test_baselines_find_plain_groups_despite_missing_cells():
    rng, labels = np.random.default_rng(0), np.arange(150) // 90
    columns = {f"x{index}": rng.standard_normal(150) + 6 * labels for index in range(3)}
    columns |= {f"level{index}": np.where(rng.random(150) < 0.03 + 0.94 * labels, "a", "b") for index in range(3)}
    table = with_missing_cells(pd.DataFrame(columns), 0.02)
    found = baselines(table, 2)
    assert list(found) == ["k-modes", "k-prototypes", "hierarchical", "DBSCAN", "self-organising map"]
    assert [name for name, own in found.items() if (own == labels).mean() < 0.9] == []
    assert "k-prototypes" not in baselines(table.filter(like="level"), 2)
