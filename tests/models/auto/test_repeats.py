"""A claim about repeating the search comes from repeating all of it."""

import numpy as np
import pandas as pd
import pytest

from mixcore import EMMD, AutoMixture, FitCancelled, InputError
from mixcore.handover.methods import method_words
from mixcore.selection import repeat_search


@pytest.fixture(scope="module")
def three():
    table = pd.DataFrame(np.random.default_rng(0).normal(7 * np.eye(3)[np.arange(240) % 3]))
    return table, AutoMixture().fit(table)


def test_nothing_is_claimed_until_the_search_is_repeated(three):
    table, model = three
    assert "repeated" not in str(model.verdict_) + method_words(model)
    assert model.evidence_["came_up"].isna().all()
    repeated = repeat_search(repeat_search(model, table, 1), table, 3)
    assert str(repeated.verdict_).count("was found in") == 1
    assert repeated.verdict_.reasons[-1].endswith("K = 3 was found in 3 of 3 repeats.")
    assert repeated.verdict_.reasons[-1] in method_words(repeated)
    np.testing.assert_allclose(repeated.verdict_.classes["stability"], 1)
    assert repeated.with_components(5).verdict_.classes["stability"].min() < 0.8
    assert (repeated.labels_.tolist(), model.verdict_.n_repeats) == (model.labels_.tolist(), 0)


def test_each_repeat_is_a_whole_fit_and_disagreement_lowers_the_strength(three, monkeypatch):
    table, model = three
    fit, n_rows = AutoMixture._fit, []

    def without_a_group(self, part, *others):
        n_rows.append(len(part))
        return fit(self, part[part[0] < 3.5])

    monkeypatch.setattr(AutoMixture, "_fit", without_a_group)
    verdict = repeat_search(model, table, 2).verdict_
    assert n_rows == [pytest.approx(0.8 * 240, abs=20)] * 2
    assert (model.verdict_.headline, verdict.headline) == (
        "3 groups, on strong evidence.",
        "3 groups, on weak evidence.",
    )
    assert verdict.reasons[-1].endswith("0 of 2 repeats, and otherwise K = 2.")
    assert verdict.evidence.set_index("n_components")["came_up"][2] == 1


def test_counts_of_patterns_are_thinned_and_not_dropped():
    patterns = pd.DataFrame(np.arange(32)[:, None] >> np.arange(5) & 1)
    yes = patterns.sum(axis=1)
    counts = (400 * (0.9**yes * 0.1 ** (5 - yes) + 0.1**yes * 0.9 ** (5 - yes))).round()
    model = AutoMixture().fit(patterns, sample_weight=counts)
    assert "K = 2 was found in 3 of 3" in str(repeat_search(model, patterns, 3, sample_weight=counts).verdict_)


def test_what_cannot_be_repeated_is_refused(three):
    table, model = three
    with pytest.raises(InputError, match="not the table"):
        repeat_search(model, table + 1)
    with pytest.raises(InputError, match="AutoMixture"):
        repeat_search(EMMD(3).fit(table), table)
    with pytest.raises(FitCancelled):
        repeat_search(model, table, callback=lambda done, planned: True)


def test_the_methods_paragraph_says_who_chose(three):
    table, model = three
    assert "had the highest score" in method_words(model)
    assert "was chosen by the analyst; the search had favoured K = 3" in method_words(model.shortlist_[1])
    assert "the 2 classes that the analyst asked for" in method_words(AutoMixture(2).fit(table))
