"""The four answers, and that each sentence of a verdict agrees with its tables."""

import re

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score

from benchmarks.item_designs import latent_classes, traits
from benchmarks.shared_tables import LABELLED, NAMES, SHARED, load
from benchmarks.steadiness import business_names, business_table
from mixcore import AutoMixture
from mixcore.datasets.examples import EXAMPLES
from mixcore.results.dataset import Dataset


def number(text):
    return float(text.replace(",", "").replace("−", "-"))


def check_sentences(model, table):
    """Fails on a sentence that it does not know, so that none escapes."""
    verdict, evidence = model.verdict_, model.evidence_.set_index("n_components")
    size, classes, gains = verdict.n_components, verdict.classes, evidence["bic"].iloc[0] - evidence["bic"]

    def apart(k, how, first, second, distance):
        pair = (int(first) - 1, int(second) - 1) if first else (0, 1)
        assert int(k) == size == len(classes)
        assert number(distance) == pytest.approx(classes["separation"].min(), abs=0.051)
        assert classes["separation"][list(pair)].tolist() == [evidence.loc[size, "least_separation"]] * 2
        assert how == (
            "stand clearly apart" if number(distance) >= 4 else "touch" if number(distance) > 3.1 else "overlap"
        )

    def stable(k, share, label, stability):
        assert not k or (int(k), share) == (size, f"{100 * evidence.loc[size, 'came_up']:.0f}")
        assert (
            classes["stability"][int(label) - 1] == classes["stability"].min() == evidence.loc[size, "least_stability"]
        )
        assert number(stability) == pytest.approx(classes["stability"].min(), abs=0.0051)

    def gain(verb, value, twins):
        assert number(value) * (1 if verb == "gain" else -1) == pytest.approx(gains[size], abs=0.51)
        assert not twins or number(twins) == pytest.approx(evidence.loc[size, "twin_gain"], abs=0.51)

    def others_gain(k, value, twins):
        assert number(value) == pytest.approx(gains[int(k)], abs=0.51)
        assert number(twins) == round(evidence.loc[int(k), "twin_gain"]) if twins else gains.idxmax() == int(k)

    def others_fit(k, how, value):
        assert number(value) * (1 if how == "better" else -1) == pytest.approx(gains[int(k)], abs=0.51)

    def uncertain(k, rivals):
        assert (int(k), *map(int, re.findall(r"\d+", rivals))) == (size, *sorted(verdict.sizes[1:]))
        assert verdict.strength != "strong"

    def continuum(count, share):
        assert verdict.axes.shape[1] == (1 if count == "one" else int(count))
        assert number(share) == pytest.approx(100 * (verdict.axes**2).sum(axis=1).mean(), abs=0.51)

    def visible(n_rows, distance):
        assert (number(n_rows), number(distance)) == (round(verdict.n_rows), round(verdict.least_visible, 1))

    def follows(name):
        crossed = pd.crosstab(table[name].astype(str).to_numpy(), model.labels_)
        assert crossed.max(axis=1).sum() > 0.9 * len(table)

    def restated(name):
        assert verdict.restates == (name,)

    def passed_over(name):
        assert size == 1
        assert name in table

    def few():
        assert verdict.n_rows < 30

    checks = {
        r"The (\d+) classes (.+?)(?: in places)?\. (?:They|The closest, (\d+) and (\d+),) lie (\S+) .*": apart,
        r"(?:When .* K = (\d+) came up on (\d+)%.*;|On subsamples,) class (\d+) .*, at (\S+) of 1\.": stable,
        r"They (gain|lose) (\S+) in BIC \w+ one population\.(?: On twins .* is (\S+)\.)?": gain,
        r"(\d+) classes gain (\S+) in BIC .*, but (?:also (\S+) on twins.*|they overlap.*)": others_gain,
        r"(\d+) classes fit (\w+) than one population, by (\S+) in BIC\.": others_fit,
        r"K is uncertain\. The (\d+) classes shown .* K = (.+) is close\.": uncertain,
        r"The columns move together .* along (\w+) ax\w+ that holds? (\d+)% of their variance\.": continuum,
        r"With the evidence of (\S+) rows, .* lie \w+ (\S+) standard deviations apart to show\..*": visible,
        r'The classes follow the levels of "(.+)".*': follows,
        r'Without "(.+)", the other columns do not give these classes\.': restated,
        r'A split by "(.+)" alone was passed over.*': passed_over,
        r"With so few rows, any K is a guess\.": few,
    }
    for reason in verdict.reasons:
        [(check, match)] = [(check, match) for form, check in checks.items() if (match := re.fullmatch(form, reason))]
        check(*match.groups())
    if "as asked" not in verdict.headline:
        named = [size] if verdict.restates else sorted(other for other in verdict.sizes if other > 1)
        assert [*map(int, re.findall(r"\d+", verdict.headline.partition('"')[0]))] == named
    if verdict.strength == "strong":
        assert evidence.loc[size, "came_up"] >= 0.8
        assert classes["stability"].min() >= 0.85


def check_every_verdict(table, kinds):
    model = AutoMixture(kinds=kinds).fit_quietly(table)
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
@pytest.mark.parametrize("name", [*NAMES, *LABELLED, *(f"business {name}" for name in business_names())])
def test_each_sentence_agrees_with_the_tables_on_every_shared_table(name):
    if name.startswith("business "):
        check_every_verdict(*business_table(name.split()[1]))
    else:
        check_every_verdict(load(name).table, load(name).kinds)


def test_humps_in_one_column_are_called_that_column_and_groups_in_two_are_not():
    rng, halves = np.random.default_rng(0), np.arange(500) % 2
    table = pd.DataFrame(rng.normal(size=(500, 4)), columns=list("abcd"))
    table["a"] += 7 * halves
    model = AutoMixture().fit(table)
    assert (model.verdict_.headline, model.verdict_.finding) == ('These 2 classes are the column "a".', "column")
    check_sentences(model, table)
    table["b"] += 7 * halves
    verdict = AutoMixture().fit(table).verdict_
    assert (verdict.n_components, verdict.restates, verdict.finding) == (2, (), "groups")


def test_the_search_looks_past_a_column_that_nothing_goes_with():
    rng, thirds = np.random.default_rng(1), np.arange(450) % 3
    table = pd.DataFrame(rng.normal(size=(450, 2)) + 5 * np.eye(3, 2)[thirds], columns=["x", "y"])
    model = AutoMixture().fit(table.assign(gender=rng.choice(["f", "m"], 450), town=rng.choice(list("abc"), 450)))
    assert adjusted_rand_score(thirds, model.labels_) > 0.9


def test_a_continuum_has_its_axes_and_cuts():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(600, 2)).repeat(4, axis=1) + 0.6 * rng.normal(size=(600, 8))).add_prefix("x")
    model = AutoMixture().fit(table)
    assert (model.verdict_.headline, model.verdict_.finding) == ("No clear groups: a continuum.", "continuum")
    # Four columns with correlations r have a first principal axis with loadings √((1 + 3r) / 4).
    expected = np.sqrt((1 + 3 / 1.36) / 4) * np.eye(2).repeat(4, axis=0)
    loadings = model.verdict_.axes.to_numpy()
    np.testing.assert_allclose(loadings if loadings[0, 0] > 0.5 else loadings[:, ::-1], expected, atol=0.07)
    assert [cut.n_components_ for cut in model.shortlist_] == [1, 2, 3]
    for cut in model.shortlist_[1:]:
        assert "cuts of a continuum" in cut.verdict_.headline
        assert cut.weights_.min() > 0.15


def test_groups_that_overlap_are_not_denied_on_strong_evidence():
    heights = np.random.default_rng(0).normal(np.tile([165, 178], 150), 7).round(1)
    model = AutoMixture().fit(table := pd.DataFrame({"height": heights}))
    assert (model.verdict_.finding, model.verdict_.strength) == ("nothing", "moderate")
    assert model.verdict_.least_visible > 13 / 7
    check_sentences(model, table)


def test_yes_no_items_give_their_classes_and_two_traits_give_none():
    assert AutoMixture().fit(latent_classes(900, 3, 10, 2, 2, 0)).n_components_ == 3
    assert AutoMixture().fit(traits(900, 2, 10, 2, 0)).verdict_.finding == "continuum"
