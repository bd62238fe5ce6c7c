"""The four answers, and that each sentence of a verdict agrees with its tables."""

import re

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score

from benchmarks.item_designs import latent_classes, traits
from benchmarks.shared_tables import BUSINESS, LABELLED, NAMES, SHARED, load
from mixcore import AutoMixture
from mixcore.datasets.examples import EXAMPLES
from mixcore.results.dataset import Dataset


def number(text):
    return float(text.replace(",", "").replace("−", "-"))


def check_sentences(model, table):
    """Fails on a sentence that it does not know, so that none escapes."""
    verdict, evidence = model.verdict_, model.evidence_.set_index("n_components")
    size, gains, parted = verdict.n_components, evidence["gain"], [gap for gap in verdict.gaps if gap.is_gap]

    def gain(value, k=size):
        assert number(value) == pytest.approx(gains[int(k)], abs=0.51)

    def loss(value, others):
        assert number(value) == pytest.approx(-gains[size], abs=0.51)
        lowest = model.candidates_.loc[model.candidates_["n_components"] > 1, "bic"].min()
        assert not others or (
            number(others) + 0.51 > 0 and number(others) <= gains[1] + evidence.loc[1, "bic"] - lowest + 0.51
        )

    def lowest(k, value):
        assert (int(k), number(value)) == (gains.idxmax(), pytest.approx(gains.max() - gains[1], abs=0.51))

    def faintest(first, second, depth, errors):
        gap = min(parted, key=lambda gap: gap.errors)
        assert sorted(gap.pair) == ([int(first) - 1, int(second) - 1] if first else [0, 1])
        assert (number(depth), number(errors)) == (round(100 * gap.depth), pytest.approx(gap.errors, abs=0.051))

    def touching(pairs):
        named = {(int(a) - 1, int(b) - 1) for a, b in re.findall(r"(\d+) and (\d+)", pairs)}
        assert named
        assert named <= {tuple(sorted(gap.pair)) for gap in verdict.gaps if not gap.is_gap}

    def true(condition):
        assert condition

    def continuum(count, share):
        assert verdict.axes.shape[1] == (1 if count == "one" else int(count))
        assert number(share) == pytest.approx(100 * (verdict.axes**2).sum(axis=1).mean(), abs=0.51)

    def visible(n_rows, distance):
        assert (number(n_rows), number(distance)) == (round(verdict.n_rows), round(verdict.least_visible, 1))

    def follows(name):
        crossed = pd.crosstab(table[name].astype(str).to_numpy(), model.labels_)
        assert crossed.max(axis=1).sum() > 0.9 * len(table)

    def higher_score(k):
        assert evidence["score"].idxmax() == int(k) != size

    checks = {
        r".*he classes lower BIC by (\S+) against the best single class\.": gain,
        r"Their BIC is higher by (\S+) than .*-tailed\.(?: Other classes beat it by (\S+), but score lower\.)?": loss,
        r"BIC is lowest at K = (\d+), by (\S+)\.": lowest,
        r"(\d+) classes lower BIC by (\S+), but they overlap .*": lambda k, value: gain(value, k),
        r"Several classes describe the rows no better than one\.": lambda: true(gains.max() <= 6),
        r"(?:Between .*|At .* classes (\d+) and (\d+),) the rows thin out by (\d+)%, or (\S+) standard .*": faintest,
        r"No gap parts the classes: .*": lambda: true(size > verdict.n_groups == 1),
        r"No gap parts classes (.*)": touching,
        r"K is uncertain: K = (.+) does .*": lambda ks: true(
            [*map(int, re.findall(r"\d+", ks))] == sorted(verdict.sizes[1:])
        ),
        r"K = (\d+) has a higher score, .*": higher_score,
        r"One graded trait, .* against (\S+)\. .*": lambda bic: true(
            abs(number(bic) - evidence.loc[size, "bic"]) < 0.51
        ),
        r"It takes (\d+) classes .*": lambda k: true(model.parameters()["component"].nunique() == int(k)),
        r"The columns move together along (\w+) ax\w+ that holds? (\d+)% of their variance\.": continuum,
        r"With the evidence of (\S+) rows, .* lie \w+ (\S+) standard deviations apart to show\..*": visible,
        r'The classes follow the levels of "(.+)".*': follows,
    }
    sample = rf", in a sample of {verdict.n_rows:,.0f} rows(,(?= than))?"
    for reason in (re.sub(sample, "", reason) for reason in verdict.reasons):
        [(check, match)] = [(check, match) for form, check in checks.items() if (match := re.fullmatch(form, reason))]
        check(*match.groups())
    assert verdict.n_groups == 1 + len(parted) == evidence.loc[size, "n_groups"]
    assert (verdict.finding == "groups") == (verdict.n_groups > 1)
    own = verdict.headline.partition("The evidence is for")[0].partition('"')[0]
    assert {*map(int, re.findall(r"\d+", own))} == {size, verdict.n_groups} - {1}


def check_every_verdict(table, kinds):
    model = AutoMixture(kinds=kinds).fit(table)
    for other in (*model.shortlist_, *map(model.with_components, model.ladder_["n_components"])):
        check_sentences(other, table)
    first_at_size = {card.n_components_: card for card in reversed(model.shortlist_)}
    assert all(model.with_components(size).solution_ is card.solution_ for size, card in first_at_size.items())


@pytest.mark.slow
@pytest.mark.parametrize("name", list(EXAMPLES)[:3])
def test_each_sentence_agrees_with_the_tables_on_the_examples(name):
    dataset = Dataset.example(name)
    check_every_verdict(dataset.table, dataset.kinds)


@pytest.mark.slow
@pytest.mark.skipif(not SHARED.exists(), reason="needs the shared tables")
@pytest.mark.parametrize("name", [*NAMES, *LABELLED, *BUSINESS])
def test_each_sentence_agrees_with_the_tables_on_every_shared_table(name):
    real = load(name)
    check_every_verdict(real.table, real.kinds)


def test_a_gap_along_one_measurement_is_a_grouping_and_one_column_of_levels_is_not():
    rng, halves = np.random.default_rng(0), np.arange(500) % 2
    table = pd.DataFrame(rng.normal(size=(500, 4)), columns=list("abcd"))
    verdict = AutoMixture().fit(table.assign(a=table["a"] + 7 * halves)).verdict_
    assert (verdict.headline[:9], verdict.restates, verdict.finding) == ("2 groups,", (), "groups")
    model = AutoMixture().fit(
        table := table.assign(a=table["a"] + 1.2 * halves, side=np.where(halves, "left", "right"))
    )
    assert (model.verdict_.headline, model.verdict_.finding) == ('These 2 classes are the column "side".', "column")
    check_sentences(model, table)


def test_the_search_looks_past_a_column_that_nothing_goes_with():
    rng, thirds = np.random.default_rng(1), np.arange(450) % 3
    table = pd.DataFrame(rng.normal(size=(450, 2)) + 5 * np.eye(3, 2)[thirds], columns=["x", "y"])
    model = AutoMixture().fit(table.assign(gender=rng.choice(["f", "m"], 450), town=rng.choice(list("abc"), 450)))
    assert adjusted_rand_score(thirds, model.labels_) > 0.9


def test_a_continuum_has_its_axes_and_cuts():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(600, 2)).repeat(4, axis=1) + 0.6 * rng.normal(size=(600, 8))).add_prefix("x")
    model = AutoMixture().fit(table)
    assert (model.verdict_.headline, model.verdict_.finding) == (
        "No clear groups: one class, along a continuum.",
        "continuum",
    )
    # Four columns with correlations r have a first principal axis with loadings √((1 + 3r) / 4).
    expected = np.sqrt((1 + 3 / 1.36) / 4) * np.eye(2).repeat(4, axis=0)
    loadings = model.verdict_.axes.to_numpy()
    np.testing.assert_allclose(loadings if loadings[0, 0] > 0.5 else loadings[:, ::-1], expected, atol=0.07)
    assert len(model.shortlist_) == 3
    for cut in model.shortlist_[1:]:
        assert "No gap parts them" in cut.verdict_.headline
        assert cut.weights_.min() > 0.4 / cut.n_components_


def test_groups_that_overlap_are_not_denied_on_strong_evidence():
    heights = np.random.default_rng(0).normal(np.tile([165, 178], 150), 7).round(1)
    model = AutoMixture().fit(table := pd.DataFrame({"height": heights}))
    assert (model.verdict_.finding, model.verdict_.strength) == ("nothing", "moderate")
    assert model.verdict_.least_visible > 13 / 7
    check_sentences(model, table)


def test_yes_no_items_give_their_classes_and_two_traits_give_none():
    assert AutoMixture().fit(latent_classes(900, 3, 10, 2, 2, 0)).n_components_ == 3
    assert AutoMixture().fit(traits(900, 2, 10, 2, 0)).verdict_.finding == "continuum"
