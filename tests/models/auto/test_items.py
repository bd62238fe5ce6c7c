"""On a few items, the answer is that of standard latent class analysis."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest

from benchmarks.item_designs import traits
from benchmarks.shared_tables import TEXTBOOK, load
from mixcore import EMMD, AutoMixture, read_table
from mixcore.handover.methods import method_words


@pytest.mark.parametrize("name", [name for name, (_, size) in TEXTBOOK.items() if size])
def test_the_textbooks_k_and_the_likelihood_of_a_standard_fit(shared, name):
    table, size = load(name).table, TEXTBOOK[name][1]
    model = AutoMixture().fit(table)
    assert model.n_components_ == size
    for other in range(1, size + 1):
        standard = EMMD(other, n_init=10).fit(table)
        assert model.with_components(other).bic() == pytest.approx(standard.bic(), abs=1)
    assert "had the lowest BIC" in method_words(model)
    assert "weak priors" in method_words(model)
    assert "weak priors" in method_words(standard)


def test_a_trait_that_fits_as_well_is_named_beside_the_classes():
    verdict = AutoMixture().fit(traits(900, 1, 8, 2, 0)).verdict_
    assert verdict.n_components > 1
    assert any(reason.startswith("One graded trait, with no classes, fits") for reason in verdict.reasons)


@pytest.mark.parametrize(
    ("name", "size", "n_groups"),
    [
        ("clean_six_items", 2, 2),
        ("attitude_ladder", 3, None),
        ("pick_three_two_groups", 2, 2),
        ("choice_order_no_groups", 1, 1),
    ],
)
def test_plain_tables_of_items(shared, name, size, n_groups):
    verdict = AutoMixture().fit(read_table(shared.SHARED / f"inputs/faults/{name}.csv")).verdict_
    assert (verdict.n_components, verdict.n_groups) == (size, n_groups or verdict.n_groups)


def preferences(n_options, n_groups, rng):
    """Each row's options, from its favourite down."""
    tastes = 3 * np.eye(2).repeat(n_options // 2, axis=1)[np.arange(600) % n_groups] * (n_groups > 1)
    return np.argsort(-(tastes + rng.gumbel(size=(600, n_options))), axis=1)


@pytest.mark.parametrize("n_groups", [1, 2])
@pytest.mark.parametrize("form", ["two of six", "five of sixteen", "three in order"])
def test_the_form_of_a_question_makes_no_classes(form, n_groups):
    rng = np.random.default_rng(0)
    if form == "three in order":
        table = pd.DataFrame(np.array(list("abcdef"))[preferences(6, n_groups, rng)[:, :3]])
    else:
        n_picks, n_options = (2, 6) if form == "two of six" else (5, 16)
        table = pd.DataFrame(preferences(n_options, n_groups, rng).argsort(axis=1) < n_picks)
    assert AutoMixture().fit(table).n_components_ == n_groups


def test_the_evidence_counts_only_possible_answers():
    table = pd.DataFrame([[place in picked for place in range(5)] for picked in combinations(range(5), 2)] * 30)
    model = AutoMixture().fit(table)
    assert model.evidence_["bic"][0] == pytest.approx(2 * 300 * np.log(10) + 5 * np.log(300), abs=0.01)
